"""Predict: let each of a user's ratings vote by the scheme's loop, and take the means."""

from collections.abc import Iterator
from typing import Any, NamedTuple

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

_PREDICTION = [("item", "i8"), ("unclipped", "f8"), ("support", "i8"), ("fallback", "i8")]
# `fallback` is an index into FALLBACKS. The fields after it are for `core.query.ranking` to fill.
ANSWER = np.dtype([*_PREDICTION, ("score", "f8"), ("popular", "?"), ("tier", "i1")], align=True)


class Query(NamedTuple):
    scheme: int
    items: Ints  # Those that the user rated. Any may be UNKNOWN.
    ratings: Floats


@loop
def predict(model: Model, query: Query, targets: Ints) -> Numbers:
    """An ANSWER for each target, which may be UNKNOWN."""
    (scheme, items, ratings), width = query, len(model.raters)
    whole = len(targets) > max(1, min(MANY_TARGETS * width, MOST_LOOK_UPS / (len(items) + 1)))
    votes = no_votes(scheme, width if whole else len(targets))
    for layer in _layers(scheme):
        if whole:
            _vote_for_all(model, _voters(query, layer), layer, votes)
        else:
            _vote_for_some(model, _voters(query, layer), layer, targets, votes)

    mean, places = mean_of(ratings), targets if whole else np.arange(len(targets))
    biases = _sum_at(model.baseline.biases, items) if scheme == VARIANCE else 0.0
    answers = np.zeros(len(targets), ANSWER)
    for at in each(0, len(targets)):
        answer, target, j = answers[at], targets[at], places[at]
        weight, total = votes.weight[j], votes.total[j] / model.steps
        answer["item"], answer["support"] = target, votes.support[j]
        if scheme == VARIANCE:
            prior = base(model.baseline, target, len(items), mean, biases)
            answer["unclipped"] = leaning_on(prior, weight, total)
            answer["fallback"] = choose(votes.support[j] > 0, 0, BIASES)
        else:
            stand_in, kind = fallback(mean, model.item_means[target], model.baseline.mean)
            answer["unclipped"] = choose(weight > 0, total / weight, stand_in)
            answer["fallback"] = choose(weight > 0, 0, kind)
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
def _layers(scheme: int) -> range:
    return range(LIKES, DISLIKES + 1) if scheme == BIPOLAR else range(ALL, ALL + 1)


@loop
def _voters(query: Query, layer: int) -> Query:
    """The rated items that vote in a layer, each with what it adds its deviations to."""
    scheme, items, ratings = query
    if layer == ALL:
        anchors = np.full(len(items), mean_of(ratings)) if scheme == BASIC else ratings
        return Query(scheme, items, anchors)
    low, high = neutral_band(mean_of(ratings), np.abs(ratings).max() if len(items) else 0.0)
    voting = ratings > high if layer == LIKES else ratings < low
    return Query(scheme, items[voting], ratings[voting])


@loop
def _vote_for_all(model: Model, query: Query, layer: int, votes: Votes) -> None:
    """Read the rows of the user's items: where they lie, or in a copy that has the changes."""
    (scheme, voters, anchors), pairs, latest = query, model.pairs, model.changes.latest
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
def _vote_for_some(model: Model, query: Query, layer: int, targets: Ints, votes: Votes) -> None:
    """Read the rows of the targets, and turn those cells into short rows of the user's items."""
    scheme, voters, anchors = query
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


def explain(model: Model, query: Query, target: int) -> Iterator[tuple[Any, ...]]:
    """For each rating with a vote: its item, co-raters, deviation, weight and estimate."""
    (scheme, items, ratings), variances = query, model.baseline.variances
    for layer in _layers(scheme):
        _, voters, anchors = _voters(query, layer)
        counts, diffs, squares = run(cells_of, model, np.full(1, target), voters, layer, 3)[
            0, :, :-1
        ]
        cells = counts, -diffs / model.steps, squares / model.steps**2
        votes = separate_votes(scheme, cells, anchors, variances[voters] + variances[target])
        deviations, weight = cells[1] / np.maximum(counts, 1) + 0.0, votes.weight.sum()
        estimates = anchors + deviations
        if scheme == VARIANCE:
            biases = _sum_at(model.baseline.biases, items)
            prior = base(model.baseline, target, len(items), mean_of(ratings), biases)
            estimates = leaning_on(prior, weight, weight * estimates)
        columns = voters, counts.astype(np.int64), deviations, votes.weight, estimates
        yield from zip(*(values[counts > 0].tolist() for values in columns), strict=True)
