"""Predict: let each of a user's ratings vote by the scheme's loop, and take the means."""

from collections.abc import Iterator

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.compiling import choose, each, loop, run, summed
from slopespark.core.fallbacks import BIASES, fallback
from slopespark.core.polarity import neutral_band
from slopespark.core.query.changes import NONE
from slopespark.core.query.model import Model, cells_of, whole_row
from slopespark.core.query.pairs import ALL, DISLIKES, LIKES, dense, stored_row
from slopespark.core.schemes import (
    BASIC,
    BIPOLAR,
    VARIANCE,
    Row,
    Votes,
    no_votes,
    separate_votes,
    vote,
)
from slopespark.core.variance import base, leaning_on

# From this share of the catalogue on, one pass over the user's rows beats a look-up per target.
MANY_TARGETS = 1 / 10
MOST_LOOK_UPS = 1 << 20


# `fallback` is an index into FALLBACKS.
ANSWER = np.dtype(
    [("item", np.int64), ("unclipped", float), ("support", np.int64), ("fallback", np.int64)]
)


@loop
def predict(model: Model, scheme: int, items: Ints, ratings: Floats, targets: Ints) -> Numbers:
    """An ANSWER for each target. `items` and `ratings` are the user's. Any may be UNKNOWN."""
    width, mean = len(model.raters), mean_of(ratings)
    whole = len(targets) > max(1, min(MANY_TARGETS * width, MOST_LOOK_UPS / (len(items) + 1)))
    votes = no_votes(scheme, width if whole else len(targets))
    for layer in range(LIKES, DISLIKES + 1) if scheme == BIPOLAR else range(ALL, ALL + 1):
        voters, anchors = _voters(scheme, layer, items, ratings)
        if whole:
            _vote_for_all(model, scheme, layer, voters, anchors, votes)
        else:
            _vote_for_some(model, scheme, layer, voters, anchors, targets, votes)

    size, biases = (
        len(targets),
        _sum_at(model.baseline.biases, items) if scheme == VARIANCE else 0.0,
    )
    answers = np.empty(size, ANSWER)
    places = targets if whole else np.arange(size)
    for at in each(0, size):
        answer, target, j = answers[at], targets[at], places[at]
        weight, total, supported = (
            votes.weight[j],
            votes.total[j] / model.steps,
            votes.support[j] > 0,
        )
        answer["item"], answer["support"] = target, votes.support[j]
        if scheme == VARIANCE:
            prior = base(model.baseline, target, len(items), mean, biases)
            answer["unclipped"] = leaning_on(prior, weight, total)
            answer["fallback"] = choose(supported, 0, BIASES)
        else:
            stand_in, kind = fallback(mean, model.item_means[target], model.baseline.mean)
            answer["unclipped"] = choose(supported, total / weight, stand_in)
            answer["fallback"] = choose(supported, 0, kind)
    return answers


@loop
def mean_of(ratings: Floats) -> float:
    total = 0.0
    for at in each(0, len(ratings)):
        total += summed(ratings[at])
    return total / len(ratings) if len(ratings) else np.nan


@loop
def _sum_at(values: Floats, items: Ints) -> float:
    total = 0.0
    for at in each(0, len(items)):
        total += summed(values[items[at]])
    return total


@loop
def _voters(scheme: int, layer: int, items: Ints, ratings: Floats) -> tuple[Ints, Floats]:
    """The rated items that vote in a layer, and what each adds its deviations to."""
    if layer == ALL:
        return items, np.full(len(items), mean_of(ratings)) if scheme == BASIC else ratings
    magnitude = 0.0
    for rating in ratings:
        magnitude = max(magnitude, abs(rating))
    low, high = neutral_band(mean_of(ratings), magnitude)
    voters, anchors, size = np.empty_like(items), np.empty_like(ratings), 0
    for at in range(len(items)):
        if ratings[at] > high if layer == LIKES else ratings[at] < low:
            voters[size], anchors[size] = items[at], ratings[at]
            size += 1
    return voters[:size], anchors[:size]


@loop
def _vote_for_all(
    model: Model, scheme: int, layer: int, voters: Ints, anchors: Floats, votes: Votes
) -> None:
    """Read the rows of the user's items: where they lie, or in a copy that has the changes."""
    pairs, latest = model.pairs, model.changes.latest
    variances, copy = model.baseline.variances * model.steps**2, np.zeros((3, len(votes.total)))
    for at in range(len(voters)):
        item, anchor, row = voters[at], anchors[at] * model.steps, stored_row(pairs, voters[at])
        if layer != ALL or latest[item] != NONE:
            current = whole_row(model, item, layer, 2 + (scheme == VARIANCE), copy)
            vote(scheme, current, anchor, variances[item], variances, votes)
        elif len(row.columns):
            vote(scheme, row, anchor, variances[item], variances, votes)
        else:
            vote(scheme, dense(row), anchor, variances[item], variances, votes)


@loop
def _vote_for_some(
    model: Model,
    scheme: int,
    layer: int,
    voters: Ints,
    anchors: Floats,
    targets: Ints,
    votes: Votes,
) -> None:
    """Read the rows of the targets, and turn those cells into short rows of the user's items."""
    cells = cells_of(model, targets, voters, layer, 2 + (scheme == VARIANCE))
    every, size, steps = model.baseline.variances, len(targets), model.steps
    row = Row(None, np.empty(size), np.empty(size), np.empty(size))
    variances = np.empty(size)
    for j in each(0, size):
        variances[j] = every[targets[j]] * steps**2
    for at in range(len(voters)):
        for j in each(0, size):
            row.counts[j], row.diff_sums[j] = cells[j, 0, at], -cells[j, 1, at]
            row.square_sums[j] = cells[j, 2, at]
        vote(scheme, row, anchors[at] * steps, every[voters[at]] * steps**2, variances, votes)


def explain(
    model: Model, scheme: int, items: Ints, ratings: Floats, target: int
) -> Iterator[tuple[int, int, float, float, float]]:
    """For each rating with a vote: its item, co-raters, deviation, weight and estimate."""
    targets, variances = np.array([target]), model.baseline.variances
    for layer in (LIKES, DISLIKES) if scheme == BIPOLAR else (ALL,):
        voters, anchors = _voters(scheme, layer, items, ratings)
        counts, diffs, squares = run(cells_of, model, targets, voters, layer, 3)[0, :, :-1]
        cells = counts, -diffs / model.steps, squares / model.steps**2
        weights = separate_votes(
            scheme, cells, anchors, variances[voters] + variances[target]
        ).weight
        deviations = cells[1] / np.maximum(counts, 1) + 0.0
        estimates = anchors + deviations
        if scheme == VARIANCE:
            biases = _sum_at(model.baseline.biases, items)
            prior = base(model.baseline, target, len(items), mean_of(ratings), biases)
            estimates = leaning_on(prior, weights.sum(), weights.sum() * estimates)
        columns = voters, counts.astype(np.int64), deviations, weights, estimates
        yield from zip(*(values[counts > 0].tolist() for values in columns), strict=True)
