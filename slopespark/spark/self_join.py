"""The `self-join` engine: the textbook DataFrame job, and the baseline for `tiles`."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from slopespark.batch.inputs import enlarged
from slopespark.core.polarity import DISLIKED, LIKED
from slopespark.core.scale import steps_per_point
from slopespark.filesystems.locations import Location, open_parquet
from slopespark.model.draft import Draft
from slopespark.model.parts import parts_in
from slopespark.spark import spark_runner
from slopespark.spark.spark_runner import Parcel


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


def write_deviations(
    spark: SparkSession, draft: Draft, table: Location, decimals: int | None, min_count: int
) -> DataFrame:
    """The job that writes `deviations`; each task reports its rows."""

    def write(batches: Iterator[pa.RecordBatch]) -> Iterator[Parcel]:
        tables = map(pa.table, enlarged(batches))
        yield spark_runner.report(
            rows=draft.attempt("deviations", spark_runner.task_number(), tables)
        )

    ratings = (
        _read(spark, table)
        .join(_read(spark, draft.path / "items"), on=F.col("item") == F.col("id"), how="inner")
        .select("user", F.col("index").alias("item"), "rating", "polarity")
    )
    frequent = pair_sums(ratings, decimals).where(F.col("count") >= min_count)
    return spark_runner.from_rows(frequent, write)


def _read(spark: SparkSession, table: Location) -> DataFrame:
    if isinstance(table, Path):
        # Without the option, Spark takes brackets and colons in the path for a pattern.
        return spark.read.option("__globPaths__", "false").parquet(f"file:{table}")
    # Spark's own reader would need Hadoop's connector for the store, and its own credentials.
    parts = parts_in(table)
    loaded = spark_runner.from_tasks(
        spark, len(parts), lambda n: [Parcel(0, open_parquet(parts[n]).read())]
    )
    return spark_runner.to_rows(loaded, from_arrow_schema(open_parquet(parts[0]).schema_arrow))
