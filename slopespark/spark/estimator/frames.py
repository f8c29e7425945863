"""A model's answers as lazy DataFrames and columns, with ids as text."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.functions import pandas_udf
from pyspark.sql.types import FloatType

from slopespark.batch.rating_columns import indices_of
from slopespark.batch.scoring.answers import audiences, index_in_task, predictions
from slopespark.batch.scoring.list_tables import filters_in, lists
from slopespark.batch.scoring.score_job import list_tasks
from slopespark.core.query.pairs import UNKNOWN
from slopespark.model.version import Version
from slopespark.options import ScoreOptions
from slopespark.spark.actions import cores
from slopespark.spark.estimator.id_columns import as_text

# Entries of one list are in the order of `rank`, and then of their ids.
_ENTRIES = "user string, item string, rating double, rank double"


def predicted(version: Version, scheme: int, user: Column, item: Column, cold: bool) -> Column:
    """The prediction of each row. For a new user or item it is NaN, unless `cold` allows them."""

    def predict(batches: Iterator[tuple[pd.Series, pd.Series]]) -> Iterator[pd.Series]:
        index = index_in_task(version)
        for batch in batches:
            users, items = (as_text(pa.array(ids, from_pandas=True)) for ids in batch)
            pairs = pa.table({"user": users, "item": items})
            ratings = predictions(index, pairs, scheme)["rating"].to_numpy()
            coded = users.dictionary_encode()
            known = np.array([index.position_of(u) is not None for u in coded.dictionary.tolist()])
            warm = indices_of(pairs["item"], index.items["id"]) != UNKNOWN
            warm &= known[coded.indices.to_numpy()]
            yield pd.Series(np.where(warm | cold, ratings, np.nan), dtype=np.float32)

    # Given "float", Spark 3.5 leaves a caught exception that keeps the model, and so its folder.
    udf = pandas_udf(predict, FloatType())  # type: ignore[call-overload]
    # Unless it is nondeterministic, a filter runs it twice. Pandas hands NaN over as null.
    return F.coalesce(udf.asNondeterministic()(user, item), F.lit(float("nan")).cast("float"))


def user_positions(spark: SparkSession, version: Version) -> DataFrame:
    users = version.manifest.counts.users
    return spark.range(users, numPartitions=list_tasks(cores(spark), users)).toDF("position")


def items_for_users(version: Version, users: DataFrame, options: ScoreOptions) -> DataFrame:
    """The entries of each user's list. `users` has one column: `position`, or else ids."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        index = index_in_task(version)
        for batch in batches:
            if batch.schema.names == ["position"]:
                known = index.user_ids(batch[0].to_pylist())
            else:
                asked = as_text(batch[0]).to_pylist()
                known = [user for user in asked if index.position_of(user) is not None]
            for table in lists(index, known, options, index.snapshot.select(filters_in(options))):
                entries = table.select(["user", "item", "rating"])
                yield from entries.append_column("rank", table["rank"].cast("double")).to_batches()

    return users.mapInArrow(run, _ENTRIES)


def users_for_items(
    spark: SparkSession, version: Version, items: DataFrame | None, top: int, scheme: int
) -> DataFrame:
    """Each task's `top` users for each item, among its share of the users."""
    tasks = list_tasks(cores(spark), version.manifest.counts.users)
    shares = spark.range(tasks, numPartitions=tasks)
    if items is not None:
        shares = shares.crossJoin(F.broadcast(items.toDF("id").agg(F.collect_set("id"))))

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        index = index_in_task(version)
        for batch in batches:
            targets = np.arange(len(index.items))
            if batch.num_columns > 1:
                asked = pa.chunked_array([as_text(batch[1].flatten())])
                targets = np.intersect1d(targets, indices_of(asked, index.items["id"]))
            for task in batch[0].to_pylist():
                found = audiences(index, index.users[task::tasks], targets, top, scheme)
                yield from found.to_batches()

    names = ["task"] if items is None else ["task", "ids"]
    return shares.toDF(*names).mapInArrow(run, _ENTRIES)


def gathered(entries: DataFrame, owner: Column, member: str, entry: Column, top: int) -> DataFrame:
    """For each owner, the array `recommendations` of its first `top` entries."""
    ranked = F.array_sort(F.collect_list(F.struct("rank", member, entry.alias("entry"))))
    best = F.slice(ranked["entry"], 1, min(top, 2**31 - 1))
    return entries.groupBy(owner).agg(best.alias("recommendations"))
