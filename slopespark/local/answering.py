"""Turn the model's answers on indices into results with the users' own ids and titles."""

from numbers import Integral
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.compiling import run
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.query import predictions
from slopespark.core.query.model import whole_row
from slopespark.core.query.pairs import ALL, UNKNOWN
from slopespark.core.query.ranking import RANKINGS, best_first, rank, unrated
from slopespark.core.query.relevance import similarity
from slopespark.errors import InputError, quoted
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
    if rank_by not in (None, *RANKINGS):
        raise InputError(f"There is no ranking {quoted(rank_by)}. Use {' or '.join(RANKINGS)}.")
    (model, allowed, _), ids = query.snapshot, live.ids
    if among is not None or without:
        wanted = np.full(len(allowed), among is None)
        wanted[_indices(live, query.snapshot, among or [])] = True
        wanted[_indices(live, query.snapshot, without)] = False
        allowed = allowed & wanted
    listed = rank(model, *query[1:], allowed, top, rank_by or RANKINGS[0], min_support)
    return [
        Recommendation(
            *(ids[at], model.scale.clip(value), value, support, FALLBACKS[kind], live.titles[at]),
            score,
            tuple([ids[item] for item in because.tolist() if item != UNKNOWN]),
            popular,
        )
        for at, value, support, kind, score, _, popular, because in listed.tolist()
    ]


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
    model, _, width = snapshot = live.snapshot()
    [own] = _indices(live, snapshot, [item])
    _, counts, diff_sums, _ = run(whole_row, model, own, ALL, 2, np.zeros((3, width + 1)))
    related = np.flatnonzero(counts)
    scores = similarity(counts[related], model.raters[own], model.raters[related])
    best = run(best_first, np.zeros_like(related), scores, model.id_order[related], min(top, width))
    return [
        Neighbour(
            item=live.ids[other],
            similarity=score,
            support=int(counts[other]),
            deviation=float(diff_sums[other] / model.steps / counts[other]),
            title=live.titles[other],
        )
        for other, score in zip(related[best].tolist(), scores[best].tolist(), strict=True)
    ]


def _indices(live: Live, snapshot: Snapshot, ids: list[str]) -> Ints:
    found = [live.index_of.get(item, UNKNOWN) for item in ids]
    return np.array([index if index < snapshot.width else UNKNOWN for index in found], np.int64)


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, int | Integral) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
