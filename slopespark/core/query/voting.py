"""Add up a user's votes over the pair matrix, for one target, for some, or for all.

Each way returns the support and the prediction. With no support, that is the user's mean.
"""

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.query.matrix import PairMatrix
from slopespark.core.query.voters import Query
from slopespark.core.schemes import mean_vote


def vote_for_one(matrix: PairMatrix, query: Query, target: int) -> tuple[float, float]:
    cells = matrix.cells(target, query.items, query.layers)
    weighed = query.scheme.weigh(cells)
    (weight, deviated), (anchored, _) = query.factors.dot(weighed).tolist()
    if not weight:
        return 0, query.mean
    support = weight if weighed is cells else query.factors[0].dot(cells[:, 0])
    return support, mean_vote(weight, anchored, deviated / matrix.steps)


def vote_for_some(matrix: PairMatrix, query: Query, targets: Ints) -> tuple[Floats, Floats]:
    cells = matrix.block(targets, query.items, query.layers)
    (weight, anchored), (deviated, _) = (query.factors @ query.scheme.weigh(cells)).T
    return cells[..., 0].sum(axis=1), _means(query, weight, anchored, deviated / matrix.steps)


def vote_for_all(matrix: PairMatrix, query: Query, width: int) -> tuple[Floats, Floats]:
    """This reads the rows of the user's items, where the other two read the targets' rows."""
    stored, scheme = len(matrix.dense_row), query.scheme
    products, sums = np.zeros((2, stored * 2)), np.zeros((4, width))
    for some, rows in matrix.dense_rows(query.items, query.layers):
        cells = rows.astype(np.float64)
        products += query.factors[:, some].dot(scheme.weigh(cells).reshape(len(some), -1))
        if not scheme.counted:
            sums[0, :stored] += cells[..., 0].sum(axis=0)
    sums[1:, :stored] = products[0, ::2], products[1, ::2], products[0, 1::2]
    if scheme.counted:
        sums[0] = sums[1]
    for voter, targets, cells in matrix.loose_cells(query.items, query.layers):
        weight, deviated = scheme.weigh(cells).T
        terms = cells[:, 0], weight, weight * query.factors[1, voter], deviated
        sums += [np.bincount(targets, term, width) for term in terms]
    support, weight, anchored, deviated = sums
    # A voter's row holds dev(i, j), which is -dev(j, i).
    return support, _means(query, weight, anchored, deviated / -matrix.steps)


def _means(query: Query, weight: Floats, anchored: Floats, deviated: Floats) -> Floats:
    return np.where(
        weight > 0, mean_vote(np.where(weight, weight, 1), anchored, deviated), query.mean
    )
