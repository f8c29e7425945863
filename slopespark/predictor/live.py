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
from slopespark.index.compaction import NO_ID, Compaction
from slopespark.index.compaction_arrays import Tail
from slopespark.index.index import Index
from slopespark.index.profiles import edited, ratings_in, unchanged
from slopespark.journal.journal import EVERY_ITEM, Change
from slopespark.predictor.checks.admissible import Admissible
from slopespark.predictor.snapshots import Snapshot, Snapshots

SECONDS_PER_ENTRY = 2e-6  # To follow one entry of the changes, uncompiled.


class Live:
    """Items that the version lacks take the next free indices."""

    def __init__(self, index: Index, compaction: Compaction | None = None) -> None:
        self.index = index
        self.base = compaction or index
        self.manifest = index.manifest
        new_ids = compaction.new_ids if compaction else []
        self.ids: list[str] = index.item_ids + new_ids
        self.titles: list[str | None] = index.titles + [None] * len(new_ids)
        self.index_of = index.index_of | {
            item: j for j, item in enumerate(new_ids, len(index.items))
        }
        self.index_of.pop(NO_ID, None)
        self.has_new_items = False  # That the base lacks.
        self.changes = 0  # The length of the tail.
        self.has_forgotten = False  # Whether the tail forgets a user.
        self.admissible = Admissible.of(index.manifest)
        self._changed: dict[str, Profile] = {}
        self._log = ChangeLog()
        self._lock = forks.new_lock(forks.Rank.CHANGES)
        self._latest: Snapshot | None = Snapshot(self.base.model, self.base.model.raters > 0)
        self._snapshots = Snapshots(self.base, len(index.items))

    def __reduce__(self) -> tuple[Any, ...]:
        """As the version, and the profiles of all who have changed since."""
        with self._lock:
            new_items = self.ids[len(self.index.items) :]
            profiles = {}
            for user in dict.fromkeys([*self._compacted_users(), *self._changed]):
                stored = self.index.ratings_of(user)
                items, ratings = self.ratings_of(user)
                edits = dict.fromkeys(stored.items.tolist(), nan)
                edits.update(zip(items.tolist(), ratings.tolist(), strict=True))
                profiles[user] = edited(unchanged(stored), edits)[0]
            return Live, (self.index,), (new_items, profiles)

    def __setstate__(self, state: tuple[list[str], dict[str, Profile]]) -> None:
        new_items, profiles = state
        for item in new_items:
            self._add_item(item)
        self.index_of.pop(NO_ID, None)
        for user, profile in profiles.items():
            differs = profile.before != profile.after
            self._edit(user, dict(zip(profile.items[differs], profile.after[differs], strict=True)))
            self.changes += int(differs.sum())
        self._latest = None

    @property
    def holds_forgotten(self) -> bool:
        """Whether a compaction may still have the ratings of a forgotten user."""
        return self.has_forgotten and isinstance(self.base, Compaction)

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
            return self.base.ratings_of(user)
        return ratings_in(profile)

    def count_of(self, user: str) -> int:
        """At least their number of ratings."""
        profile = self._changed.get(user)
        return len(profile.items) if profile else self.base.count_of(user)

    def apply(self, changes: Iterable[Change]) -> None:
        """Make the changes, in their order. Meanwhile, queries use the snapshot from before."""
        by_user: dict[str, dict[int, float]] = defaultdict(dict)
        with self._lock:
            for user, item, rating in changes:
                self.changes += 1
                if item == EVERY_ITEM:
                    self.has_forgotten = True
                    by_user[user] = dict.fromkeys(self.ratings_of(user).items.tolist(), nan)
                elif rating is not None or item in self.index_of:
                    by_user[user][self._index_for(item)] = nan if rating is None else rating
            for user, edits in by_user.items():
                self._edit(user, edits)
            self._latest = None

    def tail(self) -> Tail:
        with self._lock:
            model = self.snapshot().model
            new_ids = self.ids[len(self.index.items) :]
            profiles = dict(self._changed)
        return Tail(self.base, model, new_ids, profiles)

    def users(self) -> list[str]:
        return list(dict.fromkeys([*self.base.user_ids(self.base.users), *self._changed]))

    def _compacted_users(self) -> list[str]:
        """Those whose ratings in the base may differ from the version's."""
        base = self.base
        if not isinstance(base, Compaction):
            return []
        present = set(base.user_ids(base.users))
        gone = [user for user in self.index.user_ids(self.index.users) if user not in present]
        return gone + base.user_ids(np.flatnonzero(base.changed_users).tolist())

    def _index_for(self, item: str) -> int:
        if item not in self.index_of:
            self._add_item(item)
        return self.index_of[item]

    def _add_item(self, item: str) -> None:
        self.has_new_items = True
        self._snapshots.make_room(len(self.ids) + 1)
        self.ids.append(item)
        self.titles.append(None)
        self.index_of[item] = len(self.ids) - 1

    def _edit(self, user: str, edits: dict[int, float]) -> None:
        """Give a user these ratings. NaN takes one away."""
        old = self._changed.get(user) or unchanged(self.base.ratings_of(user))
        profile, replaced = edited(old, edits)
        self._changed[user] = profile
        if not self.manifest.thinned_by:  # Sums that left pairs out cannot follow.
            for (item, rating), was in zip(edits.items(), replaced, strict=True):
                self._snapshots.count(item, was, rating)
            if len(self.ids) > len(self.index.items):
                self._snapshots.count_partners(ratings_in(old).items, ratings_in(profile).items)
            has_moved = self._log.record(user, profile, len(self.ids))
            if has_moved:
                self._snapshots.last = None  # It would keep the log's old arrays in memory.
            dispatch.patience -= len(profile.items) * SECONDS_PER_ENTRY
