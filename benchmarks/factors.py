"""Spark ALS as a peer: tune it on a validation split, then measure it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession

from benchmarks.list_peers import measure_lists
from benchmarks.workspace import every_fifth
from slopespark.core.arrays import Floats
from slopespark.core.scale import Scale

EXPLICIT = [
    {"rank": rank, "regParam": reg}
    for rank, reg in [(10, 0.05), (10, 0.25), (40, 0.06), (40, 0.12)]
]
IMPLICIT = [
    {"implicitPrefs": True, "rank": rank, "regParam": reg, "alpha": alpha}
    for rank, reg, alpha in [(4, 0.1, 1.0), (12, 0.1, 0.3), (32, 0.05, 0.3)]
]


@dataclass
class Factors:
    """ALS sees ratings stretched to 1 to 5, so that one grid of settings fits every scale."""

    training: pd.DataFrame
    users: pd.DataFrame
    items: pd.DataFrame

    @classmethod
    def fit(
        cls, spark: SparkSession, training: pd.DataFrame, settings: dict[str, Any]
    ) -> "Factors":
        ratings = training["rating"]
        stretched = training.assign(
            rating=np.interp(ratings, (ratings.min(), ratings.max()), (1, 5))
        )
        model = ALS(seed=0, numUserBlocks=2, numItemBlocks=2, **settings).fit(
            spark.createDataFrame(stretched)
        )
        tables: Iterable[pd.DataFrame] = (
            factors.toPandas() for factors in (model.userFactors, model.itemFactors)
        )
        return cls(
            training, *(pd.DataFrame(list(t["features"]), t["id"]).sort_index() for t in tables)
        )

    @property
    def scale(self) -> Scale:
        return Scale(self.training["rating"].min(), self.training["rating"].max())

    def predict(self, test: pd.DataFrame) -> Floats:
        """Where ALS has no factors, the same means stand in as for Slope One."""
        raw = np.sum(
            self.users.reindex(test["user"]).values * self.items.reindex(test["item"]).values,
            axis=1,
        )
        user, item = (
            test[by].map(self.training.groupby(by)["rating"].mean()) for by in ("user", "item")
        )
        fallback = user.fillna(item).fillna(self.training["rating"].mean())
        return np.asarray(np.where(np.isnan(raw), fallback, np.interp(raw, (1, 5), self.scale)))

    def lists(self, test: pd.DataFrame) -> tuple[float, int]:
        users, vectors = self.users, self.items.values
        return measure_lists(
            self.training,
            test,
            lambda u: vectors @ users.loc[u].values if u in users.index else None,
        )


def tuned(
    spark: SparkSession,
    training: pd.DataFrame,
    grid: list[dict[str, Any]],
    loss: Callable[[Factors, pd.DataFrame], float],
) -> Factors:
    rest, validation = every_fifth(training)
    best = min(grid, key=lambda settings: loss(Factors.fit(spark, rest, settings), validation))
    return Factors.fit(spark, training, best)
