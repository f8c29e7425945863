"""The join by user: one shuffle that brings each user's ratings to one task."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from slopespark.core.arrays import Bools, run_bounds, run_starts
from slopespark.formats.duplicates import one_per_user_and_item
from slopespark.spark import parcels
from slopespark.spark.parcels import Parcel
from slopespark.spark.reading import Loaded
from slopespark.spark.steps import cores

FEWEST_ROWS_PER_PART = 50_000
MOST_ROWS_PER_PART = 1_000_000


def by_user(
    loaded: Loaded, duplicates: str, consume: Callable[[int, pa.Table, Bools], Iterable[Parcel]]
) -> DataFrame:
    """Run `consume(part, ratings, first)` on each part of the users.

    Its ratings are free of duplicates and ordered by user and item; `first` marks a user's start.
    """
    parts = part_count(loaded.count("good"), cores(loaded.good.sparkSession))
    return parcels.deliver(
        parcels.forward(loaded.good, lambda rows: address_by_user(rows, parts)),
        parts,
        lambda part, rows: consume(part, *one_per_user_and_item(rows, duplicates)),
    )


def part_count(rows: int, cores: int) -> int:
    """Enough parts to bound a task's memory, and a whole number for each core."""
    waves = math.ceil(rows / MOST_ROWS_PER_PART / cores)
    return min(waves * cores, math.ceil(rows / FEWEST_ROWS_PER_PART))


def address_by_user(rows: pa.Table, parts: int) -> Iterator[Parcel]:
    users = rows["user"].combine_chunks().dictionary_encode()
    hashes = map(zlib.crc32, users.dictionary.cast(pa.binary()).to_pylist())
    addresses = (np.fromiter(hashes, np.int64) % parts)[users.indices.to_numpy()]
    order = np.argsort(addresses.astype(np.min_scalar_type(parts)), kind="stable")
    bounds = run_bounds(run_starts(addresses[order]))
    for start, stop in pairwise(bounds):
        yield int(addresses[order[start]]), rows.take(order[start:stop])
