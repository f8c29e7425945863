"""Starting the service on ml-1m: with no compiled loops, and with a long journal."""

import shutil
import statistics
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import psutil

from benchmarks.changes import after_changes, drawn_changes
from benchmarks.live import REST_SECONDS
from benchmarks.measure import SLOPESPARK, Figure, duration, medians, seconds, slower
from benchmarks.service import Server, ask, running
from benchmarks.workspace import Workspace
from slopespark import Predictor
from slopespark.core.loops.source_digest import PACKAGE
from slopespark.journal.journal import Journal

CHANGES = 1_000_000
LIST = {"user": 1}
COMPILING_SECONDS = 90


def figures(space: Workspace) -> Iterator[Figure]:
    yield from _without_loops(space)
    yield from _with_a_long_journal(space)


@contextmanager
def _serving(model: Path, *flags: object, command: list[str] = SLOPESPARK) -> Iterator[Server]:
    """It has answered one top-10."""
    with running(*command, "serve", "--port", 0, "--model", model, *flags) as server:
        if ask(server.port, "/recommend", LIST) != 200:
            raise SystemExit("The service gave no list")
        yield server


def _until_first_list(model: Path, *flags: object, command: list[str] = SLOPESPARK) -> float:
    start = time.perf_counter()
    with _serving(model, *flags, command=command):
        return time.perf_counter() - start


def _new_installation(space: Workspace) -> list[str]:
    """The command of a copy of the package that has no compiled loops anywhere."""
    folder = space.scratch / "installation"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(PACKAGE, folder / PACKAGE.name)
    shutil.rmtree(folder / PACKAGE.name / "__pycache__" / "loops", ignore_errors=True)
    variables = [f"{name}={folder}" for name in ("PYTHONPATH", "XDG_CACHE_HOME", "TMPDIR")]
    return ["env", "-u", "NUMBA_CACHE_DIR", "PYTHONSAFEPATH=1", *variables, *SLOPESPARK]


def _without_loops(space: Workspace) -> Iterator[Figure]:
    model = space.ml_1m_model
    for what, has_index in [("and no index", False), ("but an index", True)]:
        times = []
        for _ in range(3):
            for command in (_new_installation(space), SLOPESPARK):
                if not has_index:
                    shutil.rmtree(model / "cache", ignore_errors=True)
                times.append(_until_first_list(model, command=command))
        without, compiled = statistics.median(times[::2]), statistics.median(times[1::2])
        yield slower(f"The first top-10 with no compiled loops, {what}", without, compiled, 2)

    requests = [
        ("/recommend", {"user": 2}),
        ("/recommend", {"user": 3, "rank_by": "rating"}),
        ("/predict", {"user": 4, "items": [1]}),
        ("/explain", {"user": 5, "item": 1}),
        ("/similar", {"item": 1}),
    ]
    with _serving(model, command=_new_installation(space)) as server:
        end = time.monotonic() + COMPILING_SECONDS
        waits: list[float] = []
        while time.monotonic() < end:
            rating = {"user": 1 + len(waits) % 6040, "item": 1, "rating": 3}
            waits.append(seconds(partial(ask, server.port, "/ratings", rating, "PUT")))
            waits += [seconds(partial(ask, server.port, *request)) for request in requests]
            time.sleep(0.05)
    what = f"The slowest of its next {len(waits):,} requests, changes among them"
    yield Figure(what, duration(max(waits)), "at most 0.5 s", max(waits) <= 0.5)


def _with_a_long_journal(space: Workspace) -> Iterator[Figure]:
    model, table = space.ml_1m_model, space.ml_1m_table
    changes = drawn_changes(table, CHANGES)
    retrained = space.trained("retrained", after_changes(table, changes))
    long, empty = space.scratch / "long", space.scratch / "empty"

    with _serving(retrained, "--journal", space.scratch / "none", "--workers", 2) as server:
        theirs = _memory_under_load(server)
    with _serving(model, "--journal", long, "--workers", 2) as server:
        with closing(Journal(long)) as journal:
            for start in range(0, CHANGES, 1000):
                journal.write(changes[start : start + 1000])
                time.sleep(0.1)
        time.sleep(REST_SECONDS)
        ours = _memory_under_load(server)
    measured = f"{ours / 1e6:,.0f} MB against {theirs / 1e6:,.0f} MB: {ours / theirs:.2f}x"
    what = f"Two workers after {CHANGES:,} changes, against the retrained model"
    yield Figure(what, measured, "at most 2x", ours <= 2 * theirs)

    times = [_until_first_list(model, "--journal", journal) for journal in [long, empty] * 5]
    ours, theirs = statistics.median(times[::2]), statistics.median(times[1::2])
    yield slower("A restart with those entries, against one with none", ours, theirs, 2)

    def reopen(journal: Path) -> None:
        Predictor.open(model, journal).close()

    ours, theirs = medians([partial(reopen, long), partial(reopen, empty)], rounds=15)
    yield slower("`Predictor.open` alone", ours, theirs, 2)


def _memory_under_load(server: Server) -> float:
    """Of all its processes, after many lists. A page that they share counts once."""
    for user in range(1, 3000):
        ask(server.port, "/recommend", {"user": user})
    supervisor = psutil.Process(server.pid)
    return sum(one.memory_full_info().pss for one in [supervisor, *supervisor.children()])
