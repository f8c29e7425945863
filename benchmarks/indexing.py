"""Opening a model, beside version 0.1: the first index, and the replay of a journal."""

import random
import shutil
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.measure import Figure, faster, watch
from benchmarks.workspace import Workspace
from slopespark.store.journal import Journal

CHANGES = 200_000
OPEN = "import sys, slopespark; slopespark.Predictor.open(*sys.argv[1:]).predict({'1': 5}, ['2'])"


def figures(space: Workspace) -> Iterator[Figure]:
    pythons = [sys.executable], space.released_python
    model, times, sizes = space.ten_million_model, [], []
    for python in (pythons[0], *pythons):  # The first run leaves the compiled loops on disk.
        shutil.rmtree(model / "cache", ignore_errors=True)
        times.append(watch(*python, "-c", OPEN, model).seconds)
        sizes.append(sum(file.stat().st_size for file in model.glob("cache/*/*")) / 1e6)
    yield faster("The first index of 10 million ratings, against 0.1", times[1], times[2], 2.5)
    yield Figure("Its size", f"{sizes[1]:,.0f} MB against {sizes[2]:,.0f} MB")

    journal, usages = _journal(space), []
    for python in pythons:
        watch(*python, "-c", OPEN, space.ml_1m_model)
        usages.append(watch(*python, "-c", OPEN, space.ml_1m_model, journal, own=True))
    ours, theirs = usages
    yield faster(f"Replaying {CHANGES:,} changes on ml-1m", ours.seconds, theirs.seconds, 4)
    memory = f"{ours.peak_bytes / 1e6:,.0f} MB against {theirs.peak_bytes / 1e6:,.0f} MB"
    yield Figure("Its private memory", memory)


def _journal(space: Workspace) -> Path:
    table, draw = space.ml_1m_table, random.Random(0)
    users, items = (list(map(str, table[name].unique())) for name in ("user", "item"))
    Journal(path := space.scratch / "journal").close()
    rows = ((draw.choice(users), draw.choice(items), draw.randint(1, 5)) for _ in range(CHANGES))
    with closing(sqlite3.connect(path)) as database, database:  # One flush, not one for each.
        database.executemany("REPLACE INTO changes VALUES (NULL, ?, ?, ?)", rows)
    return path
