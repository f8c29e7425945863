"""Online queries on ml-1m, for users drawn from the data."""

import heapq
import random
import shutil
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.measure import SLOPESPARK, Figure, duration, faster, medians, run, seconds, slower
from benchmarks.peers import implicit_lists, surprise_fit
from benchmarks.workspace import Workspace
from slopespark import Predictor

PREDICTIONS = 2000
LISTS = 30
# The scheme, the ranking or None for one prediction, and the most time beside `implicit`'s top-10.
BESIDE_IMPLICIT = [
    ("weighted", None, 0.2),
    ("variance", None, 0.25),
    ("weighted", "neighbours", 1.5),
    ("weighted", "relevance", 4),
    ("weighted", "rating", 4),
    ("variance", "rating", 25),
]


def figures(space: Workspace) -> Iterator[Figure]:
    model, table = space.ml_1m_model, space.ml_1m_table
    users, items = (list(map(str, table[name].unique())) for name in ("user", "item"))
    draw = random.Random(0)
    asked = [(draw.choice(users), draw.choice(items)) for _ in range(PREDICTIONS)]

    one_shot = [*SLOPESPARK, "predict", "--model", model, "--user", users[0], "--item", items[-1]]
    shutil.rmtree(model / "cache", ignore_errors=True)
    first = seconds(lambda: run(*one_shot))
    cached, imports = medians(
        [
            lambda: run(*one_shot),
            lambda: run(sys.executable, "-c", "import numpy, pyarrow.parquet"),
        ],
        rounds=9,
    )

    predictor, peer = Predictor.open(model), surprise_fit(space.ml_1m)
    ratings = {user: predictor.ratings_of(user) for user, _ in asked}

    def predict() -> None:
        for user, item in asked:
            predictor.predict(ratings[user], [item])

    def look_up_and_predict() -> None:
        for user, item in asked:
            predictor.predict(predictor.ratings_of(user), [item])

    def peer_predict() -> None:
        for user, item in asked:
            peer.predict(user, item)

    def recommend() -> None:
        for user, _ in asked[:LISTS]:
            predictor.recommend(predictor.ratings_of(user), 10)

    def peer_recommend() -> None:
        for user, _ in asked[:LISTS]:
            unrated = (item for item in items if item not in ratings[user])
            heapq.nlargest(10, ((peer.predict(user, item).est, item) for item in unrated))

    ours, by_id, theirs = (
        total / PREDICTIONS for total in medians([predict, look_up_and_predict, peer_predict], 9)
    )
    yield faster("One prediction from a dict of ratings, against Surprise", ours, theirs, 2)
    yield faster("The same with `ratings_of` included", by_id, theirs)
    ours, theirs = (total / LISTS for total in medians([recommend, peer_recommend], 3))
    yield faster("A top-10, `ratings_of` included, against Surprise", ours, theirs, 50)
    yield slower(
        "One-shot `predict --item` against importing numpy and pyarrow", cached, imports, 3
    )
    yield Figure("Cold: the first one-shot, which builds the cache", duration(first))

    implicit = implicit_lists(table)

    def peer_lists() -> None:
        for user, _ in asked:
            implicit(user)

    def ask(scheme: str, rank_by: str | None) -> None:
        for user, item in asked:
            if rank_by:
                predictor.recommend(ratings[user], 10, scheme=scheme, rank_by=rank_by)
            else:
                predictor.predict(ratings[user], [item], scheme=scheme)

    for scheme, rank_by, most in BESIDE_IMPLICIT:
        times = medians(
            [partial(ask, scheme, rank_by), peer_lists], 5 if rank_by == "rating" else 9
        )
        what = f"A top-10 by `{rank_by}`" if rank_by else "One prediction"
        ours, theirs = (total / PREDICTIONS for total in times)
        yield slower(f"{what} with `{scheme}`, against a top-10 of `implicit`", ours, theirs, most)

    def in_threads(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(ask, ["weighted"] * 2, ["relevance"] * 2))

    two, one = medians([partial(in_threads, 2), partial(in_threads, 1)], 3)
    yield faster("Top-10s in two threads against one", two, one, 1.6)
