"""A version with changes on top: what the Predictor's queries read, and its updates write."""

from collections.abc import Iterable, Iterator
from dataclasses import fields

import numpy as np
import pyarrow as pa

from slopespark.core.arrays import Ints
from slopespark.core.query.changes import changes_between
from slopespark.core.query.live_matrix import LiveMatrix
from slopespark.core.query.model import Model
from slopespark.core.scale import Scale, decimals_of
from slopespark.store.index import Index
from slopespark.store.journal import EVERY_ITEM, Entry


class Live:
    """Items that the version lacks take the next free indices. The caller does the locking."""

    def __init__(self, index: Index) -> None:
        self.manifest, self.model = index.manifest, index.model
        self.ids: list[str] = index.items["id"].to_pylist()
        self.titles: list[str | None] = index.items["title"].to_pylist()
        self.index_of = {item: index for index, item in enumerate(self.ids)}
        self.id_ranks: Ints | None = None  # With new items: numbers that sort as the ids do.
        self._index = index
        self._changed: dict[str, dict[int, float]] = {}
        self._range = self.manifest.scale  # Covers every rating so far.

    def ratings_of(self, user: str) -> Iterable[tuple[int, float]]:
        if user in self._changed:
            return self._changed[user].items()
        items, values = self._index.ratings_of(user)
        return zip(items.tolist(), values.tolist(), strict=True)

    def apply(self, entries: Iterable[Entry]) -> None:
        """Make the changes, in their order. The pair work is done once for each user."""
        pending: dict[str, dict[int, float]] = {}
        self.manifest.require_all_pairs("The model")
        for _, user, item, rating in entries:
            ratings = pending[user] if user in pending else dict(self.ratings_of(user))
            if item == EVERY_ITEM:
                ratings = {}
            elif rating is not None:
                ratings[self._index_for(item)] = rating
            elif item in self.index_of:
                ratings.pop(self.index_of[item], None)
            pending[user] = ratings
        if len(self.ids) > len(self.model.raters):
            self._grow()
        for user, ratings in pending.items():
            if ratings != (old := dict(self.ratings_of(user))):
                self._replace(old, ratings)
                self._changed[user] = ratings

    def all_ratings(self) -> pa.Table:
        """Every rating as it now stands: user, item, rating."""
        stored = (self._index.user_id(position).decode() for position in self._index.users)
        tables = list(self._tables(dict.fromkeys([*stored, *self._changed])))
        return pa.concat_tables(tables)

    def _tables(self, users: Iterable[str]) -> Iterator[pa.Table]:
        schema = pa.schema([("user", pa.string()), ("item", pa.string()), ("rating", pa.float64())])
        columns: tuple[list[str], list[str], list[float]] = [], [], []
        for user in users:
            for item, rating in self.ratings_of(user):
                columns[0].append(user)
                columns[1].append(self.ids[item])
                columns[2].append(rating)
            if len(columns[0]) > 1 << 20:
                yield pa.table(list(columns), schema=schema)
                columns = [], [], []
        yield pa.table(list(columns), schema=schema)

    def _index_for(self, item: str) -> int:
        if item not in self.index_of:
            self.index_of[item] = len(self.ids)
            self.ids.append(item)
            self.titles.append(None)
        return self.index_of[item]

    def _grow(self) -> None:
        """Make the model as wide as the ids."""
        model, matrix = self.model, self._live_matrix()
        more = 0, len(self.ids) - len(model.raters)
        raters, sums = np.pad(model.raters, more), np.pad(model.rating_sums, more)
        squares = np.pad(model.rating_square_sums, more)
        self.model = Model(matrix, model.scale, raters, sums, squares)
        self.id_ranks = np.argsort(sorted(range(len(self.ids)), key=self.ids.__getitem__))

    def _live_matrix(self) -> LiveMatrix:
        if isinstance(matrix := self.model.matrix, LiveMatrix):
            return matrix
        stored = {field.name: getattr(matrix, field.name) for field in fields(matrix)}
        return LiveMatrix(**stored, decimals=self.manifest.decimals)

    def _replace(self, old: dict[int, float], new: dict[int, float]) -> None:
        model, matrix = self.model, self._live_matrix()
        raters, sums = model.raters.copy(), model.rating_sums.copy()
        squares = model.rating_square_sums.copy()
        for sign, ratings, others in [(-1, old, new), (1, new, old)]:
            for item, rating in ratings.items() - others.items():
                raters[item] += sign
                sums[item] += sign * rating
                squares[item] += sign * rating**2
        values = np.array([*new.values()])
        self._range = Scale(
            values.min(initial=self._range.low), values.max(initial=self._range.high)
        )
        matrix.make_room(
            int(raters.max()) + 1, self._range.high - self._range.low, decimals_of(values)
        )
        for change in changes_between(old, new):
            matrix.apply(change)
        self.model = Model(matrix, model.scale, raters, sums, squares)
