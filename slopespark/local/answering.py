"""Turn the model's answers on indices into results with the users' own ids and titles."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np

from slopespark.core.arrays import Ints
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.query.model import Answers
from slopespark.core.query.ranking import RANKINGS, best_first, rank
from slopespark.core.query.relevance import similarity
from slopespark.core.query.voters import UNKNOWN, Query, make_query
from slopespark.core.query.voting import vote_for_all, vote_for_one
from slopespark.core.schemes import SCHEMES
from slopespark.errors import InputError, quoted
from slopespark.local.live import Live
from slopespark.local.results import Neighbour, Prediction, Reason, Recommendation


def predict(live: Live, query: Query, ids: list[str] | None) -> list[Prediction]:
    model = live.model
    if ids is None:
        ids = [live.ids[index] for index in _unrated(live, query).tolist()]
    if len(ids) == 1 and ids[0] in live.index_of and not query.scheme.steady:
        target = live.index_of[ids[0]]  # The commonest call is spared all arrays.
        support, value = vote_for_one(model.matrix, query, target)
        if support:
            rating, title = model.scale.clip(value), live.titles[target]
            return [Prediction(ids[0], rating, value, int(support), None, title)]
    answers = _fields(live, model.predict(query, _indices(live, ids)))
    return [Prediction(item, *fields) for item, fields in zip(ids, answers, strict=True)]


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
    eligible = _unrated(live, query)
    if among is not None:
        eligible = eligible[np.isin(eligible, _indices(live, among))]
    if without:
        eligible = eligible[~np.isin(eligible, _indices(live, without))]
    listed = rank(
        live.model, query, eligible, min(top, len(eligible)), rank_by or RANKINGS[0], min_support
    )
    return [
        Recommendation(
            live.ids[listed.answers.targets[entry]],
            *fields,
            score=listed.scores.item(entry),
            because=tuple(live.ids[item] for item in listed.because[entry] if item != UNKNOWN),
            popular=listed.popular.item(entry),
        )
        for entry, fields in enumerate(_fields(live, listed.answers))
    ]


def explain(live: Live, query: Query, item: str) -> list[Reason]:
    if item not in live.index_of:
        return []
    votes = live.model.votes(query, live.index_of[item])
    shares = votes.weight / (votes.weight.sum() or 1)
    reasons = [
        Reason(
            item=live.ids[query.items[voter]],
            rating=query.ratings.item(voter),
            deviation=votes.deviation.item(voter),
            support=int(votes.count[voter]),
            estimate=votes.estimate.item(voter),
            share=shares.item(voter),
            title=live.titles[query.items[voter]],
        )
        for voter in np.flatnonzero(votes.count).tolist()
    ]
    return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))


def similar(live: Live, item: str, top: int) -> list[Neighbour]:
    _check_count("top", top)
    if item not in live.index_of:
        return []
    # For a user who gave this item 0, the weighted prediction is the deviation.
    query, raters = (
        make_query(SCHEMES["weighted"], _indices(live, [item]), np.zeros(1)),
        live.model.raters,
    )
    count, deviation = vote_for_all(live.model.matrix, query, len(raters))
    related = _unrated(live, query)
    related = related[count[related] > 0]
    scores = similarity(count[related], raters[query.items], raters[related])
    best = best_first(np.zeros_like(related), scores, top)
    return [
        Neighbour(
            live.ids[other], score, int(count[other]), deviation.item(other), live.titles[other]
        )
        for other, score in zip(related[best].tolist(), scores[best].tolist(), strict=True)
    ]


def _indices(live: Live, ids: list[str]) -> Ints:
    return np.array([live.index_of.get(item, UNKNOWN) for item in ids], np.int64)


def _unrated(live: Live, query: Query) -> Ints:
    """In the order of their ids."""
    unrated = live.model.unrated(query)
    return (
        unrated
        if live.id_ranks is None
        else unrated[np.argsort(live.id_ranks[unrated], kind="stable")]
    )


def _fields(
    live: Live, answers: Answers
) -> Iterator[tuple[float, float, int, str | None, str | None]]:
    """The fields of each Prediction that follow its item."""
    for target, value, support, fallback in zip(*(a.tolist() for a in answers), strict=True):
        title = None if target == UNKNOWN else live.titles[target]
        yield live.model.scale.clip(value), value, support, FALLBACKS[fallback], title


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 0:
        raise InputError(f"{name} is {value!r}. Pass a whole number, 0 or more.")
