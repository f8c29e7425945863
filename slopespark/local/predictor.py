"""Answer online queries from a published model."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Self

import numpy as np

from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.model import Answers
from slopespark.core.query import UNKNOWN, Query
from slopespark.core.ranking import DEFAULT_MIN_SUPPORT, RANKINGS
from slopespark.core.schemes import DEFAULT_SCHEME, scheme_named
from slopespark.errors import InputError, quoted
from slopespark.local.answers import Prediction, Reason, Recommendation
from slopespark.local.queries import Id, Ratings, id_text, read_query
from slopespark.store.opened import Opened
from slopespark.store.version import PathLike, Version


class Predictor:
    """Predictions, recommendations and their reasons from one version of a model.

    A query is a user's ratings, as a mapping from item to rating. It may come from `ratings_of`,
    or from a visitor whom the model has never seen. One Predictor may serve many threads.
    """

    def __init__(self, version: Version) -> None:
        """Internal: use `Predictor.open`."""
        self._opened = Opened(version)
        self._model, items = self._opened.model, self._opened.items
        self._ids: list[str] = items["id"].to_pylist()
        self._titles: list[str | None] = items["title"].to_pylist()
        self._index_of = {item: index for index, item in enumerate(self._ids)}

    @classmethod
    def open(cls, model: PathLike) -> Self:
        """Open the published version of a model folder, and stay on it."""
        return cls(Version.current(model))

    def ratings_of(self, user: Id) -> dict[str, float]:
        """The ratings that a user had in training: none, for a user whom the model lacks."""
        items, values = self._opened.ratings_of(id_text(user))
        return dict(zip(map(self._ids.__getitem__, items.tolist()), values.tolist(), strict=True))

    def predict(
        self, ratings: Ratings, items: Iterable[Id] | None = None, *, scheme: str | None = None
    ) -> list[Prediction]:
        """Predict `items`, in their order; by default every unrated item, in the order of ids."""
        query = self._query(ratings, scheme)
        if isinstance(items, str | int):
            raise InputError(f"The items are one id, not a list. Pass [{items!r}].")
        if items is None:
            ids = [self._ids[index] for index in self._model.unrated(query).tolist()]
        else:
            ids = [id_text(item) for item in items]
        targets = [self._index_of.get(item, UNKNOWN) for item in ids]
        if len(ids) == 1 and targets[0] != UNKNOWN:  # The commonest call is spared all arrays.
            support, value = self._model.matrix.predict_one(query, targets[0])
            if support:
                rating, title = self._model.scale.clip(value), self._titles[targets[0]]
                return [Prediction(ids[0], rating, value, int(support), None, title)]
        answers = self._fields(self._model.predict(query, np.array(targets, np.int64)))
        return [Prediction(item, *fields) for item, fields in zip(ids, answers, strict=True)]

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
        query = self._query(ratings, scheme)
        answers, scores = self._model.recommend(query, top, min_support)
        listed = zip(answers.targets.tolist(), self._fields(answers), scores.tolist(), strict=True)
        return [
            Recommendation(self._ids[target], *fields, score) for target, fields, score in listed
        ]

    def explain(self, ratings: Ratings, item: Id, *, scheme: str | None = None) -> list[Reason]:
        """The ratings that produced a prediction, largest share first; none if it fell back."""
        query = self._query(ratings, scheme)
        target = self._index_of.get(id_text(item), UNKNOWN)
        if target == UNKNOWN:
            return []
        cells = self._model.matrix.cells(query, target)
        weights = query.scheme.weigh(cells)[:, 0]
        shares = weights / (weights.sum() or 1)
        reasons = []
        for voter in np.flatnonzero(weights).tolist():
            (count, diff_sum), index = cells[voter].tolist(), query.items[voter]
            deviation = diff_sum / self._model.matrix.steps / count
            reasons.append(
                Reason(
                    item=self._ids[index],
                    rating=query.ratings.item(voter),
                    deviation=deviation,
                    support=int(count),
                    estimate=query.factors.item(1, voter) + deviation,
                    share=shares.item(voter),
                    title=self._titles[index],
                )
            )
        return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))

    def _query(self, ratings: Ratings, scheme: str | None) -> Query:
        named = scheme_named(DEFAULT_SCHEME if scheme is None else scheme)
        return read_query(ratings, self._index_of, named)

    def _fields(
        self, answers: Answers
    ) -> Iterator[tuple[float, float, int, str | None, str | None]]:
        """The fields of each Prediction that follow its item."""
        for target, value, support, fallback in zip(*(a.tolist() for a in answers), strict=True):
            title = None if target == UNKNOWN else self._titles[target]
            yield self._model.scale.clip(value), value, support, FALLBACKS[fallback], title


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
