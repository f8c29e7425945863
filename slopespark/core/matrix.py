"""The pair sums laid out for queries, and the adding up of a user's votes over them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers, spans
from slopespark.core.query import Query
from slopespark.core.schemes import mean_vote

CELLS_PER_PASS = 1 << 15  # Small enough for the temporaries of a pass to stay in the CPU's cache.


@dataclass(frozen=True)
class PairMatrix:
    """Cell (j, i) holds the count and the sum of (rating of j - rating of i), in steps.

    There are three layers: 0 for all co-raters, 1 for likes and 2 for dislikes. A pair stands in
    both its items' rows, so a query reads only whole rows. A well-filled row is stored dense, which
    makes its cells addressable by item; any other row stores just the cells that exist.
    """

    dense_row: Ints  # [item]: its row in dense_cells, or -1
    dense_cells: Numbers  # [row, layer * items + item, 2]
    sparse_bounds: Ints  # [item]: where its keys start; it has none if it is dense
    sparse_keys: Ints  # j * items + i, ascending; a last key, past all others, has an empty cell
    sparse_cells: Numbers  # [layer * keys + key, 2]
    steps: int  # per rating point

    def cells(self, query: Query, target: int) -> Floats:
        """The cell (target, i) for each item i of the query."""
        width, row = len(self.dense_row), self.dense_row.item(target)
        if row >= 0:
            store, positions = self.dense_cells[row], query.items
        else:
            start, stop = self.sparse_bounds[target : target + 2].tolist()
            keys = query.items + target * width
            store, positions = self.sparse_cells, self.sparse_keys[start:stop].searchsorted(keys)
            positions += start
            positions[self.sparse_keys.take(positions) != keys] = len(self.sparse_keys) - 1
        if query.layers is not None:
            positions = positions + query.layers * (len(store) // 3)
        cells: Floats = store.take(positions, 0).astype(np.float64)
        return cells

    def predict_one(self, query: Query, target: int) -> tuple[float, float]:
        """The support and the prediction for a target. With no support, it is the user's mean."""
        cells = self.cells(query, target)
        weighed = query.scheme.weigh(cells)
        (weight, deviated), (anchored, _) = query.factors.dot(weighed).tolist()
        if not weight:
            return 0, query.mean
        support = weight if weighed is cells else query.factors[0].dot(cells[:, 0])
        return support, mean_vote(weight, anchored, deviated / self.steps)

    def predict_all(self, query: Query) -> tuple[Floats, Floats]:
        """`predict_one` for every item at once, from the rows of the user's items."""
        layers = np.zeros_like(query.items) if query.layers is None else query.layers
        support, weight, deviated, anchored = self._dense_sums(query, layers) + self._sparse_sums(
            query, layers
        )
        with np.errstate(invalid="ignore"):
            # The voter's row holds dev(i, j), which is -dev(j, i).
            votes = mean_vote(weight, anchored, deviated / -self.steps)
        return support, np.where(weight > 0, votes, query.mean)

    def _dense_sums(self, query: Query, layers: Ints) -> Floats:
        width, rows = len(self.dense_row), self.dense_row[query.items]
        by_layer = self.dense_cells.reshape(-1, 3, width, 2)
        voters = np.flatnonzero(rows >= 0)
        rows, layers, factors = rows[voters], layers[voters], query.factors[:, voters]
        sums, counts = np.zeros((2, width * 2)), np.zeros(width)
        at_once = max(4, CELLS_PER_PASS // width)
        for start in range(0, len(voters), at_once):
            some = slice(start, start + at_once)
            cells = by_layer[rows[some], layers[some]].astype(np.float64)
            sums += factors[:, some].dot(query.scheme.weigh(cells).reshape(-1, width * 2))
            if not query.scheme.counted:
                counts += cells[..., 0].sum(axis=0)
        weight, deviated, anchored = sums[0, ::2], sums[0, 1::2], sums[1, ::2]
        return np.array([weight if query.scheme.counted else counts, weight, deviated, anchored])

    def _sparse_sums(self, query: Query, layers: Ints) -> Floats:
        width, starts = len(self.dense_row), self.sparse_bounds[query.items]
        lengths = self.sparse_bounds[query.items + 1] - starts
        sums = np.zeros((4, width))
        for some in _passes(lengths, max(CELLS_PER_PASS, width)):
            positions, voter = spans(starts[some], lengths[some]), np.repeat(some, lengths[some])
            targets = self.sparse_keys.take(positions) - query.items[voter] * width
            positions += layers[voter] * len(self.sparse_keys)
            cells = self.sparse_cells.take(positions, 0).astype(np.float64)
            weight, deviated = query.scheme.weigh(cells).T
            terms = cells[:, 0], weight, deviated, weight * query.factors[1, voter]
            sums += [np.bincount(targets, term, width) for term in terms]
        return sums


def _passes(lengths: Ints, cells: int) -> Iterator[Ints]:
    """Split the voters that have cells into groups that hold about `cells` of them."""
    if len(voters := np.flatnonzero(lengths)):
        breaks = np.flatnonzero(np.diff(np.cumsum(lengths[voters]) // cells)) + 1
        yield from np.split(voters, breaks)
