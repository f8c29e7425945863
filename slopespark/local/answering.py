"""Turn the model's answers on indices into results with the users' own ids and titles."""

from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.compiling import run
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.query import predictions
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.ranking import rank
from slopespark.core.query.selecting import unrated
from slopespark.core.query.similarity import most_similar
from slopespark.errors import InputError
from slopespark.local.arguments import Ratings, read_ratings
from slopespark.local.live import Live, Snapshot
from slopespark.local.results import Neighbour, Prediction, Reason, Recommendation


class Query(NamedTuple):
    """A user's ratings, and the moment at which they are answered."""

    snapshot: Snapshot
    scheme: int
    items: Ints
    ratings: Floats


def read_query(live: Live, ratings: Ratings, scheme: int) -> Query:
    while True:
        snapshot, read = live.snapshot(), read_ratings(ratings, live.index_of)
        if len(live.ids) == snapshot.width:  # Else an item came meanwhile.
            return Query(snapshot, scheme, *read)


def predict(live: Live, query: Query, ids: list[str] | None) -> list[Prediction]:
    (model, rated, _), scheme, items, ratings = query
    if ids is None:
        targets = unrated(rated, items)
        targets = targets[model.id_order[targets].argsort(kind="stable")]
        ids = [live.ids[target] for target in targets.tolist()]
    else:
        targets = _indices(live, query.snapshot, ids)
    answers = run(predictions.predict, model, scheme, items, ratings, targets).tolist()
    clip, titles = model.scale.clip, live.titles
    return [
        Prediction(
            item,
            clip(value),
            value,
            support,
            FALLBACKS[kind],
            None if at == UNKNOWN else titles[at],
        )
        for item, (at, value, support, kind) in zip(ids, answers, strict=True)
    ]


def recommend(
    live: Live,
    query: Query,
    top: int,
    rank_by: str | None,
    min_support: int,
    among: list[str] | None,
    without: list[str],
) -> list[Recommendation]:
    _check_count("top", top)
    _check_count("min_support", min_support)
    (model, allowed, _), ids = query.snapshot, live.ids
    if among is not None or without:
        wanted = np.full(len(allowed), among is None)
        wanted[_indices(live, query.snapshot, among or [])] = True
        wanted[_indices(live, query.snapshot, without)] = False
        allowed = allowed & wanted
    ranking = live.index.ranking(rank_by, allowed, top, min_support)
    listed = [
        Recommendation(
            *(ids[at], model.scale.clip(value), value, support, FALLBACKS[kind], live.titles[at]),
            score,
            tuple([ids[item] for item in because.tolist() if item != UNKNOWN]),
            popular,
        )
        for at, value, support, kind, score, _, popular, because in rank(
            model, *query[1:], ranking
        ).tolist()
    ]
    if ranking.events:
        return [replace(entry, rating=None, unclipped=None, fallback=None) for entry in listed]  # type: ignore[arg-type]
    return listed


def explain(live: Live, query: Query, item: str) -> list[Reason]:
    [target] = _indices(live, query.snapshot, [item])
    votes = list(predictions.explain(query.snapshot.model, *query[1:], target))
    rating_of = dict(zip(query.items.tolist(), query.ratings.tolist(), strict=True))
    total = sum(weight for _, _, _, weight, _ in votes) or 1
    reasons = [
        Reason(
            live.ids[i], rating_of[i], deviation, support, estimate, weight / total, live.titles[i]
        )
        for i, support, deviation, weight, estimate in votes
    ]
    return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))


def similar(live: Live, item: str, top: int) -> list[Neighbour]:
    _check_count("top", top)
    model, rated, _ = snapshot = live.snapshot()
    [own], events = _indices(live, snapshot, [item]).tolist(), live.manifest.implicit
    return [
        Neighbour(live.ids[at], similarity, support, None if events else deviation, live.titles[at])
        for at, similarity, support, deviation in most_similar(model, own, rated, top).tolist()
    ]


def _indices(live: Live, snapshot: Snapshot, ids: list[str]) -> Ints:
    found = np.array([live.index_of.get(item, UNKNOWN) for item in ids], np.int64)
    if len(live.ids) > snapshot.width:
        found[found >= snapshot.width] = UNKNOWN
    return found


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, int | Integral) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
