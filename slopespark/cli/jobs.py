"""The commands that run on Spark. They import it only once the call and the files look right."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from slopespark.cli.flags import (
    Call,
    Commands,
    WrongCall,
    add_command,
    add_model,
    add_options,
    apply_config,
    options_of,
)
from slopespark.cli.models import show_version
from slopespark.options import Options, ReadOptions, TrainOptions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from slopespark.spark.reading import Input


def add_commands(commands: Commands) -> None:
    train = _add_job(commands, "train", run_train, TrainOptions)
    _add_ratings(train)
    add_model(train, required=False)


def _add_job(
    commands: Commands, name: str, run: Callable[[Call], None], options: type[Options]
) -> argparse.ArgumentParser:
    parser = add_command(commands, name, run)
    add_options(parser, options)
    spark = parser.add_argument_group("running")
    spark.add_argument("--config", metavar="FILE", help="a TOML file of these flags; flags win")
    spark.add_argument("--master", metavar="URL", help="Spark's master (default: local[*])")
    spark.add_argument("--verbose", action="store_true", help="show Spark's own log")
    return parser


def _add_ratings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ratings", nargs="*", metavar="RATINGS", help="files, folders or globs")
    parser.add_argument("--table", metavar="NAME", help="a table in Spark's catalog, not files")


def _require(call: Call, *names: str) -> None:
    """Flags that argparse cannot require, since the config file may hold them."""
    for name in names:
        if not getattr(call, name):
            raise WrongCall(f"--{name} is required, as a flag or in the --config file.")


def _ratings_of(call: Call, options: ReadOptions) -> Callable[[SparkSession], Input]:
    """Check the files now, and leave a table until Spark is up."""
    from slopespark.formats.columns import RATINGS
    from slopespark.formats.reader import plan_pieces

    if bool(call.ratings) == bool(call.table):
        raise WrongCall("Name either RATINGS files or a --table.")
    if call.table:
        from slopespark.spark.catalog import catalog_table

        return lambda spark: catalog_table(spark, call.table)
    pieces = plan_pieces(call.ratings, RATINGS, options)
    return lambda _: pieces


def run_train(call: Call) -> None:
    """Train on Spark, and publish a new version of a model."""
    from slopespark.formats.titles import read_titles
    from slopespark.store.draft import check_destination

    apply_config(call)
    _require(call, "model")
    options = options_of(call, TrainOptions)
    check_destination(call.model)
    ratings, titles = _ratings_of(call, options), read_titles(options)

    from slopespark.spark.session import spark_session
    from slopespark.spark.training import run_training

    with spark_session(call.master, call.verbose, options.engine == "self-join") as spark:
        version = run_training(spark, ratings(spark), titles, call.model, options)
    show_version(version, call.json)
