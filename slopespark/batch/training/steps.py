"""The steps of a training that Spark's tasks and the local engine's threads take alike."""

import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.batch.statistics import Statistics, rating_fingerprints
from slopespark.core.arrays import Bools, Floats, Ints, Numbers, run_bounds, run_starts
from slopespark.core.training.caps import capped
from slopespark.core.training.tiling import Tiling
from slopespark.model.manifest import Counts, Manifest
from slopespark.options import FitOptions

FEWEST_ROWS_PER_PART = 50_000
MOST_ROWS_PER_PART = 1_000_000


def part_count(rows: int, cores: int) -> int:
    """Enough parts to bound a task's memory, and a whole number for each core."""
    waves = math.ceil(rows / MOST_ROWS_PER_PART / cores)
    return min(waves * cores, math.ceil(rows / FEWEST_ROWS_PER_PART))


def divided_by_id(rows: pa.Table, column: str, parts: int) -> Iterator[tuple[int, pa.Table]]:
    """Divide rows by a hash of their ids, keeping their order."""
    ids = rows[column].combine_chunks().dictionary_encode()
    hashes = map(zlib.crc32, ids.dictionary.cast(pa.binary()).to_pylist())
    addresses = (np.fromiter(hashes, np.int64) % parts)[ids.indices.to_numpy()]
    order = np.argsort(addresses.astype(np.min_scalar_type(parts)), kind="stable")
    for start, stop in pairwise(run_bounds(run_starts(addresses[order]))):
        yield int(addresses[order[start]]), rows.take(order[start:stop])


def forming_pairs(ratings: pa.Table, first: Bools, most: int) -> tuple[Bools, Ints]:
    """Under --max-user-ratings: the ratings that form pairs, and how many each forms."""
    kept, users = capped(first, rating_fingerprints(ratings), most), np.cumsum(first) - 1
    return kept, kept * (np.bincount(users[kept])[users] - 1)


def routed(
    tiling: Tiling, first: Bools, items: Ints, columns: pa.Table
) -> Iterator[tuple[int, pa.Table]]:
    """Each tile's share of rows that lie by user and item, with the columns `first` and `item`."""
    columns = columns.append_column("item", pa.array(items)).combine_chunks()
    for tile, rows, starts in tiling.route(first, items):
        yield tile, columns.take(rows).append_column("first", pa.array(starts))


def tile_sums(
    tiling: Tiling,
    tile: int,
    ratings: pa.Table,
    decimals: int | None,
    sides: tuple[Floats, Floats] | None = None,
) -> Iterator[dict[str, Numbers]]:
    """The pair sums of what a tile received. `sides` replaces the ratings of item a and of b."""
    from slopespark.core.training.kernel import sum_tile  # Spark's driver has no use for numba.

    first, items, polarity = (ratings[name].to_numpy() for name in ("first", "item", "polarity"))
    left, right = sides or (ratings["rating"].to_numpy(), None)
    rows, columns = map(tiling.items_of, tiling.tiles[tile])
    return sum_tile(first, items, left, polarity, rows, columns, decimals, right)


def load_kernel() -> None:
    """Sum one pair, so that numba and the kernel are loaded by the time that they are needed."""
    columns = {"rating": [1.0, 2.0], "polarity": pa.array([-1, 1], pa.int8())}
    tiling, first, items = (
        Tiling(np.array([0, 2])),
        np.array([True, False]),
        np.arange(2, dtype="i4"),
    )
    for tile, ratings in routed(tiling, first, items, pa.table(columns)):
        list(tile_sums(tiling, tile, ratings, 0))


def frequent(sums: Iterable[dict[str, Numbers]], min_count: int | None) -> Iterator[pa.Table]:
    for table in map(pa.table, sums):
        yield table.filter(pc.field("count") >= min(min_count, 2**31)) if min_count else table


def trained_manifest(
    options: FitOptions,
    statistics: Statistics,
    counts: Counts,
    user_parts: int,
    blocks: list[int] | None,
    journals: dict[str, int],
    began: str,
) -> Manifest:
    return Manifest(
        scale=options.scale or statistics.observed,
        decimals=statistics.decimals,
        options=asdict(options),
        counts=counts,
        user_parts=user_parts,
        blocks=blocks,
        journals=journals,
        from_journals=statistics.total("from_journal"),
        trained=began,
    )
