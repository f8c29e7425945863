"""Answer online queries from a published model."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Self

import numpy as np

from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.model import Answers
from slopespark.core.query import UNKNOWN, Query, make_query
from slopespark.core.ranking import DEFAULT_MIN_SUPPORT, RANKINGS, best_first, rank
from slopespark.core.relevance import similarity
from slopespark.core.schemes import scheme_named
from slopespark.core.voting import vote_for_all, vote_for_one
from slopespark.errors import InputError, quoted
from slopespark.local.answers import Neighbour, Prediction, Reason, Recommendation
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
        self._scheme = version.manifest.scheme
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
        if items is None:
            ids = [self._ids[index] for index in self._model.unrated(query).tolist()]
        else:
            ids = _ids(items)
        targets = self._indices(ids)
        if len(ids) == 1 and targets[0] != UNKNOWN:  # The commonest call is spared all arrays.
            support, value = vote_for_one(self._model.matrix, query, targets[0])
            if support and not query.scheme.steady:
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
        candidates: Iterable[Id] | None = None,
        exclude: Iterable[Id] = (),
    ) -> list[Recommendation]:
        """The `top` unrated items, best first, from `candidates` if given, and none of `exclude`.

        `rank_by="relevance"`, the default, joins how strongly the user's items point to an item
        with its predicted rating. `"rating"` goes by the prediction alone, before clipping. Items
        with fewer than `min_support` raters or co-ratings rank last. Ties go by item id.
        """
        _check_count("top", top)
        _check_count("min_support", min_support)
        if rank_by not in (None, *RANKINGS):
            raise InputError(f"There is no ranking {quoted(rank_by)}. Use {' or '.join(RANKINGS)}.")
        query = self._query(ratings, scheme)
        eligible = self._model.unrated(query)
        if candidates is not None:
            eligible = eligible[np.isin(eligible, self._indices(_ids(candidates)))]
        if excluded := self._indices(_ids(exclude)):
            eligible = eligible[~np.isin(eligible, excluded)]
        answers, *rest = rank(
            self._model, query, eligible, top, rank_by or RANKINGS[0], min_support
        )
        entries = zip(
            answers.targets, self._fields(answers), *(c.tolist() for c in rest), strict=True
        )
        return [
            Recommendation(
                self._ids[target],
                *fields,
                score,
                tuple(self._ids[item] for item in because if item != UNKNOWN),
                popular,
            )
            for target, fields, score, popular, because in entries
        ]

    def explain(self, ratings: Ratings, item: Id, *, scheme: str | None = None) -> list[Reason]:
        """The ratings that produced a prediction, largest share first; none if it fell back."""
        query, [target] = self._query(ratings, scheme), self._indices([id_text(item)])
        if target == UNKNOWN:
            return []
        votes = self._model.votes(query, target)
        shares = votes.weight / (votes.weight.sum() or 1)
        reasons = [
            Reason(
                item=self._ids[query.items[voter]],
                rating=query.ratings.item(voter),
                deviation=votes.deviation.item(voter),
                support=int(votes.count[voter]),
                estimate=votes.estimate.item(voter),
                share=shares.item(voter),
                title=self._titles[query.items[voter]],
            )
            for voter in np.flatnonzero(votes.count).tolist()
        ]
        return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))

    def similar(self, item: Id, top: int = 10) -> list[Neighbour]:
        """The items that this one's raters also rated, most similar first."""
        _check_count("top", top)
        [index], model = self._indices([id_text(item)]), self._model
        if index == UNKNOWN:
            return []
        # For a user who gave this item 0, the weighted prediction is the deviation.
        query = make_query(scheme_named("weighted"), np.array([index]), np.zeros(1))
        count, deviation = vote_for_all(model.matrix, query, len(model.raters))
        related = np.flatnonzero(count)
        scores = similarity(count[related], int(model.raters[index]), model.raters[related])
        best = best_first(np.zeros_like(related), scores, top)
        return [
            Neighbour(
                self._ids[other],
                score,
                int(count[other]),
                deviation.item(other),
                self._titles[other],
            )
            for other, score in zip(related[best].tolist(), scores[best].tolist(), strict=True)
        ]

    def _indices(self, ids: list[str]) -> list[int]:
        return [self._index_of.get(item, UNKNOWN) for item in ids]

    def _query(self, ratings: Ratings, scheme: str | None) -> Query:
        named = scheme_named(self._scheme if scheme is None else scheme)
        return read_query(ratings, self._index_of, named)

    def _fields(
        self, answers: Answers
    ) -> Iterator[tuple[float, float, int, str | None, str | None]]:
        """The fields of each Prediction that follow its item."""
        for target, value, support, fallback in zip(*(a.tolist() for a in answers), strict=True):
            title = None if target == UNKNOWN else self._titles[target]
            yield self._model.scale.clip(value), value, support, FALLBACKS[fallback], title


def _ids(items: Iterable[Id]) -> list[str]:
    if isinstance(items, str | int):
        raise InputError(f"The items are one id, not a list. Pass [{items!r}].")
    return [id_text(item) for item in items]


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
