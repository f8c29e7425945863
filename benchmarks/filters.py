"""Filtered lists beside plain ones, and `score` with many exclusions."""

import random
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import SLOPESPARK, Figure, medians, run, slower, watch, within
from benchmarks.workspace import Workspace
from slopespark import Predictor

LISTS = 500
WIDE = 200_000
EXCLUSIONS = 10_000_000


def figures(space: Workspace) -> Iterator[Figure]:
    films = _trained(space, "films", space.ml_1m_parquet, space.ml_1m.with_name("movies.dat"))
    yield from _beside(
        "ml-1m",
        films,
        {
            "comedies": (films, {"categories": "Comedy"}),
            "at most 3 of a genre": (films, {"max_per_category": 3}),
        },
    )

    random_items = np.random.default_rng(0)
    items = pd.DataFrame(
        {"item": np.arange(WIDE) + 1, "category": random_items.integers(100, size=WIDE)}
    )
    ratings = space.sample(100_000, WIDE, 2_000_000)
    wide = _trained(space, "wide", ratings, space.parquet("items", items))
    halved = space.parquet("halved", items.assign(retired=random_items.random(WIDE) < 0.5))
    lists: dict[str, tuple[Predictor, dict[str, Any]]] = {
        "a category of 1%": (wide, {"categories": "7"}),
        "half retired": (_trained(space, "halved", ratings, halved), {}),
    }
    yield from _beside("200,000 items", wide, lists)

    users, items_of_users = random_items.integers(1, [[100_001], [WIDE + 1]], (2, EXCLUSIONS))
    excluded = space.parquet("excluded", pd.DataFrame({"user": users, "item": items_of_users}))
    flags = "--top", 10, "--rank-by", "neighbours", "--exclude", excluded, "--overwrite"
    usage = watch(
        *SLOPESPARK,
        "score",
        "--model",
        space.scratch / "wide",
        *flags,
        "--output",
        space.scratch / "lists",
        own=True,
    )
    yield within(
        "`score` for 100,000 users with 10 million exclusions, in the usual heap", usage, 4000
    )


def _trained(space: Workspace, name: str, ratings: Path, items: Path) -> Predictor:
    if not (model := space.scratch / name).exists():
        run(*SLOPESPARK, "train", ratings, "--items", items, "--model", model, "--engine", "local")
    return Predictor.open(model)


def _beside(
    name: str, plain: Predictor, lists: dict[str, tuple[Predictor, dict[str, Any]]]
) -> Iterator[Figure]:
    asked = list(map(plain.ratings_of, random.Random(0).choices(plain._live.users(), k=LISTS)))

    def ask(rank_by: str, predictor: Predictor, filters: dict[str, Any]) -> None:
        for ratings in asked:
            predictor.recommend(ratings, rank_by=rank_by, **filters)

    for rank_by in ("relevance", "neighbours"):
        works = [partial(ask, rank_by, *one) for one in [(plain, {}), *lists.values()]]
        usual, *times = (total / LISTS for total in medians(works, 5))
        for what, ours in zip(lists, times, strict=True):
            yield slower(f"A top-10 by `{rank_by}` on {name}: {what}", ours, usual, 1.5)
