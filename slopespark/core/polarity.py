"""Likes and dislikes: the ratings above and below their user's mean."""

from typing import Any

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.loops.compiler import loop, total_of

LIKED = 1
NEUTRAL = 0
DISLIKED = -1

# The mean of 0.2, 0.4 and 0.6 comes out a hair off 0.4, by a different hair in each order. This
# share of the user's largest rating is well above such rounding, and well below any true gap.
TOLERANCE = 1e-12


@loop
def neutral_band(mean: Any, magnitude: Any) -> tuple[Any, Any]:
    """The ratings that count as the mean lie between these. `magnitude` is the largest |rating|."""
    return mean - TOLERANCE * magnitude, mean + TOLERANCE * magnitude


@loop
def mean_of(ratings: Floats) -> float:
    return total_of(ratings.copy()) / len(ratings) if len(ratings) else np.nan


@loop
def band_of(ratings: Floats) -> tuple[float, float]:
    """One user's neutral band."""
    return neutral_band(mean_of(ratings), np.abs(ratings).max() if len(ratings) else 0.0)


def polarity(ratings: Floats, mean: Floats | float, magnitude: Floats | float) -> Ints:
    """LIKED, DISLIKED or NEUTRAL for each rating."""
    low, high = neutral_band(mean, magnitude)
    return np.asarray(np.subtract(ratings > high, ratings < low, dtype=np.int8))


def polarity_by_user(ratings: Floats, bounds: Ints) -> Ints:
    """The polarity of many users' ratings; user u has `ratings[bounds[u]:bounds[u + 1]]`."""
    return np.sign(centred_by_user(ratings, bounds)).astype(np.int8)


def centred_by_user(ratings: Floats, bounds: Ints) -> Floats:
    starts = bounds[:-1]
    lengths = np.diff(bounds)
    means = np.add.reduceat(ratings, starts) / lengths
    magnitudes = np.maximum.reduceat(np.abs(ratings), starts)
    return centred(ratings, np.repeat(means, lengths), np.repeat(magnitudes, lengths))


def centred(ratings: Floats, mean: Floats | float, magnitude: Floats | float) -> Floats:
    """The ratings less the mean, and exactly zero where they are neutral."""
    return np.where(polarity(ratings, mean, magnitude), ratings - mean, 0)
