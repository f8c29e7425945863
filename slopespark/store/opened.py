"""A version opened for queries: its model on arrays, its items, and its users' ratings."""

from bisect import bisect_left
from functools import cached_property

import pyarrow as pa

from slopespark.core.arrays import Floats, Ints
from slopespark.core.matrix import PairMatrix
from slopespark.core.model import Model
from slopespark.core.scale import steps_per_point
from slopespark.store.cache import open_index
from slopespark.store.index import ITEM_ARRAYS, MATRIX_ARRAYS
from slopespark.store.version import Version


class Opened:
    def __init__(self, version: Version) -> None:
        self.version = version
        self._arrays = arrays = open_index(version)
        steps = steps_per_point(version.manifest.decimals)
        matrix = PairMatrix(**{name: arrays[name] for name in MATRIX_ARRAYS}, steps=steps)
        self.model = Model(matrix, version.manifest.scale, *(arrays[name] for name in ITEM_ARRAYS))
        self._text, self._bounds = arrays["user_text"].data, arrays["user_bounds"].data

    @cached_property
    def items(self) -> pa.Table:
        return self.version.items()

    @property
    def users(self) -> range:
        """The users' positions, which follow the order of their ids."""
        return range(len(self._bounds) - 1)

    def user_id(self, position: int) -> bytes:
        return bytes(self._text[self._bounds[position] : self._bounds[position + 1]])

    def ratings_at(self, position: int) -> tuple[Ints, Floats]:
        rows = slice(*self._arrays["user_spans"][position].tolist())
        return self._arrays["rated_items"][rows], self._arrays["rated_values"][rows]

    def ratings_of(self, user: str) -> tuple[Ints, Floats]:
        """A user's items and ratings; none if the user is unknown."""
        wanted = user.encode(errors="surrogatepass")
        position = bisect_left(self.users, wanted, key=self.user_id)
        if position in self.users and self.user_id(position) == wanted:
            return self.ratings_at(position)
        return self._arrays["rated_items"][:0], self._arrays["rated_values"][:0]
