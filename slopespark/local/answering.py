"""Turn the model's answers on indices into results with the users' own ids and titles."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from slopespark.core.arrays import Ints
from slopespark.core.compiling import run
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.query import predictions
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import Query
from slopespark.core.query.ranking import Listed, Ranking
from slopespark.core.query.selecting import unrated
from slopespark.core.query.similarity import most_similar
from slopespark.errors import InputError
from slopespark.local.arguments import Id, Ratings, id_texts, read_ratings
from slopespark.local.live import Live, Snapshot
from slopespark.local.results import Neighbour, Prediction, Reason, Recommendation


def read_query(live: Live, ratings: Ratings, scheme: int) -> tuple[Snapshot, Query]:
    """A user's ratings, and the moment at which they are answered."""
    snapshot, (items, values) = live.snapshot(), read_ratings(ratings, live.index_of)
    return snapshot, Query(scheme, _known_then(live, snapshot, items), values)


def predict(
    live: Live, snapshot: Snapshot, query: Query, ids: list[str] | None
) -> list[Prediction]:
    model, found = snapshot.model, []
    if ids is None:
        targets = unrated(snapshot.rated, query.items)
        targets = targets[model.id_order[targets].argsort(kind="stable")]
        ids = [live.ids[target] for target in targets.tolist()]
    else:
        targets = _indices(live, snapshot, ids)
    answers = run(predictions.predict, model, query, targets).tolist()
    for item, (at, value, support, kind, _, _, _) in zip(ids, answers, strict=True):
        rating, title = model.scale.clip(value), None if at == UNKNOWN else live.titles[at]
        found.append(Prediction(item, rating, value, support, FALLBACKS[kind], title))
    return found


def ranking_for(
    live: Live,
    snapshot: Snapshot,
    top: int,
    rank_by: str | None,
    min_support: int,
    candidates: Iterable[Id] | None,
    exclude: Iterable[Id],
) -> Ranking:
    _check_count("top", top)
    _check_count("min_support", min_support)
    allowed, without = snapshot.rated, id_texts(exclude)
    if candidates is not None or without:
        wanted = np.full(len(allowed), candidates is None)
        wanted[_indices(live, snapshot, [] if candidates is None else id_texts(candidates))] = True
        wanted[_indices(live, snapshot, without)] = False
        allowed = allowed & wanted
    return live.index.ranking(rank_by, allowed, top, min_support)


def recommendations(live: Live, listed: Listed) -> list[Recommendation]:
    (entries, because), ids, scale, found = listed, live.ids, live.manifest.scale, []
    for entry, items in zip(entries.tolist(), because.tolist(), strict=True):
        at, value, support, kind, score, popular, _ = entry
        rated: tuple[Any, Any, int, Any] = float(scale.clip(value)), value, support, FALLBACKS[kind]
        if live.manifest.implicit:
            rated = None, None, support, None
        reasons = tuple([ids[item] for item in items if item != UNKNOWN])
        found.append(Recommendation(ids[at], *rated, live.titles[at], score, reasons, popular))
    return found


def explain(live: Live, snapshot: Snapshot, query: Query, item: str) -> list[Reason]:
    [target] = _indices(live, snapshot, [item])
    votes = list(predictions.explain(snapshot.model, query, target))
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
    return _known_then(live, snapshot, found)


def _known_then(live: Live, snapshot: Snapshot, items: Ints) -> Ints:
    """An item may have come since the snapshot."""
    if len(live.ids) > snapshot.width:
        items[items >= snapshot.width] = UNKNOWN
    return items


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, (int, Integral)) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
