"""At most so many items of one category: go down a ranking, and pass over what does not fit."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints
from slopespark.core.loops.compiler import loop
from slopespark.core.loops.references import by_reference
from slopespark.core.query.lists.selection import best_first, strike

NO_ROW = -1


@by_reference
class Labels(NamedTuple):
    """The categories of each row of a catalogue, and the rows of each category, ascending."""

    row_starts: Ints
    categories: Ints
    category_starts: Ints
    rows: Ints
    stored: int  # An item before this one has the row of its own number.
    later_rows: Ints  # Those of the items from there on, or NO_ROW.


_NOTHING = np.empty(0, np.int64)
NO_LABELS = Labels(_NOTHING, _NOTHING, _NOTHING, _NOTHING, 0, _NOTHING)


@loop
def admit(labels: Labels, items: Ints, room: Ints, waiting: Bools) -> Bools:
    """Which of these items fit, in their order. `room` is what each category may yet have.

    They all stop waiting, and so do the stored items of a category that gets full.
    """
    strike(waiting, items)
    fits = np.zeros(len(items), np.bool_)
    for at in range(len(items)):
        categories = _categories_of(labels, items[at])
        fits[at] = room[categories].all()
        if fits[at]:
            for category in categories:
                room[category] -= 1
                if room[category] == 0:
                    strike(waiting, _stored_items_of(labels, category))
    return fits


@loop
def best_varied(
    labels: Labels, room: Ints, items: Ints, tiers: Ints, keys: Floats, ties: Floats, top: int
) -> Ints:
    """As `best_first`, of the items that fit. With no entries in `room`, all do."""
    if not len(room):
        return best_first(tiers, keys, ties, top)
    room = room.copy()
    waiting = np.ones(labels.stored + len(labels.later_rows), np.bool_)
    best = np.empty(0, np.int64)
    while len(best) < top:
        left = np.nonzero(waiting[items])[0]
        if not len(left):
            break
        some = left[best_first(tiers[left], keys[left], ties[left], top - len(best))]
        best = np.concatenate((best, some[admit(labels, items[some], room, waiting)]))
    return best


@loop
def _categories_of(labels: Labels, item: int) -> Ints:
    row = item if item < labels.stored else labels.later_rows[item - labels.stored]
    if row == NO_ROW:
        return labels.categories[:0]
    return labels.categories[labels.row_starts[row] : labels.row_starts[row + 1]]


@loop
def _stored_items_of(labels: Labels, category: int) -> Ints:
    rows = labels.rows[labels.category_starts[category] : labels.category_starts[category + 1]]
    return rows[: np.searchsorted(rows, labels.stored)]


class Quota(NamedTuple):
    labels: Labels
    room: Ints  # By category: how many of its items a list may hold.


NO_QUOTA = Quota(NO_LABELS, _NOTHING)
