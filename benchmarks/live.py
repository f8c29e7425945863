"""Queries after many changes, beside a fresh model of the same ratings."""

import json
import random
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.changes import after_changes, drawn_changes, make, make_all
from benchmarks.measure import Figure, duration, medians, seconds, slower
from benchmarks.workspace import Workspace
from slopespark import Predictor
from slopespark.core.loops import background
from slopespark.journal.journal import Change

QUERIES = 300
REST_SECONDS = 30
LIVE_ITEMS = 3000
KINDS = {
    "relevance": "a top-10 by `relevance`",
    "neighbours": "a top-10 by `neighbours`",
    "prediction": "one prediction",
}


def figures(space: Workspace) -> Iterator[Figure]:
    table = space.ml_1m_table
    for count in (10_000, 100_000, 1_000_000):
        yield from _after(space, "ml-1m", space.ml_1m_model, table, count)
    yield from _live_items(space)
    yield from _first_visitors(space)
    large = pd.read_parquet(space.ten_million)
    yield from _after(space, "10 million", space.ten_million_model, large, 100_000)


def asking(predictor: Predictor, kind: str, queries: list[dict[str, float]]) -> Callable[[], None]:
    """It has run once, and its loops are compiled."""
    draw = random.Random(0)
    targets = [[draw.choice(list(draw.choice(queries) or ["1"]))] for _ in queries]

    def ask() -> None:
        for ratings, target in zip(queries, targets, strict=True):
            if kind == "prediction":
                predictor.predict(ratings, target)
            else:
                predictor.recommend(ratings, rank_by=kind)

    for _ in range(2):
        ask()
        background.wait_until_done()
    return ask


def queries_of(predictor: Predictor, table: pd.DataFrame) -> list[dict[str, float]]:
    users = random.Random(0).sample(list(map(str, table["user"].unique())), QUERIES)
    # As from a client. A Predictor finds ids sooner if they are the very strings that it gave out.
    return [json.loads(json.dumps(predictor.ratings_of(user))) for user in users]


def rest(predictor: Predictor) -> float:
    """Until it has nothing left to do in the background, or the time is up."""
    start = time.monotonic()
    while predictor._storage.compactor.is_working and time.monotonic() < start + REST_SECONDS:
        time.sleep(0.1)
    return time.monotonic() - start


def _after(
    space: Workspace, name: str, model: Path, table: pd.DataFrame, count: int
) -> Iterator[Figure]:
    changes = drawn_changes(table, count)
    ratings = after_changes(table, changes)
    fresh = Predictor.open(space.trained("fresh", ratings))
    queries = queries_of(fresh, ratings)
    theirs = {kind: asking(fresh, kind, queries) for kind in KINDS}
    predictor = Predictor.open(model)
    ours = {kind: asking(predictor, kind, queries) for kind in KINDS}
    took = seconds(lambda: make_all(predictor, changes))
    rested = rest(predictor)
    measured = f"{duration(took / count)} each, and {duration(rested)} of rest"
    yield Figure(f"{count:,} changes on {name}", measured, "at most 30 s", rested < REST_SECONDS)
    for kind, what in KINDS.items():
        live, retrained = medians([ours[kind], theirs[kind]], rounds=7)
        yield slower(
            f"Then {what}, against a fresh model", live / QUERIES, retrained / QUERIES, 1.5
        )


def _live_items(space: Workspace) -> Iterator[Figure]:
    table = space.ml_1m_table
    usual = Predictor.open(space.ml_1m_model)
    queries = queries_of(usual, table)
    predictor = Predictor.open(space.ml_1m_model)
    for number, (user, _, rating) in enumerate(
        table.sample(10 * LIVE_ITEMS, random_state=0).values
    ):
        make(predictor, Change(str(user), f"new item {number % LIVE_ITEMS}", rating))
    rest(predictor)
    for kind in ("neighbours", "relevance"):
        works = [asking(one, kind, queries) for one in (predictor, usual)]
        ours, theirs = (total / QUERIES for total in medians(works, rounds=7))
        what = f"With {LIVE_ITEMS:,} live items of 10 raters, {KINDS[kind]}, against none"
        yield slower(what, ours, theirs, 2)


def _first_visitors(space: Workspace) -> Iterator[Figure]:
    table = pd.read_parquet(space.sample(100_000, 235_000, 2_000_000))
    predictor = Predictor.open(space.trained("wide", table))
    raters = table["item"].value_counts()
    rare = map(str, raters[raters == raters.min()].sample(QUERIES, random_state=0).index)
    visitors: dict[str, list[dict[str, float]]] = {
        "no ratings": [{}] * QUERIES,
        "one rare item": [{item: 4.0} for item in rare],
    }
    for kind in ("relevance", "neighbours"):
        ask = partial(asking, predictor, kind)
        usual = ask(queries_of(predictor, table))
        for who, queries in visitors.items():
            ours, theirs = (total / QUERIES for total in medians([ask(queries), usual], rounds=3))
            what = f"On {len(raters):,} items, {KINDS[kind]} for {who}, against a user's"
            yield slower(what, ours, theirs, 2)
