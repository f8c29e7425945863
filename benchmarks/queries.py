"""Online queries on ml-1m, for users drawn from the data."""

import heapq
import random
import shutil
import sys
from collections.abc import Iterator

from benchmarks.measure import SLOPESPARK, Figure, duration, faster, medians, run, seconds, slower
from benchmarks.peers import surprise_fit
from benchmarks.workspace import Workspace
from slopespark import Predictor

PREDICTIONS = 2000
LISTS = 30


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
