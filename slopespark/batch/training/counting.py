"""Take a statistics on Spark: each part measures its users, and a few tasks add up the items."""

import math
from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame

from slopespark.batch.partitions import address_by_id
from slopespark.batch.statistics import Statistics, measure_part, sum_per_item
from slopespark.core.arrays import Bools, Floats, Numbers
from slopespark.spark import spark_runner
from slopespark.spark.spark_runner import REPORT, ROWS, Mail, Parcel

PARTS_PER_ADDER = 16


def count_part(
    items: pa.ChunkedArray, ratings: Floats, first: Bools, parts: int, **extra: Numbers
) -> Iterator[Parcel]:
    """One part's share of the statistics."""
    if len(ratings):
        sums, report = measure_part(items, ratings, first, **extra)
        yield from address_by_id(sums, "id", _adders(parts), ROWS)
        yield spark_runner.report(**report)


def gather_statistics(shares: DataFrame, parts: int) -> Statistics:
    """Run the job whose parts yield `count_part`, and any reports of their own."""

    def add(_: int, mail: Mail) -> list[Parcel]:
        return [Parcel(0, sum_per_item(mail[ROWS]))]

    tables = spark_runner.collect(spark_runner.deliver(shares, _adders(parts), add))
    items = pa.concat_tables(tables[ROWS]).sort_by("id") if ROWS in tables else pa.table({})
    return Statistics(items.combine_chunks(), spark_runner.rows_in(tables[REPORT]))


def _adders(parts: int) -> int:
    return math.ceil(parts / PARTS_PER_ADDER)
