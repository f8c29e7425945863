"""The jobs as functions, for programs that have their own SparkSession."""

import logging
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from pyspark.sql import DataFrame, SparkSession

from slopespark.batch.evaluation.evaluate_job import run_evaluation
from slopespark.batch.inputs import Input, load
from slopespark.batch.partitions import by_user, parts_for
from slopespark.batch.training.train_job import run_training
from slopespark.batch.training.update_job import run_update
from slopespark.errors import InputError
from slopespark.filesystems.locations import PathLike
from slopespark.formats.columns import RATINGS, Shape, ratings_shape
from slopespark.formats.readers.item_files import read_titles
from slopespark.formats.readers.pieces import plan_pieces
from slopespark.formats.stray_changes import one_rating_each
from slopespark.options import EvaluateOptions, ReadOptions, TrainOptions, UpdateOptions
from slopespark.spark import spark_runner
from slopespark.spark.compatibility import is_frame
from slopespark.spark.spark_runner import ROWS, Mail, Parcel

log = logging.getLogger(__name__)

Source: TypeAlias = PathLike | Iterable[PathLike] | DataFrame


def read_ratings(spark: SparkSession, source: Source, **options: Any) -> DataFrame:
    """Ratings as the columns user (text), item (text) and rating (double), free of duplicates.

    `source` is a file, a folder, a glob, a list of these, or a DataFrame. It is checked at once.
    The options are the command line's reading flags, such as `missing=0` or `bad_rows="skip"`.
    """
    reading = ReadOptions(**options)
    shape = ratings_shape(reading)
    with load(spark, _input(source, shape, reading), shape, reading) as loaded:
        if skipped := loaded.count("bad"):
            log.warning("%s: skipping %d bad rows", loaded.name, skipped)

    def settle(part: int, mail: Mail) -> list[Parcel]:
        rows, _ = one_rating_each(mail[ROWS], reading.duplicates)
        return [Parcel(part, rows.select(RATINGS.required))]

    settled = by_user({ROWS: loaded}, parts_for({ROWS: loaded}), settle)
    return spark_runner.to_rows(settled, "user string, item string, rating double")


def train(ratings: DataFrame, model: PathLike, **options: Any) -> dict[str, Any]:
    """Train on a DataFrame, publish the next version of the folder `model`, and describe it.

    The options are the flags of `slopespark train`, such as `scale=(1, 5)`, `engine="self-join"`
    or `items="movies.csv"`. The result is what `slopespark info --json` prints.
    """
    training = TrainOptions(**options)
    titles = read_titles(training)
    return run_training(_session_of(ratings), ratings, titles, model, training).describe()


def update(changes: DataFrame, model: PathLike, **options: Any) -> dict[str, Any]:
    """Fold changed ratings into the next version of `model`, and describe it. Null removes one.

    The options are the flags of `slopespark update`, such as `keep=3`.
    """
    updating = UpdateOptions(**options)
    titles = read_titles(updating)
    return run_update(_session_of(changes), changes, titles, model, updating).describe()


def evaluate(ratings: DataFrame, test: DataFrame | None = None, **options: Any) -> dict[str, Any]:
    """Measure schemes on a DataFrame. The result is what `slopespark evaluate --json` prints.

    The options are that command's flags, such as `protocol="holdout"` or `scheme=["basic"]`.
    """
    return run_evaluation(_session_of(ratings), ratings, test, EvaluateOptions(**options))


def _session_of(ratings: DataFrame) -> SparkSession:
    if not is_frame(ratings):
        raise InputError(
            f"The ratings are a {type(ratings).__name__}, not a Spark DataFrame. "
            "Make one with read_ratings(spark, path) or spark.createDataFrame."
        )
    return ratings.sparkSession


def _input(source: Source, shape: Shape, options: ReadOptions) -> Input:
    if is_frame(source):
        return source
    paths = [source] if isinstance(source, str | os.PathLike) else source
    return plan_pieces(paths, shape, options)
