"""A version with changes on top: what the Predictor's queries read, and its updates write."""

import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np

from slopespark.core import compiling
from slopespark.core.arrays import Bools, Floats
from slopespark.core.query.change_log import ChangeLog, Profile
from slopespark.core.query.model import Model
from slopespark.core.query.predictions import Ratings
from slopespark.core.query.relevance import carry_over
from slopespark.core.variance import Baseline
from slopespark.store.index import Index
from slopespark.store.journal import EVERY_ITEM, Change

SECONDS_PER_ENTRY = 2e-6  # To follow one entry of the changes, uncompiled.
MOST_CARRIED = 16  # With more touched items, a list is quicker to sum its affinities anew.


class Snapshot(NamedTuple):
    """The model at one moment. Later changes leave it as it is, so a query needs no lock."""

    model: Model
    rated: Bools  # By item: whether anybody rates it.


class Live:
    """Items that the version lacks take the next free indices."""

    def __init__(self, index: Index) -> None:
        self.index, self.manifest = index, index.manifest
        self.ids: list[str] = index.items["id"].to_pylist()
        self.titles: list[str | None] = index.items["title"].to_pylist()
        self.index_of = {item: position for position, item in enumerate(self.ids)}
        self._changed: dict[str, Profile] = {}
        self._log, self._lock = ChangeLog(), threading.Lock()
        self._latest: Snapshot | None = Snapshot(index.model, index.model.raters > 0)
        self._basis: Model | None = index.model  # The last snapshot's, for the next to start from.
        self._touched: set[int] = set()  # The items whose ratings have changed since then.
        # In long doubles, so that a far-off rating that is taken back leaves the others' digits.
        self._item_sums = index.item_sums.astype(np.longdouble)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return Live, (self.index,), (self.ids[len(self.index.items) :], dict(self._changed))

    def __setstate__(self, state: tuple[list[str], dict[str, Profile]]) -> None:
        for item in state[0]:
            self._index_for(item)
        for user, (items, before, after) in state[1].items():
            self._edit(user, dict(zip(items[before != after], after[before != after], strict=True)))
        self._latest = None

    @property
    def has_snapshot(self) -> bool:
        return self._latest is not None

    def snapshot(self) -> Snapshot:
        if latest := self._latest:
            return latest
        with self._lock:
            self._latest = latest = self._latest or self._take_snapshot()
            return latest

    def ratings_of(self, user: str) -> Ratings:
        if not (profile := self._changed.get(user)):
            return self.index.ratings_of(user)
        rated = ~np.isnan(profile.after)
        return Ratings(profile.items[rated], profile.after[rated])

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
            if len(self.ids) + 1 == self._item_sums.shape[1]:
                self._item_sums = np.pad(self._item_sums, [(0, 0), (0, len(self.ids) // 8 + 64)])
            self.ids.append(item)
            self.titles.append(None)
            self.index_of[item] = len(self.ids) - 1
        return self.index_of[item]

    def _edit(self, user: str, edits: dict[int, float]) -> None:
        """Give a user these ratings. NaN takes one away."""
        if not (old := self._changed.get(user)):
            items, stored = self.index.ratings_of(user)
            old = Profile(items, stored, stored)
        # Each edit gets a blank place at the end, in case its item has none before that.
        blanks = np.fromiter(edits, np.int64), *np.full((2, len(edits)), nan)
        items, before, after = Profile._make(map(np.concatenate, zip(old, blanks, strict=True)))
        for item, rating in edits.items():
            place = (items == item).argmax()
            self._count(item, -1, float(after[place]))
            self._count(item, 1, rating)
            after[place] = rating
        kept = ~(np.isnan(before) & np.isnan(after))
        self._changed[user] = profile = Profile(items[kept], before[kept], after[kept])
        if not self.manifest.thinned_by:  # Sums that left pairs out cannot follow.
            if self._log.record(user, profile, len(self.ids)):
                self._basis = None  # It would keep the log's old arrays in memory.
            compiling.patience -= len(items) * SECONDS_PER_ENTRY

    def _count(self, item: int, sign: int, rating: float) -> None:
        if not isnan(rating) and not self.manifest.thinned_by:
            self._item_sums[:, item] += sign, sign * rating, sign * rating**2
            self._touched.add(item)

    def _take_snapshot(self) -> Snapshot:
        old, width, touched = self._basis or self.index.model, len(self.ids), self._touched
        baseline = Baseline.of(self._item_sums[:, : width + 1].astype(np.float64), old.scale)
        grown, self._touched = width > len(old.id_order), set()
        carried = old is self._basis and not grown and len(touched) <= MOST_CARRIED
        self._basis = model = old._replace(
            changes=self._log.state(width),
            baseline=baseline,
            raters=baseline.raters,
            id_order=self._order_of_ids() if grown else old.id_order,
            affinity_sums=old.affinity_sums.copy() if carried else np.full(width + 1, nan),
        )
        if carried:
            compiling.run(carry_over, old, model, np.fromiter(touched, np.int64))
        return Snapshot(model, model.raters > 0)

    def _order_of_ids(self) -> Floats:
        """The version's items are in order. A new one gets a fraction between its neighbours."""
        stored, order = len(self.index.items), np.arange(float(len(self.ids)))
        new = sorted(self.ids[stored:])
        for rank, item in enumerate(new):
            following = bisect_left(self.ids, item, hi=stored)
            order[self.index_of[item]] = following - 1 + (rank + 1) / (len(new) + 1)
        return order
