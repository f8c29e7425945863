"""Add up, for every case, the votes that one tile's pairs cast.

Whatever the scheme, the vote of a rating u for a target is a weight and a line in u. So a scheme
turns a batch of pairs into Terms, and one compiled loop carries all terms to their cases.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.evaluation.cases import Cases
from slopespark.core.loops.compiler import as_float, compiled, inner_loop
from slopespark.core.schemes import BIPOLAR, VARIANCE, vote


class Line(NamedTuple):
    """weight * vote = slope * u + offset, for each pair."""

    slope: Floats
    offset: Floats


class Terms(NamedTuple):
    weight: Floats
    for_a: Line  # From a rating of item b.
    for_b: Line


class Batch(NamedTuple):
    """Pairs in the order of item_a. A scheme has one Terms, or those of likes and of dislikes."""

    item_a: Ints
    item_b: Ints
    terms: Sequence[Sequence[Terms]]


def slope_one_terms(scheme: int, sums: dict[str, Numbers], variances: Floats) -> list[Terms]:
    """A rating of 0 votes with just its deviation, which gives the line's offset."""
    both = np.empty(0)
    if scheme == VARIANCE:
        both = variances[sums["item_a"]] + variances[sums["item_b"]]
    terms = []
    for prefix in ("like_", "dislike_") if scheme == BIPOLAR else ("",):
        count = as_float(sums[f"{prefix}count"])
        diff_sum = sums[f"{prefix}diff_sum"]
        deviated, weight = vote(scheme, count, diff_sum, sums["diff_square_sum"], 0.0, both)
        terms.append(Terms(weight, Line(weight, deviated), Line(weight, -deviated)))
    return terms


def add_up_votes(
    batches: Iterable[Batch], schemes: int, cases: Cases, band: Floats, columns: range
) -> Floats:
    """[target, scheme] = the sums of weight, of slope * u and of offset.

    `band[row]` holds the ratings between which a voter is neutral while that row is the target.
    """
    targets = np.flatnonzero(cases.target)
    voters = np.flatnonzero(cases.voter)
    sums = np.zeros((schemes, len(targets), 3))
    row = np.zeros((3 * columns.stop, 3))
    ratings = cases.ratings[voters]
    band = band[targets]
    a_is_target = _meetings(cases, targets, voters, columns)
    b_is_target = _meetings(cases, voters, targets, columns)
    for item_a, item_b, terms in batches:
        for total, sides in zip(sums, terms, strict=True):
            for_a = tuple((one.weight, *one.for_a) for one in sides)
            for_b = tuple((one.weight, *one.for_b) for one in sides)
            _carry(item_a, item_b, for_a, row, *a_is_target, True, ratings, band, total)
            _carry(item_a, item_b, for_b, row, *b_is_target, False, ratings, band, total)
    return sums.swapaxes(0, 1)


class Meetings(NamedTuple):
    left_items: Ints  # Ascending.
    spans: Numbers  # For each: its position among the left rows; a start and stop among the right.
    right_items: Numbers


def _meetings(cases: Cases, left: Ints, right: Ints, columns: range) -> Meetings:
    """Where each left row meets the right rows of its user that have a later item in `columns`."""
    items = cases.items[left]
    base = cases.users[left] * columns.stop
    keys = cases.users[right] * columns.stop + cases.items[right]
    starts = keys.searchsorted(base + np.maximum(items + 1, columns.start))
    stops = keys.searchsorted(base + columns.stop)
    spans = np.column_stack([np.arange(len(left)), starts, stops]).astype(np.uint32)
    order = np.argsort(items, kind="stable")
    return Meetings(items[order], spans[order], cases.items[right].astype(np.uint32))


@inner_loop
def _place(sides: int, b: int, rating: float, low: float, high: float) -> Any:
    """Where `row` has the terms that apply to a rating: all ratings', or its side's."""
    if sides == 1:
        return np.uint64(b)
    is_liked = rating > high
    is_disliked = rating < low
    side = 2 - 2 * is_liked - is_disliked  # 0, 1 or 2, with no branch.
    return np.uint64(3 * b + side)


# While item a is at hand, `row` holds the terms of each pair (a, b), and otherwise zeros. With two
# sides, b has three places: for a like, for a dislike, and zeros for a neutral rating.
@compiled
def _carry(
    item_a: Ints,
    item_b: Ints,
    sides: tuple[tuple[Floats, Floats, Floats], ...],
    row: Floats,
    left_items: Ints,
    spans: Numbers,
    right_items: Numbers,
    target_is_left: bool,
    ratings: Floats,
    band: Floats,
    sums: Floats,
) -> None:
    start = 0
    places = 1 if len(sides) == 1 else 3
    while start < len(item_a):
        a = item_a[start]
        stop = np.searchsorted(item_a, a + 1)
        for side, (weight, slope, offset) in enumerate(sides):
            for pair in range(np.uint64(start), np.uint64(stop)):
                at = np.uint64(places * item_b[pair] + side)
                row[at, 0] = weight[pair]
                row[at, 1] = slope[pair]
                row[at, 2] = offset[pair]
        for left in range(np.searchsorted(left_items, a), np.searchsorted(left_items, a + 1)):
            own = spans[left, 0]
            first = np.uint64(spans[left, 1])
            last = np.uint64(spans[left, 2])
            if target_is_left:  # Its sums can then stay in registers.
                weights = anchored = offsets = 0.0
                low = band[own, 0]
                high = band[own, 1]
                for right in range(first, last):
                    at = _place(len(sides), right_items[right], ratings[right], low, high)
                    weights += row[at, 0]
                    anchored += row[at, 1] * ratings[right]
                    offsets += row[at, 2]
                sums[own, 0] += weights
                sums[own, 1] += anchored
                sums[own, 2] += offsets
            else:
                rating = ratings[own]
                for right in range(first, last):
                    low = band[right, 0]
                    high = band[right, 1]
                    at = _place(len(sides), right_items[right], rating, low, high)
                    sums[right, 0] += row[at, 0]
                    sums[right, 1] += row[at, 1] * rating
                    sums[right, 2] += row[at, 2]
        for side in range(len(sides)):
            for pair in range(np.uint64(start), np.uint64(stop)):
                at = np.uint64(places * item_b[pair] + side)
                row[at, 0] = row[at, 1] = row[at, 2] = 0.0
        start = stop
