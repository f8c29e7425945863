"""Training ml-1m, up to the published model."""

from collections.abc import Iterator
from functools import partial

import pyarrow.parquet as pq
from pyspark.ml.recommendation import ALS

from benchmarks.jobs import train_job
from benchmarks.measure import Figure, duration, faster, medians, slower
from benchmarks.peers import duckdb_join, surprise_fit
from benchmarks.workspace import Workspace
from slopespark import Predictor
from slopespark.spark import train
from slopespark.spark.session import spark_session


def figures(space: Workspace) -> Iterator[Figure]:
    parquet, model = space.ml_1m_parquet, space.scratch / "training"
    duckdb, surprise, fit = medians(
        [
            partial(duckdb_join, parquet, space.scratch / "duckdb.parquet"),
            partial(surprise_fit, space.ml_1m),
            lambda: Predictor.fit(pq.read_table(parquet)),
        ],
        rounds=2,
    )
    with spark_session(large_heap=True) as spark:
        tiles, text, frame, als = medians(
            [
                partial(train_job, spark, model, parquet),
                partial(train_job, spark, model, space.ml_1m),
                lambda: train(spark.read.parquet(str(parquet)), model),
                lambda: ALS(seed=0).fit(spark.read.parquet(str(parquet))),
            ],
            rounds=3,
            warm_ups=2,
        )
        [self_join] = medians([partial(train_job, spark, model, parquet, "self-join")], rounds=1)
    yield faster("`tiles` against `self-join`", tiles, self_join, 20)
    yield faster("`tiles` against Surprise's load and fit", tiles, surprise, 2)
    yield faster("`tiles` against the same join in DuckDB", tiles, duckdb, 1)
    yield faster("`tiles` against Spark ALS's default fit", tiles, als, 1)
    yield slower("From the `::` file against Parquet", text, tiles, 1.5)
    yield faster("`Predictor.fit` against Surprise's load and fit", fit, surprise, 5)
    yield Figure("From a DataFrame, through `slopespark.spark.train`", duration(frame))
