"""Changed ratings, as a layer on top of the pair sums.

The layer holds no pairs. For each changed user it holds one profile: their ratings in the version
and their ratings now. A query that reads the row of an item takes out the old pairs of that item's
changed raters, and puts in their new ones. So a change costs memory by its user's ratings alone,
and one that is taken back leaves no trace in the pairs.
"""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.loops.compiler import add_at, each, inner_loop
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
    profiles, bounds, by_user, by_item, latest = changes
    at = latest[item]
    changed = RATED_ANEW if layer == ALL else TURNED
    while at != NONE:
        own = by_item[at]
        at = own["earlier"]
        profile = own["profile"]
        if bounds[profile, REPLACED_BY] < profiles:
            continue
        was = (own["was_in"] >> layer) & 1
        now = (own["is_in"] >> layer) & 1
        # A pair has changed if either of its two ratings has.
        stop = bounds[profile, STEADY if own["part"] <= changed else changed]
        for entry in each(bounds[profile, START], stop):
            other = by_user[entry]
            distinct = 1.0 * (other["item"] != item)
            slot = column(slots, other["item"])
            old = distinct * ((other["was_in"] >> layer) & was)
            new = distinct * ((other["is_in"] >> layer) & now)
            add_at(out, (COUNTS, slot), new - old)
            if len(out) > DIFF_SUMS:
                old_diff = old * (other["before"] - own["before"]) * steps
                new_diff = new * (other["after"] - own["after"]) * steps
                add_at(out, (DIFF_SUMS, slot), new_diff - old_diff)
                if len(out) > SQUARE_SUMS:
                    add_at(out, (SQUARE_SUMS, slot), new_diff * new_diff - old_diff * old_diff)
