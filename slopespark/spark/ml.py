"""Slope One as a Spark ML estimator, with the conventions of ALS."""

import atexit
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasPredictionCol
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
    MLReadable,
    MLWritable,
)
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.functions import arrow_udf

from slopespark.core.schemes import DEFAULT_SCHEME, scheme_named
from slopespark.errors import InputError, quoted
from slopespark.options import ScoreOptions, TrainOptions
from slopespark.places import place_of
from slopespark.spark.answers import lists, predictions
from slopespark.spark.scoring import list_tasks
from slopespark.spark.training import run_training
from slopespark.store.census import indices_of
from slopespark.store.draft import copy_version
from slopespark.store.opened import Opened
from slopespark.store.version import Version, published

COLD_STARTS = ("nan", "drop", "fallback")


def _text(name: str, about: str) -> "Param[str]":
    return Param(Params._dummy(), name, about, TypeConverters.toString)


class _SlopeOneParams(HasPredictionCol):
    userCol = _text("userCol", "the column of user ids: text or integers")
    itemCol = _text("itemCol", "the column of item ids: text or integers")
    scheme = _text("scheme", "basic, weighted, bipolar or variance")
    rankBy = _text("rankBy", "what orders a list: relevance or rating")
    coldStartStrategy = _text("coldStartStrategy", "for a new user or item: nan, drop or fallback")

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(userCol="user", itemCol="item", coldStartStrategy="nan")
        self._setDefault(scheme=DEFAULT_SCHEME, rankBy="relevance")
        self.setParams(**params)

    def setParams(self, **params: Any) -> Self:
        if unknown := [name for name in params if not self._has(name)]:
            names = ", ".join(param.name for param in self.params)
            raise InputError(f"SlopeOne has no parameter {unknown[0]}. It has: {names}.")
        return self._set(**params)

    def __getattr__(self, method: str) -> Any:
        """setUserCol, getUserCol and so on, for every parameter."""
        verb, name = method[:3], method[3:4].lower() + method[4:]
        if verb not in ("get", "set") or not self._has(name):
            raise AttributeError(method)
        return (
            (lambda: self.getOrDefault(name))
            if verb == "get"
            else lambda value: self._set(**{name: value})
        )

    def _has(self, name: str) -> bool:
        return isinstance(getattr(type(self), name, None), Param)


class SlopeOne(
    _SlopeOneParams,
    Estimator["SlopeOneModel"],
    DefaultParamsReadable["SlopeOne"],
    DefaultParamsWritable,
):
    """Use it as `pyspark.ml.recommendation.ALS`. On a cluster, `modelPath` must be shared."""

    ratingCol = _text("ratingCol", "the column of ratings")
    modelPath = _text("modelPath", "the model folder to publish in; by default a temporary one")
    scale: "Param[list[float]]" = Param(
        Params._dummy(), "scale", "the lowest and highest rating", TypeConverters.toListFloat
    )

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        self._setDefault(ratingCol="rating", modelPath=None, scale=None)

    def _fit(self, dataset: DataFrame) -> "SlopeOneModel":
        user, item, rating = self.getUserCol(), self.getItemCol(), self.getRatingCol()
        columns = {"user_column": user, "item_column": item, "rating_column": rating}
        options = TrainOptions(scale=self.getScale(), scheme=self.getScheme(), **columns)
        if not (folder := self.getModelPath()):
            folder = tempfile.mkdtemp(prefix="slopespark-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
        version = run_training(dataset.sparkSession, dataset, None, folder, options)
        types = dict(
            dataset.select(F.col(user).alias("userType"), F.col(item).alias("itemType")).dtypes
        )
        return self._copyValues(SlopeOneModel(version, **types))


class SlopeOneModel(_SlopeOneParams, Model, MLReadable["SlopeOneModel"], MLWritable):
    userType = _text("userType", "the type that user ids had in training")
    itemType = _text("itemType", "the type that item ids had in training")

    def __init__(self, version: Version, **params: Any) -> None:
        super().__init__(**params)
        self._version = version

    def _transform(self, dataset: DataFrame) -> DataFrame:
        version, scheme = self._version, scheme_named(self.getScheme())
        if (strategy := self.getColdStartStrategy().lower()) not in COLD_STARTS:
            raise InputError(
                f"coldStartStrategy cannot be {quoted(strategy)}. Use nan, drop or fallback."
            )

        def predict(batches: Iterator[tuple[pa.Array, pa.Array]]) -> Iterator[pa.Array]:
            opened = Opened.of(version)
            for users, items in batches:
                pairs = pa.table({"user": users.fill_null(""), "item": items.fill_null("")})
                ratings = predictions(opened, pairs, scheme)["rating"].combine_chunks()
                if strategy != "fallback":
                    known = [
                        u
                        for u in pairs["user"].unique().to_pylist()
                        if opened.position_of(u) is not None
                    ]
                    warm = pc.is_in(users, pa.array(known, users.type))
                    warm = pc.and_(
                        warm, pa.array(indices_of(pairs["item"], opened.items["id"]) >= 0)
                    )
                    ratings = pc.if_else(warm, ratings, float("nan"))
                yield ratings.cast(pa.float32())

        user, item = _id_text(dataset, self.getUserCol()), _id_text(dataset, self.getItemCol())
        # A user's rows are answered together, so bring them together.
        by_user = dataset.repartition(user).sortWithinPartitions(user)
        udf = arrow_udf(predict, "float")  # type: ignore[call-overload]
        udf = udf.asNondeterministic()  # Or a filter would run it twice.
        scored = by_user.withColumn(self.getPredictionCol(), udf(user, item))
        return scored.where(~F.isnan(self.getPredictionCol())) if strategy == "drop" else scored

    def recommendForAllUsers(self, numItems: int) -> DataFrame:
        """For each user, `recommendations`: an array of (item, predicted rating), best first."""
        spark = SparkSession.active()
        every = spark.range(
            self._version.manifest.counts.users, numPartitions=list_tasks(spark, self._version)
        )
        return self._lists(every, numItems)

    def recommendForUserSubset(self, dataset: DataFrame, numItems: int) -> DataFrame:
        """The same for the known users among `dataset`."""
        return self._lists(
            dataset.select(_id_text(dataset, self.getUserCol())).dropna().distinct(), numItems
        )

    def _lists(self, users: DataFrame, top: int) -> DataFrame:
        """`users` has ids as text, or positions among the model's users."""
        version, options = (
            self._version,
            ScoreOptions(top=top, scheme=self.getScheme(), rank_by=self.getRankBy()),
        )

        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            opened = Opened.of(version)
            for batch in batches:
                found = (
                    u if isinstance(u, int) else opened.position_of(u) for u in batch[0].to_pylist()
                )
                for table in lists(opened, [at for at in found if at is not None], options):
                    yield from table.select(["user", "rank", "item", "rating"]).to_batches()

        rows = users.mapInArrow(run, "user string, rank long, item string, rating double")
        item = F.col("item").cast(self.getItemType()).alias(self.getItemCol())
        entry = F.struct(item, F.col("rating").cast("float").alias("rating"))
        ranked = F.array_sort(F.collect_list(F.struct("rank", entry.alias("entry"))))
        user = F.col("user").cast(self.getUserType()).alias(self.getUserCol())
        return rows.groupBy(user).agg(ranked["entry"].alias("recommendations"))

    def write(self) -> "_Writer":
        return _Writer(self)

    @classmethod
    def read(cls) -> "_Reader":
        return _Reader(cls)  # type: ignore[arg-type]


def _id_text(frame: DataFrame, name: str) -> Column:
    """As training reads ids: a whole number in a float column has no decimals."""
    column, [(_, kind)] = F.col(name), frame.select(name).dtypes
    if kind.startswith(("float", "double", "decimal")):
        whole = column.try_cast("long")
        return F.when(column == whole, whole.cast("string")).otherwise(column.cast("string"))
    return column.cast("string")


class _Writer(DefaultParamsWriter):
    """Saves the parameters as Spark does, and beside them an ordinary model folder."""

    def saveImpl(self, path: str) -> None:
        super().saveImpl(path)
        assert isinstance(self.instance, SlopeOneModel)
        copy_version(self.instance._version, place_of(path) / "model")


class _Reader(DefaultParamsReader[SlopeOneModel]):
    def load(self, path: str) -> SlopeOneModel:
        metadata = self.loadMetadata(path, self.sparkSession)
        with published(place_of(path).absolute() / "model") as version:
            model = SlopeOneModel(version)._resetUid(metadata["uid"])
        self.getAndSetParams(model, metadata)
        return model
