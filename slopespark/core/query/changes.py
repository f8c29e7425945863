"""Changed ratings, as a layer on top of the pair sums.

The layer holds no pairs. For each changed user it holds one profile: their ratings in the version
and their ratings now. A query that reads the row of an item takes out the old pairs of that item's
changed raters, and puts in their new ones. So a change costs memory by its user's ratings alone,
and one that is taken back leaves no trace.
"""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.compiling import each, inner_loop, loop
from slopespark.core.query.pairs import ALL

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
START, REPLACED_BY = 3, 4


class Changes(NamedTuple):
    """The state at one moment. Its arrays are shared with later states, which append to them."""

    profiles: int  # How many there were at that moment.
    bounds: Ints  # [profile] = the end of each part in `by_user`, its START, and REPLACED_BY.
    by_user: Numbers
    by_item: Numbers  # The same entries, mostly in the order of their items.
    latest: Ints  # [item]: its last entry in `by_item`, or NONE.


@inner_loop
def add_changes(
    changes: Changes, item: int, layer: int, steps: float, slots: Ints, fields: int, out: Floats
) -> None:
    """Bring a copy of an item's row up to date. Its cell for j is `out[:, slots[j]]`."""
    profiles, bounds, by_user, by_item, latest = changes
    at, changed = latest[item], RATED_ANEW if layer == ALL else TURNED
    while at != NONE:
        own = by_item[at]
        at, profile = own["earlier"], own["profile"]
        if bounds[profile, REPLACED_BY] < profiles:
            continue
        was, now = (own["was_in"] >> layer) & 1, (own["is_in"] >> layer) & 1
        # A pair has changed if either of its two ratings has.
        stop = bounds[profile, STEADY if own["part"] <= changed else changed]
        for entry in each(bounds[profile, START], stop):
            other = by_user[entry]
            distinct, slot = 1.0 * (other["item"] != item), slots[other["item"]]
            old = distinct * ((other["was_in"] >> layer) & was)
            new = distinct * ((other["is_in"] >> layer) & now)
            out[0, slot] += new - old
            if fields > 1:
                old_diff = old * (other["before"] - own["before"]) * steps
                new_diff = new * (other["after"] - own["after"]) * steps
                out[1, slot] += new_diff - old_diff
                out[2, slot] += new_diff * new_diff - old_diff * old_diff


@loop
def item_changes(changes: Changes, items: Ints) -> Floats:
    """[0, 1 or 2, position] = what the changes add to an item's raters, sum and sum of squares."""
    sums = np.zeros((3, len(items)))
    for position in range(len(items)):
        at = changes.latest[items[position]]
        while at != NONE:
            own = changes.by_item[at]
            if changes.bounds[own["profile"], REPLACED_BY] >= changes.profiles:
                sums[0, position] += (own["is_in"] & 1) - (own["was_in"] & 1)
                sums[1, position] += own["after"] - own["before"]
                sums[2, position] += own["after"] ** 2 - own["before"] ** 2
            at = own["earlier"]
    return sums
