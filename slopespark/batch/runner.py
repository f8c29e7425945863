"""The seam between the jobs and what runs them.

A job is a chain of plain functions on Arrow tables, with shuffles between them. It asks no more of
its runner than is declared here. `spark.spark_runner` does that on Spark, and `batch.thread_runner`
on this process's threads.

A function that is handed to a Dataset may be pickled, and may run twice. It must not hold on to a
Runner or a Dataset.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, TypeAlias

import pyarrow as pa

from slopespark.batch.memory_budget import MemoryBudget

ROWS = "rows"
REPORT = "report"  # The label of a task's few figures for the driver.


class Message(NamedTuple):
    """A table on its way between tasks. One without rows is dropped."""

    partition: int  # Where the next shuffle takes it.
    table: pa.Table
    label: str = ROWS


Received: TypeAlias = dict[str, pa.Table]  # All that came to one partition, joined by label.
Consumer: TypeAlias = Callable[[int, Received], Iterable[Message]]
Streams: TypeAlias = dict[
    str, Iterable[pa.Table]
]  # The same, one at a time, and as often as asked.
StreamConsumer: TypeAlias = Callable[[int, Streams], Iterable[Message]]
Report: TypeAlias = dict[str, Any]


class Dataset(Protocol):
    """The messages of some tasks. Nothing runs until `collect` or `stream`."""

    def map(self, produce: Callable[[Message], Iterable[Message]]) -> "Dataset":
        """Turn each message into others, where it lies."""
        return self.map_tasks(lambda messages: (new for old in messages for new in produce(old)))

    def map_tasks(self, produce: Callable[[Iterable[Message]], Iterable[Message]]) -> "Dataset":
        """The same, with all of a task's messages as one stream."""

    def shuffle(self, partitions: int, consume: Consumer) -> "Dataset":
        """Run a task for each partition that gets a message, on all of them in the order sent."""

    def map_partitions(self, consume: Consumer) -> "Dataset":
        """The same, for messages that already lie together by partition."""

    def shuffle_as_streams(self, partitions: int, consume: StreamConsumer) -> "Dataset":
        """As `shuffle`, for partitions that may be too large for a task's memory."""

    def union(self, other: Any) -> "Dataset":
        """With the messages of another Dataset of the same runner."""

    def labelled(self, *labels: str) -> "Dataset":
        """Only the messages with one of these labels."""

    def cached(self) -> AbstractContextManager["Dataset"]:
        """Within the block, these messages are computed once."""

    def collect(self) -> list[Message]:
        """Bring all messages to the driver."""

    def stream(self) -> Iterator[Message]:
        """The same, with only one task's messages on the driver at a time."""


class Runner(Protocol):
    budget: MemoryBudget | None  # None where the rows need not fit in memory.

    def cores(self) -> int:
        """How many tasks can run at once. It may change between two calls."""

    def tasks(self, count: int, produce: Callable[[int], Iterable[Message]]) -> Dataset:
        """The messages of `produce(0)` to `produce(count - 1)`, each run as one task."""

    def step(self, label: str) -> AbstractContextManager[None]:
        """Wraps a `collect`: says what is going on, and raises a task's error as the task did."""


def joined(tables: Iterable[pa.Table]) -> pa.Table:
    """Some may lack a column, as those of a file without times do. It is null there."""
    return pa.concat_tables(tables, promote_options="default")


def joining(consume: Consumer) -> StreamConsumer:
    def join_and_consume(partition: int, streams: Streams) -> Iterable[Message]:
        received = {label: joined(tables) for label, tables in streams.items()}
        return consume(partition, received)

    return join_and_consume


def consumed(messages: Iterable[Message], consume: StreamConsumer) -> Iterator[Message]:
    """What a task does with messages that it holds in memory. Reports pass through."""
    waiting: dict[int, dict[str, list[pa.Table]]] = defaultdict(lambda: defaultdict(list))
    for message in messages:
        if message.label == REPORT:
            yield message
        else:
            waiting[message.partition][message.label].append(message.table)
    for partition in sorted(waiting):
        yield from consume(partition, dict(waiting.pop(partition)))


def report(**figures: Any) -> Message:
    return Message(0, pa.Table.from_pylist([figures]), REPORT)


def reports_in(messages: Iterable[Message]) -> list[Report]:
    tables = (message.table for message in messages if message.label == REPORT)
    return [row for table in tables for row in table.to_pylist()]


def collect_reports(job: Dataset) -> list[Report]:
    """Run a job, and collect what its tasks report."""
    return reports_in(job.labelled(REPORT).collect())


def every_partition(runner: Runner, partitions: int) -> Dataset:
    """A message for each partition, so that its task runs even if nothing else comes."""
    note = pa.table({"wake": [True]})
    return runner.tasks(1, lambda _: (Message(n, note, "wake") for n in range(partitions)))
