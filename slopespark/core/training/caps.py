"""Limit how many of one user's ratings form pairs."""

import numpy as np

from slopespark.core.arrays import Bools, Numbers, run_bounds
from slopespark.core.evaluation.splits import draws


def capped(first: Bools, keys: Numbers, most: int) -> Bools:
    """Keep a random `most` of each user's rows. The choice depends on the rows' keys alone."""
    users = np.cumsum(first) - 1
    kept = np.empty(len(first), bool)
    kept[np.lexsort((draws(keys, 0), users))] = (
        np.arange(len(first)) - run_bounds(first)[users] < most
    )
    return kept
