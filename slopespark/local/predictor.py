"""Answer online queries from a published model."""

from bisect import bisect_left
from collections.abc import Iterable
from math import isnan
from numbers import Integral
from typing import Self

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.matrix import PairMatrix, Query
from slopespark.core.ranking import DEFAULT_MIN_SUPPORT, RANKINGS, best_first
from slopespark.core.scale import steps_per_point
from slopespark.core.schemes import DEFAULT_SCHEME, scheme_named
from slopespark.errors import InputError, quoted
from slopespark.local.answers import (
    GLOBAL_MEAN,
    ITEM_MEAN,
    USER_MEAN,
    Prediction,
    Reason,
    Recommendation,
)
from slopespark.local.cache import open_index
from slopespark.local.index import MATRIX_ARRAYS
from slopespark.local.queries import UNKNOWN, Id, Ratings, id_text, read_query
from slopespark.store.version import PathLike, Version

# From this many targets on, one pass over the user's rows beats a look-up for each target.
MANY_TARGETS = 256


class Predictor:
    """Predictions, recommendations and their reasons from one version of a model.

    A query is a user's ratings, as a mapping from item to rating. It may come from `ratings_of`,
    or from a visitor whom the model has never seen. One Predictor may serve many threads.
    """

    def __init__(self, version: Version) -> None:
        """Internal: use `Predictor.open`."""
        self._arrays = arrays = open_index(version)
        steps = steps_per_point(version.manifest.decimals)
        self._matrix = PairMatrix(**{name: arrays[name] for name in MATRIX_ARRAYS}, steps=steps)
        self._scale = version.manifest.scale
        self._item_means: Floats = arrays["item_sums"] / arrays["item_raters"]
        self._global_mean = float(arrays["item_sums"].sum() / arrays["item_raters"].sum())
        items = version.items()
        self._ids: list[str] = items["id"].to_pylist()
        self._titles: list[str | None] = items["title"].to_pylist()
        self._index_of = {item: index for index, item in enumerate(self._ids)}

    @classmethod
    def open(cls, model: PathLike) -> Self:
        """Open the published version of a model folder, and stay on it."""
        return cls(Version.current(model))

    def ratings_of(self, user: Id) -> dict[str, float]:
        """The ratings that a user had in training: none, for a user whom the model lacks."""
        text, bounds = self._arrays["user_text"], self._arrays["user_bounds"]

        def id_at(position: int) -> bytes:
            return text[bounds[position] : bounds[position + 1]].tobytes()

        wanted, users = id_text(user).encode(errors="surrogatepass"), range(len(bounds) - 1)
        position = bisect_left(users, wanted, key=id_at)
        if position not in users or id_at(position) != wanted:
            return {}
        rows = slice(*self._arrays["user_spans"][position])
        items = map(self._ids.__getitem__, self._arrays["rated_items"][rows].tolist())
        return dict(zip(items, self._arrays["rated_values"][rows].tolist(), strict=True))

    def predict(
        self, ratings: Ratings, items: Iterable[Id] | None = None, *, scheme: str | None = None
    ) -> list[Prediction]:
        """Predict `items`, in their order; by default every unrated item, in the order of ids."""
        query, _, rated = self._query(ratings, scheme)
        if isinstance(items, str | int):
            raise InputError(f"The items are one id, not a list. Pass [{items!r}].")
        if items is None:
            ids = [self._ids[index] for index in self._unrated(rated).tolist()]
        else:
            ids = [id_text(item) for item in items]
        every = self._matrix.predict_all(query) if len(ids) >= MANY_TARGETS else None
        predictions = []
        for item in ids:
            target = self._index_of.get(item, UNKNOWN)
            if target == UNKNOWN:
                support, value = 0.0, query.mean
            elif every:
                support, value = every[0].item(target), every[1].item(target)
            else:
                support, value = self._matrix.predict_one(query, target)
            predictions.append(self._prediction(item, target, support, value))
        return predictions

    def recommend(
        self,
        ratings: Ratings,
        top: int = 10,
        *,
        scheme: str | None = None,
        rank_by: str | None = None,
        min_support: int = DEFAULT_MIN_SUPPORT,
    ) -> list[Recommendation]:
        """The `top` unrated items, best first, by their prediction before clipping.

        Items with fewer than `min_support` raters or co-ratings rank last. Ties go by item id.
        """
        _check_count("top", top)
        _check_count("min_support", min_support)
        if rank_by not in (None, *RANKINGS):
            raise InputError(f"There is no ranking {quoted(rank_by)}. Use {' or '.join(RANKINGS)}.")
        query, _, rated = self._query(ratings, scheme)
        (support, values), raters = self._matrix.predict_all(query), self._arrays["item_raters"]
        if isnan(query.mean):
            scores, evidence = self._item_means, raters
        else:
            scores, evidence = values, np.minimum(raters, support)
        candidates = self._unrated(rated)
        order = best_first(scores[candidates], evidence[candidates], self._scale, top, min_support)
        listed = []
        for target in candidates[order].tolist():
            p = self._prediction(self._ids[target], target, support[target], values.item(target))
            fields = p.item, p.rating, p.unclipped, p.support, p.fallback, p.title
            listed.append(Recommendation(*fields, score=p.unclipped))
        return listed

    def explain(self, ratings: Ratings, item: Id, *, scheme: str | None = None) -> list[Reason]:
        """The ratings that produced a prediction, largest share first; none if it fell back."""
        query, given, _ = self._query(ratings, scheme)
        target = self._index_of.get(id_text(item), UNKNOWN)
        if target == UNKNOWN:
            return []
        cells = self._matrix.cells(query, target)
        weights = query.scheme.weigh(cells)[:, 0]
        shares = weights / (weights.sum() or 1)
        reasons = []
        for voter in np.flatnonzero(weights).tolist():
            (count, diff_sum), index = cells[voter].tolist(), query.items[voter]
            deviation = diff_sum / self._matrix.steps / count
            reasons.append(
                Reason(
                    item=self._ids[index],
                    rating=given.item(voter),
                    deviation=deviation,
                    support=int(count),
                    estimate=query.factors.item(1, voter) + deviation,
                    share=shares.item(voter),
                    title=self._titles[index],
                )
            )
        return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))

    def _query(self, ratings: Ratings, scheme: str | None) -> tuple[Query, Floats, Ints]:
        named = scheme_named(DEFAULT_SCHEME if scheme is None else scheme)
        return read_query(ratings, self._index_of, named)

    def _unrated(self, rated: Ints) -> Ints:
        unrated = np.ones(len(self._ids), dtype=bool)
        unrated[rated] = False
        return np.flatnonzero(unrated)

    def _prediction(self, item: str, target: int, support: float, value: float) -> Prediction:
        """Without support, `value` is the user's mean, or NaN if there is none."""
        if support:
            fallback = None
        elif not isnan(value):
            fallback = USER_MEAN
        elif target != UNKNOWN:
            value, fallback = self._item_means.item(target), ITEM_MEAN
        else:
            value, fallback = self._global_mean, GLOBAL_MEAN
        title = None if target == UNKNOWN else self._titles[target]
        return Prediction(item, self._scale.clip(value), value, int(support), fallback, title)


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
