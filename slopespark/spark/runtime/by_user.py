"""The join by user: one shuffle that brings each user's rows to one task."""

import math
import zlib
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from slopespark.core.arrays import run_bounds, run_starts
from slopespark.spark.runtime import parcels
from slopespark.spark.runtime.parcels import Consumer, Parcel
from slopespark.spark.runtime.reading import Loaded
from slopespark.spark.runtime.steps import cores

FEWEST_ROWS_PER_PART = 50_000
MOST_ROWS_PER_PART = 1_000_000


def by_user(inputs: dict[str, Loaded], parts: int, consume: Consumer) -> DataFrame:
    """Run `consume` on each part of the users. Its mail has each input's rows under that label."""
    return parcels.deliver(reduce(lambda a, b: a.union(b), to_parts(inputs, parts)), parts, consume)


def to_parts(inputs: dict[str, Loaded], parts: int) -> list[DataFrame]:
    def send(label: str, rows: Loaded) -> DataFrame:
        return parcels.forward(rows.good, lambda p: address_by_id(p.table, "user", parts, label))

    return list(map(send, inputs, inputs.values()))


def parts_for(inputs: dict[str, Loaded]) -> int:
    spark = next(iter(inputs.values())).good.sparkSession
    return part_count(sum(rows.count("good") for rows in inputs.values()), cores(spark))


def part_count(rows: int, cores: int) -> int:
    """Enough parts to bound a task's memory, and a whole number for each core."""
    waves = math.ceil(rows / MOST_ROWS_PER_PART / cores)
    return min(waves * cores, math.ceil(rows / FEWEST_ROWS_PER_PART))


def address_by_id(rows: pa.Table, column: str, parts: int, label: str) -> Iterator[Parcel]:
    """Divide rows by a hash of their ids, keeping their order."""
    ids = rows[column].combine_chunks().dictionary_encode()
    hashes = map(zlib.crc32, ids.dictionary.cast(pa.binary()).to_pylist())
    addresses = (np.fromiter(hashes, np.int64) % parts)[ids.indices.to_numpy()]
    order = np.argsort(addresses.astype(np.min_scalar_type(parts)), kind="stable")
    for start, stop in pairwise(run_bounds(run_starts(addresses[order]))):
        yield Parcel(int(addresses[order[start]]), rows.take(order[start:stop]), label)
