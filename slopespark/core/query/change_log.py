"""Write the profiles that `core.query.changes` reads. Nothing that a reader sees is overwritten."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers, run_bounds, run_starts, spans
from slopespark.core.compiling import choose, each, loop, run
from slopespark.core.polarity import band_of
from slopespark.core.query.changes import (
    ENTRY,
    NONE,
    RATED_ANEW,
    REPLACED_BY,
    START,
    STEADY,
    TURNED,
    Changes,
)
from slopespark.core.query.pairs import ALL, DISLIKES, LIKES

NEVER = np.iinfo(np.int64).max
# Appended entries lie out of their items' order, and are slow to follow once they outgrow the
# processor's cache. So leave room for few.
ROOM_ONE_IN, LEAST_ROOM = 8, 1 << 15


class Ratings(NamedTuple):
    """One user's."""

    items: Ints
    values: Floats


class ChangeLog:
    def __init__(self) -> None:
        self._profile_of: dict[str, int] = {}
        self._profiles = self._size = 0
        self._bounds, self._latest = np.zeros((0, 5), np.int64), np.zeros(0, np.int32)
        self._by_user, self._by_item = np.zeros((2, 0), ENTRY)

    def state(self, width: int) -> Changes:
        """The changes so far, for `width` items and UNKNOWN. Later ones do not affect it."""
        latest = np.full(width + 1, NONE, np.int32)
        latest[: len(self._latest)] = self._latest[: width + 1]
        return Changes(self._profiles, self._bounds, self._by_user, self._by_item, latest)

    def record(self, user: str, stored: Ratings, current: Ratings, width: int) -> None:
        """Replace a user's profile."""
        most = len(stored.items) + len(current.items)
        if (replaced := self._profile_of.pop(user, None)) is not None:
            self._bounds[replaced, REPLACED_BY] = self._profiles
        if self._size + most > len(self._by_user) or self._profiles == len(self._bounds):
            self._compact(most)
        if width > len(self._latest):
            self._latest = self.state(width + width // 8).latest
        log = Changes(self._profiles, self._bounds, self._by_user, self._by_item, self._latest)
        self._size = run(_append, log, self._size, stored, current)
        self._profile_of[user], self._profiles = self._profiles, self._profiles + 1

    def _compact(self, more: int) -> None:
        """Move the profiles that are not replaced to new arrays, and put `by_item` in order."""
        bounds = self._bounds[list(self._profile_of.values())]
        lengths = bounds[:, STEADY] - bounds[:, START]
        kept = spans(bounds[:, START], lengths)
        self._profile_of = {user: number for number, user in enumerate(self._profile_of)}
        self._profiles, self._size = len(bounds), len(kept)

        bounds[:, :REPLACED_BY] += (lengths.cumsum() - bounds[:, STEADY])[:, None]
        self._bounds = np.pad(bounds, [(0, len(bounds) + 1024), (0, 0)])
        room = len(kept) + len(kept) // ROOM_ONE_IN + more + LEAST_ROOM
        old, (self._by_user, self._by_item) = self._by_user, np.zeros((2, room), ENTRY)
        by_user = old.take(kept, out=self._by_user[: len(kept)], mode="clip")
        by_user["profile"] = np.repeat(np.arange(len(bounds)), lengths)
        order = by_user["item"].astype(np.min_scalar_type(len(self._latest))).argsort(kind="stable")
        by_item = by_user.take(order, out=self._by_item[: len(kept)], mode="clip")
        first = run_starts(by_item["item"])
        by_item["earlier"] = np.where(first, NONE, np.arange(len(kept)) - 1)
        self._latest = np.full_like(self._latest, NONE)
        self._latest[by_item["item"][first]] = run_bounds(first)[1:] - 1


@loop
def _append(log: Changes, start: int, stored: Ratings, current: Ratings) -> int:
    """Write a profile from `start` on, and return its end."""
    entries, stop = _entries(stored, current), start
    for part in range(3):
        some = np.nonzero(entries["part"] == part)[0]
        if part == RATED_ANEW and not len(some):  # The ratings are as stored.
            entries = entries[:0]
        places = np.arange(stop, stop := stop + len(some))
        for at in each(0, len(some)):
            entry = entries[some[at]]
            entry["profile"], entry["earlier"] = log.profiles, log.latest[entry["item"]]
            log.by_user[places[at]] = log.by_item[places[at]] = entry
            log.latest[entry["item"]] = places[at]
        log.bounds[log.profiles, part] = stop
    log.bounds[log.profiles, START], log.bounds[log.profiles, REPLACED_BY] = start, NEVER
    return stop


@loop
def _entries(stored: Ratings, current: Ratings) -> Numbers:
    items = np.union1d(stored.items, current.items)
    (before, was_in), (after, is_in) = _laid_out(stored, items), _laid_out(current, items)
    entries = np.zeros(len(items), ENTRY)
    for at in each(0, len(items)):
        entry, moved = entries[at], was_in[at] ^ is_in[at]
        entry["item"], entry["before"], entry["after"] = items[at], before[at], after[at]
        entry["was_in"], entry["is_in"] = was_in[at], is_in[at]
        rated_anew = (before[at] != after[at]) | (moved & 1 << ALL > 0)
        entry["part"] = choose(rated_anew, RATED_ANEW, choose(moved > 0, TURNED, STEADY))
    return entries


@loop
def _laid_out(ratings: Ratings, items: Ints) -> tuple[Floats, Ints]:
    """For each of the items: its rating, and a bit for each layer that this is in."""
    values, layers = np.zeros(len(items)), np.zeros(len(items), np.int64)
    low, high = band_of(ratings.values)
    for at in each(0, len(ratings.items)):
        place, rating = np.searchsorted(items, ratings.items[at]), ratings.values[at]
        values[place] = rating
        layers[place] = 1 << ALL | (rating > high) << LIKES | (rating < low) << DISLIKES
    return values, layers
