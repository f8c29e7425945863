"""All that a query reads, at one moment, and the reading of an item's row with its changes."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.compiling import loop
from slopespark.core.query.changes import NONE, Changes, add_changes
from slopespark.core.query.pairs import ALL, Pairs, copy_some, copy_whole, polar_row, stored_row
from slopespark.core.scale import Scale
from slopespark.core.schemes import Row
from slopespark.core.variance import Baseline


class Model(NamedTuple):
    """The arrays by item end with an entry for UNKNOWN. Only `affinity_sums` is ever written."""

    pairs: Pairs
    changes: Changes
    scale: Scale
    steps: float  # Per rating point.
    baseline: Baseline
    raters: Floats
    item_means: Floats  # NaN for an item with no raters.
    id_order: Floats  # Numbers that sort as the ids do.
    damping: Floats  # See `core.query.relevance`, for this and the next.
    affinity_sums: Floats


@loop
def whole_row(model: Model, item: int, layer: int, fields: int, out: Floats) -> Row:
    """An item's row as it now stands, in `out`."""
    if layer == ALL:
        copy_whole(stored_row(model.pairs, item), fields, out)
    else:
        copy_whole(polar_row(model.pairs, item, layer), fields, out)
    if model.changes.latest[item] != NONE:
        add_changes(model.changes, item, layer, model.steps, np.arange(out.shape[1]), fields, out)
    return Row(None, out[0], out[1], out[2])


@loop
def cells_of(model: Model, targets: Ints, items: Ints, layer: int, fields: int) -> Floats:
    """[target, field, item] = the sums of the pair, where a difference is item less target.

    The items are distinct. A last column takes the changes of all others.
    """
    cells = np.zeros((len(targets), 3, len(items) + 1))
    pairs, changes, slots = model.pairs, model.changes, np.empty(0, np.int64)
    for at in range(len(targets)):
        if layer == ALL:
            copy_some(stored_row(pairs, targets[at]), items, fields, cells[at])
        else:
            copy_some(polar_row(pairs, targets[at], layer), items, fields, cells[at])
        if changes.latest[targets[at]] != NONE:
            if not len(slots):
                slots = np.full(len(changes.latest), len(items))
                for slot in range(len(items)):
                    slots[items[slot]] = slot
            add_changes(changes, targets[at], layer, model.steps, slots, fields, cells[at])
    return cells
