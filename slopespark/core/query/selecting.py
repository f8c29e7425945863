"""Pick some of many items: the unrated, the best, the most strongly pulled."""

import heapq

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints
from slopespark.core.compiling import each, loop, summed
from slopespark.core.query.pairs import UNKNOWN


@loop
def unrated(allowed: Bools, items: Ints) -> Ints:
    candidates = allowed.copy()
    for at in each(0, len(items)):
        candidates[items[at]] = False
    return np.nonzero(candidates)[0]


@loop
def best_first(tiers: Ints, keys: Floats, ties: Floats, top: int) -> Ints:
    """The positions of the `top` highest by tier and then key. Of equals, the lower `ties` wins."""
    heap = [(tiers[at], keys[at], -ties[at], at) for at in range(min(top, len(keys)))]
    heapq.heapify(heap)
    for at in range(len(heap), len(keys) if heap else 0):
        if (tiers[at], keys[at], -ties[at], at) > heap[0]:
            heapq.heapreplace(heap, (tiers[at], keys[at], -ties[at], at))
    best = np.empty(len(heap), np.int64)
    for place in range(len(best) - 1, -1, -1):
        best[place] = heapq.heappop(heap)[3]
    return best


@loop
def count_from(pull: Floats, candidates: Ints, least: float) -> int:
    count = 0
    for at in each(0, len(candidates)):
        count += summed(pull[candidates[at]] >= least)
    return count


@loop
def strongest_pulls(pull: Floats, candidates: Ints, count: int) -> tuple[Ints, float]:
    """Up to `count` of the candidates that are pulled most, and a bound on the others' pull."""
    if count >= len(candidates):
        return candidates, 0.0
    heap = [(0.0, UNKNOWN)] * (count + 1)
    for candidate in candidates:
        if pull[candidate] > heap[0][0]:
            heapq.heapreplace(heap, (pull[candidate], candidate))
    return np.array([item for _, item in heap[1:] if item != UNKNOWN], np.int64), heap[0][0]
