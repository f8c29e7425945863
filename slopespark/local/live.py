"""A version with changes on top: what the Predictor's queries read, and its updates write."""

import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from slopespark.core import compiling
from slopespark.core.arrays import Bools, Floats
from slopespark.core.query.change_log import ChangeLog, Ratings
from slopespark.core.query.model import Model
from slopespark.store.index import Index
from slopespark.store.journal import EVERY_ITEM, Change

SECONDS_PER_ENTRY = 2e-6  # To follow one entry of the changes, uncompiled.


class Snapshot(NamedTuple):
    """The model at one moment. Later changes leave it as it is, so a query needs no lock."""

    model: Model
    rated: Bools  # By item: whether anybody rates it.
    width: int


class Live:
    """Items that the version lacks take the next free indices."""

    def __init__(self, index: Index) -> None:
        self.index, self.manifest = index, index.manifest
        self.ids: list[str] = index.items["id"].to_pylist()
        self.titles: list[str | None] = index.items["title"].to_pylist()
        self.index_of = {item: position for position, item in enumerate(self.ids)}
        self._changed: dict[str, Ratings] = {}
        self._log, self._lock = ChangeLog(), threading.Lock()
        self._latest: Snapshot | None = None
        self._id_order = np.arange(float(len(self.ids)))
        # In long doubles, so that a far-off rating that is taken back leaves the others' digits.
        self._item_sums = index.item_sums.astype(np.longdouble)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return Live, (self.index,), (self.ids[len(self.index.items) :], dict(self._changed))

    def __setstate__(self, state: tuple[list[str], dict[str, Ratings]]) -> None:
        for item in state[0]:
            self._index_for(item)
        for user, ratings in state[1].items():
            self._replace(user, ratings)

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
        return self._changed.get(user) or self.index.ratings_of(user)

    def apply(self, changes: Iterable[Change]) -> None:
        """Make the changes, in their order. Meanwhile, queries use the snapshot from before."""
        by_user = defaultdict(list)
        for change in changes:
            by_user[change.user].append(change)
        with self._lock:
            for user, own in by_user.items():
                ratings = dict(zip(*(part.tolist() for part in self.ratings_of(user)), strict=True))
                for _, item, rating in own:
                    if item == EVERY_ITEM:
                        ratings.clear()
                    elif rating is not None:
                        ratings[self._index_for(item)] = rating
                    elif item in self.index_of:
                        ratings.pop(self.index_of[item], None)
                values = np.fromiter(ratings.values(), np.float64)
                self._replace(user, Ratings(np.fromiter(ratings, np.int64), values))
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

    def _replace(self, user: str, ratings: Ratings) -> None:
        if not self.manifest.thinned_by:  # Sums that left pairs out cannot follow.
            self._log.record(user, stored := self.index.ratings_of(user), ratings, len(self.ids))
            compiling.patience -= len(ratings.items) * SECONDS_PER_ENTRY
            for sign, (items, values) in [(-1, self._changed.get(user, stored)), (1, ratings)]:
                self._item_sums[:, items] += sign * np.array([values**0, values, values**2])
        self._changed[user] = ratings

    def _take_snapshot(self) -> Snapshot:
        if len(self._id_order) < (width := len(self.ids)):
            self._id_order = self._order_of_ids()
        sums = self._item_sums[:, : width + 1].astype(np.float64)
        model = self.index.model_with(self._log.state(width), sums, self._id_order)
        return Snapshot(model, model.raters > 0, width)

    def _order_of_ids(self) -> Floats:
        """The version's items are in order. A new one gets a fraction between its neighbours."""
        stored, order = len(self.index.items), np.arange(float(len(self.ids)))
        new = sorted(self.ids[stored:])
        for rank, item in enumerate(new):
            following = bisect_left(self.ids, item, hi=stored)
            order[self.index_of[item]] = following - 1 + (rank + 1) / (len(new) + 1)
        return order
