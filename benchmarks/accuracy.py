"""Errors and top-10 lists beside other libraries, on every fifth rating."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import surprise
from pyspark.sql import SparkSession

from benchmarks.factors import EXPLICIT, IMPLICIT, tuned
from benchmarks.list_peers import (
    ALS_SETTINGS,
    EASE_MOST_ITEMS,
    EASE_RIDGES,
    ease,
    implicit_als,
    tuned_lists,
)
from benchmarks.peers import surprise_predict
from benchmarks.workspace import SETS, at_hand, every_fifth, table_of
from slopespark.core.arrays import Floats
from slopespark.spark import evaluate
from slopespark.spark.session import spark_session


def _errors(predictions: Floats, test: pd.DataFrame) -> tuple[float, float]:
    errors = predictions - test["rating"].to_numpy()
    return float(np.abs(errors).mean()), float(np.sqrt(np.square(errors).mean()))


def error_table(spark: SparkSession) -> None:
    names = at_hand(*(name for name in SETS if name != "lastfm"))
    errors: dict[str, list[str]] = defaultdict(list)
    for name in names:
        training, test = every_fifth(table_of(name))
        frames = spark.createDataFrame(training), spark.createDataFrame(test)
        schemes = evaluate(*frames, protocol="holdout")["schemes"]
        found = {f"`{scheme}`": (ours["mae"], ours["rmse"]) for scheme, ours in schemes.items()}
        svd = surprise_predict(surprise.SVD(random_state=0), training, test)
        found["Surprise SVD, defaults"] = _errors(svd, test)
        als = tuned(spark, training, EXPLICIT, lambda f, t: _errors(f.predict(t), t)[0])
        found["Spark ALS, tuned"] = _errors(als.predict(test), test)
        for label, figures in found.items():
            errors[label].append("{:.3f} / {:.3f}".format(*figures))
    _print_table(["MAE / RMSE", *names], errors)


def list_table(spark: SparkSession, names: list[str], events: bool) -> None:
    lists: dict[str, list[str]] = defaultdict(list)
    for name in names:
        training, test = every_fifth(table_of(name).assign(rating=1) if events else table_of(name))
        frames = spark.createDataFrame(training), spark.createDataFrame(test)
        found: dict[str, tuple[float, int] | None] = {}
        for by, schemes in [("neighbours", ["weighted", "variance"]), ("relevance", ["weighted"])]:
            options: dict[str, Any] = {"scheme": schemes, "rank_by": by, "implicit": events}
            ours = evaluate(*frames, protocol="holdout", top=10, **options)["ranking"]["lists"]
            popular = ours.pop("popularity")
            for scheme, one in ours.items():
                found[f"`{by}`" + f" with `{scheme}`" * (not events)] = one["ndcg"], one["items"]
        found["popularity"] = popular["ndcg"], popular["items"]
        fits = training["item"].nunique() <= EASE_MOST_ITEMS
        found["EASE, tuned"] = tuned_lists(ease, EASE_RIDGES, training, test) if fits else None
        found["`implicit` ALS, tuned"] = tuned_lists(implicit_als, ALS_SETTINGS, training, test)
        if not events:
            als = tuned(spark, training, IMPLICIT, lambda f, t: -f.lists(t)[0])
            found["Spark ALS implicit, tuned"] = als.lists(test)
        for label, figures in found.items():
            lists[label].append("{:.3f} ({:,})".format(*figures) if figures else "too large")
    _print_table([f"nDCG@10 (items listed){', as events' * events}", *names], lists)


def main() -> None:
    """The arguments may pick `errors` or `lists`, or both."""
    chosen = sys.argv[1:] or ["errors", "lists"]
    with spark_session(large_heap=True) as spark:
        if "errors" in chosen:
            error_table(spark)
        if "lists" in chosen:
            list_table(spark, at_hand(*(name for name in SETS if name != "lastfm")), events=False)
            list_table(spark, at_hand("ml-1m", "lastfm"), events=True)


def _print_table(header: list[str], rows: Mapping[str, Sequence[str]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * len(header[1:])}")
    for label, cells in rows.items():
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
