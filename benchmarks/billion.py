"""Train on a billion ratings, check sampled pairs against DuckDB, and ask for a list."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.event_log import logged_training
from benchmarks.growth import described
from benchmarks.measure import Figure, duration, seconds
from benchmarks.workspace import Workspace
from slopespark import Predictor
from slopespark.model.version import published

DISK_NEEDED = 45e9
ITEMS_A = 25  # Each is paired with each of ITEMS_B.
ITEMS_B = 40

# The stars are whole numbers, so a rating is compared with its user's mean without a division.
FROM_THE_INPUT = """
WITH totals AS (SELECT user, sum(rating) AS total, count(*) AS size FROM ratings GROUP BY user),
chosen AS MATERIALIZED (
    SELECT user, item::TEXT AS item, rating::INT AS rating, sign(rating * size - total) AS side
    FROM ratings JOIN totals USING (user)
    WHERE item IN (SELECT a::BIGINT FROM pairs UNION SELECT b::BIGINT FROM pairs)
),
diffs AS (
    SELECT a.item AS a, b.item AS b, a.rating - b.rating AS diff, a.side + b.side AS sides
    FROM chosen AS a JOIN chosen AS b USING (user)
    SEMI JOIN pairs ON (pairs.a, pairs.b) = (a.item, b.item)
)
SELECT a, b, count(*), sum(diff), sum(diff * diff),
    count_if(sides = 2), sum(diff * (sides = 2)::INT),
    count_if(sides = -2), sum(diff * (sides = -2)::INT)
FROM diffs GROUP BY a, b ORDER BY a, b
"""
FROM_THE_MODEL = """
SELECT a.id, b.id, deviations.* EXCLUDE (item_a, item_b)
FROM deviations JOIN items AS a ON a.index = item_a JOIN items AS b ON b.index = item_b
SEMI JOIN pairs ON (pairs.a, pairs.b) = (a.id, b.id) ORDER BY 1, 2
"""


def figures(space: Workspace) -> Iterator[Figure]:
    if (free := shutil.disk_usage(space.scratch).free) < DISK_NEEDED:
        raise SystemExit(f"This needs {DISK_NEEDED / 1e9:.0f} GB of disk, not {free / 1e9:.0f}.")
    ratings = space.on_one_catalogue(1000)
    run = logged_training(space, ratings)
    yield described(run)
    yield from checked(ratings, run.model)


def checked(ratings: Path, model: Path) -> Iterator[Figure]:
    equal = _equal_pairs(ratings, model)
    wanted = ITEMS_A * ITEMS_B
    yield Figure("Sampled pairs that equal DuckDB's", f"{equal:,}", f"{wanted:,}", equal == wanted)
    took = seconds(lambda: Predictor.open(model))
    predictor = Predictor.open(model)
    listed = predictor.recommend(predictor.ratings_of("1"))
    personal = sum(not entry.popular for entry in listed)
    what = f"Personal entries of a top-10, after a first index of {duration(took)}"
    yield Figure(what, str(personal), "10", personal == 10)


def _equal_pairs(ratings: Path, model: Path) -> int:
    with published(model) as version, duckdb.connect() as database:
        ids = version.items()["id"].to_pylist()
        drawn = np.random.default_rng(0).choice(ids, ITEMS_A + ITEMS_B, replace=False).tolist()
        pairs = [sorted([a, b]) for a in drawn[:ITEMS_A] for b in drawn[ITEMS_A:]]
        database.register("pairs", pd.DataFrame(pairs, columns=["a", "b"]))
        database.read_parquet(str(ratings)).create_view("ratings")
        for table in ("items", "deviations"):
            database.read_parquet(list(map(str, version.parts(table)))).create_view(table)
        expected = database.sql(FROM_THE_INPUT).fetchall()
        return len(set(expected) & set(database.sql(FROM_THE_MODEL).fetchall()))
