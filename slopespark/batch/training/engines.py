"""Write a draft's `deviations` from ratings and its `items`, with either engine."""

from pyspark.sql import DataFrame, SparkSession

from slopespark.batch import tiles
from slopespark.batch.statistics import Statistics
from slopespark.core.training.tiling import BYTES_PER_PAIR, most_pairs
from slopespark.filesystems.locations import Location
from slopespark.model.draft import Draft
from slopespark.spark import self_join, spark_runner
from slopespark.spark.actions import step


def sum_pairs(
    spark: SparkSession,
    draft: Draft,
    statistics: Statistics,
    engine: str = "tiles",
    ratings: Location | None = None,
    min_count: int | None = None,
) -> tuple[int, list[int] | None]:
    """The number of pairs, and the bounds of the blocks if the parts are tiles.

    `ratings` is a table to take the pairs from, in place of the draft's own.
    """
    ratings, pairs = ratings or draft.path / "ratings", most_pairs(statistics.per_item("partners"))
    label = (
        f"Summing {statistics.rating_pairs:,} rating pairs into at most {pairs:,} item pairs "
        f"(about {pairs * BYTES_PER_PAIR / 1e6:,.1f} MB)"
    )
    if engine == "self-join":
        least = min(
            min_count or 1, 2**31
        )  # No count is as large, and Spark takes no longer number.
        job = self_join.write_deviations(spark, draft, ratings, statistics.decimals, least)
        return run_writing(job, draft, label), None
    tiling = tiles.tiling_for(spark, statistics)
    job = tiles.write_deviations(spark, draft, ratings, tiling, statistics.decimals, min_count)
    label += f", in {len(tiling.tiles)} tile{'s' * (len(tiling.tiles) > 1)}"
    return run_writing(job, draft, label), tiling.bounds.tolist()


def run_writing(job: DataFrame, draft: Draft, label: str) -> int:
    """Run a job whose tasks write `deviations` and report their rows."""
    with step(job.sparkSession, label):
        rows: int = sum(report["rows"] for report in spark_runner.reports(job))
    draft.commit("deviations", rows)
    if not draft.parts("deviations"):
        draft.write("deviations", 0, [])  # Readers of Parquet need a file to learn the columns.
    return rows
