"""Write the profiles that `core.query.changes` reads. Nothing that a reader sees is overwritten."""

import sys
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers, run_bounds, run_starts, spans
from slopespark.core.loops.compiler import choose, each, loop
from slopespark.core.loops.dispatch import run
from slopespark.core.polarity import band_of
from slopespark.core.query.changes import (
    ENTRY,
    NONE,
    PARTS,
    RATED_ANEW,
    REPLACED_BY,
    START,
    STEADY,
    TURNED,
    Changes,
)
from slopespark.core.query.pairs import ALL, DISLIKES, LIKES

NEVER = np.iinfo(np.int64).max
# Appended entries lie out of their items' order, and are slow to follow. So leave room for few.
ROOM_ONE_IN = 8
LEAST_ROOM = 1 << 13


class Profile(NamedTuple):
    """One user's ratings in the version and now. One of an item's two may be NaN, for none."""

    items: Ints
    before: Floats
    after: Floats


class ChangeLog:
    def __init__(self) -> None:
        self._profile_of: dict[str, int] = {}
        self._profiles = 0
        self._size = 0  # The number of entries.
        self._bounds = np.zeros((0, REPLACED_BY + 1), np.int64)
        self._latest = np.zeros(0, np.int32)
        self._by_user, self._by_item = np.zeros((2, 0), ENTRY)

    def state(self, width: int) -> Changes:
        """The changes so far, for `width` items and UNKNOWN. Later ones do not affect it."""
        latest = np.full(width + 1, NONE, np.int32)
        latest[: len(self._latest)] = self._latest[: width + 1]
        return Changes(self._profiles, self._bounds, self._by_user, self._by_item, latest)

    def record(self, user: str, profile: Profile, width: int) -> bool:
        """Replace a user's profile. Returns whether that moved the log to new arrays."""
        more = len(profile.items)
        if (replaced := self._profile_of.pop(user, None)) is not None:
            self._bounds[replaced, REPLACED_BY] = self._profiles
        full = self._size + more > len(self._by_user) or self._profiles == len(self._bounds)
        if full:
            self._move(more)
        if width > len(self._latest):
            self._latest = self.state(width + width // 8).latest
        log = Changes(self._profiles, self._bounds, self._by_user, self._by_item, self._latest)
        # No rating should be the one that loads numba, which takes a second and 100 MB.
        if "numba" in sys.modules:
            self._size = run(_append, log, self._size, profile)
        else:
            self._size = _append(log, self._size, profile)
        self._profile_of[user] = self._profiles
        self._profiles += 1
        return full

    def _move(self, more: int) -> None:
        """Move the profiles that are not replaced to new arrays, and put `by_item` in order."""
        bounds = self._bounds[list(self._profile_of.values())]
        lengths = bounds[:, STEADY] - bounds[:, START]
        kept = spans(bounds[:, START], lengths)
        self._profile_of = {user: number for number, user in enumerate(self._profile_of)}
        self._profiles = len(bounds)
        self._size = len(kept)

        new_ends = lengths.cumsum()
        shifts = new_ends - bounds[:, STEADY]
        bounds[:, :REPLACED_BY] += shifts[:, None]
        self._bounds = np.pad(bounds, [(0, len(bounds) + 1024), (0, 0)])
        room = len(kept) + len(kept) // ROOM_ONE_IN + more + LEAST_ROOM
        old = self._by_user
        self._by_user, self._by_item = np.zeros((2, room), ENTRY)
        by_user = old.take(kept, out=self._by_user[: len(kept)], mode="clip")
        by_user["profile"] = np.repeat(np.arange(len(bounds)), lengths)
        narrow = np.min_scalar_type(len(self._latest))  # Narrow integers sort much faster.
        order = by_user["item"].astype(narrow).argsort(kind="stable")
        by_item = by_user.take(order, out=self._by_item[: len(kept)], mode="clip")
        first = run_starts(by_item["item"])
        by_item["earlier"] = np.where(first, NONE, np.arange(len(kept)) - 1)
        self._latest = np.full_like(self._latest, NONE)
        last_of_each_item = run_bounds(first)[1:] - 1
        self._latest[by_item["item"][first]] = last_of_each_item


@loop
def _append(log: Changes, start: int, profile: Profile) -> int:
    """Write a profile's entries from `start` on, in the order of their parts. Returns their end."""
    entries = _entries(profile)
    stop = start
    for part in range(PARTS):
        some = np.nonzero(entries["part"] == part)[0]
        if part == RATED_ANEW and not len(some):  # The ratings are as stored.
            entries = entries[:0]
        places = np.arange(stop, stop + len(some))
        stop += len(some)
        for at in each(0, len(some)):
            entry = entries[some[at]]
            entry["profile"] = log.profiles
            entry["earlier"] = log.latest[entry["item"]]
            log.by_user[places[at]] = entry
            log.by_item[places[at]] = entry
            log.latest[entry["item"]] = places[at]
        log.bounds[log.profiles, part] = stop
    log.bounds[log.profiles, START] = start
    log.bounds[log.profiles, REPLACED_BY] = NEVER
    return stop


@loop
def _entries(profile: Profile) -> Numbers:
    items, before, after = profile
    entries = np.zeros(len(profile.items), ENTRY)
    old = band_of(before[~np.isnan(before)])
    new = band_of(after[~np.isnan(after)])
    for at in each(0, len(items)):
        entry = entries[at]
        entry["before"], entry["was_in"] = _in_layers(before[at], *old)
        entry["after"], entry["is_in"] = _in_layers(after[at], *new)
        part = choose(entry["was_in"] == entry["is_in"], STEADY, TURNED)
        entry["item"] = items[at]
        entry["part"] = choose(before[at] == after[at], part, RATED_ANEW)
    return entries


@loop
def _in_layers(rating: Any, low: float, high: float) -> tuple[Any, Any]:
    """The rating, or 0 for none; and a bit for each layer that it is in."""
    rated = ~np.isnan(rating)
    liked = rating > high
    disliked = rating < low
    layers = (rated << ALL) | (liked << LIKES) | (disliked << DISLIKES)
    return choose(rated, rating, 0.0), layers
