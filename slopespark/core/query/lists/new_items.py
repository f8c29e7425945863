"""The pull of `neighbours` on an item that the version lacks, and so has no weights for.

    pull_j = sum_i interest_i c_ij / G_ii / overlap_j

That takes G for its diagonal. To make up for the overlap among the user's items, overlap_j is the
mean number of other items that j's raters have.
"""

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.loops.compiler import as_float, each, inner_loop, loop, total_of
from slopespark.core.query.changes import NONE, add_changes
from slopespark.core.query.lists.neighbours import diagonal_of
from slopespark.core.query.lists.selection import NEARLY
from slopespark.core.query.model import Model
from slopespark.core.query.pairs import ALL, COUNTS, Row, stored_row


@loop
def add_pulls_on_new_items(
    model: Model,
    items: Ints,
    interests: Floats,
    first_new: int,
    min_support: float,
    least: float,
    pull: Floats,
) -> bool:
    """Unless none could reach `least`, as is usual. An item with too few raters gets no pull."""
    raters = model.raters[first_new:]  # With UNKNOWN.
    if len(raters) == 1:
        return False
    partners = model.partners[first_new:]
    scales = np.empty(len(raters))
    for j in each(0, len(raters)):
        overlap = np.maximum(partners[j] / np.maximum(raters[j], 1.0), 1.0)
        scales[j] = (raters[j] >= max(min_support, 1.0)) / overlap
    factors = interests / diagonal_of(model.raters[items])
    highest = (raters * scales).max() * total_of(factors.copy())  # No c_ij is over n_j.
    if highest == 0 or highest < least * NEARLY:
        return False
    pull[first_new:] += _sums_of_counts(model, items, factors, first_new) * scales
    return True


@loop
def _sums_of_counts(model: Model, items: Ints, factors: Floats, first_new: int) -> Floats:
    """sum_i factor_i c_ij for each new item, in one pass over the user's rows."""
    raters = model.raters[first_new:]
    slots = np.full(len(model.raters), len(raters) - 1, np.uint32)  # The last takes the old items.
    for new in range(len(raters)):
        slots[first_new + new] = new
    sums = np.zeros(len(raters))
    for at in range(len(items)):
        row = stored_row(model.pairs, items[at], ALL)
        if model.changes.latest[items[at]] == NONE:
            _add_counts(row, first_new, factors[at], sums)
        else:
            changed = np.zeros((1, len(raters)))
            _add_counts(row, first_new, 1.0, changed[COUNTS])
            add_changes(model.changes, items[at], ALL, model.steps, slots, changed)
            _add_times(factors[at], changed[COUNTS], sums)
    return sums


@loop
def _add_counts(row: Row, first_new: int, factor: float, out: Floats) -> None:
    """Of the row's cells for new items, which only a compaction has."""
    if len(row.columns):
        for cell in each(int(np.searchsorted(row.columns, first_new)), len(row.columns)):
            out[row.columns[cell] - first_new] += factor * as_float(row.counts[cell])
    else:
        _add_times(factor, row.counts[first_new:], out)


@inner_loop
def _add_times(factor: float, counts: Floats, out: Floats) -> None:
    for j in each(0, len(counts)):
        out[j] += factor * as_float(counts[j])
