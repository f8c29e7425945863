"""A version with changes on top: what the Predictor's queries read, and its updates write."""

from collections import defaultdict
from collections.abc import Iterable
from math import nan
from typing import Any

import numpy as np

from slopespark.core.loops import dispatch
from slopespark.core.query.change_log import ChangeLog, Profile
from slopespark.core.query.predictions import Ratings
from slopespark.host import forks
from slopespark.index.index import Index
from slopespark.journal.journal import EVERY_ITEM, Change
from slopespark.predictor.admissible import Admissible
from slopespark.predictor.snapshots import Snapshot, Snapshots

SECONDS_PER_ENTRY = 2e-6  # To follow one entry of the changes, uncompiled.


class Live:
    """Items that the version lacks take the next free indices."""

    def __init__(self, index: Index) -> None:
        self.index = index
        self.manifest = index.manifest
        self.ids: list[str] = index.items["id"].to_pylist()
        self.titles: list[str | None] = index.items["title"].to_pylist()
        self.index_of = {item: position for position, item in enumerate(self.ids)}
        self.has_new_items = False
        self.admissible = Admissible.of(index.manifest)
        self._changed: dict[str, Profile] = {}
        self._log = ChangeLog()
        self._lock = forks.new_lock(forks.Rank.CHANGES)
        self._latest: Snapshot | None = Snapshot(index.model, index.model.raters > 0)
        self._snapshots = Snapshots(index)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            new_items = self.ids[len(self.index.items) :]
            return Live, (self.index,), (new_items, dict(self._changed))

    def __setstate__(self, state: tuple[list[str], dict[str, Profile]]) -> None:
        new_items, profiles = state
        for item in new_items:
            self._index_for(item)
        for user, profile in profiles.items():
            edited = profile.before != profile.after
            self._edit(user, dict(zip(profile.items[edited], profile.after[edited], strict=True)))
        self._latest = None

    @property
    def has_snapshot(self) -> bool:
        return self._latest is not None

    def snapshot(self) -> Snapshot:
        if latest := self._latest:
            return latest
        with self._lock:
            if not self._latest:
                self._latest = self._snapshots.take(self._log.state(len(self.ids)), self.ids)
            return self._latest

    def ratings_of(self, user: str) -> Ratings:
        if not (profile := self._changed.get(user)):
            return self.index.ratings_of(user)
        return ratings_in(profile)

    def apply(self, changes: Iterable[Change]) -> None:
        """Make the changes, in their order. Meanwhile, queries use the snapshot from before."""
        by_user: dict[str, dict[int, float]] = defaultdict(dict)
        with self._lock:
            for user, item, rating in changes:
                if item == EVERY_ITEM:
                    by_user[user] = dict.fromkeys(self.ratings_of(user).items.tolist(), nan)
                elif rating is not None or item in self.index_of:
                    by_user[user][self._index_for(item)] = nan if rating is None else rating
            for user, edits in by_user.items():
                self._edit(user, edits)
            self._latest = None

    def users(self) -> list[str]:
        return list(dict.fromkeys([*self.index.user_ids(self.index.users), *self._changed]))

    def _index_for(self, item: str) -> int:
        if item not in self.index_of:
            self.has_new_items = True
            self._snapshots.make_room(len(self.ids) + 1)
            self.ids.append(item)
            self.titles.append(None)
            self.index_of[item] = len(self.ids) - 1
        return self.index_of[item]

    def _edit(self, user: str, edits: dict[int, float]) -> None:
        """Give a user these ratings. NaN takes one away."""
        if not (old := self._changed.get(user)):
            items, stored = self.index.ratings_of(user)
            old = Profile(items, stored, stored)
        edited = np.fromiter(edits, np.int64)
        none = np.full(len(edits), nan)
        # Each edit gets a blank place at the end, in case its item has none before that.
        blanks = Profile(edited, none, none)
        items, before, after = Profile._make(map(np.concatenate, zip(old, blanks, strict=True)))
        order = items.argsort(kind="stable")  # So that the search finds an item's first place.
        places = order[items.searchsorted(edited, sorter=order)]
        replaced = after[places].tolist()
        after[places] = list(edits.values())
        kept = ~(np.isnan(before) & np.isnan(after))
        profile = Profile(items[kept], before[kept], after[kept])
        self._changed[user] = profile
        if not self.manifest.thinned_by:  # Sums that left pairs out cannot follow.
            for (item, rating), was in zip(edits.items(), replaced, strict=True):
                self._snapshots.count(item, was, rating)
            if len(self.ids) > len(self.index.items):
                self._snapshots.count_partners(ratings_in(old).items, ratings_in(profile).items)
            has_moved = self._log.record(user, profile, len(self.ids))
            if has_moved:
                self._snapshots.last = None  # It would keep the log's old arrays in memory.
            dispatch.patience -= len(items) * SECONDS_PER_ENTRY


def ratings_in(profile: Profile) -> Ratings:
    """Those that the user has now."""
    rated = ~np.isnan(profile.after)
    return Ratings(profile.items[rated], profile.after[rated])
