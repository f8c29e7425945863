"""A version opened for queries: its model on arrays, its items, and its users' ratings."""

from bisect import bisect_left
from typing import Self

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.query.matrix import PairMatrix
from slopespark.core.query.model import Model
from slopespark.core.scale import steps_per_point
from slopespark.store.cache import open_index
from slopespark.store.indexing import ITEM_ARRAYS, MATRIX_ARRAYS, Tables, build_index
from slopespark.store.parts import not_shared
from slopespark.store.version import Version


class Index:
    """It needs no file of the version once it is made."""

    def __init__(self, tables: Tables, arrays: dict[str, Numbers]) -> None:
        self.manifest, self.items, self._arrays = tables.manifest, tables.items(), arrays
        steps = steps_per_point(self.manifest.decimals)
        matrix = PairMatrix(**{name: arrays[name] for name in MATRIX_ARRAYS}, steps=steps)
        self.model = Model(matrix, self.manifest.scale, *(arrays[name] for name in ITEM_ARRAYS))
        self._text, self._bounds = arrays["user_text"].data, arrays["user_bounds"].data

    @classmethod
    def of(cls, version: Version) -> Self:
        if not version.path.is_dir():  # As a task finds it, where the folder is not shared.
            raise not_shared(version.path)
        return cls(version, open_index(version))

    @classmethod
    def in_memory(cls, tables: Tables) -> Self:
        arrays: dict[str, Numbers] = {}
        build_index(
            tables, lambda name, shape, kind: arrays.setdefault(name, np.zeros(shape, kind))
        )
        return cls(tables, arrays)

    @property
    def users(self) -> range:
        """The users' positions, which follow the order of their ids."""
        return range(len(self._bounds) - 1)

    def user_id(self, position: int) -> bytes:
        return bytes(self._text[self._bounds[position] : self._bounds[position + 1]])

    def ratings_at(self, position: int) -> tuple[Ints, Floats]:
        rows = slice(*self._arrays["user_spans"][position].tolist())
        return self._arrays["rated_items"][rows], self._arrays["rated_values"][rows]

    def position_of(self, user: str) -> int | None:
        wanted = user.encode(errors="surrogatepass")
        position = bisect_left(self.users, wanted, key=self.user_id)
        return position if position in self.users and self.user_id(position) == wanted else None

    def ratings_of(self, user: str) -> tuple[Ints, Floats]:
        """A user's items and ratings; none if the user is unknown."""
        if (position := self.position_of(user)) is None:
            return self._arrays["rated_items"][:0], self._arrays["rated_values"][:0]
        return self.ratings_at(position)
