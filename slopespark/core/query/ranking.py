"""The order of a top-N list."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.fallbacks import item_mean
from slopespark.core.loops.compiler import choose, each, loop, run
from slopespark.core.polarity import mean_of
from slopespark.core.query import neighbours, relevance
from slopespark.core.query.model import Model
from slopespark.core.query.neighbours import Weights
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import ANSWER, Query, predict
from slopespark.core.query.relevance import disliked, liking
from slopespark.core.query.selection import best_first, strike, strongest, unrated
from slopespark.core.scale import Scale

RANKINGS = ("relevance", "rating", "neighbours")
DEFAULT_MIN_SUPPORT = 5
REASONS = 3
ENOUGH = 3  # The tier of an item with enough evidence.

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
    by, weights, allowed, top, min_support, events = ranking
    terms = allowed, int(min(top, len(allowed))), float(min(min_support, 2**63))
    if by == "rating":
        return [run(_by_rating, model, query, *terms) for query in queries]
    schemes, items, ratings = zip(*queries, strict=True)
    joined = Query(schemes[0], np.concatenate(items), np.concatenate(ratings))
    lists = run(_each_by_pull, model, weights, joined, np.array(list(map(len, items))), *terms)
    for listed, _ in lists if events else ():  # Every item is liked alike: the score is the pull.
        listed["score"] /= liking(1.0, 1.0, model.scale)
    return lists


@loop
def _each_by_pull(
    model: Model, weights: Weights, joined: Query, sizes: Ints, *terms: Any
) -> list[Listed]:
    scheme, items, ratings = joined
    lists = []
    for size in sizes:
        lists.append(_by_pull(model, weights, Query(scheme, items[:size], ratings[:size]), *terms))
        items = items[size:]
        ratings = ratings[size:]
    return lists


@loop
def _tier(evidence: Any, min_support: float) -> Any:
    """ENOUGH with enough evidence. Short of that, 2; but 1 for a single rater, and 0 for none."""
    return choose(evidence >= min_support, ENOUGH, choose(evidence >= 2, 2, 1 * (evidence >= 1)))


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
    keys = np.empty(len(answers))
    for at in each(0, len(answers)):
        answer = answers[at]
        raters = model.raters[answers[at]["item"]]
        evidence = np.minimum(raters, answer["support"]) if len(query.items) else raters
        answer["score"] = answer["unclipped"]
        answer["tier"] = _tier(evidence, min_support)
        # Scores that differ by rounding alone are a tie.
        keys[at] = np.rint(answer["score"] / (high - low if high > low else 1.0) * 1e10)
    listed = _best(model, answers, keys, top)
    return listed, np.full((len(listed), REASONS), UNKNOWN)


@loop
def _by_pull(
    model: Model, weights: Weights, query: Query, allowed: Bools, top: int, min_support: float
) -> Listed:
    """By `neighbours` if there are weights, else by `relevance`."""
    _, items, ratings = query
    scale = model.scale
    by_neighbours = len(weights.priors) > 0
    mean = mean_of(ratings) if len(items) else model.baseline.mean
    interests = np.empty(len(items))
    for at in each(0, len(items)):
        interests[at] = relevance.interest(ratings[at], mean, scale)
    prior = neighbours.priors(weights, len(items), len(allowed))
    if by_neighbours:
        pull = neighbours.pulls(model, weights, items, interests, prior, min_support)
    else:
        pull = relevance.pulls(model, items, interests)

    # Predictions are the dear part. The strongest pulls nearly always fill the list, and of the
    # others, only those that could pass its last entry need a look.
    waiting = allowed.copy()
    ceiling = liking(scale.high, mean, scale)
    strike(waiting, items)
    listed = np.zeros(0, ANSWER)
    some = strongest(pull, waiting, 2 * top + 2)
    for turn in range(3 if top else 0):
        answers = np.concatenate((listed, predict(model, query, some)))
        listed = _best(model, answers, _judge(model, answers, pull, prior, mean, min_support), top)
        strike(waiting, some)
        if len(listed) == top and listed[-1]["tier"] == ENOUGH:
            least = listed[-1]["score"] / ceiling * (1 - 1e-8)
            some = np.nonzero(waiting & (pull >= least))[0]
        else:
            some = np.nonzero(waiting)[0] if turn else strongest(pull, waiting, 15 * top)
        if not len(some):
            break

    because = np.full((len(listed), REASONS), UNKNOWN)
    scratch = np.zeros(len(pull) * by_neighbours)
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
        tier = choose(pulled, _tier(np.minimum(raters, np.maximum(support, 1)), min_support), 0)
        unwanted = disliked(choose(pulled, prediction, usual), mean, scale)
        answer["tier"] = tier - (ENOUGH + 1) * unwanted
        popularity = raters * liking(usual, model.baseline.mean, scale) ** 2
        keys[at] = np.rint(np.log(choose(pulled, answer["score"], popularity)) * 1e9)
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
            least = max(least, shares[most] / 20)
            shares[most] = 0.0
