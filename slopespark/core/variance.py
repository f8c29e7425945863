"""The `variance` scheme: weighted Slope One that trusts a pair by how steady its difference is.

    P(u)_j = (sum_i w_ji (dev_ji + u_i) + 500 base_j) / (sum_i w_ji + 500)

w_ji is c_ji times a steadiness, and base_j is the global mean plus the item's and the user's bias.
docs/schemes.md explains it, and how the constants were chosen. None of them has the unit of a
rating, so rescaling the ratings rescales the predictions.
"""

from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats
from slopespark.core.loops.compiler import choose, inner_loop, loop
from slopespark.core.scale import Scale

# Each says how many ratings, or co-ratings, a prior belief is worth.
ITEM_BIAS_PRIOR = 5
USER_BIAS_PRIOR = 1.5
ITEM_VARIANCE_PRIOR = 10
PAIR_VARIANCE_PRIOR = 50
BASE_PRIOR = 500
# A user's generosity cancels in a difference, which so varies less than two unrelated ratings do.
USUAL_SHARE = 0.7


class Baseline(NamedTuple):
    """The arrays are by item, and end with a zero, which the index UNKNOWN finds."""

    mean: float
    variance: float
    raters: Floats
    sums: Floats
    square_sums: Floats

    @classmethod
    def of(cls, item_sums: Floats, scale: Scale) -> "Baseline":
        count, total, squares = item_sums.sum(axis=1).tolist()
        mean = total / count if count else sum(scale) / 2
        return cls(mean, max(squares / max(count, 1) - mean**2, 0.0), *item_sums)


@loop
def item_bias(baseline: Baseline, item: Any) -> Any:
    raters = baseline.raters[item]
    return (baseline.sums[item] - raters * baseline.mean) / (raters + ITEM_BIAS_PRIOR)


@loop
def item_variance(baseline: Baseline, item: Any) -> Any:
    raters = baseline.raters[item]
    total = baseline.sums[item]
    spread = np.maximum(baseline.square_sums[item] - total * total / np.maximum(raters, 1.0), 0.0)
    return (spread + ITEM_VARIANCE_PRIOR * baseline.variance) / (raters + ITEM_VARIANCE_PRIOR)


@loop
def base(baseline: Baseline, target: Any, size: Any, mean: Any, item_biases: Any) -> Any:
    """base_j for a user with `size` ratings of this `mean`, on items with these biases in all."""
    surplus = choose(size > 0, size * (mean - baseline.mean) - item_biases, 0.0)
    return baseline.mean + item_bias(baseline, target) + surplus / (size + USER_BIAS_PRIOR)


@inner_loop
def steadiness(count: Any, diff_sum: Any, square_sum: Any, variances: Any) -> Any:
    """Above 1 for a pair whose difference varies less than is usual for its items' `variances`."""
    usual = choose(variances > 0, USUAL_SHARE * variances, 1.0)
    spread = np.maximum(square_sum - diff_sum * diff_sum / np.maximum(count, 1.0), 0.0)
    ratio = (count - 1 + PAIR_VARIANCE_PRIOR) / (spread / usual + PAIR_VARIANCE_PRIOR)
    return np.square(np.square(ratio * ratio * ratio))  # The 12th power.


@loop
def leaning_on(prior: Any, weight: Any, total: Any) -> Any:
    """P(u)_j, from base_j and the sums over i of w_ji and of w_ji (dev_ji + u_i)."""
    return (total + BASE_PRIOR * prior) / (weight + BASE_PRIOR)
