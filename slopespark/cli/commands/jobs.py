"""The commands that run on Spark. They import it only once the call and the files look right."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from slopespark.cli.commands.models import show_version
from slopespark.cli.display import print_facts, print_json
from slopespark.cli.evaluation import print_evaluation
from slopespark.cli.flags import (
    Call,
    Commands,
    WrongCall,
    add_command,
    add_model,
    add_options,
    apply_config,
    local_file,
    options_of,
)
from slopespark.filesystems.locations import location_of
from slopespark.filesystems.output import check_parquet_folder
from slopespark.model.version import Version, published
from slopespark.options import (
    EvaluateOptions,
    Options,
    ReadOptions,
    ScoreOptions,
    TrainOptions,
    UpdateOptions,
)

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from slopespark.batch.inputs import Input

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    train = _add_job(commands, "train", run_train, TrainOptions)
    _add_ratings(train)
    add_model(train, required=False)

    evaluate = _add_job(commands, "evaluate", run_evaluate, EvaluateOptions)
    _add_ratings(evaluate)
    evaluate.add_argument(
        "--test", nargs="+", action="extend", metavar="RATINGS", help="a test set of your own"
    )
    evaluate.add_argument("--report", type=local_file, metavar="DIR", help="write DIR/index.html")

    update = _add_job(commands, "update", run_update, UpdateOptions)
    update.add_argument(
        "changes", nargs="*", metavar="CHANGES", help="ratings to set; an empty one is removed"
    )
    add_model(update, required=False)

    score = _add_job(commands, "score", run_score, ScoreOptions)
    add_model(score, required=False)
    score.add_argument(
        "--pairs", nargs="+", action="extend", metavar="FILE", help="the users and items to predict"
    )
    score.add_argument(
        "--users",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="with --top, list for these users only",
    )
    score.add_argument("--output", metavar="DIR", help="the folder of Parquet to write")


def _add_job(
    commands: Commands, name: str, run: Callable[[Call], None], options: type[Options]
) -> argparse.ArgumentParser:
    parser = add_command(commands, name, run)
    add_options(parser, options)
    spark = parser.add_argument_group("running")
    spark.add_argument("--config", metavar="FILE", help="a TOML file of these flags; flags win")
    spark.add_argument(
        "--master",
        metavar="URL",
        help="Spark's master, or sc://HOST for Spark Connect (default: local, on all cores)",
    )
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
    from slopespark.formats.columns import ratings_shape
    from slopespark.formats.readers.pieces import plan_pieces

    if bool(call.ratings) == bool(call.table):
        raise WrongCall("Name either RATINGS files or a --table.")
    if call.table:
        from slopespark.spark.catalog import catalog_table

        return lambda spark: catalog_table(spark, call.table)
    pieces = plan_pieces(call.ratings, ratings_shape(options), options)
    return lambda _: pieces


def run_train(call: Call) -> None:
    """Train on Spark or in this process, and publish a new version of a model."""
    from slopespark.formats.readers.item_files import read_titles
    from slopespark.model.folder import check_destination

    apply_config(call)
    _require(call, "model")
    options = options_of(call, TrainOptions)
    check_destination(call.model)
    if options.engine == "local":
        return show_version(_train_locally(call, options), call.json)
    ratings, titles = _ratings_of(call, options), read_titles(options)

    from slopespark.batch.training.train_job import run_training
    from slopespark.spark.session import spark_session

    joins = options.engine == "self-join"
    brief = not (joins or call.table)  # In those two, the JVM does real work.
    with spark_session(call.master, call.verbose, large_heap=joins, brief=brief) as spark:
        version = run_training(spark, ratings(spark), titles, call.model, options)
    return show_version(version, call.json)


def _train_locally(call: Call, options: TrainOptions) -> Version:
    from slopespark.batch.training.local_job import train_locally
    from slopespark.formats.columns import ratings_shape
    from slopespark.formats.readers.item_files import read_titles
    from slopespark.formats.readers.pieces import plan_pieces

    if call.table or not call.ratings:
        raise WrongCall("--engine local reads RATINGS files; a --table needs Spark.")
    pieces = plan_pieces(call.ratings, ratings_shape(options), options)
    return train_locally(pieces, read_titles(options), call.model, options)


def run_update(call: Call) -> None:
    """Fold changed ratings, or a journal, into a new version of a model."""
    from slopespark.formats.columns import changes_shape
    from slopespark.formats.readers.item_files import read_titles
    from slopespark.formats.readers.pieces import plan_pieces

    apply_config(call)
    _require(call, "model")
    options = options_of(call, UpdateOptions)
    if not call.changes and not options.journal:
        raise WrongCall("Name CHANGES files, or a --journal.")
    with published(call.model) as current:
        options = replace(options, implicit=options.implicit or current.manifest.implicit)
    changes = plan_pieces(call.changes, changes_shape(options), options) if call.changes else None
    titles = read_titles(options)

    from slopespark.batch.training import update_job
    from slopespark.spark.session import spark_session

    with spark_session(call.master, call.verbose, brief=True) as spark:
        version = update_job.run_update(spark, changes, titles, call.model, options)
    show_version(version, call.json)


def run_evaluate(call: Call) -> None:
    """Measure how well the schemes predict your ratings."""
    from slopespark.cli.report import write_report
    from slopespark.formats.columns import ratings_shape
    from slopespark.formats.readers.pieces import plan_pieces

    apply_config(call)
    if call.first_visitors is None:
        call.first_visitors = bool(call.report)
    options = options_of(call, EvaluateOptions)
    ratings = _ratings_of(call, options)
    test = plan_pieces(call.test, ratings_shape(options), options) if call.test else None
    if call.report:
        call.report.mkdir(parents=True, exist_ok=True)

    from slopespark.batch.evaluation.evaluate_job import run_evaluation
    from slopespark.spark.session import spark_session

    with spark_session(call.master, call.verbose) as spark:
        result = run_evaluation(spark, ratings(spark), test, options)
    (print_json if call.json else print_evaluation)(result)
    if call.report:
        log.info("The report is in %s", write_report(result, call.report))


def run_score(call: Call) -> None:
    """Predict a file of pairs, or make a list for every user or item, into Parquet."""
    from slopespark.formats.columns import PAIRS, USERS
    from slopespark.formats.readers.pieces import plan_pieces

    apply_config(call)
    _require(call, "model", "output")
    options = options_of(call, ScoreOptions)
    if sum(map(bool, [call.pairs, options.top, options.similar])) != 1:
        raise WrongCall("Give one of --pairs, --top and --similar.")
    if (call.users and not options.top) or (call.pairs and (options.candidates or options.exclude)):
        raise WrongCall("--users goes with --top, and --candidates and --exclude with lists.")
    check_parquet_folder(output := location_of(call.output), options.overwrite)
    files, shape = (call.pairs, PAIRS) if call.pairs else (call.users, USERS)
    asked = plan_pieces(files, shape, options) if files else None

    from slopespark.batch.scoring.score_job import run_scoring
    from slopespark.spark.session import spark_session

    with published(call.model) as version, spark_session(call.master, call.verbose) as spark:
        rows = run_scoring(spark, version, asked, output, options)
    if call.json:
        print_json({"version": version.name, "output": str(call.output), "rows": rows})
    else:
        print_facts({"output": str(call.output), "rows": f"{rows:,}"})
