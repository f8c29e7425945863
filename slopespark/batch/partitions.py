"""The join by user: one shuffle that brings each user's rows to one partition."""

import math
import zlib
from collections.abc import Iterable, Iterator
from functools import partial, reduce
from itertools import pairwise

import numpy as np
import pyarrow as pa

from slopespark.batch.runner import Dataset, Message, Runner, joined
from slopespark.core.arrays import run_bounds, run_starts

FEWEST_ROWS_PER_PARTITION = 50_000
MOST_ROWS_PER_PARTITION = 1_000_000
ROWS_WORTH_A_MESSAGE = 5000
MOST_BYTES_DIVIDED_AT_ONCE = 128 << 20


def partitions_for(runner: Runner, rows: int) -> int:
    """Ask once for a job, since its runner may gain or lose cores."""
    return partition_count(rows, runner.cores())


def partition_count(rows: int, cores: int) -> int:
    """Enough partitions to bound a task's memory, and a whole number for each core."""
    waves = math.ceil(rows / MOST_ROWS_PER_PARTITION / cores)
    return min(waves * cores, math.ceil(rows / FEWEST_ROWS_PER_PARTITION))


def by_user(inputs: dict[str, Dataset], partitions: int) -> Dataset:
    """Ready for the shuffle. A partition receives each input's rows under that input's label."""

    rows_at_once = partitions * ROWS_WORTH_A_MESSAGE

    def divide(label: str, messages: Iterable[Message]) -> Iterator[Message]:
        for rows in _gathered(messages, rows_at_once):
            yield from divided_by_id(rows, "user", partitions, label)

    divided = (rows.map_tasks(partial(divide, label)) for label, rows in inputs.items())
    return reduce(lambda some, others: some.union(others), divided)


def _gathered(messages: Iterable[Message], rows: int) -> Iterator[pa.Table]:
    """Else the messages would grow with the batches times the partitions, and so as a square."""
    held: list[pa.Table] = []
    count = size = 0
    for message in messages:
        held.append(message.table)
        count += len(message.table)
        size += message.table.nbytes
        if count >= rows or size >= MOST_BYTES_DIVIDED_AT_ONCE:
            yield joined(held).combine_chunks()
            held = []
            count = size = 0
    if held:
        yield joined(held).combine_chunks()


def divided_by_id(rows: pa.Table, column: str, partitions: int, label: str) -> Iterator[Message]:
    """Divide rows by a hash of their ids, keeping their order."""
    ids = rows[column].combine_chunks().dictionary_encode()
    distinct = ids.dictionary.cast(pa.binary()).to_pylist()
    hashes = np.fromiter(map(zlib.crc32, distinct), np.int64)
    partition_of_row = (hashes % partitions)[ids.indices.to_numpy()]
    narrow = partition_of_row.astype(np.min_scalar_type(partitions))  # These sort much faster.
    order = np.argsort(narrow, kind="stable")
    for start, stop in pairwise(run_bounds(run_starts(narrow[order]))):
        chosen = order[start:stop]
        yield Message(int(narrow[chosen[0]]), rows.take(chosen), label)
