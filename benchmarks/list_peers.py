"""Peers that only make lists: EASE, and the ALS of the `implicit` library."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from implicit.als import AlternatingLeastSquares
from scipy.linalg import inv
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

from benchmarks.workspace import every_fifth
from slopespark.core.arrays import Floats, Numbers
from slopespark.core.evaluation.metrics import list_measures, relevant
from slopespark.core.scale import Scale

# From a matrix of users by items and a setting, a function from a user's row to all items' scores.
Peer: TypeAlias = Callable[[Any, Any], Callable[[int], Numbers]]

EASE_RIDGES = (50, 300, 1500)
EASE_MOST_ITEMS = 10_000  # Its inverse takes memory by their square, and time by their cube.
ALS_SETTINGS = ((4, 10, 1), (16, 10, 1), (64, 10, 1), (64, 50, 3), (64, 100, 10))


def ease(matrix: Any, ridge: float) -> Callable[[int], Numbers]:
    """Steck (2019), on who rated what."""
    rated = (matrix > 0).astype(np.float32)
    gram = (rated.T @ rated).toarray()
    gram[np.diag_indices_from(gram)] += ridge
    weights = inv(gram, overwrite_a=True)
    weights /= -weights.diagonal().copy()
    np.fill_diagonal(weights, 0)
    weights = np.ascontiguousarray(weights)
    return lambda user: weights[matrix[user].indices].sum(axis=0)


def implicit_als(matrix: Any, setting: tuple[int, float, float]) -> Callable[[int], Numbers]:
    """The setting is the factors, the regularisation and alpha. Confidence follows the rating."""
    with threadpool_limits(1):
        model = AlternatingLeastSquares(*setting, random_state=0)
        model.fit(matrix, show_progress=False)
    return lambda user: model.item_factors @ model.user_factors[user]


def measure_lists(
    training: pd.DataFrame, test: pd.DataFrame, scores_of: Callable[[Any], Numbers | None]
) -> tuple[float, int]:
    """nDCG@10, and the number of items listed. Scores are in the order of the sorted items.

    A user without scores gets the most popular items.
    """
    popularity = training["item"].value_counts().sort_index()
    rated, ids = training.groupby("user")["item"].agg(list), popularity.index
    scale = Scale(training["rating"].min(), training["rating"].max())
    gains, listed = [], set()
    for user, wanted in test[relevant(test["rating"].values, scale)].groupby("user")["item"]:
        found = scores_of(user)
        scores: Floats = np.array(popularity if found is None else found, np.float64)
        scores[ids.get_indexer(rated.get(user, []))] = -np.inf
        best = np.argpartition(-scores, 10)[:10]
        best = ids.values[best[np.argsort(-scores[best])]]
        gains.append(list_measures(best, wanted.values, 10)[0])
        listed.update(best)
    return float(np.mean(gains)), len(listed)


def tuned_lists(
    peer: Peer, grid: Sequence[Any], training: pd.DataFrame, test: pd.DataFrame
) -> tuple[float, int]:
    """With the setting that does best on a validation split."""

    def measured(setting: Any, known: pd.DataFrame, held_out: pd.DataFrame) -> tuple[float, int]:
        (users, ids), (items, _) = (pd.factorize(known[c], sort=True) for c in ("user", "item"))
        low, high = known["rating"].min(), known["rating"].max()
        values = 1 + 4 * (known["rating"].to_numpy(np.float32) - low) / (high - low or 1)
        scores = peer(csr_matrix((values.astype(np.float32), (users, items))), setting)
        return measure_lists(
            known, held_out, lambda u: scores(ids.get_loc(u)) if u in ids else None
        )

    best = max(grid, key=lambda setting: measured(setting, *every_fifth(training))[0])
    return measured(best, training, test)
