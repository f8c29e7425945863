"""Write a draft's `deviations` from its `ratings` and `items`, with either engine."""

from pyspark.sql import DataFrame, SparkSession

from slopespark.spark import parcels, self_join, tiles
from slopespark.spark.steps import step
from slopespark.store.census import Census
from slopespark.store.draft import Draft


def sum_pairs(
    spark: SparkSession, draft: Draft, census: Census, engine: str
) -> tuple[int, list[int] | None]:
    """The number of pairs, and the bounds of the blocks if the parts are tiles."""
    label = f"Summing {census.rating_pairs:,} rating pairs over {len(census.items):,} items"
    if engine == "self-join":
        return run_writing(self_join.write_deviations(spark, draft, census), draft, label), None
    tiling = tiles.tiling_for(spark, census)
    job = tiles.write_deviations(spark, draft, tiling, census.decimals)
    return run_writing(
        job, draft, f"{label}, in {len(tiling.tiles)} tile(s)"
    ), tiling.bounds.tolist()


def run_writing(job: DataFrame, draft: Draft, label: str) -> int:
    """Run a job whose tasks write `deviations` and report their rows."""
    with step(job.sparkSession, label):
        rows: int = sum(report["rows"] for report in parcels.reports(job))
    if not draft.parts("deviations"):
        draft.write("deviations", 0, [])  # Readers of Parquet need a file to learn the columns.
    draft.expect_rows("deviations", rows)
    return rows
