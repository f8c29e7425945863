"""Evaluation and updates beside a rebuild, on generated ratings, with Spark warm."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.jobs import evaluate_job, train_job, update_job
from benchmarks.measure import Figure, faster, seconds, slower
from benchmarks.workspace import PAPER_SCHEMES, Workspace
from slopespark.spark.session import spark_session


def figures(space: Workspace) -> Iterator[Figure]:
    table, model = pd.read_parquet(space.ten_million), space.scratch / "scale"
    with spark_session() as spark:
        # The first round only warms Spark up. Fewer users stand for less data on one catalogue.
        for number, users in enumerate([3_500, 17_500, 35_000, 70_000]):
            some = table[table["user"] <= users]
            ratings = space.parquet("ratings", some)
            rebuild = seconds(partial(train_job, spark, model, ratings))
            update = seconds(
                partial(update_job, spark, model, _changes(space, some, users // 1000))
            )
            evaluate = partial(
                evaluate_job, spark, ratings, None, scheme=PAPER_SCHEMES, test_fraction=0.1
            )
            if number == 0:
                evaluate()
                continue
            what = f"Update of 0.1% of the users against a rebuild, {len(some) / 1e6:.1f} million"
            yield faster(what, update, rebuild, 1.5 if len(some) == len(table) else None)
        yield slower(
            "All-But-One of three schemes against training, 10 million",
            seconds(evaluate),
            rebuild,
            2,
        )


def _changes(space: Workspace, ratings: pd.DataFrame, users: int) -> Path:
    """Each of some users changes three ratings, removes one, and rates one random item."""
    random = np.random.default_rng(0)
    chosen = random.choice(ratings["user"].unique(), users, replace=False)
    by_user = ratings[ratings["user"].isin(chosen)].groupby("user")
    changed, removed = by_user.head(3), by_user.tail(1).assign(rating=np.nan)
    added = pd.DataFrame(
        {"user": chosen, "item": random.choice(ratings["item"], users), "rating": 4}
    )
    changes = pd.concat([changed.assign(rating=changed["rating"] % 5 + 1), removed, added])
    return space.parquet("changes", changes.astype({"rating": "Float64"}))
