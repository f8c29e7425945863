"""Shuffle so that each row goes to the partition that it names.

Spark sends a row to the partition `pmod(murmur3(key), partitions)`. Used as keys, the partitions'
numbers would collide, and leave some tasks with several tiles and others with none. So each number
gets a key that Spark is known to send there. Only the balance depends on that, never a result.
"""

from functools import cache

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from slopespark.core.arrays import Ints, Numbers

SPARK_SEED = 42


def by_partition(rows: DataFrame, partitions: int) -> DataFrame:
    """Partition n holds the rows whose column `partition` is n."""
    keys = ", ".join(map(str, _keys(partitions)))
    return rows.repartition(partitions, F.expr(f"array({keys})[`partition`]"))


@cache
def _keys(partitions: int) -> tuple[int, ...]:
    """For each partition, the smallest key that goes there."""
    tried = partitions
    while True:
        tried *= 4
        reached, keys = np.unique(_murmur3(np.arange(tried)) % partitions, return_index=True)
        if len(reached) == partitions:
            return tuple(keys.tolist())


def _murmur3(keys: Ints) -> Ints:
    """The 32-bit MurmurHash3 of four-byte integers, signed, as Spark's `hash` gives it."""

    def rotated(words: Numbers, bits: int) -> Numbers:
        return np.asarray(words << np.uint32(bits) | words >> np.uint32(32 - bits))

    block = rotated(keys.astype(np.uint32) * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    state = rotated(block ^ np.uint32(SPARK_SEED), 13) * np.uint32(5) + np.uint32(0xE6546B64)
    state ^= np.uint32(4)
    for shift, factor in [(16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)]:
        state = (state ^ state >> np.uint32(shift)) * np.uint32(factor)
    return np.asarray(state.view(np.int32), np.int64)
