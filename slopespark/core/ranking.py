"""The order of a top-N list."""

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.scale import Scale

RANKINGS = ("rating",)
DEFAULT_MIN_SUPPORT = 5


def best_first(scores: Floats, evidence: Ints, scale: Scale, top: int, min_support: int) -> Ints:
    """The positions of the `top` best candidates; a tie goes to the earlier one.

    Candidates short of `min_support` come after all others, whatever they score. Among them, those
    with an evidence of one come later still, and those with none last.
    """
    # Scores that differ by rounding alone are a tie.
    keys = -np.round(scores / (scale.high - scale.low or 1), 10)
    chosen = np.empty(0, dtype=np.intp)
    ceiling = np.inf
    for floor in sorted({min_support, min(2, min_support), min(1, min_support), 0}, reverse=True):
        if len(chosen) < top:
            tier = np.flatnonzero((evidence >= floor) & (evidence < ceiling))
            chosen = np.append(chosen, tier[_smallest(keys[tier], top - len(chosen))])
        ceiling = floor
    return chosen


def _smallest(keys: Floats, count: int) -> Ints:
    """The first `count` positions of a stable sort, without sorting the rest."""
    if count >= len(keys):
        return np.argsort(keys, kind="stable")
    contenders = np.flatnonzero(keys <= np.partition(keys, count - 1)[count - 1])
    return contenders[np.argsort(keys[contenders], kind="stable")[:count]]
