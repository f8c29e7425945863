"""Timing, peak memory, and the figures that they yield."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

SLOPESPARK = [sys.executable, "-m", "slopespark"]


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str
    target: str = ""
    met: bool = True


def duration(seconds: float) -> str:
    if seconds >= 0.1:
        return f"{seconds:.{1 if seconds >= 10 else 2}f} s"
    return f"{seconds * 1e3:.2f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.1f} µs"


def faster(what: str, ours: float, peer: float, at_least: float | None = None) -> Figure:
    measured = f"{duration(ours)} against {duration(peer)}: {peer / ours:.1f}x as fast"
    if at_least is None:
        return Figure(what, measured)
    return Figure(what, measured, f"at least {at_least:g}x", peer / ours >= at_least)


def slower(what: str, ours: float, peer: float, at_most: float) -> Figure:
    measured = f"{duration(ours)} against {duration(peer)}: {ours / peer:.2f}x the time"
    return Figure(what, measured, f"at most {at_most:g}x", ours / peer <= at_most)


def within(what: str, usage: "Usage", megabytes: int) -> Figure:
    measured = f"{usage.peak_bytes / 1e6:,.0f} MB, in {duration(usage.seconds)}"
    return Figure(what, measured, f"at most {megabytes:,} MB", usage.peak_bytes <= megabytes * 1e6)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(works: Sequence[Callable[[], object]], rounds: int, warm_ups: int = 1) -> list[float]:
    """The median time of each. They take turns, so that a slow spell of the machine hits all."""
    times = [[seconds(work) for work in works] for _ in range(warm_ups + rounds)]
    return [statistics.median(column) for column in zip(*times[warm_ups:], strict=True)]


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    task_bytes: int  # The peak of the largest of Spark's Python workers.


def run(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stderr}")


def watch(*command: object, own: bool = False, env: dict[str, str] | None = None) -> Usage:
    """Run a command, and sample the resident memory of it and all its descendants together.

    Pages that processes share are counted in each, so the figure errs on the high side. With
    `own`, pages of mapped files do not count, since the system takes those back when it needs to.
    """
    start = time.perf_counter()
    peak = task_peak = 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=env)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            sizes = [m.rss - own * m.shared for m in (member.memory_info() for member in family)]
            peak = max(peak, sum(sizes))
            workers = zip(family[1:], sizes[1:], strict=True)
            task_peak = max([task_peak, *(size for one, size in workers if one.name() != "java")])
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return Usage(time.perf_counter() - start, peak, task_peak)
