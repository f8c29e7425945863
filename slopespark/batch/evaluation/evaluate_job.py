"""The driver's side of an evaluation."""

import logging
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import DataFrame, SparkSession

from slopespark.batch.evaluation.lists import measure_lists
from slopespark.batch.evaluation.run import Run, count_split
from slopespark.batch.evaluation.split import TEST, Split, join_part, plan_splits
from slopespark.batch.inputs import Input, Loaded, load
from slopespark.batch.partitions import by_user, parts_for
from slopespark.batch.statistics import Statistics
from slopespark.batch.tiles import tiling_for
from slopespark.batch.training.counting import gather_statistics
from slopespark.core.arrays import Floats
from slopespark.core.evaluation import metrics
from slopespark.core.evaluation.splits import PAPER_TEST, PAPER_TRAINING
from slopespark.errors import InputError
from slopespark.filesystems.output import unused_name
from slopespark.formats.columns import ratings_shape
from slopespark.limits import PEARSON_COMPARISONS, PEARSON_RATINGS
from slopespark.options import EvaluateOptions
from slopespark.spark import spark_runner
from slopespark.spark.actions import step
from slopespark.spark.spark_runner import ROWS

log = logging.getLogger(__name__)


def run_evaluation(
    spark: SparkSession, ratings: Input, test: Input | None, options: EvaluateOptions
) -> dict[str, Any]:
    """The document that `slopespark evaluate --json` prints."""
    if test is not None and (options.protocol == "paper" or options.split == "time"):
        raise InputError("--test gives the split, so leave out --protocol paper and --split time.")
    with ExitStack() as stack:
        inputs = {
            label: stack.enter_context(load(spark, source, ratings_shape(options), options))
            for label, source in [(ROWS, ratings), (TEST, test)]
            if source is not None
        }
        for label, loaded in inputs.items():
            loaded.save_skipped(unused_name(f"skipped-{label}", ".csv"))
        rows, parts = sum(loaded.count("good") for loaded in inputs.values()), parts_for(inputs)
        joining = by_user(inputs, parts, partial(join_part, options=options))
        joined = stack.enter_context(spark_runner.kept(joining))
        with step(spark, f"Splitting {rows:,} ratings"):
            splits = plan_splits(joined, rows, test is not None, options)
        if options.protocol == "paper" and rows < PAPER_TRAINING + PAPER_TEST:
            log.warning(
                "The paper used %d ratings, and there are fewer", PAPER_TRAINING + PAPER_TEST
            )
        runs = [_plan_run(joined, split, parts, options) for split in splits]
        inputs[ROWS].judge(runs[0].statistics, options)
        errors = [] if options.implicit else [_errors(joined, run) for run in runs]
        lists = {"ranking": measure_lists(joined, runs[0])} if options.top else {}
    document = _document(inputs, runs, errors, given=test is not None) | lists
    if options.implicit:
        counts = document["counts"]
        counts |= {
            "scored": counts["test"],
            "skipped": 0,
            "scored_users": lists["ranking"]["users"],
        }
    return document


def _plan_run(joined: DataFrame, split: Split, parts: int, options: EvaluateOptions) -> Run:
    with step(joined.sparkSession, "Counting the training ratings"):
        shares = spark_runner.take_up(joined, lambda _, mail: count_split(mail, split, parts))
        statistics = gather_statistics(shares, parts)
    for name, figure in [("training", "ratings"), ("test", "test")]:
        if not statistics.total(figure):
            raise InputError(
                f"The split left no {name} ratings. With so little data, change --test-fraction "
                "or --seed, or give a test set with --test."
            )
    if seen := statistics.total("seen"):
        log.warning("%d test ratings are also in the training data, which flatters a scheme", seen)
    if "pearson" in options.scheme and not options.implicit:
        _check_pearson(statistics)
    return Run(options, split, statistics, tiling_for(joined.sparkSession, statistics), parts)


def _check_pearson(statistics: Statistics) -> None:
    training, raters = statistics.total("ratings"), statistics.per_item("count").astype(np.float64)
    comparisons = statistics.total("test") * raters.dot(raters) / training
    if training > PEARSON_RATINGS or comparisons > PEARSON_COMPARISONS:
        raise InputError(
            f"pearson compares users, and is limited to {PEARSON_RATINGS:,} training "
            f"ratings and {PEARSON_COMPARISONS:,} comparisons. This run has {training:,} and "
            f"about {comparisons:,.0f}. Leave it out of --scheme, or use --protocol paper."
        )


def _errors(joined: DataFrame, run: Run) -> dict[str, Floats]:
    """Each scheme's `metrics.error_sums`: of the test users, and of them as first visitors."""
    mail = spark_runner.take_up(joined, run.send_to_parts)
    if run.tiled:
        sent = spark_runner.take_up(joined, run.send_to_tiles)
        mail = mail.union(spark_runner.deliver(sent, len(run.tiling.tiles), run.vote_in_tile))
    label = f"Predicting {run.statistics.total('test'):,} ratings from {run.statistics.total('ratings'):,}"
    with step(joined.sparkSession, label):
        reports = spark_runner.reports(spark_runner.deliver(mail, run.parts, run.sum_errors))
    errors = {
        scheme: np.sum([report["sums"] for report in reports if report["scheme"] == scheme], axis=0)
        for scheme in run.options.scheme
    }
    if not any(np.any(sums) for sums in errors.values()):
        raise InputError(
            "No test user has two ratings, so All-But-One has nothing to predict from. "
            "Use other test users, or --protocol holdout."
        )
    return errors


def _document(
    inputs: dict[str, Loaded], runs: list[Run], errors: list[dict[str, Floats]], given: bool
) -> dict[str, Any]:
    options, widths = runs[0].options, [run.scale.high - run.scale.low for run in runs]
    good, unrated, bad = (
        sum(i.count(kind) for i in inputs.values()) for kind in ("good", "unrated", "bad")
    )
    used = runs[0].statistics.total("settled")
    tested = [metrics.figures(run[options.scheme[0]][0].sum(axis=0), 1) for run in errors]
    test, scored = (
        sum(run.statistics.total("test") for run in runs),
        sum(t["ratings"] for t in tested),
    )
    return {
        "protocol": options.protocol,
        "split": "given" if given else options.split,
        "seeds": [run.split.seed for run in runs if run.split.seed is not None],
        "scale": list(runs[0].scale),
        "input": {
            "files": [loaded.name for loaded in inputs.values()],
            "rows_read": good + unrated + bad,
            "used": used,
            "duplicates": good - used,
            "unrated": unrated,
            "skipped": bad,
        },
        "counts": {
            "training": sum(run.statistics.total("ratings") for run in runs),
            "test": test,
            "scored": scored,
            "skipped": test - scored,
            "scored_users": sum(figures["users"] for figures in tested),
        },
        "schemes": {
            scheme: metrics.summary([run[scheme][0] for run in errors], widths)
            | metrics.first_visitors([run[scheme][1] for run in errors], widths)
            for scheme in (options.scheme if errors else ())
        },
    }
