"""What times cost: in a training, in the choice of constants, and in a list by `next`."""

import random
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import SLOPESPARK, Figure, medians, run, slower
from benchmarks.workspace import Workspace, file_of
from slopespark import Predictor

LISTS = 1000


def figures(space: Workspace) -> Iterator[Figure]:
    times = np.random.default_rng(0).integers(10**9, 11 * 10**8, len(space.ml_1m_table))
    dated = space.parquet("ml-1m-dated", space.ml_1m_table.assign(timestamp=times))
    logs: dict[str, list[object]] = {"ml-1m": [dated]}
    if (retail := file_of("online-retail")).exists():
        logs["online-retail"] = [retail, "--implicit", "--rating-column", "Quantity"]

    for engine in ("local", "spark"):
        for name, log in logs.items():
            train = partial(run, *SLOPESPARK, "train", "--engine", engine, "--keep", 1)
            train = partial(train, "--model", space.scratch / f"{name}-next")
            works = [partial(train, *log), partial(train, *log, "--rank-by", "next")]
            if name == "ml-1m":
                works.insert(0, partial(train, space.ml_1m_parquet))
            rounds, warm_ups = (5, 1) if engine == "local" else (3, 0)
            *without_times, plain, choosing = medians(works, rounds, warm_ups)
            where = f"{name} on {engine}, cold"
            for undated in without_times:
                yield slower(f"Training with times against without: {where}", plain, undated, 1.1)
            yield slower(f"Training with the choice of constants: {where}", choosing, plain, 3)
    for name in logs:
        yield _lists(name, space.scratch / f"{name}-next")


def _lists(name: str, model: Path) -> Figure:
    predictor = Predictor.open(model)
    users = random.Random(0).choices(predictor._live.users(), k=LISTS)
    asked = list(map(predictor.ratings_of, users))

    def ask(rank_by: str) -> None:
        for ratings in asked:
            predictor.recommend(ratings, rank_by=rank_by)

    ours, theirs = medians([partial(ask, "next"), partial(ask, "neighbours")], 9)
    return slower(
        f"A top-10 by `next` against `neighbours`: {name}", ours / LISTS, theirs / LISTS, 1.5
    )
