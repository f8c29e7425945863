"""The best items by their pull times how well they would be liked, from few predictions."""

from typing import Any

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.fallbacks import item_mean
from slopespark.core.loops.compiler import choose, each, loop
from slopespark.core.query.lists.popularity import most_popular, popularity
from slopespark.core.query.lists.relevance import disliked, liking
from slopespark.core.query.lists.selection import (
    best_first,
    reaching,
    rounded_key,
    strike,
    strongest,
)
from slopespark.core.query.model import Model, mark_co_rated
from slopespark.core.query.predictions import ANSWER, Query, predict
from slopespark.core.scale import Scale

# The tiers of a list, by an item's evidence. Items that the user would dislike rank below them all.
NO_EVIDENCE, ONE_RATER, TOO_FEW, ENOUGH = range(4)


@loop
def shortlist(
    model: Model,
    query: Query,
    pull: Floats,
    prior: Floats,
    mean: float,
    waiting: Bools,
    top: int,
    min_support: float,
) -> Numbers:
    """Of the waiting items, which it overwrites. It makes up to three rounds of predictions.

    The strongest pulls nearly always fill the list. Of the others, only those that could pass its
    last entry then need a look. Failing that, it takes all that are pulled, and the most popular.
    """
    listed = np.zeros(0, ANSWER)
    candidates = strongest(pull, waiting, 2 * top + 2)
    is_last = False
    for turn in range(3):
        answers = np.concatenate((listed, predict(model, query, candidates)))
        keys = _judge(model, answers, pull, prior, mean, min_support)
        listed = _best(model, answers, keys, top)
        if is_last:
            break
        strike(waiting, candidates)
        if is_filled(listed, top):
            candidates = reaching(pull, waiting, least_pull(listed, mean, model.scale))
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
def is_filled(listed: Numbers, top: int) -> bool:
    return bool(len(listed) == top and listed[-1]["tier"] == ENOUGH)


@loop
def least_pull(filled: Numbers, mean: float, scale: Scale) -> float:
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
        tier = choose(pulled, tier_of(evidence, min_support), NO_EVIDENCE)
        unwanted = disliked(choose(pulled, prediction, usual), mean, scale)
        answer["tier"] = choose(unwanted, tier - (ENOUGH + 1), tier)
        renown = popularity(raters, usual, model.baseline.mean, scale)
        keys[at] = rounded_key(choose(pulled, answer["score"], renown))
    return keys


@loop
def tier_of(evidence: Any, min_support: float) -> Any:
    tier = choose(evidence >= 1, ONE_RATER, NO_EVIDENCE)
    tier = choose(evidence >= 2, TOO_FEW, tier)
    return choose(evidence >= min_support, ENOUGH, tier)


@loop
def _best(model: Model, answers: Numbers, keys: Floats, top: int) -> Numbers:
    """By tier, then key, then id."""
    tiers = answers["tier"].copy()
    ties = model.id_order[answers["item"]]
    return answers[best_first(tiers, keys, ties, top)]
