"""Measure top-N lists. They need whole rows of pair sums, so this trains a model to throw away."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from slopespark.batch.evaluation.run import Run
from slopespark.batch.scoring.answers import index_in_task
from slopespark.batch.statistics import with_polarity
from slopespark.batch.training.engines import sum_pairs
from slopespark.core.arrays import Ints, run_bounds, run_starts
from slopespark.core.evaluation.metrics import LIST_MEASURES, list_measures, relevant
from slopespark.core.loops import compiler
from slopespark.core.query.predictions import Query
from slopespark.core.query.ranking import DEFAULT_MIN_SUPPORT, rank
from slopespark.core.query.selection import best_first, unrated
from slopespark.core.schemes import DEFAULT_SCHEME, SCHEMES
from slopespark.errors import InputError
from slopespark.filesystems.output import temporary_folder
from slopespark.model.draft import Draft, new_draft
from slopespark.model.manifest import Manifest
from slopespark.model.version import Version
from slopespark.spark import spark_runner
from slopespark.spark.actions import step
from slopespark.spark.spark_runner import ROWS, Mail, Parcel

POPULARITY = "popularity"


def measure_lists(joined: DataFrame, run: Run) -> dict[str, Any]:
    spark, options = joined.sparkSession, run.options
    with temporary_folder(options.work_dir) as folder:
        with new_draft(folder) as draft:
            writing = spark_runner.take_up(joined, lambda n, mail: _write_part(draft, run, n, mail))
            with step(spark, "Writing the training ratings"):
                spark_runner.reports(writing)
            draft.commit("ratings", run.statistics.total("ratings"))
            draft.write("items", 0, [run.statistics.items_table(None)])
            pairs, blocks = sum_pairs(spark, draft, run.statistics)
            counts, kind = run.statistics.counts(pairs), {"implicit": options.implicit}
            version = draft.publish(
                Manifest(run.scale, run.statistics.decimals, kind, counts, run.parts, blocks)
            )
        measured = spark_runner.take_up(joined, lambda _, mail: _measure_part(version, run, mail))
        with step(spark, f"Listing the top {options.top}"):
            reports = spark_runner.reports(spark_runner.deliver(measured, 1, _count_listed))
    totals: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for report in reports:
        name = report.pop("name")
        for figure, value in report.items():
            totals[name][figure] += value
    if not (users := totals[POPULARITY]["users"]):
        raise InputError("No test rating is in the top quarter of the scale. Leave out --top.")
    lists = {
        name: {measure: totals[name][measure] / users for measure in LIST_MEASURES}
        | {
            "items": int(totals[name]["items"]),
            "coverage": totals[name]["items"] / len(run.statistics.items),
        }
        for name in [*_schemes(run), POPULARITY]
    }
    return {"top": options.top, "rank_by": options.rank_by, "users": int(users), "lists": lists}


def _schemes(run: Run) -> dict[str, int]:
    """By the name of each list. Events have one, as no scheme has a say in it."""
    if run.options.implicit:
        return {str(run.options.rank_by): SCHEMES[DEFAULT_SCHEME]}
    names = [name for name in run.options.scheme if name in SCHEMES] or [DEFAULT_SCHEME]
    return {name: SCHEMES[name] for name in names}


def _write_part(draft: Draft, run: Run, part: int, mail: Mail) -> list[Parcel]:
    rows = mail[ROWS].filter(run.split.sides(mail[ROWS])[0])
    users = rows["user"].to_numpy()
    rows = rows.set_column(0, "user", pa.array(users * run.parts + part))
    if len(rows):
        draft.attempt("ratings", part, [with_polarity(rows, run_starts(users))])
    return []


def _measure_part(version: Version, run: Run, mail: Mail) -> Iterator[Parcel]:
    model = (index := index_in_task(version)).model
    rated, no_tiers = model.raters > 0, np.zeros(len(model.raters), np.int64)
    (_, cases), top = run.divide(mail[ROWS]), run.options.top or 0
    ranking = index.ranking(run.options.rank_by, rated, top, DEFAULT_MIN_SUPPORT)
    wanted = cases.target & relevant(cases.ratings, run.scale)
    lists: dict[str, list[Ints]] = defaultdict(list)
    measures: dict[str, list[list[float]]] = defaultdict(list)
    for start, stop in pairwise(run_bounds(cases.first)):
        items, voter = cases.items[start:stop], cases.voter[start:stop]
        if not wanted[start:stop].any():
            continue
        known = items[voter].astype(np.int64), cases.ratings[start:stop][voter]
        for name, scheme in _schemes(run).items():
            [(listed, _)] = rank(model, [Query(scheme, *known)], ranking)
            lists[name].append(listed["item"])
        others = unrated(rated, known[0])
        popularity = no_tiers[others], model.raters[others], model.id_order[others]
        lists[POPULARITY].append(
            others[compiler.run(best_first, *popularity, min(top, len(rated)))]
        )
        for name, so_far in lists.items():
            measures[name].append(list_measures(so_far[-1], items[wanted[start:stop]], top))
    for name, each in measures.items():
        sums = dict(zip(LIST_MEASURES, np.sum(each, axis=0), strict=True))
        yield spark_runner.report(name=name, users=len(each), **sums)
        yield Parcel(0, pa.table({"item": np.unique(np.concatenate(lists[name]))}), name)


def _count_listed(_: int, mail: Mail) -> list[Parcel]:
    return [
        spark_runner.report(name=name, items=len(rows["item"].unique()))
        for name, rows in mail.items()
    ]
