"""The Slope One schemes of Lemire and Maclachlan (2005), and `variance`.

Each predicts an item j as a weighted mean of votes, one from each item i that the user rated. A
scheme gives what i adds above and below the line. `count` is c_ji, and `diff_sum` is c_ji dev_ji.
"""

from typing import Any

import numpy as np

from slopespark.core.loops.compiler import inner_loop
from slopespark.core.variance import steadiness
from slopespark.errors import InputError, quoted

BASIC, WEIGHTED, BIPOLAR, VARIANCE = range(4)
SCHEMES = {"basic": BASIC, "weighted": WEIGHTED, "bipolar": BIPOLAR, "variance": VARIANCE}
DEFAULT_SCHEME = "weighted"
# The paper compares Slope One with these. They serve evaluations only.
REFERENCES = ("user-average", "bias-from-mean", "adjusted-cosine", "pearson")


@inner_loop
def basic(count: Any, diff_sum: Any, mean: Any) -> tuple[Any, Any]:
    """P(u)_j = mean(u) + the mean of dev_ji, over the items i that have co-raters with j."""
    relevant = np.minimum(count, 1.0)
    return relevant * (mean + diff_sum / np.maximum(count, 1.0)), relevant


@inner_loop
def weighted(count: Any, diff_sum: Any, rating: Any) -> tuple[Any, Any]:
    """P(u)_j = sum_i (dev_ji + u_i) c_ji / sum_i c_ji.

    `bipolar` is this on the co-raters who like both items, if the user likes i, and on those who
    dislike both, if the user dislikes i.
    """
    return diff_sum + count * rating, count


@inner_loop
def vote(
    scheme: int, count: Any, diff_sum: Any, square_sum: Any, anchor: Any, variances: Any
) -> tuple[Any, Any]:
    """`anchor` is u_i, or under `basic` the user's mean. `variances` are both items', added."""
    if scheme == BASIC:
        return basic(count, diff_sum, anchor)
    total, weight = weighted(count, diff_sum, anchor)
    if scheme == VARIANCE:
        trust = steadiness(count, diff_sum, square_sum, variances)
        return trust * total, trust * weight
    return total, weight


def scheme_named(name: str) -> int:
    if name not in SCHEMES:
        raise InputError(f"There is no scheme {quoted(name)}. Use one of: {', '.join(SCHEMES)}.")
    return SCHEMES[name]
