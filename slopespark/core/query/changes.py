"""What a change of one user's ratings does to the pair sums."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.polarity import layer_of, polarity


class Change(NamedTuple):
    """Add `sign` co-raters, who differ by `diffs`, to distinct cells (rows, columns)."""

    sign: int
    rows: Ints
    columns: Ints
    diffs: Floats
    layers: Ints  # Where it is not 0, they count in this layer as well as in layer 0.


def changes_between(old: dict[int, float], new: dict[int, float]) -> Iterator[Change]:
    """Take out the old pairs and put in the new, leaving alone those that are the same in both.

    One rating moves the user's mean, so others may turn from liked to disliked, or back.
    """
    items = np.array(sorted(old.keys() | new.keys()), np.int64)
    (before, sides_before), (after, sides_after) = _aligned(old, items), _aligned(new, items)
    changed = (before != after) | (sides_before != sides_after)
    for sign, ratings, sides in [(-1, before, sides_before), (1, after, sides_after)]:
        rated = ~np.isnan(ratings)
        moved, steady = np.flatnonzero(rated & changed), np.flatnonzero(rated & ~changed)
        at_once = (1 << 18) // len(items) + 1
        for start in range(0, len(moved), at_once):
            some = moved[start : start + at_once]
            a = np.append(np.repeat(some, rated.sum()), np.tile(steady, len(some)))
            b = np.append(np.tile(np.flatnonzero(rated), len(some)), np.repeat(some, len(steady)))
            a, b = a[a != b], b[a != b]
            layers = layer_of(sides[a]) * (sides[a] == sides[b])
            yield Change(sign, items[a], items[b], ratings[a] - ratings[b], layers)


def _aligned(ratings: dict[int, float], items: Ints) -> tuple[Floats, Ints]:
    """The rating and the polarity of each item; NaN and neutral for one that is not rated."""
    values = np.array([ratings.get(item, np.nan) for item in items.tolist()])
    rated = values[~np.isnan(values)]
    mean = rated.mean() if len(rated) else np.nan
    return values, polarity(values, mean, np.abs(rated).max(initial=0))
