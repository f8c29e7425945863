"""All that a query reads, at one moment, and the reading of an item's row with its changes."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.loops.compiler import each, inner_loop, loop
from slopespark.core.loops.references import by_reference
from slopespark.core.query.changes import NONE, Changes, add_changes
from slopespark.core.query.pairs import (
    COUNTS,
    DIFF_SUMS,
    SQUARE_SUMS,
    Pairs,
    Row,
    column,
    copy_cells,
    stored_row,
)
from slopespark.core.scale import Scale
from slopespark.core.variance import Baseline


@by_reference
class Model(NamedTuple):
    """The arrays by item end with an entry for UNKNOWN. Only `affinity_sums` is ever written."""

    pairs: Pairs
    changes: Changes
    scale: Scale
    steps: float  # Per rating point.
    baseline: Baseline
    raters: Floats
    id_order: Floats  # Numbers that sort as the ids do.
    affinity_sums: Floats  # See `core.query.relevance`. NaN until a query needs one.


@loop
def changed_row(model: Model, item: int, layer: int, last_field: int) -> Row:
    """A dense copy of an item's row as it now stands. Fields past the last repeat that one."""
    row = stored_row(model.pairs, item, layer)
    out = np.zeros((last_field + 1, len(model.raters)))
    _spread(row.columns, row.counts, out[COUNTS])
    if last_field >= DIFF_SUMS:
        _spread(row.columns, row.diff_sums, out[DIFF_SUMS])
    if last_field >= SQUARE_SUMS:
        _spread(row.columns, row.square_sums, out[SQUARE_SUMS])
    no_columns = row.columns[:0]  # Which says that a row is dense.
    add_changes(model.changes, item, layer, model.steps, no_columns, out)
    return Row(no_columns, out[COUNTS], out[min(DIFF_SUMS, last_field)], out[last_field])


@inner_loop
def _spread(columns: Numbers, values: Numbers, out: Floats) -> None:
    for cell in each(0, len(values)):
        out[column(columns, cell)] = values[cell]


@loop
def cells_of(model: Model, item: int, others: Ints, layer: int, last_field: int) -> Floats:
    """[field, position] = some cells of a row as it now stands, and then the rest's changes."""
    out = np.zeros((last_field + 1, len(others) + 1))
    copy_cells(stored_row(model.pairs, item, layer), others, last_field, out)
    if model.changes.latest[item] != NONE:
        slot_of_the_rest = len(others)
        slots = np.full(len(model.raters), slot_of_the_rest, np.uint32)
        for slot in range(len(others)):
            slots[others[slot]] = slot
        add_changes(model.changes, item, layer, model.steps, slots, out)
    return out
