"""The three Slope One schemes of Lemire and Maclachlan (2005).

Each predicts a target j as a weighted mean of votes, one from each item i that the user rated:

    P(u)_j = sum_i w_ji (dev_ji + x_i) / sum_i w_ji

    scheme     weight w_ji              anchor x_i         co-raters
    basic      1 where c_ji > 0         the user's mean    all
    weighted   c_ji                     u_i                all
    bipolar    c_ji                     u_i                those who like both, if the user likes i;
                                                           who dislike both, if the user dislikes i

A pair's cell holds (c_ji, c_ji * dev_ji) in its last axis: the count and the sum of differences.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from slopespark.core.arrays import Floats
from slopespark.errors import InputError, quoted

Sum = TypeVar("Sum", float, Floats)


class Scheme(NamedTuple):
    counted: bool  # Whether a vote weighs as much as it has co-raters.
    polar: bool
    steady: bool = False  # See `core.variance`.

    def weigh(self, cells: Floats) -> Floats:
        """Turn cells into (w_ji, w_ji * dev_ji)."""
        if self.counted:
            return cells
        weighed, count = np.empty_like(cells), cells[..., 0].copy()
        weighed[..., 0] = count > 0
        weighed[..., 1] = cells[..., 1] / np.maximum(count, 1.0, out=count)
        return weighed

    def anchors(self, ratings: Floats, mean: float | Floats) -> Floats | float:
        return ratings if self.counted else mean


def mean_vote(weight: Sum, anchored: Sum, deviated: Sum) -> Sum:
    """P(u)_j, from the sums over i of w_ji, of w_ji * x_i and of w_ji * dev_ji."""
    return (anchored + deviated) / weight


SCHEMES = {
    "basic": Scheme(counted=False, polar=False),
    "weighted": Scheme(counted=True, polar=False),
    "bipolar": Scheme(counted=True, polar=True),
    "variance": Scheme(counted=True, polar=False, steady=True),
}
DEFAULT_SCHEME = "weighted"
# The paper compares Slope One with these. They serve evaluations only.
REFERENCES = ("user-average", "bias-from-mean", "adjusted-cosine", "pearson")


def scheme_named(name: str) -> Scheme:
    if name not in SCHEMES:
        raise InputError(f"There is no scheme {quoted(name)}. Use one of: {', '.join(SCHEMES)}.")
    return SCHEMES[name]
