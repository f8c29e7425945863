"""Lists on ml-1m, while another thread of the same Predictor writes to its journal."""

import itertools
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil

from benchmarks.changes import drawn_changes, make
from benchmarks.live import asking, queries_of, rest
from benchmarks.measure import Figure, duration, slower
from benchmarks.workspace import Workspace
from slopespark import Predictor
from slopespark.journal.journal import Change

CHANGES_PER_SECOND = 200
MINUTES = 10
SECONDS_PER_MINUTE = 60
RANKINGS = ("relevance", "neighbours")
WARM_UP = 1000


def figures(space: Workspace) -> Iterator[Figure]:
    table = space.ml_1m_table
    per_minute = CHANGES_PER_SECOND * SECONDS_PER_MINUTE
    changes = drawn_changes(table, WARM_UP + MINUTES * per_minute)
    idle = Predictor.open(space.ml_1m_model)
    queries = queries_of(idle, table)
    with closing(Predictor.open(space.ml_1m_model, space.scratch / "journal")) as predictor:
        _write(predictor, changes[:WARM_UP])
        for ranking in RANKINGS:
            asking(predictor, ranking, queries)
        rest(predictor)
        busy_times, idle_times, memory = [], [], []
        for start in range(WARM_UP, len(changes), per_minute):
            # The machine's speed drifts, so each minute has an idle figure of its own.
            idle_times.append(_times(idle, queries, 2))
            with ThreadPoolExecutor(1) as pool:
                writing = pool.submit(_write, predictor, changes[start : start + per_minute])
                busy_times.append(_times(predictor, queries, SECONDS_PER_MINUTE))
                writing.result()
            memory.append(psutil.Process().memory_info())
            rest(predictor)

    for column, ranking in enumerate(RANKINGS):
        busy, calm = (np.concatenate(times)[:, column] for times in (busy_times, idle_times))
        what = f"The median top-10 by `{ranking}` at {CHANGES_PER_SECOND} changes a second"
        yield slower(f"{what}, against idle", np.median(busy), np.median(calm), 3)
        p99s = (duration(np.percentile(times, 99)) for times in (busy, calm))
        yield Figure("Its p99", " against ".join(p99s))
        ratios = [
            np.median(ours[:, column]) / np.median(theirs[:, column])
            for ours, theirs in zip(busy_times, idle_times, strict=True)
        ]
        by_minute = ", ".join(f"{ratio:.2f}" for ratio in ratios)
        is_level = ratios[-1] <= 1.1 * ratios[1]
        yield Figure("That ratio by minute", by_minute, "no rise, within 10%", is_level)
    private = ", ".join(f"{(one.rss - one.shared) / 1e6:,.0f}" for one in memory)
    yield Figure("Private memory by minute, with the benchmark's data", f"{private} MB")
    yield Figure("Mapped files at most", f"{max(one.shared for one in memory) / 1e6:,.0f} MB")


def _write(predictor: Predictor, changes: list[Change]) -> None:
    start = time.monotonic()
    for number, change in enumerate(changes):
        time.sleep(max(start + number / CHANGES_PER_SECOND - time.monotonic(), 0))
        make(predictor, change)
    if time.monotonic() - start > 1.05 * len(changes) / CHANGES_PER_SECOND + 1:
        print("The changes fell behind their rate", file=sys.stderr)


def _times(predictor: Predictor, queries: list[dict[str, float]], span: float) -> np.ndarray:
    """[query, ranking] = seconds."""
    end = time.monotonic() + span
    times = []
    for ratings in itertools.takewhile(lambda _: time.monotonic() < end, itertools.cycle(queries)):
        for ranking in RANKINGS:
            start = time.perf_counter()
            predictor.recommend(ratings, rank_by=ranking)
            times.append(time.perf_counter() - start)
    return np.reshape(times, (-1, len(RANKINGS)))
