"""Evaluation and batch scoring on ml-1m, with Spark warm."""

from collections.abc import Iterator

import surprise
from pyspark.ml.recommendation import ALS

from benchmarks.jobs import evaluate_job, list_job
from benchmarks.measure import SLOPESPARK, Figure, duration, faster, medians, run, seconds, slower
from benchmarks.peers import surprise_predict
from benchmarks.workspace import Workspace, every_fifth
from slopespark.spark.session import spark_session


def figures(space: Workspace) -> Iterator[Figure]:
    training, test = every_fifth(space.ml_1m_table)
    files, model = (
        (space.parquet("training", training), space.parquet("test", test)),
        space.ml_1m_model,
    )
    flags = "--protocol", "holdout", "--scheme", "basic"
    cold = seconds(lambda: run(*SLOPESPARK, "evaluate", files[0], "--test", files[1], *flags))
    peer = seconds(lambda: surprise_predict(surprise.SlopeOne(), training, test))
    with spark_session(large_heap=True) as spark:
        [holdout] = medians(
            [lambda: evaluate_job(spark, *files, protocol="holdout", scheme="basic")], 3
        )
        als = ALS(seed=0).fit(spark.read.parquet(str(space.ml_1m_parquet)))
        ours, theirs = medians(
            [
                lambda: list_job(spark, model, space.scratch / "lists"),
                lambda: als.recommendForAllUsers(10).write.parquet(
                    str(space.scratch / "als"), "overwrite"
                ),
            ],
            rounds=3,
            warm_ups=2,
        )
    yield faster("Holdout of `basic`, with training, against Surprise", holdout, peer, 3)
    yield Figure("Cold: the whole `slopespark evaluate` process", duration(cold))
    yield slower("Top-10 for all users, against ALS's `recommendForAllUsers`", ours, theirs, 1)
