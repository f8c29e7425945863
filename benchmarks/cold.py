"""Whole `slopespark train` processes: beside a trivial Spark job, and on sparse data beside 0.1."""

import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import SLOPESPARK, Figure, faster, medians, run, slower
from benchmarks.workspace import Workspace

# On Spark's defaults, but for keeping to loopback.
TRIVIAL = """
import os, sys
os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
from pyspark.sql import SparkSession
with SparkSession.builder.getOrCreate() as spark:
    spark.range(2).mapInArrow(lambda batches: batches, "id long").collect()
"""


def figures(space: Workspace) -> Iterator[Figure]:
    train = "train", space.ml_1m, "--model", space.scratch / "cold", "--keep", 1
    trivial, on_spark, local = medians(
        [
            partial(run, sys.executable, "-c", TRIVIAL),
            partial(run, *SLOPESPARK, *train),
            partial(run, *SLOPESPARK, *train, "--engine", "local"),
        ],
        rounds=3,
    )
    yield slower("ml-1m on Spark, against one trivial Arrow job", on_spark, trivial, 1.2)
    yield slower("With `--engine local`", local, trivial, 0.35)

    released = *space.released_python, "-m", "slopespark"
    run(*released, *train)  # Leaves its compiled loops on disk.
    sparse = "train", space.sparse, "--model", space.scratch / "sparse", "--keep", 1
    works = [partial(run, *command, *sparse) for command in (SLOPESPARK, released)]
    ours, theirs = medians(works, rounds=1, warm_ups=0)
    yield faster("5 million ratings over 500,000 items, against 0.1", ours, theirs, 1.3)
