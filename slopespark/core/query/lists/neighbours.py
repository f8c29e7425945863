"""The ranking `neighbours`: a small ridge regression for each item, on the stored counts.

    N(j)   = the min(100, 3 n_j) items i with the largest c_ij / sqrt(n_i + 10), if c_ij >= 2
    G      = c over N(j) x N(j), with 2.5 n_i + 80 on its diagonal
    w_.j   = the solution of G w = c_.j over N(j)
    pull_j = sum_i interest_i w_ij + 0.5 (n_j / users) / (the number of the user's ratings)

n_i is the number of i's raters, and the last term lets popularity guide a user of whom little is
known. The rest is the regression of EASE (Steck 2019), kept to each item's neighbours.
Unlike `relevance`, it counts ten films of one series about once.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.loops.compiler import double, each, loop
from slopespark.core.loops.dispatch import run
from slopespark.core.loops.references import by_reference
from slopespark.core.query.lists.relevance import RATERS_PRIOR
from slopespark.core.query.lists.selection import best_first
from slopespark.core.query.model import Model, cells_of
from slopespark.core.query.pairs import ALL, COUNTS, UNKNOWN, Pairs, copy_cells, stored_row

MOST_NEIGHBOURS = 100
NEIGHBOURS_PER_RATER = 3  # An item with few raters has too little evidence for more.
FEWEST_CO_RATERS = 2  # Single ones add no accuracy, and on sparse data are nearly all the work.
RIDGE_PER_RATER = 2.5
RIDGE = 80.0
POPULARITY = 0.5
ITEMS_AT_ONCE = 128


@by_reference
class Weights(NamedTuple):
    """w_ij twice over: in rows by i, for the pull, and in rows by j, for the reasons.

    A list mostly waits for memory, so they are narrow, and in single precision.
    """

    source_starts: Ints
    targets: Numbers
    by_source: Numbers
    target_starts: Ints
    sources: Numbers
    by_target: Numbers
    priors: Floats  # By item: 0.5 n_j / users.


NO_WEIGHTS = Weights._make(
    np.frombuffer(b"", kind) for kind in (*(np.int64, np.uint16, np.float32) * 2, float)
)


@loop
def has_weights(weights: Weights) -> bool:
    """False for NO_WEIGHTS. Compiled code cannot compare with that."""
    return len(weights.priors) > 0


def solve_weights(
    pairs: Pairs, raters: Floats, users: int, spread: Callable[..., Iterable[Any]] = map
) -> Weights:
    """`spread` is a `map`, which may use threads."""
    # Items with as many raters have about as many neighbours.
    order = np.argsort(-raters, kind="stable")
    batches = np.split(order, range(ITEMS_AT_ONCE, len(order), ITEMS_AT_ONCE))
    solved = spread(partial(_solve, pairs, raters), batches)
    sources, targets, weights = map(np.concatenate, zip(*solved, strict=True))

    def rows(keys: Numbers, others: Numbers) -> tuple[Ints, Numbers, Numbers]:
        starts = np.append(0, np.bincount(keys, minlength=len(raters)).cumsum())
        by_key = keys.argsort(kind="stable")
        narrow = np.uint16 if len(raters) <= 2**16 else np.uint32
        return starts, others[by_key].astype(narrow), weights[by_key]

    return Weights(*rows(sources, targets), *rows(targets, sources), POPULARITY * raters / users)


def _solve(pairs: Pairs, raters: Floats, targets: Ints) -> list[Numbers]:
    """The sources, targets and values of these targets' weights."""
    sizes = np.minimum(raters[targets] * NEIGHBOURS_PER_RATER, MOST_NEIGHBOURS).astype(np.int64)
    near = run(_nearest, pairs, raters, targets, sizes)
    # With the most rated first, each pair is looked up in the shorter of its two rows.
    most_rated_first = np.where(near == UNKNOWN, 0, -raters[near]).argsort(axis=1)
    near = np.take_along_axis(near, most_rated_first, axis=1)
    found = (near != UNKNOWN).sum(axis=1)
    size_class = np.ceil(np.sqrt(found))
    solved = []
    for one_class in np.unique(size_class):
        alike = size_class == one_class
        size = max(found[alike].max(), 1)
        solved.append(_solve_alike(pairs, raters, targets[alike], near[alike, :size]))
    return list(map(np.concatenate, zip(*solved, strict=True)))


def _solve_alike(pairs: Pairs, raters: Floats, targets: Ints, near: Ints) -> list[Numbers]:
    """Systems of about one size stack with little padding."""
    below, co_raters = run(_systems, pairs, targets, np.ascontiguousarray(near))
    gram = below + below.transpose(0, 2, 1)
    diagonal = np.arange(near.shape[1])
    gram[:, diagonal, diagonal] = diagonal_of(raters[near])
    weights = np.linalg.solve(gram, co_raters[..., None])[..., 0]
    kept = near != UNKNOWN
    owners = targets[kept.nonzero()[0]]
    return [
        near[kept].astype(np.uint32),
        owners.astype(np.uint32),
        weights[kept].astype(np.float32),
    ]


@loop
def _nearest(pairs: Pairs, raters: Floats, targets: Ints, sizes: Ints) -> Ints:
    """[target] = N(j), and then UNKNOWN. A tie goes to the earlier item."""
    near = np.full((len(targets), sizes.max()), UNKNOWN)
    for at in range(len(targets)):
        row = stored_row(pairs, targets[at], ALL)
        cells = np.nonzero(row.counts >= FEWEST_CO_RATERS)[0]
        items = cells.copy()
        closeness = np.empty(len(cells))
        for one in each(0, len(cells)):
            if len(row.columns):
                items[one] = row.columns[cells[one]]
            closeness[one] = row.counts[cells[one]] / np.sqrt(raters[items[one]] + RATERS_PRIOR)
        one_tier = np.zeros(len(items), np.int64)
        best = best_first(one_tier, closeness, items.astype(np.float64), sizes[at])
        for place in each(0, len(best)):
            near[at, place] = items[best[place]]
    return near


@loop
def _systems(pairs: Pairs, targets: Ints, near: Ints) -> tuple[Floats, Floats]:
    """For each target: G below its diagonal, and c_.j."""
    size = near.shape[1]
    below = np.zeros((len(targets), size, size))
    co_raters = np.zeros((len(targets), size))
    for at in range(len(targets)):
        copy_cells(stored_row(pairs, targets[at], ALL), near[at], COUNTS, co_raters[at : at + 1])
        for place in range(size):
            row = stored_row(pairs, near[at, place], ALL)
            copy_cells(row, near[at, :place], COUNTS, below[at, place : place + 1])
    return below, co_raters


@loop
def priors(weights: Weights, ratings: int, width: int) -> Floats:
    """The last term of pull_j for a user with this many ratings; zeros if there are no weights."""
    prior = np.zeros(width)
    if ratings:
        for j in each(0, len(weights.priors)):
            prior[j] = weights.priors[j] / ratings
    return prior


@loop
def pulls(weights: Weights, items: Ints, interests: Floats, prior: Floats) -> Floats:
    """pull_j for every item that has weights. `new_items` has those of the others."""
    pull = prior.copy()
    stored = len(weights.priors)
    starts = weights.source_starts
    targets = weights.targets
    values = weights.by_source
    for at in range(len(items)):
        item = items[at]
        interest = interests[at]
        if 0 <= item < stored:
            for cell in each(starts[item], starts[item + 1]):
                pull[targets[cell]] += interest * double(values[cell])
    return pull


@loop
def shares_of_pull(
    model: Model, weights: Weights, items: Ints, interests: Floats, target: int, scratch: Floats
) -> Floats:
    """Each rated item's part in the pull on one target. `scratch` is a zero for each item."""
    if target >= len(weights.target_starts) - 1:
        return _shares_by_counts(model, items, interests, target)
    start = weights.target_starts[target]
    stop = weights.target_starts[target + 1]
    shares = np.empty(len(items))
    for cell in each(start, stop):
        scratch[weights.sources[cell]] = weights.by_target[cell]
    for at in each(0, len(items)):
        shares[at] = interests[at] * scratch[items[at]]
    for cell in each(start, stop):
        scratch[weights.sources[cell]] = 0.0
    # Where popularity alone pulls, the reasons are the items that share most raters with it.
    return shares if shares.max() > 0 else _shares_by_counts(model, items, interests, target)


@loop
def _shares_by_counts(model: Model, items: Ints, interests: Floats, target: int) -> Floats:
    """In place of weights, as `new_items` has it, up to a common factor."""
    shares: Floats = cells_of(model, target, items, ALL, COUNTS)[COUNTS][:-1]
    for at in each(0, len(items)):
        shares[at] *= interests[at] / diagonal_of(model.raters[items[at]])
    return shares


@loop
def diagonal_of(raters: Any) -> Any:
    """G_ii."""
    return RIDGE_PER_RATER * raters + RIDGE
