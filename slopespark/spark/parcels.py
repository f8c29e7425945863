"""Move Arrow tables between Python tasks through Spark's shuffle.

A parcel is one Spark row: an address, and a whole table as bytes. The JVM then handles a few large
rows where it would handle millions of small ones, and that is most of the cost of a plain shuffle.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from slopespark.spark.steps import in_task

Parcel: TypeAlias = tuple[int, pa.Table]

REPORT = -1  # The address of a task's few figures for the driver.
ROWS_PER_PARCEL = 1 << 18
_SCHEMA = "address int, sender int, sequence int, payload binary"
_ARROW_SCHEMA = pa.schema(
    dict(address=pa.int32(), sender=pa.int32(), sequence=pa.int32(), payload=pa.binary())  # noqa: C408
)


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
                (address, table.slice(start, ROWS_PER_PARCEL))
                for address, table in produce(iter(batches))
                for start in range(0, table.num_rows, ROWS_PER_PARCEL)
            )
            for sequence, (address, table) in enumerate(slices):
                row = [address], [task_number()], [sequence], [_pack(table)]
                yield pa.record_batch(list(row), schema=_ARROW_SCHEMA)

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


def forward(parcels: DataFrame, produce: Callable[[pa.Table], Iterable[Parcel]]) -> DataFrame:
    """Turn each parcel into others, where it lies."""
    return from_rows(parcels, lambda rows: (new for old in opened(rows) for new in produce(old)))


def deliver(
    parcels: DataFrame, addresses: int, consume: Callable[[int, pa.Table], Iterable[Parcel]]
) -> DataFrame:
    """Shuffle, and run one task for each address on all that was sent to it.

    The rows arrive in the order in which they were sent, however Spark schedules the tasks.
    """

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[Parcel]:
        if tables := _in_order(batches):
            yield from consume(task_number(), pa.concat_tables(tables))

    return from_rows(parcels.repartitionById(addresses, "address"), run)


def to_rows(parcels: DataFrame, schema: str) -> DataFrame:
    """The parcels' tables as an ordinary DataFrame."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for table in opened(batches):
            yield from table.to_batches()

    return parcels.mapInArrow(run, schema)


def addressed(parcels: DataFrame, address: int) -> DataFrame:
    return parcels.where(F.col("address") == address)


def report(**figures: Any) -> Parcel:
    return REPORT, pa.Table.from_pylist([figures])


def reports(parcels: DataFrame) -> list[dict[str, Any]]:
    """Run the job, and collect what its tasks report."""
    rows = addressed(parcels, REPORT).collect()
    return [figures for row in rows for figures in unpack(row.payload).to_pylist()]


def opened(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    return (unpack(payload.as_buffer()) for batch in batches for payload in batch["payload"])


def unpack(payload: bytes | pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(payload).read_all()


def _pack(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _in_order(batches: Iterable[pa.RecordBatch]) -> list[pa.Table]:
    tables: dict[tuple[int, int], pa.Table] = {}
    for batch in batches:
        keys = zip(batch["sender"].to_pylist(), batch["sequence"].to_pylist(), strict=True)
        tables.update(zip(keys, opened([batch]), strict=True))
    return [tables[key] for key in sorted(tables)]
