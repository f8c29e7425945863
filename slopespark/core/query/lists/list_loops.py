"""The loop of each ranking, from one user's items to a list with its reasons."""

from typing import NamedTuple, TypeAlias

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.loops.compiler import each, loop
from slopespark.core.polarity import mean_of
from slopespark.core.query.lists import neighbours, relevance
from slopespark.core.query.lists.neighbours import Weights
from slopespark.core.query.lists.new_items import add_pulls_on_new_items
from slopespark.core.query.lists.popularity import best_of
from slopespark.core.query.lists.reasons import REASONS, give_reasons
from slopespark.core.query.lists.selection import strike
from slopespark.core.query.lists.shortlist import is_filled, least_pull, shortlist, tier_of
from slopespark.core.query.lists.variety import Labels, admit, best_varied
from slopespark.core.query.model import Model
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import ANSWER, Query, predict
from slopespark.core.query.recency.next_items import Terms, merits

# An ANSWER for each entry, best first; it is `popular` if nothing of the user's points to it. And
# [entry, REASONS] = the user's items that point to it most, and then UNKNOWN.
Listed: TypeAlias = tuple[Numbers, Ints]


class Rules(NamedTuple):
    """What a list may hold."""

    allowed: Bools  # By item.
    again: bool  # Whether the user's own items are among those.
    room: Ints  # That of a `Quota`.
    top: int
    min_support: float


class Pulls(NamedTuple):
    """What draws one user to each item."""

    pull: Floats
    prior: Floats  # The part of it that is popularity alone.
    mean: float  # Of the user's ratings.
    is_trend: bool  # Whether the pull is only the items' shares, and orders the list alone.


@loop
def by_rating(model: Model, labels: Labels, query: Query, rules: Rules) -> Listed:
    targets = np.nonzero(_waiting(query, rules))[0]
    answers = predict(model, query, targets)
    low, high = model.scale
    width = high - low if high > low else 1.0
    has_ratings = len(query.items) > 0
    min_support = rules.min_support
    keys = np.empty(len(answers))
    for at in each(0, len(answers)):
        answer = answers[at]
        raters = model.raters[answer["item"]]
        evidence = np.minimum(raters, answer["support"]) if has_ratings else raters
        answer["score"] = answer["unclipped"]
        answer["tier"] = tier_of(evidence, min_support)
        # Scores that differ by rounding alone are a tie.
        keys[at] = np.rint(answer["score"] / width * 1e10)
    tiers = answers["tier"].copy()
    ties = model.id_order[targets]
    listed = answers[best_varied(labels, rules.room, targets, tiers, keys, ties, rules.top)]
    return listed, np.full((len(listed), REASONS), UNKNOWN)


@loop
def each_by_pull(
    model: Model,
    weights: Weights,
    terms: Terms,
    labels: Labels,
    joined: Query,
    item_weights: Floats,
    sizes: Ints,
    rules: Rules,
) -> list[Listed]:
    """`joined` holds several queries end to end, of these sizes, and `item_weights` goes with it.

    The ranking is `next` if there are terms, else `neighbours` if there are weights, else
    `relevance`.
    """
    lists = []
    start = 0
    for size in sizes:
        stop = start + size
        query = Query(joined.scheme, joined.items[start:stop], joined.ratings[start:stop])
        if len(terms.shares):
            lists.append(
                _by_next(model, weights, terms, labels, query, item_weights[start:stop], rules)
            )
        else:
            lists.append(_by_pull(model, weights, labels, query, rules))
        start = stop
    return lists


@loop
def _by_pull(model: Model, weights: Weights, labels: Labels, query: Query, rules: Rules) -> Listed:
    items = query.items
    by_neighbours = neighbours.has_weights(weights)
    mean, interests = _interests(model, query)
    prior = neighbours.priors(weights, len(items), len(rules.allowed))
    if by_neighbours:
        pull = neighbours.pulls(weights, items, interests, prior)
    else:
        pull = relevance.pulls(model, items, interests)
    pulls = Pulls(pull, prior, mean, False)

    listed = _fill_list(model, labels, query, pulls, rules)
    if by_neighbours and rules.top > 0:
        least = least_pull(listed, mean, model.scale) if is_filled(listed, rules.top) else 0.0
        first_new = len(weights.priors)
        min_support = rules.min_support
        if add_pulls_on_new_items(model, items, interests, first_new, min_support, least, pull):
            listed = _fill_list(model, labels, query, pulls, rules)
    return listed, _reasons(model, weights, query, interests, mean, listed)


@loop
def _by_next(
    model: Model,
    weights: Weights,
    terms: Terms,
    labels: Labels,
    query: Query,
    item_weights: Floats,
    rules: Rules,
) -> Listed:
    mean, interests = _interests(model, query)
    interests *= item_weights
    no_prior = np.zeros(len(rules.allowed))
    pull = neighbours.pulls(weights, query.items, interests, no_prior)
    is_trend = not item_weights.any()
    merit = terms.shares if is_trend else merits(terms, pull, query.items, item_weights)
    listed = _fill_list(model, labels, query, Pulls(merit, no_prior, mean, is_trend), rules)
    for at in range(len(listed)):
        listed[at]["popular"] = pull[listed[at]["item"]] <= 0
    because = _reasons(model, weights, query, interests, mean, listed)
    for at in range(len(listed) if rules.again else 0):
        if (query.items == listed[at]["item"]).any():
            listed[at]["popular"] = False
    return listed, because


@loop
def _interests(model: Model, query: Query) -> tuple[float, Floats]:
    """The user's mean, and interest_i."""
    mean = mean_of(query.ratings) if len(query.items) else model.baseline.mean
    scale = model.scale
    interests = np.empty(len(query.items))
    for at in each(0, len(interests)):
        interests[at] = relevance.interest(query.ratings[at], mean, scale)
    return mean, interests


@loop
def _waiting(query: Query, rules: Rules) -> Bools:
    waiting = rules.allowed.copy()
    if not rules.again:
        strike(waiting, query.items)
    return waiting


@loop
def _fill_list(model: Model, labels: Labels, query: Query, pulls: Pulls, rules: Rules) -> Numbers:
    """Under a quota, the places of entries that do not fit go to the best of the rest, in turn."""
    pull, prior, mean, is_trend = pulls
    has_quota = len(rules.room) > 0
    room = rules.room.copy()
    waiting = _waiting(query, rules)
    listed = np.zeros(0, ANSWER)
    while len(listed) < rules.top:
        places = rules.top - len(listed)
        if is_trend:
            best = _trending(model, query, pulls, waiting, places)
        else:
            scratch = waiting.copy() if has_quota else waiting
            best = shortlist(model, query, pull, prior, mean, scratch, places, rules.min_support)
        if not has_quota:
            return best
        if not len(best):
            break
        fits = admit(labels, best["item"].copy(), room, waiting)
        listed = np.concatenate((listed, best[fits]))
    return listed


@loop
def _trending(model: Model, query: Query, pulls: Pulls, waiting: Bools, top: int) -> Numbers:
    answers = predict(model, query, best_of(model, pulls.pull, waiting, top))
    usual_liking = relevance.liking(pulls.mean, pulls.mean, model.scale)
    for at in each(0, len(answers)):
        answer = answers[at]
        answer["score"] = pulls.pull[answer["item"]] * usual_liking
    return answers


@loop
def _reasons(
    model: Model, weights: Weights, query: Query, interests: Floats, mean: float, listed: Numbers
) -> Ints:
    by_neighbours = neighbours.has_weights(weights)
    items = query.items
    because = np.full((len(listed), REASONS), UNKNOWN)
    scratch = np.zeros(len(model.raters) if by_neighbours else 0)
    for at in range(len(listed)):
        if listed[at]["popular"]:
            continue
        item = listed[at]["item"]
        if by_neighbours:
            shares = neighbours.shares_of_pull(model, weights, items, interests, item, scratch)
        else:
            shares = relevance.shares_of_pull(model, items, interests, item)
        give_reasons(shares, query, mean, model.scale, because[at])
    return because
