"""Write the profiles that `core.query.changes` reads. Nothing that a reader sees is overwritten."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers, run_bounds, run_starts, spans
from slopespark.core.polarity import DISLIKED, LIKED, polarity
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
# Appended entries lie out of their items' order, and are slow to follow. So leave room for few.
ROOM_ONE_IN = 8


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

    def record(self, user: str, stored: Ratings, current: Ratings) -> None:
        """Replace a user's profile."""
        entries = _entries(stored, current)
        ends = np.bincount(entries["part"], minlength=3).cumsum()
        if (replaced := self._profile_of.pop(user, None)) is not None:
            self._bounds[replaced, REPLACED_BY] = self._profiles
        if self._size + len(entries) > len(self._by_user) or self._profiles == len(self._bounds):
            self._compact(len(entries))
        if (lacking := entries["item"].max(initial=0) + 1 - len(self._latest)) > 0:
            self._latest = np.pad(self._latest, (0, lacking + 64), constant_values=NONE)
        start, stop = self._size, self._size + len(entries)
        entries["profile"], entries["earlier"] = self._profiles, self._latest[entries["item"]]
        self._by_user[start:stop] = self._by_item[start:stop] = entries
        self._latest[entries["item"]] = np.arange(start, stop)
        self._bounds[self._profiles] = *(start + ends), start, NEVER
        self._profile_of[user] = self._profiles
        self._profiles, self._size = self._profiles + 1, stop

    def _compact(self, more: int) -> None:
        """Move the profiles that are not replaced to new arrays, and put `by_item` in order."""
        bounds = self._bounds[list(self._profile_of.values())]
        lengths = bounds[:, STEADY] - bounds[:, START]
        kept = spans(bounds[:, START], lengths)
        self._profile_of = {user: number for number, user in enumerate(self._profile_of)}
        self._profiles, self._size = len(bounds), len(kept)

        bounds[:, :REPLACED_BY] += (lengths.cumsum() - bounds[:, STEADY])[:, None]
        self._bounds = np.pad(bounds, [(0, len(bounds) + 64), (0, 0)])
        room = len(kept) + len(kept) // ROOM_ONE_IN + 2 * more + 4096
        old, self._by_user, self._by_item = (
            self._by_user,
            np.zeros(room, ENTRY),
            np.zeros(room, ENTRY),
        )
        by_user = old.take(kept, out=self._by_user[: len(kept)], mode="clip")
        by_user["profile"] = np.repeat(np.arange(len(bounds)), lengths)
        order = by_user["item"].argsort(kind="stable")
        by_item = by_user.take(order, out=self._by_item[: len(kept)], mode="clip")
        first = run_starts(by_item["item"])
        by_item["earlier"] = np.where(first, NONE, np.arange(len(kept)) - 1)
        self._latest = np.full_like(self._latest, NONE)
        self._latest[by_item["item"][first]] = run_bounds(first)[1:] - 1


def _entries(stored: Ratings, current: Ratings) -> Numbers:
    """In the order of their parts; none if the ratings are as stored."""
    items = np.union1d(stored.items, current.items)
    entries = np.zeros(len(items), ENTRY)
    entries["item"] = items
    for some, rating, layers in [(stored, "before", "was_in"), (current, "after", "is_in")]:
        at = items.searchsorted(some.items)
        entries[rating][at], entries[layers][at] = some.values, _layers_of(some.values)
    moved = entries["was_in"] ^ entries["is_in"]
    rated_anew = (entries["before"] != entries["after"]) | (moved & 1 << ALL > 0)
    entries["part"] = np.where(rated_anew, RATED_ANEW, np.where(moved, TURNED, STEADY))
    return entries.take(entries["part"].argsort(kind="stable")) if rated_anew.any() else entries[:0]


def _layers_of(ratings: Floats) -> Ints:
    sides = polarity(ratings, ratings.sum() / max(len(ratings), 1), np.abs(ratings).max(initial=0))
    return np.asarray(1 << ALL | (sides == LIKED) << LIKES | (sides == DISLIKED) << DISLIKES)
