"""Sum a tile's pairs in rounds of users, so that a task's memory does not grow with the ratings.

A round's sums are added to those of the rounds before, which wait on the task's own disk.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from slopespark.batch.spool import Spool, packed
from slopespark.core.arrays import Floats
from slopespark.core.scale import in_steps
from slopespark.core.training.pair_sums import Sums, added, in_points
from slopespark.core.training.tiling import Tiling

RATINGS_PER_ROUND = 16_000_000

# The columns that stand for the ratings of item a and of item b. None stands for zeros.
Sides: TypeAlias = tuple[str | None, str | None]


def rounds_of(tables: Iterable[pa.Table], size: int) -> Iterator[tuple[pa.Table, bool]]:
    """Whole users, in about `size` rows at a time; and whether that round is the last."""
    held: list[pa.Table] = []
    rows = 0
    for table in tables:
        if rows >= size and table["first"][0].as_py():
            yield _taken(held), False
            rows = 0
        held.append(table)
        rows += len(table)
    yield _taken(held), True


def _taken(tables: list[pa.Table]) -> pa.Table:
    joined = pa.concat_tables(tables).combine_chunks()
    tables.clear()
    return joined


def tile_sums(
    tiling: Tiling,
    tile: int,
    ratings: Iterable[pa.Table],
    decimals: int | None,
    sides: Sides = ("rating", "rating"),
) -> Iterator[Sums]:
    """The pair sums of all that a tile received."""
    earlier: Iterable[Sums] = ()
    for users, is_last in rounds_of(ratings, RATINGS_PER_ROUND):
        sums = added(earlier, _sums_in_steps(tiling, tile, users, decimals, sides))
        del users  # So that they are gone before the next round is read.
        earlier = sums if is_last else KeptSums(sums)
    for batch in earlier:
        yield in_points(batch, decimals)


def _sums_in_steps(
    tiling: Tiling, tile: int, users: pa.Table, decimals: int | None, sides: Sides
) -> Iterator[Sums]:
    from slopespark.core.training.kernel import sum_tile  # Spark's driver has no use for numba.

    def values_of(side: str | None) -> Floats:
        return in_steps(users[side].to_numpy(), decimals) if side else np.zeros(len(users))

    row_block, column_block = tiling.tiles[tile]
    of_a, of_b = sides
    return sum_tile(
        first=users["first"].to_numpy(),
        items=users["item"].to_numpy(),
        ratings=values_of(of_a),
        polarity=users["polarity"].to_numpy(),
        rows=tiling.items_of(row_block),
        columns=tiling.items_of(column_block),
        against=None if of_b == of_a else values_of(of_b),
    )


class KeptSums:
    """A stream of sums, on disk. It can be read any number of times."""

    def __init__(self, sums: Iterable[Sums]) -> None:
        self._spool = Spool()
        for batch in sums:
            self._spool.add(packed(pa.table(batch), compression=None))

    def __iter__(self) -> Iterator[Sums]:
        for table in self._spool:
            yield {name: table[name].to_numpy() for name in table.column_names}
