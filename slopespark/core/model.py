"""Predictions and lists on item indices, for the Predictor and for batch scoring alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.fallbacks import with_fallbacks
from slopespark.core.matrix import PairMatrix
from slopespark.core.query import UNKNOWN, Query
from slopespark.core.ranking import best_first
from slopespark.core.scale import Scale

# From this share of the catalogue on, one pass over the user's rows beats a look-up per target.
MANY_TARGETS = 1 / 25


class Answers(NamedTuple):
    targets: Ints
    unclipped: Floats
    support: Ints
    fallbacks: Ints  # Indices into FALLBACKS.


@dataclass(frozen=True)
class Model:
    matrix: PairMatrix
    scale: Scale
    raters: Ints  # By item.
    rating_sums: Floats

    @cached_property
    def item_means(self) -> Floats:
        """By item, and then NaN, which the index UNKNOWN finds."""
        return np.append(self.rating_sums / self.raters, np.nan)

    @cached_property
    def global_mean(self) -> float:
        return float(self.rating_sums.sum() / self.raters.sum())

    def predict(self, query: Query, targets: Ints) -> Answers:
        if len(targets) >= max(16, MANY_TARGETS * len(self.raters)):
            support, values = (every[targets] for every in self.matrix.predict_all(query))
        else:
            found = [self.matrix.predict_one(query, max(t, 0)) for t in targets.tolist()]
            support, values = np.array(found).reshape(-1, 2).T
        return self._answers(query, targets, np.where(targets == UNKNOWN, 0, support), values)

    def unrated(self, query: Query) -> Ints:
        unrated = np.ones(len(self.raters), dtype=bool)
        unrated[query.rated] = False
        return np.flatnonzero(unrated)

    def recommend(self, query: Query, top: int, min_support: int) -> tuple[Answers, Floats]:
        """The best unrated items, and the scores that they are ranked by."""
        candidates = self.unrated(query)
        support, values = (every[candidates] for every in self.matrix.predict_all(query))
        scores, evidence = values, np.minimum(self.raters[candidates], support)
        if np.isnan(query.mean):
            scores, evidence = self.item_means[candidates], self.raters[candidates]
        best = best_first(scores, evidence, self.scale, top, min_support)
        return self._answers(query, candidates[best], support[best], values[best]), scores[best]

    def _answers(self, query: Query, targets: Ints, support: Floats, values: Floats) -> Answers:
        means = query.mean, self.item_means[targets], self.global_mean
        values, fallbacks = with_fallbacks(values, support > 0, *means)
        return Answers(targets, values, support.astype(np.int64), fallbacks)
