"""The `tiles` engine: shuffle ratings to tiles, and sum each tile's pairs in a compiled loop.

`core.training.tiling` traces a small example.
"""

from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from slopespark.batch.statistics import Statistics, indices_of
from slopespark.batch.training.steps import frequent, routed, tile_sums
from slopespark.core.arrays import Bools, Ints, run_starts
from slopespark.core.training.tiling import Tiling, plan_tiles
from slopespark.filesystems.locations import Location, open_parquet
from slopespark.model.draft import Draft
from slopespark.model.parts import parts_in
from slopespark.spark import spark_runner
from slopespark.spark.actions import cores
from slopespark.spark.spark_runner import ROWS, Mail, Parcel


def write_deviations(
    spark: SparkSession,
    draft: Draft,
    table: Location,
    tiling: Tiling,
    decimals: int | None,
    min_count: int | None,
) -> DataFrame:
    """The job that writes `deviations`; each task reports its rows."""
    parts = parts_in(table)

    def send(part: int) -> Iterator[Parcel]:
        ids = open_parquet(draft.part("items", 0)).read(["id"])["id"]
        ratings = open_parquet(parts[part], read_dictionary=["user", "item"]).read()
        first = run_starts(ratings["user"].combine_chunks().indices.to_numpy())
        items = indices_of(ratings["item"], ids)
        return send_to_tiles(tiling, first, items, ratings.select(["rating", "polarity"]))

    def sum_and_write(tile: int, mail: Mail) -> Iterator[Parcel]:
        tables = frequent(tile_sums(tiling, tile, mail[ROWS], decimals), min_count)
        yield spark_runner.report(rows=draft.attempt("deviations", tile, tables))

    sent = spark_runner.from_tasks(spark, len(parts), send)
    return spark_runner.deliver(sent, len(tiling.tiles), sum_and_write)


def tiling_for(spark: SparkSession, statistics: Statistics) -> Tiling:
    return plan_tiles(statistics.per_item("count"), statistics.per_item("partners"), cores(spark))


def send_to_tiles(
    tiling: Tiling, first: Bools, items: Ints, columns: pa.Table, label: str = ROWS
) -> Iterator[Parcel]:
    """Address rows that lie by user and item. They arrive with the columns `first` and `item`."""
    return (Parcel(tile, rows, label) for tile, rows in routed(tiling, first, items, columns))
