"""The Slope One schemes of Lemire and Maclachlan (2005), and `variance`.

Each predicts an item j as a weighted mean of votes, one from each item i that the user rated. So
each is a loop over the row of i, which adds that item's vote for every j. The prediction is then
`total[j] / weight[j]`.
"""

from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.compiling import each, inner_loop, loop
from slopespark.core.variance import steadiness
from slopespark.errors import InputError, quoted

BASIC, WEIGHTED, BIPOLAR, VARIANCE = range(4)
SCHEMES = {"basic": BASIC, "weighted": WEIGHTED, "bipolar": BIPOLAR, "variance": VARIANCE}
DEFAULT_SCHEME = "weighted"
# The paper compares Slope One with these. They serve evaluations only.
REFERENCES = ("user-average", "bias-from-mean", "adjusted-cosine", "pearson")


class Row(NamedTuple):
    """The pair sums of an item i with other items j. A difference is j's rating less i's."""

    columns: Any  # The j of each cell, or None for j = 0, 1, 2 and so on, which is vectorised.
    counts: Numbers  # c_ji
    diff_sums: Numbers  # c_ji dev_ji
    square_sums: Numbers


class Votes(NamedTuple):
    """Sums over the user's items, for each j."""

    support: Floats  # Of c_ji.
    weight: Floats  # Under `weighted` and `bipolar`, the same array as the support.
    total: Floats


@loop
def column(columns: Ints | None, cell: Any) -> Any:
    if columns is None:
        return cell
    return columns[cell]


@inner_loop
def basic(row: Row, mean: Any, votes: Votes) -> None:
    """P(u)_j = mean(u) + the mean of dev_ji, over the items i that have co-raters with j."""
    for cell in each(0, len(row.counts)):
        j, count = column(row.columns, cell), 1.0 * row.counts[cell]
        deviation, relevant = row.diff_sums[cell] / np.maximum(count, 1.0), np.minimum(count, 1.0)
        votes.support[j] += count
        votes.weight[j] += relevant
        votes.total[j] += relevant * (mean + deviation)


@inner_loop
def weighted(row: Row, rating: Any, votes: Votes) -> None:
    """P(u)_j = sum_i (dev_ji + u_i) c_ji / sum_i c_ji.

    `bipolar` is this on the co-raters who like both items, if the user likes i, and on those who
    dislike both, if the user dislikes i.
    """
    for cell in each(0, len(row.counts)):
        j, count = column(row.columns, cell), 1.0 * row.counts[cell]
        votes.weight[j] += count
        votes.total[j] += row.diff_sums[cell] + count * rating


@inner_loop
def variance(row: Row, rating: Any, own_variance: Any, variances: Floats, votes: Votes) -> None:
    """As `weighted`, with each c_ji times the pair's steadiness. See `core.variance`."""
    for cell in each(0, len(row.counts)):
        j, count, diff_sum = (
            column(row.columns, cell),
            1.0 * row.counts[cell],
            1.0 * row.diff_sums[cell],
        )
        trust = steadiness(count, diff_sum, row.square_sums[cell], own_variance + variances[j])
        votes.support[j] += count
        votes.weight[j] += trust * count
        votes.total[j] += trust * (diff_sum + count * rating)


@loop
def no_votes(scheme: int, size: int) -> Votes:
    support = np.zeros(size)
    weight = np.zeros(size) if scheme in (BASIC, VARIANCE) else support
    return Votes(support, weight, np.zeros(size))


@inner_loop
def vote(
    scheme: int, row: Row, anchor: Any, own_variance: Any, variances: Floats, votes: Votes
) -> None:
    """`anchor` is the user's rating of the row's item, or under `basic` their mean."""
    if scheme == BASIC:
        basic(row, anchor, votes)
    elif scheme == VARIANCE:
        variance(row, anchor, own_variance, variances, votes)
    else:
        weighted(row, anchor, votes)


def separate_votes(
    scheme: int, cells: tuple[Numbers, Numbers, Numbers], anchors: Any, variances: Floats
) -> Votes:
    """The vote of each of some pairs on its own. `variances` are those of its two items, added."""
    votes = no_votes(scheme, len(cells[0]))
    vote(scheme, Row(None, *cells), anchors, 0.0, variances, votes)
    return votes


def scheme_named(name: str) -> int:
    if name not in SCHEMES:
        raise InputError(f"There is no scheme {quoted(name)}. Use one of: {', '.join(SCHEMES)}.")
    return SCHEMES[name]
