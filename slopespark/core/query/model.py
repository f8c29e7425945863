"""Predictions on item indices, for the Predictor and for batch scoring alike."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.fallbacks import BIASES, with_fallbacks
from slopespark.core.query import relevance
from slopespark.core.query.matrix import CELLS_PER_PASS, PairMatrix
from slopespark.core.query.voters import UNKNOWN, Query
from slopespark.core.query.voting import vote_for_all, vote_for_some
from slopespark.core.scale import Scale
from slopespark.core.variance import Baseline, leaning_on

# From this share of the catalogue on, one pass over the user's rows beats a look-up per target.
MANY_TARGETS = 1 / 10
MOST_LOOK_UPS = 1 << 20


class Answers(NamedTuple):
    targets: Ints
    unclipped: Floats
    support: Ints
    fallbacks: Ints  # Indices into FALLBACKS.

    def at(self, positions: Ints) -> "Answers":
        return Answers._make(column[positions] for column in self)


class Votes(NamedTuple):
    """For each voter of a query. The prediction is the mean of the estimates by their weights."""

    count: Floats  # type: ignore[assignment]
    deviation: Floats
    weight: Floats
    estimate: Floats


@dataclass(frozen=True)
class Model:
    matrix: PairMatrix
    scale: Scale
    raters: Ints  # By item.
    rating_sums: Floats
    rating_square_sums: Floats
    _: KW_ONLY
    sharpen: relevance.Sharpen = relevance.sharpened_rows  # See `core.query.many_lists`.

    @cached_property
    def item_means(self) -> Floats:
        """By item, NaN for one with no raters; and then NaN, which the index UNKNOWN finds."""
        return np.append(self.rating_sums / np.where(self.raters, self.raters, np.nan), np.nan)

    @cached_property
    def global_mean(self) -> float:
        total = self.raters.sum()
        return float(self.rating_sums.sum() / total) if total else sum(self.scale) / 2

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline.of(self.raters, self.rating_sums, self.rating_square_sums)

    @cached_property
    def damping(self) -> Floats:
        return relevance.damping(self.raters)

    def unrated(self, query: Query) -> Ints:
        unrated = self.raters > 0
        unrated[query.rated] = False
        return np.flatnonzero(unrated)

    def predict(self, query: Query, targets: Ints) -> Answers:
        known, width = np.maximum(targets, 0), len(self.raters)
        if len(targets) > min(MANY_TARGETS * width, MOST_LOOK_UPS / (len(query.items) + 1)):
            counts, values = (every[known] for every in vote_for_all(self.matrix, query, width))
        else:
            counts, values = vote_for_some(self.matrix, query, known)
        support = np.where(targets == UNKNOWN, 0, counts).astype(np.int64)
        if query.scheme.steady:
            values = self._steady_predictions(query, targets, np.flatnonzero(support))
            return Answers(targets, values, support, np.where(support, 0, BIASES))
        means = query.mean, self.item_means[targets], self.global_mean
        values, fallbacks = with_fallbacks(values, support > 0, *means)
        return Answers(targets, values, support, fallbacks)

    def votes(self, query: Query, target: int) -> Votes:
        targets = np.array([target])
        [cells] = self.matrix.block(targets, query.items, query.layers)
        count, weight = cells[:, 0], query.scheme.weigh(cells)[:, 0]
        deviation = cells[:, 1] / self.matrix.steps / np.maximum(count, 1)
        estimate = query.factors[1] + deviation
        if query.scheme.steady:
            [weight], _ = self._steady_votes(query, targets)
            estimate = leaning_on(self._base(query, targets), weight.sum(), weight.sum() * estimate)
        return Votes(count, deviation, weight, estimate)

    def _steady_predictions(self, query: Query, targets: Ints, supported: Ints) -> Floats:
        weight, total = sums = np.zeros((2, len(targets)))
        at_once = CELLS_PER_PASS // (len(query.items) + 1) + 1
        for start in range(0, len(supported), at_once):
            some = supported[start : start + at_once]
            sums[:, some] = np.sum(self._steady_votes(query, targets[some]), axis=2)
        return leaning_on(self._base(query, targets), weight, total)

    def _steady_votes(self, query: Query, targets: Ints) -> tuple[Floats, Floats]:
        """[target, voter] = w_ji, and w_ji (dev_ji + u_i)."""
        cells, steps = self.matrix.block(targets, query.items), self.matrix.steps
        count, diff_sum = cells[..., 0], cells[..., 1] / steps
        squares = self.matrix.squares(targets, query.items) / steps**2
        trust = self.baseline.steadiness(targets[:, None], query.items, count, diff_sum, squares)
        return trust * count, trust * (diff_sum + count * query.ratings)

    def _base(self, query: Query, targets: Ints) -> Floats:
        item_biases = float(self.baseline.biases[query.rated].sum())
        return self.baseline.base(targets, query.size, query.mean, item_biases)
