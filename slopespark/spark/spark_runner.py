"""Move Arrow tables between Python tasks through Spark's shuffle.

A parcel is one Spark row: an address, and a whole table as bytes. The JVM then handles a few large
rows where it would handle millions of small ones, and that is most of the cost of a plain shuffle.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
from pyspark import StorageLevel, TaskContext
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from slopespark.spark.actions import in_task
from slopespark.spark.partitioner import by_address

log = logging.getLogger(__name__)

ROWS = "rows"
REPORT = "report"  # The label of a task's few figures for the driver.
ROWS_PER_PARCEL = 1 << 18
_SCHEMA = "address int, label string, sender int, sequence int, payload binary"
_ARROW_SCHEMA = pa.schema(
    [
        ("address", pa.int32()),
        ("label", pa.string()),
        ("sender", pa.int32()),
        ("sequence", pa.int32()),
        ("payload", pa.binary()),
    ]
)


class Parcel(NamedTuple):
    address: int
    table: pa.Table
    label: str = ROWS


Mail: TypeAlias = dict[str, pa.Table]  # All that came to one address, joined by label.
Consumer: TypeAlias = Callable[[int, Mail], Iterable[Parcel]]


def task_number() -> int:
    context = TaskContext.get()
    assert context, "only a task has a number"
    return context.partitionId()


def from_rows(
    rows: DataFrame, produce: Callable[[Iterator[pa.RecordBatch]], Iterable[Parcel]]
) -> DataFrame:
    """The parcels that `produce` makes of each partition of an ordinary DataFrame."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        with in_task():
            slices = (
                (address, table.slice(start, ROWS_PER_PARCEL), label)
                for address, table, label in produce(iter(batches))
                for start in range(0, table.num_rows, ROWS_PER_PARCEL)
            )
            for sequence, (address, table, label) in enumerate(slices):
                row = [[address], [label], [task_number()], [sequence], [_pack(table)]]
                yield pa.record_batch(row, schema=_ARROW_SCHEMA)

    return rows.mapInArrow(run, _SCHEMA)


def from_tasks(
    spark: SparkSession, tasks: int, produce: Callable[[int], Iterable[Parcel]]
) -> DataFrame:
    """The parcels of `produce(0)` to `produce(tasks - 1)`, each run as one task."""

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[Parcel]:
        for batch in batches:
            for number in batch["id"].to_pylist():
                yield from produce(number)

    return from_rows(spark.range(tasks, numPartitions=tasks), run)


def forward(parcels: DataFrame, produce: Callable[[Parcel], Iterable[Parcel]]) -> DataFrame:
    """Turn each parcel into others, where it lies."""
    return from_rows(parcels, lambda rows: (new for old in _opened(rows) for new in produce(old)))


def deliver(parcels: DataFrame, addresses: int, consume: Consumer) -> DataFrame:
    """Shuffle, and run one task for each address on all that was sent to it."""
    return take_up(by_address(parcels, addresses), consume)


def take_up(parcels: DataFrame, consume: Consumer) -> DataFrame:
    """Consume parcels that already lie together by address. Reports pass through.

    The rows arrive in the order in which they were sent, however Spark schedules the tasks.
    """

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[Parcel]:
        tables: dict[int, dict[str, list[pa.Table]]] = defaultdict(lambda: defaultdict(list))
        for parcel in _in_order(batches):
            if parcel.label == REPORT:
                yield parcel
            else:
                tables[parcel.address][parcel.label].append(parcel.table)
        for address in sorted(tables):
            mail = {label: pa.concat_tables(some) for label, some in tables.pop(address).items()}
            yield from consume(address, mail)

    return from_rows(parcels, run)


@contextmanager
def kept(parcels: DataFrame) -> Iterator[DataFrame]:
    """Compute parcels once for several jobs. They wait on disk, so the JVM's heap stays small."""
    try:
        parcels.persist(StorageLevel.DISK_ONLY)
    except PySparkException as error:
        if "NOT_SUPPORTED_WITH_SERVERLESS" not in str(error):
            raise
        log.warning("This Spark keeps no DataFrames, so the input is read again for each step")
        yield parcels
        return
    try:
        yield parcels
    finally:
        parcels.unpersist()


def to_rows(parcels: DataFrame, schema: str | StructType) -> DataFrame:
    """The parcels' tables as an ordinary DataFrame."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for parcel in _opened(batches):
            yield from parcel.table.to_batches()

    return parcels.mapInArrow(run, schema)


def labelled(parcels: DataFrame, label: str) -> DataFrame:
    return parcels.where(F.col("label") == label)


def report(**figures: Any) -> Parcel:
    return Parcel(0, pa.Table.from_pylist([figures]), REPORT)


def reports(parcels: DataFrame) -> list[dict[str, Any]]:
    """Run the job, and collect what its tasks report."""
    return rows_in(collect(labelled(parcels, REPORT)).get(REPORT, []))


def collect(parcels: DataFrame) -> dict[str, list[pa.Table]]:
    """Run the job, and bring its tables to the driver, by label."""
    tables = defaultdict(list)
    for row in parcels.collect():
        tables[row.label].append(unpack(row.payload))
    return dict(tables)


def rows_in(tables: Iterable[pa.Table]) -> list[dict[str, Any]]:
    return [row for table in tables for row in table.to_pylist()]


def unpack(payload: bytes | pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(payload).read_all()


def _pack(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _opened(batches: Iterable[pa.RecordBatch]) -> Iterator[Parcel]:
    for batch in batches:
        for address, label, payload in zip(
            batch["address"], batch["label"], batch["payload"], strict=True
        ):
            yield Parcel(address.as_py(), unpack(payload.as_buffer()), label.as_py())


def _in_order(batches: Iterable[pa.RecordBatch]) -> list[Parcel]:
    arrived: list[tuple[int, int, Parcel]] = []
    for batch in batches:
        order = batch["sender"].to_pylist(), batch["sequence"].to_pylist()
        arrived += zip(*order, _opened([batch]), strict=True)
    return [parcel for _, _, parcel in sorted(arrived, key=lambda entry: entry[:2])]
