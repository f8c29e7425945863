"""Spark ALS as an accuracy peer: tune it on a validation split, then measure it on the test set."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession

from benchmarks.workspace import every_fifth
from slopespark.core.arrays import Floats
from slopespark.core.evaluation.metrics import list_measures, relevant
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
        """nDCG@10, and the number of items listed. A user without factors gets the most popular."""
        ids, vectors = self.items.index, self.items.values
        rated = self.training.groupby("user")["item"].agg(list)
        popularity = self.training["item"].value_counts()[ids].to_numpy(float)
        gains, listed = [], set()
        for user, wanted in test[relevant(test["rating"].values, self.scale)].groupby("user")[
            "item"
        ]:
            scores = popularity
            if user in self.users.index:
                scores = vectors @ self.users.loc[user].values
                scores[ids.get_indexer(rated[user])] = -np.inf
            best = ids.values[np.argsort(-scores)[:10]]
            gains.append(list_measures(best, wanted.values, 10)[0])
            listed.update(best)
        return float(np.mean(gains)), len(listed)


def tuned(
    spark: SparkSession,
    training: pd.DataFrame,
    grid: list[dict[str, Any]],
    loss: Callable[[Factors, pd.DataFrame], float],
) -> Factors:
    rest, validation = every_fifth(training)
    best = min(grid, key=lambda settings: loss(Factors.fit(spark, rest, settings), validation))
    return Factors.fit(spark, training, best)
