"""What each command does once Spark is up."""

from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from slopespark.batch.evaluation.evaluate_job import run_evaluation
from slopespark.batch.scoring.score_job import run_scoring
from slopespark.batch.training.train_job import run_training
from slopespark.batch.training.update_job import run_update
from slopespark.formats.columns import CHANGES, RATINGS
from slopespark.formats.readers.pieces import plan_pieces
from slopespark.model.version import published
from slopespark.options import EvaluateOptions, ScoreOptions, TrainOptions, UpdateOptions


def train_job(spark: SparkSession, model: Path, ratings: Path, engine: str = "tiles") -> None:
    options = TrainOptions(engine=engine, keep=1)
    run_training(spark, plan_pieces([ratings], RATINGS, options), None, model, options)


def update_job(spark: SparkSession, model: Path, changes: Path) -> None:
    options = UpdateOptions(keep=1)
    run_update(spark, plan_pieces([changes], CHANGES, options), None, model, options)


def evaluate_job(spark: SparkSession, ratings: Path, test: Path | None, **flags: Any) -> Any:
    options = EvaluateOptions(**flags)
    tested = plan_pieces([test], RATINGS, options) if test else None
    return run_evaluation(spark, plan_pieces([ratings], RATINGS, options), tested, options)


def list_job(spark: SparkSession, model: Path, output: Path) -> None:
    with published(model) as version:
        run_scoring(spark, version, None, output, ScoreOptions(top=10, overwrite=True))
