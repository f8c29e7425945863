"""The cases of the protocol `next`: given all that a user did so far, what do they take next?"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers, run_bounds, run_starts

BASKETS_PER_USER = 5


class Case(NamedTuple):
    items: Ints  # The user's earlier ones, each once, in the order of their latest rows.
    ratings: Floats
    events: Ints
    wanted: Ints


def cases_of(
    items: Ints, ratings: Floats, times: Numbers, cut: float, again: bool
) -> Iterator[Case]:
    """From one user's rows, oldest first. A basket is all those of one time."""
    _first, *baskets = pairwise(run_bounds(run_starts(times)).tolist())
    for start, stop in baskets[-BASKETS_PER_USER:]:
        if times[start] <= cut:
            continue
        latest_first = items[:start][::-1]
        own, steps_back, events = np.unique(latest_first, return_index=True, return_counts=True)
        wanted = np.unique(items[start:stop])
        if not again:
            wanted = np.setdiff1d(wanted, own, assume_unique=True)
        if len(wanted):
            order = np.argsort(-steps_back)
            rows = start - 1 - steps_back[order]
            yield Case(items[rows], ratings[rows], events[order], wanted)
