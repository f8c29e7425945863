"""Refuse to publish a version whose ratings look worse than those of the current one."""

import logging

from pyspark.sql import SparkSession

from slopespark.errors import InputError
from slopespark.formats.columns import RATINGS
from slopespark.formats.reader import cut_source
from slopespark.formats.sources import Source
from slopespark.options import EvaluateOptions, PublishOptions
from slopespark.places import Place
from slopespark.spark.evaluation.evaluate_job import run_evaluation
from slopespark.store.census import Census
from slopespark.store.draft import Draft
from slopespark.store.parts import parts_in
from slopespark.store.version import published

log = logging.getLogger(__name__)


def check_gate(
    spark: SparkSession, draft: Draft, census: Census, scheme: str, options: PublishOptions
) -> None:
    if draft.follows is None or (options.max_shrink is None and options.max_error_growth is None):
        return
    with published(draft.folder) as current:
        advice = f"Version {current.name} stays current. Check the input, or loosen that bound."
        before, after = current.manifest.counts.ratings, census.total("ratings")
        if options.max_shrink is not None and before - after > before * options.max_shrink:
            raise InputError(
                f"{draft.folder}: the ratings shrank from {before:,} to {after:,}, by more than "
                f"--max-shrink {options.max_shrink:g}. {advice}"
            )
        if options.max_error_growth is not None:
            old, new = (_holdout_error(spark, path, scheme) for path in (current.path, draft.path))
            log.info("The holdout MAE goes from %.4f to %.4f", old, new)
            if new > old * (1 + options.max_error_growth + 1e-9):
                raise InputError(
                    f"{draft.folder}: the holdout MAE grew from {old:.4f} to {new:.4f}, by more "
                    f"than --max-error-growth {options.max_error_growth:g}. {advice}"
                )


def _holdout_error(spark: SparkSession, version: Place, scheme: str) -> float:
    """The split goes by the ids, so a rating is on the same side in both versions."""
    options = EvaluateOptions(protocol="holdout", scheme=(scheme,))
    sources = (Source(str(part), part.absolute()) for part in parts_in(version / "ratings"))
    ratings = [piece for source in sources for piece in cut_source(source, RATINGS, options)]
    return float(run_evaluation(spark, ratings, None, options)["schemes"][scheme]["mae"])
