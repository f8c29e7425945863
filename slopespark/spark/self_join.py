"""The `self-join` engine: the textbook DataFrame job, and the baseline for `tiles`."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from slopespark.batch.runner import Message, Runner, report
from slopespark.batch.statistics import Statistics
from slopespark.batch.tiles import MOST_CO_RATERS, Summed, summing_label, write_deviations
from slopespark.core.polarity import DISLIKED, LIKED
from slopespark.core.scale import steps_per_point
from slopespark.filesystems.locations import Location, open_parquet
from slopespark.model.draft import Draft
from slopespark.model.parts import parts_in
from slopespark.spark.frame_input import enlarged
from slopespark.spark.spark_runner import SparkDataset, SparkRunner, task_number


def pair_sums(ratings: DataFrame, decimals: int | None) -> DataFrame:
    """Join (user, item, rating, polarity) to itself by user, and sum per pair of items."""
    steps = steps_per_point(decimals)
    rating = F.rint(F.col("rating") * steps) if decimals else F.col("rating")  # See `in_steps`.
    stepped = ratings.withColumn("rating", rating)
    pairs = (
        stepped.alias("a")
        .join(stepped.alias("b"), on="user", how="inner")
        .where(F.col("a.item") < F.col("b.item"))
    )
    diff = F.col("a.rating") - F.col("b.rating")

    def sums_where_both(polarity: int, prefix: str) -> tuple[Column, Column]:
        both = (F.col("a.polarity") == polarity) & (F.col("b.polarity") == polarity)
        total = F.sum(F.when(both, diff).otherwise(0.0)) / steps
        return F.count_if(both).alias(f"{prefix}_count"), total.alias(f"{prefix}_diff_sum")

    return pairs.groupBy(F.col("a.item").alias("item_a"), F.col("b.item").alias("item_b")).agg(
        F.count("*").alias("count"),
        (F.sum(diff) / steps).alias("diff_sum"),
        (F.sum(diff * diff) / steps**2).alias("diff_square_sum"),
        *sums_where_both(LIKED, "like"),
        *sums_where_both(DISLIKED, "dislike"),
    )


def sum_by_self_join(
    runner: Runner, draft: Draft, statistics: Statistics, source: str, min_count: int | None
) -> Summed:
    """Write `deviations` from the tables `items` and `source`, which has the ratings."""
    assert isinstance(runner, SparkRunner)

    def write(batches: Iterator[pa.RecordBatch]) -> Iterator[Message]:
        tables = map(pa.table, enlarged(batches))
        yield report(rows=draft.attempt("deviations", task_number(), tables))

    items = _read(runner, draft.location("items"))
    ratings = (
        _read(runner, draft.location(source))
        .join(items, on=F.col("item") == F.col("id"), how="inner")
        .select("user", F.col("index").alias("item"), "rating", "polarity")
    )
    least = min(min_count or 1, MOST_CO_RATERS)
    frequent = pair_sums(ratings, statistics.decimals).where(F.col("count") >= least)
    job = SparkDataset.from_rows(frequent, write)
    return Summed(write_deviations(runner, job, draft, summing_label(statistics)), blocks=None)


def _read(runner: SparkRunner, table: Location) -> DataFrame:
    if isinstance(table, Path):
        # Without the option, Spark takes brackets and colons in the path for a pattern.
        return runner.spark.read.option("__globPaths__", "false").parquet(f"file:{table}")
    # Spark's own reader would need Hadoop's connector for the store, and its own credentials.
    parts = parts_in(table)
    loaded = runner.tasks(len(parts), lambda n: [Message(0, open_parquet(parts[n]).read())])
    return loaded.to_rows(from_arrow_schema(open_parquet(parts[0]).schema_arrow))
