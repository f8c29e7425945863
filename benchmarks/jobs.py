"""What each command does once Spark is up."""

from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from slopespark.batch.evaluation.evaluate_job import run_evaluation
from slopespark.batch.reading.inputs import Files
from slopespark.batch.scoring.score_job import run_scoring
from slopespark.batch.tiles import sum_in_tiles
from slopespark.batch.training.train_job import run_training
from slopespark.batch.training.update_job import run_update
from slopespark.formats.columns import CHANGES, RATINGS
from slopespark.model.version import published
from slopespark.options import EvaluateOptions, ScoreOptions, TrainOptions, UpdateOptions
from slopespark.spark.self_join import sum_by_self_join
from slopespark.spark.spark_runner import SparkRunner


def train_job(spark: SparkSession, model: Path, ratings: Path, engine: str = "tiles") -> None:
    options = TrainOptions(engine=engine, keep=1)
    source = Files.at([ratings], RATINGS, options)
    summing = sum_by_self_join if engine == "self-join" else sum_in_tiles
    run_training(SparkRunner(spark), source, None, model, options, summing)


def update_job(spark: SparkSession, model: Path, changes: Path) -> None:
    options = UpdateOptions(keep=1)
    run_update(SparkRunner(spark), Files.at([changes], CHANGES, options), None, model, options)


def evaluate_job(spark: SparkSession, ratings: Path, test: Path | None, **flags: Any) -> Any:
    options = EvaluateOptions(**flags)
    source = Files.at([ratings], RATINGS, options)
    test_set = Files.at([test], RATINGS, options) if test else None
    return run_evaluation(SparkRunner(spark), source, test_set, options)


def list_job(spark: SparkSession, model: Path, output: Path) -> None:
    with published(model) as version:
        run_scoring(SparkRunner(spark), version, None, output, ScoreOptions(top=10, overwrite=True))
