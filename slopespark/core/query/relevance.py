"""Relevance: how strongly a user's items point to a candidate, times how well it would be liked.

    affinity_ij = (c_ij / sqrt(n_j + 10))^8           n_j is the number of j's raters
    pull_j      = sum_i interest_i affinity_ij / (100 + sum_k affinity_ik)
    score_j     = pull_j max(2 + lift(P(u)_j), 0)

A lift is a rating less the user's mean, in quarters of the scale; interest_i is 1 + 0.4 lift(u_i).
The high power lets each rated item point at its few nearest neighbours, with no list of neighbours
to store or to keep up to date. The 100 quiets an item that has too few raters to have neighbours.
"""

from typing import Any

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.compiling import each, inner_loop, loop, summed
from slopespark.core.query.changes import NONE
from slopespark.core.query.model import Model, cells_of, whole_row
from slopespark.core.query.pairs import ALL, dense, stored_row
from slopespark.core.scale import Scale
from slopespark.core.schemes import Row, column

RATERS_PRIOR = 10
AFFINITY_PRIOR = 100


def damping(raters: Floats) -> Floats:
    """affinity_ij = c_ij^8 damping_j."""
    return np.asarray(1 / np.square(np.square(raters + RATERS_PRIOR)))


@loop
def lift(rating: Any, mean: float, scale: Scale) -> Any:
    width = scale.high - scale.low if scale.high > scale.low else 1.0
    return (np.minimum(np.maximum(rating, scale.low), scale.high) - mean) * 4 / width


@loop
def interest(rating: Any, mean: float, scale: Scale) -> Any:
    return np.maximum(1 + 0.4 * lift(rating, mean, scale), 0.1)


@loop
def liking(prediction: Any, mean: float, scale: Scale) -> Any:
    return np.maximum(2 + lift(prediction, mean, scale), 0.0)


@loop
def disliked(rating: Any, mean: float, scale: Scale) -> Any:
    """Below both the user's mean and the middle of the scale."""
    return rating < min(mean, (scale.low + scale.high) / 2) - 1e-9 * (scale.high - scale.low)


@loop
def pulls(model: Model, items: Ints, interests: Floats) -> Floats:
    """pull_j for every item."""
    pull, copy = np.zeros(len(model.raters)), np.empty((3, 0))
    pairs, latest, damped, sums = (
        model.pairs,
        model.changes.latest,
        model.damping,
        model.affinity_sums,
    )
    for at in range(len(items)):
        item, row = items[at], stored_row(pairs, items[at])
        if latest[item] != NONE:
            copy = copy if copy.size else np.zeros((3, len(pull)))
            _add_pull(whole_row(model, item, ALL, 1, copy), item, interests[at], damped, sums, pull)
        elif len(row.columns):
            _add_pull(row, item, interests[at], damped, sums, pull)
        else:
            _add_pull(dense(row), item, interests[at], damped, sums, pull)
    for j in each(0, len(pull)):
        pull[j] *= damped[j]
    return pull


@inner_loop
def _add_pull(
    row: Row, item: int, interest: float, damped: Floats, sums: Floats, pull: Floats
) -> None:
    if np.isnan(sums[item]):  # The same for every query, so the first to need it leaves it there.
        total = 0.0
        for cell in each(0, len(row.counts)):
            total += summed(_eighth_power(row.counts[cell]) * damped[column(row.columns, cell)])
        sums[item] = AFFINITY_PRIOR + total
    factor = interest / sums[item]
    for cell in each(0, len(row.counts)):
        pull[column(row.columns, cell)] += factor * _eighth_power(row.counts[cell])


@loop
def _eighth_power(count: Any) -> Any:
    return np.square(np.square(np.square(1.0 * count)))


@loop
def shares_of_pull(model: Model, items: Ints, interests: Floats, target: int) -> Floats:
    """After `pulls`: each rated item's part in the pull on one target, up to a common factor."""
    shares = cells_of(model, np.full(1, target), items, ALL, 1)[0, 0, :-1]
    for at in each(0, len(items)):
        shares[at] = _eighth_power(shares[at]) * (interests[at] / model.affinity_sums[items[at]])
    return shares
