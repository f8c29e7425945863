"""Pick some of many items: the unrated, the best, the most strongly pulled."""

import heapq
from typing import Any

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints
from slopespark.core.loops.compiler import each, inner_loop, loop
from slopespark.core.query.pairs import UNKNOWN

NEARLY = 1 - 1e-8  # A merit under this share of another has a lower `rounded_key`.


@inner_loop
def strike(wanted: Bools, items: Ints) -> None:
    for at in each(0, len(items)):
        wanted[items[at]] = False


@loop
def unrated(allowed: Bools, items: Ints) -> Ints:
    candidates = allowed.copy()
    strike(candidates, items)
    return np.nonzero(candidates)[0]


@loop
def best_first(tiers: Ints, keys: Floats, ties: Floats, top: int) -> Ints:
    """The positions of the `top` highest by tier and then key. Of equals, the lower `ties` wins."""
    heap = [(tiers[at], keys[at], -ties[at], at) for at in range(min(top, len(keys)))]
    if not heap:
        return np.empty(0, np.int64)
    heapq.heapify(heap)
    for at in range(len(heap), len(keys)):
        if (tiers[at], keys[at], -ties[at], at) > heap[0]:
            heapq.heapreplace(heap, (tiers[at], keys[at], -ties[at], at))
    best = np.empty(len(heap), np.int64)
    for place in range(len(best) - 1, -1, -1):
        best[place] = heapq.heappop(heap)[3]
    return best


@loop
def strongest(pull: Floats, wanted: Bools, count: int) -> Ints:
    """Up to `count` of the wanted items, those that are pulled most."""
    heap = [(-np.inf, UNKNOWN)] * count
    least = -np.inf
    for item in range(len(pull)):
        if pull[item] > least and wanted[item]:
            heapq.heapreplace(heap, (pull[item], item))
            least = heap[0][0]
    return np.array([item for _, item in heap if item != UNKNOWN], np.int64)


@loop
def reaching(values: Floats, wanted: Bools, least: float) -> Ints:
    """The wanted items whose value is over the least, or may have its `rounded_key`."""
    return np.nonzero(wanted & (values >= least * NEARLY))[0]


@loop
def rounded_key(merit: Any) -> Any:
    """Merits that differ by rounding alone are a tie."""
    return np.rint(np.log(merit) * 1e9)
