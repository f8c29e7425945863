"""Likes and dislikes: the ratings above and below their user's mean."""

import numpy as np

from slopespark.core.arrays import Floats, Ints

LIKED, NEUTRAL, DISLIKED = 1, 0, -1

# The mean of 0.2, 0.4 and 0.6 comes out a hair off 0.4, by a different hair in each order. This
# share of the user's largest rating is well above such rounding, and well below any true gap.
TOLERANCE = 1e-12


def polarity(ratings: Floats, mean: Floats | float, magnitude: Floats | float) -> Ints:
    """LIKED, DISLIKED or NEUTRAL for each rating; `magnitude` is its user's largest |rating|."""
    gap, slack = ratings - mean, TOLERANCE * magnitude
    return np.subtract(gap > slack, gap < -slack, dtype=np.int8)


def polarity_by_user(ratings: Floats, bounds: Ints) -> Ints:
    """The polarity of many users' ratings; user u has `ratings[bounds[u]:bounds[u + 1]]`."""
    starts, lengths = bounds[:-1], np.diff(bounds)
    means = np.add.reduceat(ratings, starts) / lengths
    magnitudes = np.maximum.reduceat(np.abs(ratings), starts)
    return polarity(ratings, np.repeat(means, lengths), np.repeat(magnitudes, lengths))


def layer_of(sides: Ints) -> Ints:
    """The layer of pair sums that a polar scheme reads: 1 for LIKED and 2 for DISLIKED."""
    return sides.astype(np.int64) % 3
