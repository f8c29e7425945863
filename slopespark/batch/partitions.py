"""The join by user: one shuffle that brings each user's rows to one task."""

from collections.abc import Iterator
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame

from slopespark.batch.inputs import Loaded
from slopespark.batch.training.steps import divided_by_id, part_count
from slopespark.spark import spark_runner
from slopespark.spark.actions import cores
from slopespark.spark.spark_runner import Consumer, Parcel


def by_user(inputs: dict[str, Loaded], parts: int, consume: Consumer) -> DataFrame:
    """Run `consume` on each part of the users. Its mail has each input's rows under that label."""
    return spark_runner.deliver(
        reduce(lambda a, b: a.union(b), to_parts(inputs, parts)), parts, consume
    )


def to_parts(inputs: dict[str, Loaded], parts: int) -> list[DataFrame]:
    def send(label: str, rows: Loaded) -> DataFrame:
        return spark_runner.forward(
            rows.good, lambda p: address_by_id(p.table, "user", parts, label)
        )

    return list(map(send, inputs, inputs.values()))


def parts_for(inputs: dict[str, Loaded]) -> int:
    spark = next(iter(inputs.values())).good.sparkSession
    return part_count(sum(rows.count("good") for rows in inputs.values()), cores(spark))


def address_by_id(rows: pa.Table, column: str, parts: int, label: str) -> Iterator[Parcel]:
    return (Parcel(part, some, label) for part, some in divided_by_id(rows, column, parts))
