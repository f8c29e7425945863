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
from slopespark.core.loops.compiler import as_float, choose, each, inner_loop, loop, total_of
from slopespark.core.query.changes import NONE
from slopespark.core.query.model import Model, cells_of, changed_row
from slopespark.core.query.pairs import ALL, COUNTS, Row, column, stored_row
from slopespark.core.scale import Scale

RATERS_PRIOR = 10
AFFINITY_PRIOR = 100
MOST_LOSS = 1e-3


@loop
def _damping(raters: Any) -> Any:
    """affinity_ij is c_ij^8 times this of j."""
    return 1 / np.square(np.square(raters + RATERS_PRIOR))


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
    pull = np.zeros(len(model.raters))
    damping = _damping(model.raters)
    for at in range(len(items)):
        item = items[at]
        interest = interests[at]
        sums = model.affinity_sums
        if model.changes.latest[item] == NONE:
            _add_pull(stored_row(model.pairs, item, ALL), item, interest, damping, sums, pull)
        else:
            _add_pull(changed_row(model, item, ALL, COUNTS), item, interest, damping, sums, pull)
    for j in each(0, len(pull)):
        pull[j] *= damping[j]
    return pull


@loop
def _add_pull(row: Row, i: int, interest: Any, damping: Floats, sums: Floats, pull: Floats) -> None:
    if np.isnan(sums[i]):  # The same for every query, so the first to need it leaves it there.
        sums[i] = _affinity_sum(row, damping)
    _add_powers(row, interest / sums[i], pull)


@inner_loop
def _add_powers(row: Row, factor: Any, out: Floats) -> None:
    for cell in each(0, len(row.counts)):
        out[column(row.columns, cell)] += factor * _eighth_power(row.counts[cell])


@loop
def sum_affinities(model: Model) -> None:
    """For all items of a model without changes, ahead of the queries that need them."""
    damping = _damping(model.raters)
    for i in range(len(model.raters) - 1):
        model.affinity_sums[i] = _affinity_sum(stored_row(model.pairs, i, ALL), damping)


@loop
def _affinity_sum(row: Row, damping: Floats) -> float:
    affinities = np.empty(len(row.counts))
    for cell in each(0, len(row.counts)):
        affinities[cell] = _eighth_power(row.counts[cell]) * damping[column(row.columns, cell)]
    return AFFINITY_PRIOR + total_of(affinities)


@loop
def carry_over(old: Model, new: Model, touched: Ints) -> None:
    """Correct a copy of the old sums of affinities, if only `touched` items have other raters."""
    sums = new.affinity_sums
    for j in touched:
        gains = np.zeros(len(sums))
        _add_powers(changed_row(new, j, ALL, COUNTS), _damping(new.raters[j]), gains)
        _add_powers(changed_row(old, j, ALL, COUNTS), -_damping(old.raters[j]), gains)
        for i in each(0, len(sums)):
            gain = gains[i]
            # What is left of a sum that loses much would be mostly its rounding errors.
            sums[i] = choose(gain > -MOST_LOSS * sums[i], sums[i] + gain, np.nan)
        sums[j] = np.nan


@inner_loop
def _eighth_power(count: Any) -> Any:
    return np.square(np.square(np.square(as_float(count))))


@loop
def shares_of_pull(model: Model, items: Ints, interests: Floats, target: int) -> Floats:
    """After `pulls`: each rated item's part in the pull on one target, up to a common factor."""
    shares: Floats = cells_of(model, target, items, ALL, COUNTS)[COUNTS][:-1]
    for at in each(0, len(items)):
        shares[at] = _eighth_power(shares[at]) * (interests[at] / model.affinity_sums[items[at]])
    return shares
