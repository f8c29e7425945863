"""Add up, for every case, the votes that one tile's pairs cast.

Whatever the scheme, the vote of a rating u for a target is a weight and a line in u. So a scheme
turns a batch of pairs into Terms, and one compiled loop carries all terms to their cases.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.cases import Cases
from slopespark.core.compiling import compiled
from slopespark.core.polarity import DISLIKED, LIKED
from slopespark.core.schemes import Scheme
from slopespark.core.variance import Baseline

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


def slope_one_terms(scheme: Scheme, sums: dict[str, Numbers], baseline: Baseline) -> list[Terms]:
    terms = []
    for prefix, side in (
        [("like_", LIKED), ("dislike_", DISLIKED)] if scheme.polar else [("", ANY_SIDE)]
    ):
        cells = np.stack([sums[f"{prefix}count"], sums[f"{prefix}diff_sum"]]).T
        weight, deviated = scheme.weigh(cells).T
        if scheme.steady:
            names = "item_a", "item_b", "count", "diff_sum", "diff_square_sum"
            trust = baseline.steadiness(*(sums[name] for name in names))
            weight, deviated = trust * weight, trust * deviated
        terms.append(Terms(weight, Line(weight, deviated), Line(weight, -deviated), side))
    return terms


def add_up_votes(
    batches: Iterable[Batch], schemes: int, cases: Cases, band: Floats, columns: range
) -> Floats:
    """[target, scheme] = the sums of weight, of slope * u and of offset.

    `band[row]` holds the ratings between which a voter is neutral while that row is the target.
    """
    targets, voters = np.flatnonzero(cases.target), np.flatnonzero(cases.voter)
    sums = np.zeros((len(targets), schemes, 3))
    fixed = cases.ratings[voters], band[targets], sums
    passes = [
        _meetings(cases, targets, voters, columns),
        _meetings(cases, voters, targets, columns),
    ]
    slots = np.full(columns.stop, -1, np.int32)
    for item_a, item_b, terms in batches:
        channels = [(scheme, one) for scheme, some in enumerate(terms) for one in some]
        for scheme, one in channels:
            for target_is_a, line in [(True, one.for_a), (False, one.for_b)]:
                pairs = item_a, item_b, one.weight, *line, slots
                _carry(*pairs, *passes[not target_is_a], target_is_a, one.side, scheme, *fixed)
    return sums


def _meetings(cases: Cases, left: Ints, right: Ints, columns: range) -> tuple[Ints, Ints, Ints]:
    """Where each left row meets the right rows of its user that have a later item in `columns`.

    Returns the left items in ascending order; for each, (its position among the left rows, and the
    start and stop among the right rows); and the right items.
    """
    order = np.argsort(cases.items[left], kind="stable")
    items, base = cases.items[left][order], cases.users[left][order] * columns.stop
    keys = cases.users[right] * columns.stop + cases.items[right]
    starts = keys.searchsorted(base + np.maximum(items + 1, columns.start))
    spans = np.column_stack([order, starts, keys.searchsorted(base + columns.stop)])
    return items, spans, cases.items[right]


# slots[b] is the pair (a, b) while item a is at hand, and otherwise -1.
@compiled
def _carry(
    item_a: Ints,
    item_b: Ints,
    weight: Floats,
    slope: Floats,
    offset: Floats,
    slots: Ints,
    left_items: Ints,
    spans: Ints,
    right_items: Ints,
    target_is_left: bool,
    side: int,
    scheme: int,
    ratings: Floats,
    band: Floats,
    sums: Floats,
) -> None:
    start, left = 0, np.searchsorted(left_items, item_a[0])
    while start < len(item_a):
        a, stop = item_a[start], start
        while stop < len(item_a) and item_a[stop] == a:
            slots[item_b[stop]] = stop
            stop += 1
        while left < len(left_items) and left_items[left] <= a:
            for right in range(spans[left, 1], spans[left, 2] if left_items[left] == a else 0):
                pair = slots[right_items[right]]
                if pair >= 0:
                    target, voter = (
                        (spans[left, 0], right) if target_is_left else (right, spans[left, 0])
                    )
                    rating = ratings[voter]
                    polarity = (rating > band[target, 1]) - (rating < band[target, 0])
                    votes = (side == ANY_SIDE) | (side == polarity)
                    sums[target, scheme, 0] += votes * weight[pair]
                    sums[target, scheme, 1] += votes * slope[pair] * rating
                    sums[target, scheme, 2] += votes * offset[pair]
            left += 1
        for pair in range(start, stop):
            slots[item_b[pair]] = -1
        start = stop
