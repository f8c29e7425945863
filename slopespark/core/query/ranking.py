"""The order of a top-N list."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.query import relevance
from slopespark.core.query.model import Answers, Model
from slopespark.core.query.voters import UNKNOWN, Query

RANKINGS = ("relevance", "rating")
DEFAULT_MIN_SUPPORT = 5
REASONS = 3


class Listed(NamedTuple):
    """The entries of a list, best first."""

    answers: Answers
    scores: Floats
    popular: Bools  # Listed as popular and well liked, since nothing of the user's points to it.
    because: Ints  # [entry, REASONS]: the user's items that point to it most, then UNKNOWN.


def rank(
    model: Model, query: Query, candidates: Ints, top: int, by: str, min_support: int
) -> Listed:
    """The `top` best candidates. A tie goes to the earlier."""
    if by == "relevance":
        return _by_relevance(model, query, candidates, top, min_support)
    answers, raters = model.predict(query, candidates), model.raters[candidates]
    evidence = np.minimum(raters, answers.support) if query.size else raters
    # Scores that differ by rounding alone are a tie.
    keys = np.round(answers.unclipped / (model.scale.high - model.scale.low or 1), 10)
    best = best_first(_tiers(evidence, min_support), keys, top)
    nothing = np.zeros(len(best), bool), np.full((len(best), REASONS), UNKNOWN)
    return Listed(answers.at(best), answers.unclipped[best], *nothing)


def _tiers(evidence: Numbers, min_support: int) -> Ints:
    """3 with enough evidence. Short of that, 2; but 1 for a single rater, and 0 for none."""
    return np.searchsorted(
        [min(1, min_support), min(2, min_support), min_support], evidence, "right"
    )


def _by_relevance(
    model: Model, query: Query, candidates: Ints, top: int, min_support: int
) -> Listed:
    scale, mean = model.scale, query.mean if query.size else model.global_mean
    lifts = relevance.lift(query.rated_values, mean, scale)
    pull, factors = relevance.pulls(model.matrix, query.rated, lifts, model.damping, model.sharpen)
    pull, raters = pull[candidates], model.raters[candidates]

    def judge(some: Ints) -> tuple[Answers, Floats, Ints, Floats]:
        answers, pulled = model.predict(query, candidates[some]), pull[some] > 0
        scores = pull[some] * relevance.liking(answers.unclipped, mean, scale)
        # `bipolar` may have no support for an item that is pulled all the same.
        evidence = np.minimum(raters[some], np.maximum(answers.support, 1))
        tiers = np.where(pulled, _tiers(evidence, min_support), 0)
        means = model.item_means[answers.targets]
        popularity = raters[some] * relevance.liking(means, model.global_mean, scale) ** 2
        tiers -= 4 * relevance.disliked(np.where(pulled, answers.unclipped, means), mean, scale)
        with np.errstate(divide="ignore"):
            keys = np.log(np.where(pulled, scores, popularity), dtype=np.float64).round(9)
        return answers, scores, tiers, keys

    # Predictions are the dear part, and the strongest pulls nearly always hold the whole list.
    ceiling = relevance.liking(np.array(scale.high), mean, scale)
    for count in (6 * top + 10, 30 * top + 50, len(candidates)):
        order = np.argpartition(-pull, count) if count < len(pull) else np.arange(len(pull))
        some, left_out = np.sort(order[:count]), pull[order[count : count + 1]]
        answers, scores, tiers, keys = judge(some)
        best = best_first(tiers, keys, top)
        if not len(left_out) or (
            np.all(tiers[best] == 3) and np.all(scores[best] > left_out * ceiling)
        ):
            break
    answers = answers.at(best)
    because = _strongest(model, query, answers.targets, factors, mean)
    return Listed(answers, scores[best], pull[some[best]] == 0, because)


def _strongest(model: Model, query: Query, targets: Ints, factors: Floats, mean: float) -> Ints:
    """The rated items that pull most at each target, leaving out the disliked if others pull."""
    parts = relevance.sharpened_rows(model.matrix.block(targets, query.rated)) * factors
    liked = parts * ~relevance.disliked(query.rated_values, mean, model.scale)
    parts = np.where(liked.any(axis=1, keepdims=True), liked, parts)
    order = np.argsort(-parts, axis=1, kind="stable")[:, :REASONS]
    strongest = np.take_along_axis(parts, order, 1)
    because = np.full((len(targets), REASONS), UNKNOWN)
    matters = strongest > strongest[:, :1] / 20
    because[:, : order.shape[1]] = np.where(matters, query.rated[order], UNKNOWN)
    return because


def best_first(tiers: Ints, keys: Floats, top: int) -> Ints:
    """The positions of the `top` highest by tier and then key; a tie goes to the earlier."""
    chosen = np.empty(0, dtype=np.intp)
    for tier in range(tiers.max(initial=0), tiers.min(initial=0) - 1, -1):
        if (wanted := top - len(chosen)) <= 0:
            break
        members = np.flatnonzero(tiers == tier)
        if len(members) > wanted:  # Spare the sort all that cannot make the list.
            members = members[keys[members] >= np.partition(keys[members], -wanted)[-wanted]]
        chosen = np.append(chosen, members[np.argsort(-keys[members], kind="stable")[:wanted]])
    return chosen
