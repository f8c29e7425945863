"""Changed ratings, as a layer on top of the pair sums.

The layer holds no pairs. For each changed user it holds one profile: their ratings in the version
and their ratings now. A query that reads the row of an item takes out the old pairs of that item's
changed raters, and puts in their new ones. So a change costs memory by its user's ratings alone,
and one that is taken back leaves no trace in the pairs.
"""

from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.loops.compiler import add_at, as_float, each, inner_loop
from slopespark.core.query.pairs import ALL, COUNTS, DIFF_SUMS, SQUARE_SUMS, column

NONE = -1

# What one user has, or had, for one item.
ENTRY = np.dtype(
    [
        ("item", np.int32),
        ("profile", np.int32),
        ("earlier", np.int32),  # In `by_item`: the item's entry before this one, or NONE.
        ("part", np.int8),
        ("was_in", np.int8),  # A bit for each layer that the stored rating is in.
        ("is_in", np.int8),
        ("before", np.float64),  # 0 for no rating.
        ("after", np.float64),
    ],
    align=True,
)
# The parts of a profile, in their order. An entry has turned if it only went from liked to
# disliked, or the like, as the user's mean moved.
RATED_ANEW, TURNED, STEADY = range(3)
PARTS = 3
# The further columns of `Changes.bounds`.
START = 3
REPLACED_BY = 4


class Changes(NamedTuple):
    """The state at one moment. Its arrays are shared with later states, which append to them."""

    profiles: int  # How many there were at that moment.
    bounds: Ints  # [profile] = the end of each part in `by_user`, its START, and REPLACED_BY.
    by_user: Numbers
    by_item: Numbers  # The same entries, mostly in the order of their items.
    latest: Ints  # [item]: its last entry in `by_item`, or NONE.


@inner_loop
def add_changes(
    changes: Changes, item: int, layer: int, steps: float, slots: Numbers, out: Floats
) -> None:
    """Bring a copy of an item's row up to date. Its cell for j is `out[:, column(slots, j)]`.

    Several items may share a slot.
    """
    bounds = changes.bounds
    last_changed_part = RATED_ANEW if layer == ALL else TURNED
    at = changes.latest[item]
    while at != NONE:
        own = changes.by_item[at]
        at = own["earlier"]
        profile = own["profile"]
        if bounds[profile, REPLACED_BY] < changes.profiles:
            continue
        own_was_in = _is_in(own["was_in"], layer)
        own_is_in = _is_in(own["is_in"], layer)
        # A pair has changed if either of its two ratings has.
        own_has_changed = own["part"] <= last_changed_part
        stop = bounds[profile, STEADY if own_has_changed else last_changed_part]
        for entry in each(bounds[profile, START], stop):
            other = changes.by_user[entry]
            slot = column(slots, other["item"])
            is_another_item = as_float(other["item"] != item)
            old_count = is_another_item * (_is_in(other["was_in"], layer) & own_was_in)
            new_count = is_another_item * (_is_in(other["is_in"], layer) & own_is_in)
            add_at(out, (COUNTS, slot), new_count - old_count)
            if len(out) > DIFF_SUMS:
                old_diff = old_count * (other["before"] - own["before"]) * steps
                new_diff = new_count * (other["after"] - own["after"]) * steps
                add_at(out, (DIFF_SUMS, slot), new_diff - old_diff)
                if len(out) > SQUARE_SUMS:
                    add_at(out, (SQUARE_SUMS, slot), new_diff * new_diff - old_diff * old_diff)


@inner_loop
def _is_in(layers: Any, layer: int) -> Any:
    """1 or 0, from a bit for each layer."""
    return (layers >> layer) & 1
