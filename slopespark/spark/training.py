"""The training job, from ratings to a published version."""

import logging
from dataclasses import asdict
from datetime import UTC, datetime

import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.formats.columns import RATINGS
from slopespark.options import TrainOptions
from slopespark.spark import parcels, self_join, tiles
from slopespark.spark.census import Census
from slopespark.spark.cleaning import items_table, write_cleaned
from slopespark.spark.reading import Input, Loaded, load
from slopespark.spark.steps import step
from slopespark.store.draft import SKIPPED, Draft, new_draft
from slopespark.store.manifest import Counts, Manifest
from slopespark.store.version import PathLike, Version

log = logging.getLogger(__name__)

ENGINES = {"tiles": tiles.write_deviations, "self-join": self_join.write_deviations}


def run_training(
    spark: SparkSession,
    source: Input,
    titles: pa.Table | None,
    model: PathLike,
    options: TrainOptions,
) -> Version:
    with new_draft(model) as draft:
        with load(spark, source, RATINGS, options) as loaded:
            loaded.save_skipped(draft.path / SKIPPED)
            census = write_cleaned(loaded, options.duplicates, draft)
        return finish_training(spark, draft, census, titles, options, loaded)


def finish_training(
    spark: SparkSession,
    draft: Draft,
    census: Census,
    titles: pa.Table | None,
    options: TrainOptions,
    loaded: Loaded | None = None,
) -> Version:
    """Complete and publish a draft that has its ratings."""
    draft.expect_rows("ratings", census.total("ratings"))
    draft.write("items", 0, [items_table(census, titles)])
    counts = _counts(loaded, census, _sum_pairs(spark, draft, census, options.engine))
    return draft.publish(
        Manifest(
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            scale=options.scale or census.observed,
            decimals=census.decimals,
            options=asdict(options),
            counts=counts,
            files=draft.seal(),
        )
    )


def _sum_pairs(spark: SparkSession, draft: Draft, census: Census, engine: str) -> int:
    label = f"Summing {census.rating_pairs:,} rating pairs over {len(census.items):,} items"
    with step(spark, label):
        reports = parcels.reports(ENGINES[engine](spark, draft, census))
    if not draft.parts("deviations"):
        draft.write("deviations", 0, [])  # Readers of Parquet need a file to learn the columns.
    rows: int = sum(report["rows"] for report in reports)
    draft.expect_rows("deviations", rows)
    return rows


def _counts(loaded: Loaded | None, census: Census, item_pairs: int) -> Counts:
    ratings = census.total("ratings")
    good, unrated, skipped = (
        map(loaded.count, ("good", "unrated", "bad")) if loaded else (ratings, 0, 0)
    )
    return Counts(
        rows_read=good + unrated + skipped,
        ratings=ratings,
        duplicates=good - ratings,
        unrated=unrated,
        skipped=skipped,
        users=census.total("users"),
        items=len(census.items),
        rating_pairs=census.rating_pairs,
        item_pairs=item_pairs,
    )
