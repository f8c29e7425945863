"""Whole processes: `train` beside a trivial Spark job, and the local engine beside Spark."""

import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import SLOPESPARK, Figure, medians, run, slower
from benchmarks.workspace import Workspace, at_hand, every_fifth, table_of

# On Spark's defaults, but for keeping to loopback.
TRIVIAL = """
import os, sys
os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
from pyspark.sql import SparkSession
with SparkSession.builder.getOrCreate() as spark:
    spark.range(2).mapInArrow(lambda batches: batches, "id long").collect()
"""
LOCAL = "--engine", "local"


def figures(space: Workspace) -> Iterator[Figure]:
    train = "train", space.ml_1m, "--model", space.scratch / "cold", "--keep", 1
    trivial, on_spark, local = medians(
        [
            partial(run, sys.executable, "-c", TRIVIAL),
            partial(run, *SLOPESPARK, *train),
            partial(run, *SLOPESPARK, *train, *LOCAL),
        ],
        rounds=3,
    )
    yield slower("ml-1m on Spark, against one trivial Arrow job", on_spark, trivial, 1.2)
    yield slower("With `--engine local`", local, trivial, 0.35)

    for name in at_hand("ml-100k", "ml-1m"):
        yield from _local_against_spark(space, name)


def _local_against_spark(space: Workspace, name: str) -> Iterator[Figure]:
    rest, held_out = every_fifth(table_of(name))
    training = space.parquet("training", rest)
    test = space.parquet("test", held_out)
    changes = space.parquet("changes", held_out.sample(1000, random_state=0))
    model = space.scratch / f"cold-{name}"
    run(*SLOPESPARK, "train", training, "--model", model, *LOCAL)
    for what, call, most in [
        ("holdout", ["evaluate", training, "--test", test, "--protocol", "holdout"], 0.25),
        ("update by 1,000 ratings", ["update", changes, "--model", model, "--keep", 1], 0.35),
    ]:
        works = [partial(run, *SLOPESPARK, *call, *engine) for engine in (LOCAL, ())]
        works[0]()  # Leaves the compiled loops on disk.
        local, on_spark = medians(works, rounds=3, warm_ups=0)
        yield slower(f"A local {what} on {name}, against Spark's", local, on_spark, most)
