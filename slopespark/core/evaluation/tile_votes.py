"""Add up, for every case, the votes that one tile's pairs cast.

Whatever the scheme, the vote of a rating u for a target is a weight and a line in u. So a scheme
turns a batch of pairs into Terms, and one compiled loop carries all terms to their cases.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.compiling import compiled
from slopespark.core.evaluation.cases import Cases
from slopespark.core.polarity import DISLIKED, LIKED
from slopespark.core.schemes import BIPOLAR, VARIANCE, vote

ANY_SIDE = 0


class Line(NamedTuple):
    """weight * vote = slope * u + offset, for each pair."""

    slope: Floats
    offset: Floats


class Terms(NamedTuple):
    weight: Floats
    for_a: Line  # From a rating of item b.
    for_b: Line
    side: int = ANY_SIDE  # Or LIKED or DISLIKED, if only such ratings vote.


class Batch(NamedTuple):
    """Pairs in the order of item_a, and for each scheme its terms."""

    item_a: Ints
    item_b: Ints
    terms: Sequence[Sequence[Terms]]


def slope_one_terms(scheme: int, sums: dict[str, Numbers], variances: Floats) -> list[Terms]:
    """A rating of 0 votes with just its deviation, which gives the line's offset."""
    sides = [("like_", LIKED), ("dislike_", DISLIKED)] if scheme == BIPOLAR else [("", ANY_SIDE)]
    both = np.empty(0)
    if scheme == VARIANCE:
        both = variances[sums["item_a"]] + variances[sums["item_b"]]
    terms = []
    for prefix, side in sides:
        count, diff_sum = 1.0 * sums[f"{prefix}count"], sums[f"{prefix}diff_sum"]
        deviated, weight = vote(scheme, count, diff_sum, sums["diff_square_sum"], 0.0, both)
        terms.append(Terms(weight, Line(weight, deviated), Line(weight, -deviated), side))
    return terms


def add_up_votes(
    batches: Iterable[Batch], schemes: int, cases: Cases, band: Floats, columns: range
) -> Floats:
    """[target, scheme] = the sums of weight, of slope * u and of offset.

    `band[row]` holds the ratings between which a voter is neutral while that row is the target.
    """
    targets, voters = np.flatnonzero(cases.target), np.flatnonzero(cases.voter)
    sums, row = np.zeros((schemes, len(targets), 3)), np.zeros((columns.stop, 3))
    ratings, (low, high) = cases.ratings[voters], band[targets].T
    bars = {LIKED: high.copy(), DISLIKED: -low, ANY_SIDE: np.full(len(targets), -1.0)}
    passes = _meetings(cases, targets, voters, columns), _meetings(cases, voters, targets, columns)
    for item_a, item_b, terms in batches:
        channels = [(scheme, one) for scheme, some in enumerate(terms) for one in some]
        for scheme, one in channels:
            bar, total = bars[one.side], sums[scheme]
            for target_is_a, line in [(True, one.for_a), (False, one.for_b)]:
                pairs = item_a, item_b, one.weight, line.slope, line.offset, row
                _carry(*pairs, *passes[not target_is_a], target_is_a, one.side, ratings, bar, total)
    return sums.swapaxes(0, 1)


def _meetings(
    cases: Cases, left: Ints, right: Ints, columns: range
) -> tuple[Ints, Numbers, Numbers]:
    """Where each left row meets the right rows of its user that have a later item in `columns`.

    Returns the left items in ascending order; for each, (its position among the left rows, and the
    start and stop among the right rows); and the right items.
    """
    items, base = cases.items[left], cases.users[left] * columns.stop
    keys = cases.users[right] * columns.stop + cases.items[right]
    starts = keys.searchsorted(base + np.maximum(items + 1, columns.start))
    spans = np.column_stack([np.arange(len(left)), starts, keys.searchsorted(base + columns.stop)])
    order = np.argsort(items, kind="stable")
    return items[order], spans.astype(np.uint32)[order], cases.items[right].astype(np.uint32)


# row[b] holds the terms of the pair (a, b) while item a is at hand, and otherwise zeros.
# A rating votes if `side` times it passes its target's bar.
@compiled
def _carry(
    item_a: Ints,
    item_b: Ints,
    weight: Floats,
    slope: Floats,
    offset: Floats,
    row: Floats,
    left_items: Ints,
    spans: Numbers,
    right_items: Numbers,
    target_is_left: bool,
    side: int,
    ratings: Floats,
    bars: Floats,
    sums: Floats,
) -> None:
    start = 0
    while start < len(item_a):
        a, stop = item_a[start], start
        while stop < len(item_a) and item_a[stop] == a:
            b = np.uint64(item_b[stop])
            row[b, 0], row[b, 1], row[b, 2] = weight[stop], slope[stop], offset[stop]
            stop += 1
        for left in range(np.searchsorted(left_items, a), np.searchsorted(left_items, a + 1)):
            own, first, last = spans[left, 0], np.uint64(spans[left, 1]), np.uint64(spans[left, 2])
            if target_is_left:  # Its sums can then stay in registers.
                w = s = o = 0.0
                for right in range(first, last):
                    b, rating = right_items[right], ratings[right]
                    votes = 1.0 if side * rating > bars[own] else 0.0
                    w += votes * row[b, 0]
                    s += votes * row[b, 1] * rating
                    o += votes * row[b, 2]
                sums[own, 0] += w
                sums[own, 1] += s
                sums[own, 2] += o
            else:
                rating = ratings[own]
                for right in range(first, last):
                    b = right_items[right]
                    votes = 1.0 if side * rating > bars[right] else 0.0
                    sums[right, 0] += votes * row[b, 0]
                    sums[right, 1] += votes * row[b, 1] * rating
                    sums[right, 2] += votes * row[b, 2]
        for pair in range(start, stop):
            b = np.uint64(item_b[pair])
            row[b, 0] = row[b, 1] = row[b, 2] = 0.0
        start = stop
