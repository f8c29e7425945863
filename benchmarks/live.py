"""Updates in memory, on ml-1m."""

import random
from collections.abc import Iterator
from functools import partial

import psutil

from benchmarks.measure import Figure, medians, slower
from benchmarks.workspace import Workspace
from slopespark import Predictor

QUERIES, CHANGES = 300, 50_000


def figures(space: Workspace) -> Iterator[Figure]:
    table, draw = space.ml_1m_table, random.Random(0)
    users, items = (list(map(str, table[name].unique())) for name in ("user", "item"))
    predictor, asked = Predictor.open(space.ml_1m_model), draw.sample(users, QUERIES)

    def rate(user: str) -> None:
        predictor.rate(user, draw.choice(items), draw.randint(1, 5))

    def lists(rating_first: bool) -> None:
        for user in asked:
            if rating_first:
                rate(user)
            predictor.recommend(predictor.ratings_of(user))

    heaviest, process = str(table["user"].mode()[0]), psutil.Process()
    lists(False)
    predictor.rate(users[0], items[0], 1)
    lists(False)
    before, growth = _private(process), 0
    for rating in (10 / 3, 5000, 1):  # Each turns many likes into dislikes, or back.
        predictor.rate(heaviest, items[0], rating)
        predictor.recommend(predictor.ratings_of(heaviest))
        growth, before = max(growth, _private(process) - before), _private(process)
    what = "The most private memory that an odd rating by the heaviest user adds, with a top-10"
    yield Figure(what, f"{growth / 1e6:.1f} MB", "at most 50 MB", growth <= 50e6)

    for what, changes in [("", 0), (f", after {CHANGES:,} changes", CHANGES)]:
        for _ in range(changes):
            rate(draw.choice(users))
        alone, both = medians([partial(lists, False), partial(lists, True)], rounds=3)
        yield slower(
            f"`rate` and a top-10 against a top-10{what}", both / QUERIES, alone / QUERIES, 3
        )


def _private(process: psutil.Process) -> int:
    memory = process.memory_info()
    return int(memory.rss - memory.shared)
