"""Enough of a set of ratings to judge whether it was read rightly. It grows only with the items."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats

VALUES_AT_EACH_END = 6


class Overview(NamedTuple):
    ends: dict[float, float]  # How often each of the lowest and the highest ratings occurs.
    users: int
    raters: Floats  # By item, as are the next two.
    sums: Floats
    square_sums: Floats


def ends_of(ratings: Floats, weights: Floats | None = None) -> list[tuple[float, float]]:
    """Pairs of a rating and its count. With counts for `weights`, this joins the ends of parts."""
    values, counts = np.unique(ratings, return_counts=True)
    if weights is not None:
        counts = np.bincount(values.searchsorted(ratings), weights)
    inner = slice(VALUES_AT_EACH_END, -VALUES_AT_EACH_END)
    return list(map(tuple, np.delete(np.column_stack([values, counts]), inner, axis=0).tolist()))
