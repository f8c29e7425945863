"""Large, wide and skewed data, and what a second core brings. Memory is that of a whole process."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.jobs import train_job
from benchmarks.measure import SLOPESPARK, Figure, Usage, faster, seconds, watch, within
from benchmarks.workspace import Workspace
from slopespark.model.version import published
from slopespark.spark.session import spark_session


def figures(space: Workspace) -> Iterator[Figure]:
    model = space.scratch / "size"

    def train(what: str, ratings: Path) -> tuple[str, Usage, int]:
        shutil.rmtree(model, ignore_errors=True)
        usage = watch(*SLOPESPARK, "train", ratings, "--model", model)
        with published(model) as version:
            counts, size = version.manifest.counts, sum(f.bytes for f in version.manifest.files)
        pairs = f"{counts.rating_pairs / 1e9:.2f} billion rating pairs"
        pairs += f", {counts.item_pairs / 1e6:.0f} million item pairs"
        return f"{what} ({pairs}, {size / 1e6:,.0f} MB)", usage, counts.rating_pairs

    what, usage, _ = train(
        "5 million ratings over 500,000 items", space.sample(250_000, 500_000, 5_000_000)
    )
    yield within(what, usage, 4000)
    what, usage, _ = train(
        "One user with 20,000 ratings among 1,000 small ones", _one_heavy_user(space)
    )
    yield within(what, usage, 4000)

    one, two = (_warm_training(space, space.ten_million, cores) for cores in (1, 2))
    yield faster("10 million ratings, warm, on two cores against one", two, one, 1.6)

    what, small, small_pairs = train(
        "10 million ratings, 70,000 users, 10,700 items", space.ten_million
    )
    yield within(what, small, 4000)
    netflix = space.sample(480_000, 17_770, 100_000_000)
    what, large, large_pairs = train("100 million ratings, 480,000 users, 17,770 items", netflix)
    yield within(what, large, 12_000)
    for state, long, short in [
        ("warm", _warm_training(space, netflix, 2), two),
        ("cold", large.seconds, small.seconds),
    ]:
        ours, base = long / large_pairs * 1e9, short / small_pairs * 1e9
        what = f"Its time per rating pair against 10 million's, {state}"
        yield Figure(what, f"{ours:.1f} ns against {base:.1f} ns", "no more", ours <= base)
    usage = watch(*SLOPESPARK, "recommend", "--model", model, "--user", "1", "--explain", own=True)
    yield within("Build its index and serve a top-10: the Predictor's own memory", usage, 2000)


def _one_heavy_user(space: Workspace) -> Path:
    random = np.random.default_rng(0)
    users = np.append(np.zeros(20_000, int), np.repeat(np.arange(1, 1001), 20))
    items = np.append(np.arange(20_000), random.integers(20_000, size=20_000))
    table = pd.DataFrame(
        {"user": users, "item": items, "rating": random.integers(1, 6, len(users))}
    )
    return space.parquet("heavy", table)


def _warm_training(space: Workspace, ratings: Path, cores: int) -> float:
    """In a process of its own that is pinned to that many cores, JVM and all."""
    arguments = map(str, [cores, space.ml_1m_parquet, ratings, space.scratch / "cores"])
    return float(subprocess.check_output([sys.executable, "-m", __spec__.name, *arguments]))


if __name__ == "__main__":
    cores, (warm_up, ratings, folder) = int(sys.argv[1]), map(Path, sys.argv[2:])
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    with spark_session(f"local[{cores}]") as spark:
        for _ in range(2):
            train_job(spark, folder, warm_up)
        print(seconds(lambda: train_job(spark, folder, ratings)))
