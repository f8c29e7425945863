"""Opening a model, beside version 0.1: the first index, lists, and the replay of a journal."""

import random
import shutil
import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.measure import SLOPESPARK, Figure, duration, faster, slower, watch, within
from benchmarks.workspace import Workspace
from slopespark.journal.journal import Journal

CHANGES = 200_000
OPEN = "import sys, slopespark; slopespark.Predictor.open(*sys.argv[1:]).predict({'1': 5}, ['2'])"

# These print the seconds that they measure.
LISTS = """
import random, sys, time, slopespark
predictor = slopespark.Predictor.open(sys.argv[1])
asked = [predictor.ratings_of(user) for user in random.Random(0).sample(range(1, 70_001), 300)]
times = []
for _ in range(6):
    start = time.perf_counter()
    for ratings in asked:
        predictor.recommend(ratings, rank_by=sys.argv[2])
    times.append((time.perf_counter() - start) / len(asked))
print(sorted(times[1:])[2])
"""
WEIGHTS = """
import sys, time, slopespark
index = slopespark.Predictor.open(sys.argv[1])._live.index
start = time.perf_counter()
index.weights()
print(time.perf_counter() - start)
"""


def _printed(python: list[str], script: str, *arguments: object) -> float:
    return float(subprocess.check_output([*python, "-c", script, *map(str, arguments)]))


def figures(space: Workspace) -> Iterator[Figure]:
    pythons = [sys.executable], space.released_python
    model, times, sizes = space.ten_million_model, [], []
    for python in (pythons[0], *pythons):  # The first run leaves the compiled loops on disk.
        shutil.rmtree(model / "cache", ignore_errors=True)
        times.append(watch(*python, "-c", OPEN, model).seconds)
        sizes.append(sum(file.stat().st_size for file in model.glob("cache/*/*")) / 1e6)
    yield faster("The first index of 10 million ratings, against 0.1", times[1], times[2], 2.5)
    yield Figure("Its size", f"{sizes[1]:,.0f} MB against {sizes[2]:,.0f} MB")

    theirs = _printed(space.released_python, LISTS, model, "relevance")
    ours = _printed(pythons[0], LISTS, model, "neighbours")
    yield faster("There, a top-10 by `neighbours` against 0.1's by `relevance`", ours, theirs, 8)

    _printed(pythons[0], WEIGHTS, space.ml_1m_model)  # Compile, and then measure.
    for file in space.ml_1m_model.glob("cache/*/neighbours*"):
        file.unlink()
    took = _printed(pythons[0], WEIGHTS, space.ml_1m_model)
    yield Figure("The weights of `neighbours` on ml-1m", duration(took), "at most 3 s", took <= 3)

    wide, model = space.sparse, space.scratch / "wide"
    training = watch(*SLOPESPARK, "train", wide, "--model", model)
    watch(*pythons[0], "-c", OPEN, model)
    _printed(pythons[0], WEIGHTS, model)
    for file in model.glob("cache/*/neighbours*"):
        file.unlink()
    solving = watch(*pythons[0], "-c", WEIGHTS, model, own=True)
    what = "The weights for 5 million ratings over 500,000 items, as a whole process"
    yield slower(f"{what}, against training", solving.seconds, training.seconds, 0.5)
    yield within("Its private memory", solving, 2000)

    journal, usages = _journal(space), []
    for python in pythons:
        watch(*python, "-c", OPEN, space.ml_1m_model)
        usages.append(watch(*python, "-c", OPEN, space.ml_1m_model, journal, own=True))
    new, old = usages
    yield faster(f"Replaying {CHANGES:,} changes on ml-1m", new.seconds, old.seconds, 4)
    memory = f"{new.peak_bytes / 1e6:,.0f} MB against {old.peak_bytes / 1e6:,.0f} MB"
    yield Figure("Its private memory", memory)


def _journal(space: Workspace) -> Path:
    table, draw = space.ml_1m_table, random.Random(0)
    users, items = (list(map(str, table[name].unique())) for name in ("user", "item"))
    Journal(path := space.scratch / "journal").close()
    rows = ((draw.choice(users), draw.choice(items), draw.randint(1, 5)) for _ in range(CHANGES))
    with closing(sqlite3.connect(path)) as database, database:  # One flush, not one for each.
        database.executemany("REPLACE INTO changes VALUES (NULL, ?, ?, ?)", rows)
    return path
