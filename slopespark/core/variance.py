"""The `variance` scheme: weighted Slope One that trusts a pair by how steady its difference is.

    P(u)_j = (sum_i w_ji (dev_ji + u_i) + 500 base_j) / (sum_i w_ji + 500)

w_ji is c_ji times a steadiness, and base_j is the global mean plus the item's and the user's bias.
docs/schemes.md explains it, and how the constants were chosen. None of them has the unit of a
rating, so rescaling the ratings rescales the predictions.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers

# Each says how many ratings, or co-ratings, a prior belief is worth.
ITEM_BIAS_PRIOR, USER_BIAS_PRIOR = 5, 1.5
ITEM_VARIANCE_PRIOR, PAIR_VARIANCE_PRIOR = 10, 50
BASE_PRIOR = 500
# A user's generosity cancels in a difference, which so varies less than two unrelated ratings do.
USUAL_SHARE = 0.7
SHARPNESS = 12


@dataclass(frozen=True)
class Baseline:
    mean: float
    biases: Floats  # By item, and then 0, which the index UNKNOWN finds.
    variances: Floats

    @classmethod
    def of(cls, raters: Ints, sums: Floats, square_sums: Floats) -> Self:
        total = max(int(raters.sum()), 1)
        mean = float(sums.sum()) / total
        overall = max(float(square_sums.sum()) / total - mean**2, 0)
        spreads = np.maximum(square_sums - sums**2 / np.maximum(raters, 1), 0)
        return cls(
            mean,
            np.append((sums - raters * mean) / (raters + ITEM_BIAS_PRIOR), 0),
            (spreads + ITEM_VARIANCE_PRIOR * overall) / (raters + ITEM_VARIANCE_PRIOR),
        )

    def base(
        self, targets: Ints, size: Ints | int, mean: Floats | float, item_biases: Floats | float
    ) -> Floats:
        """For a user with `size` ratings of this `mean`, on items whose biases add up to this."""
        surplus = np.where(size, size * (mean - self.mean) - item_biases, 0)
        return np.asarray(self.mean + self.biases[targets] + surplus / (size + USER_BIAS_PRIOR))

    def steadiness(
        self, a: Ints, b: Ints, count: Numbers, diff_sum: Floats, square_sum: Floats
    ) -> Floats:
        """Above 1 for a pair whose difference varies less than usual for two such items."""
        usual = USUAL_SHARE * (self.variances[a] + self.variances[b])
        spread = np.maximum(square_sum - diff_sum**2 / np.maximum(count, 1), 0)
        surprise = spread / np.where(usual, usual, 1) + PAIR_VARIANCE_PRIOR
        return np.asarray(((count - 1 + PAIR_VARIANCE_PRIOR) / surprise) ** SHARPNESS)


def leaning_on(base: Floats, weight: Floats, total: Floats) -> Floats:
    """P(u)_j, from the sums over i of w_ji and of w_ji (dev_ji + u_i)."""
    return (total + BASE_PRIOR * base) / (weight + BASE_PRIOR)
