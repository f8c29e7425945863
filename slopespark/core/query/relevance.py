"""Relevance: how strongly a user's items point to a candidate, times how well it would be liked.

    affinity_ij = (c_ij / sqrt(n_j + 10))^8           n_j is the number of j's raters
    pull_j      = sum_i interest_i affinity_ij / (100 + sum_k affinity_ik)
    score_j     = pull_j max(2 + lift(P(u)_j), 0)

A lift is a rating less the user's mean, in quarters of the scale; interest_i is 1 + 0.4 lift(u_i).
The high power lets each rated item point at its few nearest neighbours, with no list of neighbours
to store or to keep up to date. The 100 quiets an item that has too few raters to have neighbours.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.query.matrix import PairMatrix
from slopespark.core.scale import Scale

RATERS_PRIOR = 10
AFFINITY_PRIOR = 100

Sharpen: TypeAlias = Callable[[Numbers], Floats]


def similarity(count: Floats, raters_a: Ints | int, raters_b: Ints) -> Floats:
    """The cosine of two items' sets of raters, damped. It orders items as affinity does."""
    return np.asarray(count / np.sqrt((raters_a + RATERS_PRIOR) * (raters_b + RATERS_PRIOR)))


def damping(raters: Ints) -> Floats:
    """affinity_ij = sharpened(c_ij) * damping_j."""
    return np.asarray((raters + float(RATERS_PRIOR)) ** -4)


def sharpened(counts: Numbers) -> Floats:
    """c^8. It is written to serve a single count too, in a compiled loop."""
    powers: Floats = np.square(np.float64(counts))
    powers *= powers
    powers *= powers
    return powers


def sharpened_rows(cells: Numbers) -> Floats:
    return np.reshape(sharpened(cells[..., 0]), cells.shape[:-1])  # numpy 1 unwraps a lone count.


def lift(ratings: Floats, mean: float, scale: Scale) -> Floats:
    return (np.clip(ratings, *scale) - mean) * 4 / (scale.high - scale.low or 1)


def liking(predictions: Floats, mean: float, scale: Scale) -> Floats:
    return np.maximum(2 + lift(predictions, mean, scale), 0)


def disliked(ratings: Floats, mean: float, scale: Scale) -> Bools:
    """Below both the user's mean and the middle of the scale."""
    return ratings < min(mean, (scale.low + scale.high) / 2) - 1e-9 * (scale.high - scale.low)


def pulls(
    matrix: PairMatrix, items: Ints, lifts: Floats, damped: Floats, sharpen: Sharpen
) -> tuple[Floats, Floats]:
    """pull_j for every item, and each rated item's factor on its affinities in that sum."""
    interest, totals = np.maximum(1 + 0.4 * lifts, 0.1), np.full(len(items), float(AFFINITY_PRIOR))
    loose = [
        (owner, j, sharpened_rows(cells)) for owner, j, cells in matrix.loose_cells(items, None)
    ]
    for owner, columns, powers in loose:
        totals += np.bincount(owner, powers * damped[columns], len(items))
    pull, stored = np.zeros(len(damped)), len(matrix.dense_row)
    for some, rows in matrix.dense_rows(items, None):
        powers = sharpen(rows)
        totals[some] += powers.dot(damped[:stored])
        pull[:stored] += (interest[some] / totals[some]).dot(powers)
    factors = interest / totals
    for owner, columns, powers in loose:
        pull += np.bincount(columns, powers * factors[owner], len(pull))
    return pull * damped, factors
