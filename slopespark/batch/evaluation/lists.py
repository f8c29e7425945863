"""Measure top-N lists. They need whole rows of pair sums, so this trains a model to throw away."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from slopespark.batch.evaluation.run import Run
from slopespark.batch.rating_columns import with_polarity
from slopespark.batch.runner import (
    ROWS,
    Dataset,
    Message,
    Received,
    Report,
    Runner,
    collect_reports,
    report,
)
from slopespark.batch.scoring.answers import index_in_task
from slopespark.batch.tiles import sum_in_tiles
from slopespark.core.arrays import Ints, run_bounds, run_starts
from slopespark.core.evaluation.metrics import LIST_MEASURES, list_measures, relevant
from slopespark.core.loops import dispatch
from slopespark.core.query.lists.ranking import DEFAULT_MIN_SUPPORT, ListQuery, rank
from slopespark.core.query.lists.selection import best_first, unrated
from slopespark.core.query.model import Model
from slopespark.core.schemes import DEFAULT_SCHEME, SCHEMES
from slopespark.errors import InputError
from slopespark.filesystems.locations import Location
from slopespark.filesystems.output import temporary_folder
from slopespark.model.draft import Draft, new_draft
from slopespark.model.manifest import Manifest
from slopespark.model.version import Version

POPULARITY = "popularity"


def measure_lists(runner: Runner, joined: Dataset, run: Run) -> dict[str, Any]:
    options = run.options
    with temporary_folder(options.work_dir) as folder:
        version = _train(runner, joined, run, folder)
        measured = joined.map_partitions(partial(_measure_partition, version, run))
        with runner.step(f"Listing the top {options.top}"):
            reports = collect_reports(measured.shuffle(1, _count_listed))
    users = _total(reports, POPULARITY, "users")
    if not users:
        raise InputError("No test rating is in the top quarter of the scale. Leave out --top.")
    lists = {}
    for name in [*_schemes(run), POPULARITY]:
        means = {measure: _total(reports, name, measure) / users for measure in LIST_MEASURES}
        items = _total(reports, name, "items")
        lists[name] = means | {"items": items, "coverage": items / len(run.statistics.items)}
    return {"top": options.top, "rank_by": options.rank_by, "users": users, "lists": lists}


def _total(reports: list[Report], name: str, figure: str) -> Any:
    return sum(one.get(figure, 0) for one in reports if one["name"] == name)


def _schemes(run: Run) -> dict[str, int]:
    """By the name of each list. Events have one, as no scheme has a say in it."""
    if run.options.implicit:
        return {str(run.options.rank_by): SCHEMES[DEFAULT_SCHEME]}
    names = [name for name in run.options.scheme if name in SCHEMES] or [DEFAULT_SCHEME]
    return {name: SCHEMES[name] for name in names}


def _train(runner: Runner, joined: Dataset, run: Run, folder: Location) -> Version:
    statistics = run.statistics
    with new_draft(folder) as draft:
        with runner.step("Writing the training ratings"):
            joined.map_partitions(partial(_write_partition, draft, run)).collect()
        draft.commit("ratings", statistics.total("ratings"))
        draft.write("items", 0, [statistics.items_table(None)])
        summed = sum_in_tiles(runner, draft, statistics)
        manifest = Manifest(
            scale=run.scale,
            decimals=statistics.decimals,
            options={"implicit": run.options.implicit},
            counts=statistics.counts(summed.pairs),
            user_parts=statistics.partitions,
            blocks=summed.blocks,
        )
        return draft.publish(manifest)


def _write_partition(draft: Draft, run: Run, partition: int, received: Received) -> list[Message]:
    is_training, _ = run.split.sides(received[ROWS])
    rows = received[ROWS].filter(is_training)
    users = rows["user"].to_numpy()  # Numbered within the partition.
    distinct_from_other_partitions = users * run.statistics.partitions + partition
    rows = rows.set_column(0, "user", pa.array(distinct_from_other_partitions))
    if len(rows):
        draft.attempt("ratings", partition, [with_polarity(rows, run_starts(users))])
    return []


def _measure_partition(version: Version, run: Run, _: int, received: Received) -> Iterator[Message]:
    """Report each list's measures, and send on the items that it has shown."""
    index = index_in_task(version)
    model = index.model
    top = run.options.top or 0
    ranking = index.ranking(
        run.options.rank_by, index.snapshot, index.snapshot.rated, top, DEFAULT_MIN_SUPPORT, False
    )
    cases = run.cases_of(received[ROWS])
    is_wanted = cases.target & relevant(cases.ratings, run.scale)
    shown: dict[str, list[Ints]] = defaultdict(list)
    measures: dict[str, list[list[float]]] = defaultdict(list)
    for start, stop in pairwise(run_bounds(cases.first)):
        user = slice(start, stop)
        wanted = cases.items[user][is_wanted[user]]
        if not len(wanted):
            continue
        items = cases.items[user][cases.voter[user]].astype(np.int64)
        ratings = cases.ratings[user][cases.voter[user]]
        lists = {POPULARITY: _most_rated(model, unrated(ranking.allowed, items), top)}
        for name, scheme in _schemes(run).items():
            [(answers, _because)] = rank(model, [ListQuery(scheme, items, ratings)], ranking)
            lists[name] = answers["item"]
        for name, listed in lists.items():
            shown[name].append(listed)
            measures[name].append(list_measures(listed, wanted, top))
    for name, of_each_user in measures.items():
        sums = dict(zip(LIST_MEASURES, np.sum(of_each_user, axis=0), strict=True))
        yield report(name=name, users=len(of_each_user), **sums)
        yield Message(0, pa.table({"item": np.unique(np.concatenate(shown[name]))}), name)


def _most_rated(model: Model, items: Ints, top: int) -> Ints:
    one_tier = np.zeros(len(items), np.int64)
    raters = model.raters[items]
    best = dispatch.run(best_first, one_tier, raters, model.id_order[items], min(top, len(items)))
    return np.asarray(items[best])


def _count_listed(_: int, received: Received) -> list[Message]:
    return [report(name=name, items=len(rows["item"].unique())) for name, rows in received.items()]
