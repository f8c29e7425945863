"""Warm training of ml-1m on the oldest Spark and libraries, beside the newest."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.jobs import train_job
from benchmarks.measure import Figure, medians, run, slower
from benchmarks.workspace import Workspace
from slopespark.spark.session import spark_session

OLDEST = Path(".venv/spark-3.5")


def figures(space: Workspace) -> Iterator[Figure]:
    run("make", OLDEST / ".test")
    arguments = "-m", __spec__.name, str(space.ml_1m_parquet), str(space.scratch / "versions")
    oldest, newest = (
        float(subprocess.check_output([python, *arguments]))
        for python in (str(OLDEST / "bin/python"), sys.executable)
    )
    yield slower("Warm training on Spark 3.5 against 4.3", oldest, newest, 1.25)


if __name__ == "__main__":
    ratings, model = map(Path, sys.argv[1:])
    with spark_session() as spark:
        print(*medians([lambda: train_job(spark, model, ratings)], rounds=7, warm_ups=3))
