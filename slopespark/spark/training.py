"""The training job, from ratings to a published version."""

import logging
from dataclasses import asdict
from datetime import UTC, datetime

import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.errors import ModelError
from slopespark.formats.columns import RATINGS
from slopespark.options import TrainOptions
from slopespark.spark import parcels, self_join, tiles
from slopespark.spark.cleaning import Cleaned, write_cleaned
from slopespark.spark.reading import Input, Loaded, load
from slopespark.spark.steps import step
from slopespark.store.draft import NOT_SHARED, SKIPPED, Draft, new_draft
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
            if skipped := loaded.count("bad"):
                loaded.save_skipped(draft.path / SKIPPED)
                log.warning("Skipping %d bad rows; see %s", skipped, draft.path / SKIPPED)
            cleaned = write_cleaned(loaded, options.duplicates, titles, draft)
        counts = _counts(loaded, cleaned, _sum_pairs(spark, draft, cleaned, options.engine))
        return draft.publish(
            Manifest(
                created=datetime.now(UTC).isoformat(timespec="seconds"),
                scale=options.scale or cleaned.observed,
                decimals=cleaned.decimals,
                options=asdict(options),
                counts=counts,
                files=draft.seal(),
            )
        )


def _sum_pairs(spark: SparkSession, draft: Draft, cleaned: Cleaned, engine: str) -> int:
    label = (
        f"Summing {cleaned.partners.sum() // 2:,} rating pairs over {len(cleaned.raters):,} items"
    )
    with step(spark, label):
        reports = parcels.reports(ENGINES[engine](spark, draft, cleaned))
    if not draft.parts("deviations"):
        draft.write("deviations", 0, [])  # Readers of Parquet need a file to learn the columns.
    rows: int = sum(report["rows"] for report in reports)
    if draft.rows("deviations") != rows:
        raise ModelError(f"{draft.path}: {NOT_SHARED}")
    return rows


def _counts(loaded: Loaded, cleaned: Cleaned, item_pairs: int) -> Counts:
    good, unrated, skipped = map(loaded.count, ("good", "unrated", "bad"))
    ratings = int(cleaned.raters.sum())
    return Counts(
        rows_read=good + unrated + skipped,
        ratings=ratings,
        duplicates=good - ratings,
        unrated=unrated,
        skipped=skipped,
        users=cleaned.users,
        items=len(cleaned.raters),
        rating_pairs=int(cleaned.partners.sum()) // 2,
        item_pairs=item_pairs,
    )
