"""The order of a top-N list."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.fallbacks import item_mean
from slopespark.core.loops.compiler import choose, each, loop
from slopespark.core.loops.dispatch import run
from slopespark.core.polarity import mean_of
from slopespark.core.query.lists import neighbours, relevance
from slopespark.core.query.lists.neighbours import Weights
from slopespark.core.query.lists.new_items import add_pulls_on_new_items
from slopespark.core.query.lists.popularity import most_popular, popularity
from slopespark.core.query.lists.relevance import disliked, liking
from slopespark.core.query.lists.selection import (
    best_first,
    reaching,
    rounded_key,
    strike,
    strongest,
    unrated,
)
from slopespark.core.query.model import Model, mark_co_rated
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import ANSWER, Query, predict
from slopespark.core.scale import Scale

RANKINGS = ("relevance", "rating", "neighbours")
DEFAULT_MIN_SUPPORT = 5
REASONS = 3
# The tiers of a list, by an item's evidence. Items that the user would dislike rank below them all.
NO_EVIDENCE, ONE_RATER, TOO_FEW, ENOUGH = range(4)
WEAKEST_REASON_ONE_IN = 20  # Against the strongest.

# An ANSWER for each entry, best first; it is `popular` if nothing of the user's points to it. And
# [entry, REASONS] = the user's items that point to it most, and then UNKNOWN.
Listed: TypeAlias = tuple[Numbers, Ints]


def default_ranking(events: bool) -> str:
    return "neighbours" if events else "relevance"


class Ranking(NamedTuple):
    """How to make lists. They hold the best of the allowed items that their user has not rated."""

    by: str
    weights: Weights  # NO_WEIGHTS, except by `neighbours`.
    allowed: Bools  # By item.
    top: int
    min_support: int
    events: bool


def rank(model: Model, queries: Sequence[Query], ranking: Ranking) -> list[Listed]:
    """A list for each query. They have one scheme, and share one call without the GIL."""
    allowed = ranking.allowed
    top = int(min(ranking.top, len(allowed)))
    min_support = float(min(ranking.min_support, 2**63))
    if ranking.by == "rating":
        return [run(_by_rating, model, query, allowed, top, min_support) for query in queries]
    schemes, items, ratings = zip(*queries, strict=True)
    joined = Query(schemes[0], np.concatenate(items), np.concatenate(ratings))
    sizes = np.array(list(map(len, items)))
    lists = run(_each_by_pull, model, ranking.weights, joined, sizes, allowed, top, min_support)
    if ranking.events:  # Every item is liked alike, so the score is the pull alone.
        for listed, _ in lists:
            listed["score"] /= liking(1.0, 1.0, model.scale)
    return lists


@loop
def _each_by_pull(
    model: Model,
    weights: Weights,
    joined: Query,
    sizes: Ints,
    allowed: Bools,
    top: int,
    min_support: float,
) -> list[Listed]:
    """`joined` holds several queries end to end, of these sizes."""
    lists = []
    start = 0
    for size in sizes:
        stop = start + size
        query = Query(joined.scheme, joined.items[start:stop], joined.ratings[start:stop])
        lists.append(_by_pull(model, weights, query, allowed, top, min_support))
        start = stop
    return lists


@loop
def _tier(evidence: Any, min_support: float) -> Any:
    tier = choose(evidence >= 1, ONE_RATER, NO_EVIDENCE)
    tier = choose(evidence >= 2, TOO_FEW, tier)
    return choose(evidence >= min_support, ENOUGH, tier)


@loop
def _best(model: Model, answers: Numbers, keys: Floats, top: int) -> Numbers:
    """By tier, then key, then id."""
    tiers = answers["tier"].copy()
    ties = model.id_order[answers["item"]]
    return answers[best_first(tiers, keys, ties, top)]


@loop
def _by_rating(model: Model, query: Query, allowed: Bools, top: int, min_support: float) -> Listed:
    answers = predict(model, query, unrated(allowed, query.items))
    low, high = model.scale
    width = high - low if high > low else 1.0
    keys = np.empty(len(answers))
    for at in each(0, len(answers)):
        answer = answers[at]
        raters = model.raters[answer["item"]]
        evidence = np.minimum(raters, answer["support"]) if len(query.items) else raters
        answer["score"] = answer["unclipped"]
        answer["tier"] = _tier(evidence, min_support)
        # Scores that differ by rounding alone are a tie.
        keys[at] = np.rint(answer["score"] / width * 1e10)
    listed = _best(model, answers, keys, top)
    return listed, np.full((len(listed), REASONS), UNKNOWN)


@loop
def _by_pull(
    model: Model, weights: Weights, query: Query, allowed: Bools, top: int, min_support: float
) -> Listed:
    """By `neighbours` if there are weights, else by `relevance`."""
    _, items, ratings = query
    scale = model.scale
    by_neighbours = neighbours.has_weights(weights)
    mean = mean_of(ratings) if len(items) else model.baseline.mean
    interests = np.empty(len(items))
    for at in each(0, len(items)):
        interests[at] = relevance.interest(ratings[at], mean, scale)
    prior = neighbours.priors(weights, len(items), len(allowed))
    if by_neighbours:
        pull = neighbours.pulls(weights, items, interests, prior)
    else:
        pull = relevance.pulls(model, items, interests)

    listed = _fill_list(model, query, pull, prior, mean, allowed, top, min_support)
    if by_neighbours and top > 0:
        least = _least_pull(listed, mean, scale) if _is_filled(listed, top) else 0.0
        first_new = len(weights.priors)
        if add_pulls_on_new_items(model, items, interests, first_new, min_support, least, pull):
            listed = _fill_list(model, query, pull, prior, mean, allowed, top, min_support)

    because = np.full((len(listed), REASONS), UNKNOWN)
    scratch = np.zeros(len(pull) if by_neighbours else 0)
    for at in range(len(listed)):
        if listed[at]["popular"]:
            continue
        item = listed[at]["item"]
        if by_neighbours:
            shares = neighbours.shares_of_pull(model, weights, items, interests, item, scratch)
        else:
            shares = relevance.shares_of_pull(model, items, interests, item)
        _give_reasons(shares, query, mean, scale, because[at])
    return listed, because


@loop
def _fill_list(
    model: Model,
    query: Query,
    pull: Floats,
    prior: Floats,
    mean: float,
    allowed: Bools,
    top: int,
    min_support: float,
) -> Numbers:
    """The best of the unrated items, in up to three rounds of predictions, which are the dear part.

    The strongest pulls nearly always fill the list. Of the others, only those that could pass its
    last entry then need a look. Failing that, it takes all that are pulled, and the most popular.
    """
    listed = np.zeros(0, ANSWER)
    if top == 0:
        return listed
    waiting = allowed.copy()
    strike(waiting, query.items)
    candidates = strongest(pull, waiting, 2 * top + 2)
    is_last = False
    for turn in range(3):
        answers = np.concatenate((listed, predict(model, query, candidates)))
        keys = _judge(model, answers, pull, prior, mean, min_support)
        listed = _best(model, answers, keys, top)
        if is_last:
            break
        strike(waiting, candidates)
        if _is_filled(listed, top):
            candidates = reaching(pull, waiting, _least_pull(listed, mean, model.scale))
            is_last = True
        elif turn == 0 and pull[candidates].all() and len(candidates):  # More may have a pull.
            candidates = strongest(pull, waiting, 15 * top)
        else:
            candidates = _pulled_or_popular(model, query.items, pull, prior, mean, waiting, top)
            is_last = True
        if not len(candidates):
            break
    return listed


@loop
def _is_filled(listed: Numbers, top: int) -> bool:
    return bool(len(listed) == top and listed[-1]["tier"] == ENOUGH)


@loop
def _least_pull(filled: Numbers, mean: float, scale: Scale) -> float:
    """That an item needs to enter a filled list, however well it would be liked."""
    return float(filled[-1]["score"] / liking(scale.high, mean, scale))


@loop
def _pulled_or_popular(
    model: Model, items: Ints, pull: Floats, prior: Floats, mean: float, waiting: Bools, top: int
) -> Ints:
    """Of the waiting items, all that the user's may point to, and the `top` of the others."""
    pulled = pull > prior
    if prior.any():  # Then a co-rater is enough.
        mark_co_rated(model, items, pulled)
    popular = most_popular(model, waiting & ~pulled, mean, top)
    return np.concatenate((np.nonzero(waiting & pulled)[0], popular))


@loop
def _judge(
    model: Model, answers: Numbers, pull: Floats, prior: Floats, mean: float, min_support: float
) -> Floats:
    """Give each answer its score and tier. Returns its key within that tier."""
    keys = np.empty(len(answers))
    scale = model.scale
    for at in each(0, len(answers)):
        answer = answers[at]
        item = answer["item"]
        prediction = answer["unclipped"]
        support = answer["support"]
        raters = model.raters[item]
        usual = item_mean(model.baseline, item)
        pulled = pull[item] > choose(support > 0, 0.0, prior[item])  # A prior alone is no pull.
        answer["score"] = choose(pulled, pull[item], 0.0) * liking(prediction, mean, scale)
        answer["popular"] = np.logical_not(pulled)
        # `bipolar` may have no support for an item that is pulled all the same.
        evidence = np.minimum(raters, np.maximum(support, 1))
        tier = choose(pulled, _tier(evidence, min_support), NO_EVIDENCE)
        unwanted = disliked(choose(pulled, prediction, usual), mean, scale)
        answer["tier"] = choose(unwanted, tier - (ENOUGH + 1), tier)
        renown = popularity(raters, usual, model.baseline.mean, scale)
        keys[at] = rounded_key(choose(pulled, answer["score"], renown))
    return keys


@loop
def _give_reasons(shares: Floats, query: Query, mean: float, scale: Scale, because: Ints) -> None:
    """The rated items that pull most, leaving out the disliked if others pull."""
    liked = np.empty(len(shares))
    for at in each(0, len(shares)):
        unwanted = disliked(query.ratings[at], mean, scale)
        liked[at] = choose(unwanted, 0.0, np.maximum(shares[at], 0.0))
    shares = liked if liked.sum() > 0 else shares
    least = 0.0
    for reason in range(min(REASONS, len(shares))):
        most = shares.argmax()
        if shares[most] > least:
            because[reason] = query.items[most]
            least = max(least, shares[most] / WEAKEST_REASON_ONE_IN)
            shares[most] = 0.0
