"""Limit how many of one user's ratings form pairs."""

import numpy as np

from slopespark.core.arrays import Bools, Numbers, run_bounds
from slopespark.core.evaluation.splits import draws


def capped(first: Bools, keys: Numbers, most: int) -> Bools:
    """Keep a random `most` of each user's rows. The choice depends on the rows' keys alone."""
    users = np.cumsum(first) - 1
    order = np.lexsort((draws(keys, 0), users))  # By user, and at random within each.
    place_in_order = np.arange(len(first)) - run_bounds(first)[users]
    kept = np.empty(len(first), bool)
    kept[order] = place_in_order < most
    return kept
