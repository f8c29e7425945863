"""What is trending: the items that most users have had lately.

    recent_j = sum of 2^(-age / half_life) over j's users, each by their latest event with j
    share_j  = recent_j / sum(recent)
    rise_j   = (share_j sum(n) + 20) / (n_j + 20)            n_j is the number of j's users

An age counts from the version's latest event, and the half-life is the 3% quantile of the ages.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints

NO_TIME = -np.inf  # Of a rating that has none. It counts as the oldest.
HALF_LIFE_QUANTILE = 0.03
LEAST_HALF_LIFE = 1.0
RISE_PRIOR = 20
# A live event is later than the version's latest, and so weighs more than 1. Without a bound, one
# event would outweigh a whole version that is some weeks old.
MOST_HALF_LIVES_AHEAD = 4
TIMES_AT_ONCE = 1 << 23


class Clock(NamedTuple):
    latest: float
    half_life: float

    def weight(self, times: Any) -> Any:
        """What an event adds to recent_j."""
        half_lives_ahead = (times - self.latest) / self.half_life
        return np.exp2(np.minimum(half_lives_ahead, MOST_HALF_LIVES_AHEAD))


def clock_of(times: Floats, latest: float) -> Clock:
    """It holds only the youngest of the ages, up to the quantile."""
    dated = sum(int((times[some] > NO_TIME).sum()) for some in _batches(times))
    if not dated:
        return Clock(latest, LEAST_HALF_LIFE)
    position = HALF_LIFE_QUANTILE * (dated - 1)
    below = int(position)
    above = min(below + 1, dated - 1)
    youngest = np.empty(0)
    for some in _batches(times):
        youngest = np.append(youngest, latest - times[some])
        if len(youngest) > above:
            youngest = np.partition(youngest, [below, above])[: above + 1]
    quantile = youngest[below] + (position - below) * (youngest[above] - youngest[below])
    return Clock(latest, max(float(quantile), LEAST_HALF_LIFE))


def recent_of(items: Ints, times: Floats, clock: Clock, width: int) -> Floats:
    """recent_j of so many items, from each rating's item and time."""
    recent = np.zeros(width)
    for some in _batches(times):
        recent += np.bincount(items[some], clock.weight(times[some]), width)
    return recent


def shares_of(recent: Floats) -> Floats:
    return np.asarray(recent / (recent.sum() or 1.0))


def rises_of(shares: Floats, raters: Floats) -> Floats:
    return np.asarray((shares * raters.sum() + RISE_PRIOR) / (raters + RISE_PRIOR))


def _batches(times: Floats) -> Iterator[slice]:
    return (slice(start, start + TIMES_AT_ONCE) for start in range(0, len(times), TIMES_AT_ONCE))
