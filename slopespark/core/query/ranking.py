"""The order of a top-N list."""

from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.compiling import choose, each, loop, run
from slopespark.core.query import neighbours, relevance
from slopespark.core.query.model import Model
from slopespark.core.query.neighbours import Weights
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import ANSWER, mean_of, predict
from slopespark.core.query.relevance import disliked, liking
from slopespark.core.query.selecting import best_first, count_from, strongest_pulls, unrated
from slopespark.core.scale import Scale

RANKINGS = ("relevance", "rating", "neighbours")
DEFAULT_MIN_SUPPORT = 5
REASONS = 3
ENOUGH = 3  # The tier of an item with enough evidence.
DISLIKED_DROP = ENOUGH + 1  # The tiers by which an item falls if the user would dislike it.


# An entry of a list. It is `popular` if nothing of the user's points to it, and `because` holds the
# user's items that point to it most, and then UNKNOWN.
LISTED = np.dtype(
    [
        *ANSWER.descr,
        ("score", float),
        ("tier", np.int64),
        ("popular", bool),
        ("because", np.int64, REASONS),
    ],
    align=True,
)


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


def rank(model: Model, scheme: int, items: Ints, ratings: Floats, ranking: Ranking) -> Numbers:
    """A LISTED for each entry, best first. Ties go by id."""
    by, weights, allowed, top, min_support, events = ranking
    top, least = int(min(top, len(allowed))), float(min(min_support, 2**63))
    if by == "rating":
        return run(_by_rating, model, scheme, items, ratings, allowed, top, least)
    listed = run(_by_pull, model, weights, scheme, items, ratings, allowed, top, least)
    if events:  # Every item is liked alike, so the score is the pull.
        listed["score"] /= liking(1.0, 1.0, model.scale)
    return listed


@loop
def _tier(evidence: Any, min_support: float) -> Any:
    """ENOUGH with enough evidence. Short of that, 2; but 1 for a single rater, and 0 for none."""
    return choose(evidence >= min_support, ENOUGH, choose(evidence >= 2, 2, 1 * (evidence >= 1)))


@loop
def _listed(
    model: Model, answers: Numbers, tiers: Ints, keys: Floats, scores: Floats, top: int
) -> Numbers:
    """The best of some answers, with no reasons yet. Ties go by id."""
    ties = np.empty(len(answers))
    for at in each(0, len(answers)):
        ties[at] = model.id_order[answers[at]["item"]]
    best = best_first(tiers, keys, ties, top)
    listed = np.zeros(len(best), LISTED)
    for at in each(0, len(best)):
        entry, answer = listed[at], answers[best[at]]
        entry["item"], entry["unclipped"] = answer["item"], answer["unclipped"]
        entry["support"], entry["fallback"] = answer["support"], answer["fallback"]
        entry["score"], entry["tier"] = scores[best[at]], tiers[best[at]]
        entry["because"][:] = UNKNOWN
    return listed


@loop
def _by_rating(
    model: Model,
    scheme: int,
    items: Ints,
    ratings: Floats,
    allowed: Bools,
    top: int,
    min_support: float,
) -> Numbers:
    candidates, (low, high) = unrated(allowed, items), model.scale
    answers = predict(model, scheme, items, ratings, candidates)
    tiers, keys, scores = (
        np.empty(len(answers), np.int64),
        np.empty(len(answers)),
        np.empty(len(answers)),
    )
    for at in each(0, len(answers)):
        raters, scores[at] = model.raters[candidates[at]], answers[at]["unclipped"]
        evidence = np.minimum(raters, answers[at]["support"]) if len(items) else raters
        tiers[at] = _tier(evidence, min_support)
        # Scores that differ by rounding alone are a tie.
        keys[at] = np.rint(scores[at] / (high - low if high > low else 1.0) * 1e10)
    return _listed(model, answers, tiers, keys, scores, top)


@loop
def _by_pull(
    model: Model,
    weights: Weights,
    scheme: int,
    items: Ints,
    ratings: Floats,
    allowed: Bools,
    top: int,
    min_support: float,
) -> Numbers:
    """By `neighbours` if there are weights, else by `relevance`."""
    scale, mean = model.scale, mean_of(ratings) if len(items) else model.baseline.mean
    interests = np.empty(len(items))
    for at in each(0, len(items)):
        interests[at] = relevance.interest(ratings[at], mean, scale)
    by_neighbours = len(weights.source_starts) > 0
    prior = neighbours.priors(weights, len(items), len(allowed))
    if by_neighbours:
        pull = neighbours.pulls(model, weights, items, interests, prior, min_support)
    else:
        pull = relevance.pulls(model, items, interests)
    candidates, scratch = unrated(allowed, items), np.zeros(len(pull) * by_neighbours)

    # Predictions are the dear part, and the strongest pulls nearly always hold the whole list.
    count, ceiling = 3 * top + 2, liking(scale.high, mean, scale)
    while True:
        some, left_out = strongest_pulls(pull, candidates, count)
        answers = predict(model, scheme, items, ratings, some)
        tiers, keys, scores = _judged(model, answers, pull, prior, mean, min_support)
        listed = _listed(model, answers, tiers, keys, scores, top)
        if not top or len(some) == len(candidates):
            break
        if len(listed) < top or listed[-1]["tier"] < ENOUGH:
            count = 5 * count if left_out > 0 and count < 15 * top else len(candidates)
        elif listed[-1]["score"] > left_out * ceiling:
            break
        else:  # Only those that could pass the last entry need a look.
            count = max(count + 1, count_from(pull, candidates, listed[-1]["score"] / ceiling))
    for entry in listed:
        entry["popular"] = entry["tier"] in (0, -DISLIKED_DROP)
        if entry["popular"]:
            continue
        if by_neighbours:
            shares = neighbours.shares_of_pull(
                model, weights, items, interests, entry["item"], scratch
            )
        else:
            shares = relevance.shares_of_pull(model, items, interests, entry["item"])
        _give_reasons(shares, items, ratings, mean, scale, entry["because"])
    return listed


@loop
def _judged(
    model: Model, answers: Numbers, pull: Floats, prior: Floats, mean: float, min_support: float
) -> tuple[Ints, Floats, Floats]:
    """Each candidate's tier, its key within that, and its score."""
    tiers, keys, scores = (
        np.empty(len(answers), np.int64),
        np.empty(len(answers)),
        np.empty(len(answers)),
    )
    for at in each(0, len(answers)):
        item, prediction = answers[at]["item"], answers[at]["unclipped"]
        support, raters, item_mean = (
            answers[at]["support"],
            model.raters[item],
            model.item_means[item],
        )
        pulled = pull[item] > choose(support > 0, 0.0, prior[item])  # A prior alone is no pull.
        scores[at] = choose(pulled, pull[item], 0.0) * liking(prediction, mean, model.scale)
        popularity = raters * liking(item_mean, model.baseline.mean, model.scale) ** 2
        # `bipolar` may have no support for an item that is pulled all the same.
        tier = _tier(np.minimum(raters, np.maximum(support, 1)), min_support)
        unwanted = disliked(choose(pulled, prediction, item_mean), mean, model.scale)
        tiers[at] = choose(pulled, tier, 0) - DISLIKED_DROP * unwanted
        keys[at] = np.rint(np.log(choose(pulled, scores[at], popularity)) * 1e9)
    return tiers, keys, scores


@loop
def _give_reasons(
    shares: Floats, items: Ints, ratings: Floats, mean: float, scale: Scale, because: Ints
) -> None:
    """The rated items that pull most, leaving out the disliked if others pull."""
    liked = np.empty(len(items))
    for at in each(0, len(items)):
        liked[at] = choose(disliked(ratings[at], mean, scale), 0.0, np.maximum(shares[at], 0.0))
    shares, least = liked if liked.sum() > 0 else shares, 0.0
    for reason in range(min(REASONS, len(items))):
        strongest = shares.argmax()
        if shares[strongest] > least:
            because[reason], least = items[strongest], max(least, shares[strongest] / 20)
            shares[strongest] = 0.0
