"""The pair sums laid out for queries."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from slopespark.core.arrays import Floats, Ints, Numbers, spans
from slopespark.core.scale import steps_per_point

CELLS_PER_PASS = 1 << 15  # Small enough for the temporaries of a pass to stay in the CPU's cache.
LAYERS = 3  # 0 for all co-raters, 1 for likes and 2 for dislikes.


def sum_types(most_raters: int, largest_diff: float, decimals: int | None) -> list[DTypeLike]:
    """The smallest types that hold every cell, and every sum of squares, exactly."""
    steps = np.inf if decimals is None else max(largest_diff * steps_per_point(decimals), 1)
    return [
        next((t for t in (np.int16, np.int32) if largest < np.iinfo(t).max), np.float64)
        for largest in (most_raters * steps, most_raters * steps**2)
    ]


@dataclass
class PairMatrix:
    """Cell (j, i) holds the count and the sum of (rating of j - rating of i), in steps.

    A pair stands in both its items' rows, so a query reads only whole rows. A well-filled row is
    stored dense, which makes its cells addressable by item; any other stores just those that exist.
    """

    dense_row: Ints  # [item]: its row in the dense arrays, or -1
    dense_cells: Numbers  # [row, layer * items + item, 2]
    dense_squares: Numbers  # [row, item, 1]: the sum of squared differences, in steps
    sparse_bounds: Ints  # [item]: where its keys start; it has none if it is dense
    sparse_keys: Ints  # j * items + i, ascending; a last key, past all others, has an empty cell
    sparse_cells: Numbers  # [layer * keys + key, 2]
    sparse_squares: Numbers  # [key, 1]
    steps: int  # per rating point

    def cells(self, target: int, items: Ints, layers: Ints | None) -> Floats:
        """The cell (target, i) for each item, from its layer. This is the hottest path there is."""
        row = self.dense_row.item(target)
        if row >= 0:
            store, positions = self.dense_cells[row], items
        else:
            start, stop = self.sparse_bounds[target : target + 2].tolist()
            store, positions = self.sparse_cells, self._find(self._key(target, items), start, stop)
        if layers is not None:
            positions = positions + layers * (len(store) // LAYERS)
        cells: Floats = store.take(positions, 0).astype(np.float64)
        return cells

    def block(self, targets: Ints, items: Ints, layers: Ints | None = None) -> Floats:
        """[target, item] = cell."""
        return self._gather(self.dense_cells, self.sparse_cells, targets, items, layers)

    def squares(self, targets: Ints, items: Ints) -> Floats:
        return self._gather(self.dense_squares, self.sparse_squares, targets, items, None)[..., 0]

    def dense_rows(self, items: Ints, layers: Ints | None) -> Iterator[tuple[Ints, Numbers]]:
        """A few at a time: positions in `items`, and those items' rows as [position, item, 2]."""
        width, rows = len(self.dense_row), self._dense_rows_of(items)
        by_layer = self.dense_cells.reshape(-1, LAYERS, width, 2)
        dense, at_once = np.flatnonzero(rows >= 0), max(4, CELLS_PER_PASS // width)
        for start in range(0, len(dense), at_once):
            some = dense[start : start + at_once]
            yield some, by_layer[rows[some], 0 if layers is None else layers[some]]

    def loose_cells(self, items: Ints, layers: Ints | None) -> Iterator[tuple[Ints, Ints, Floats]]:
        """All else in the rows of `items`, by cell: its position there, its column, itself."""
        width = len(self.dense_row)
        starts, stops = (self.sparse_bounds.take(items + end, mode="clip") for end in (0, 1))
        lengths = stops - starts
        sparse = np.flatnonzero(lengths)
        breaks = np.flatnonzero(np.diff(np.cumsum(lengths[sparse]) // max(CELLS_PER_PASS, width)))
        for some in np.split(sparse, breaks + 1) if len(sparse) else []:
            positions, owner = spans(starts[some], lengths[some]), np.repeat(some, lengths[some])
            columns = self.sparse_keys.take(positions) - self._key(items[owner], 0)
            if layers is not None:
                positions += layers[owner] * len(self.sparse_keys)
            yield owner, columns, self.sparse_cells.take(positions, 0).astype(np.float64)

    def _dense_rows_of(self, items: Ints) -> Ints:
        return self.dense_row[items]

    def _key(self, rows: Ints | int, columns: Ints | int) -> Ints:
        """Indices may come in 32 bits, and their products pass that from 46,341 items on."""
        return np.multiply(rows, len(self.dense_row), dtype=np.int64) + np.asarray(
            columns, np.int64
        )

    def _find(self, keys: Ints, start: int = 0, stop: int = -1) -> Ints:
        """The position of each key, or that of the empty cell."""
        positions: Ints = self.sparse_keys[start:stop].searchsorted(keys) + start
        positions[self.sparse_keys.take(positions) != keys] = len(self.sparse_keys) - 1
        return positions

    def _gather(
        self, dense: Numbers, sparse: Numbers, targets: Ints, items: Ints, layers: Ints | None
    ) -> Floats:
        width, rows = len(self.dense_row), self.dense_row[targets]
        layer = 0 if layers is None else layers
        found = np.empty((len(targets), len(items), sparse.shape[1]))
        positions = rows[rows >= 0, None] * dense.shape[1] + (items + layer * width)
        found[rows >= 0] = dense.reshape(-1, sparse.shape[1]).take(positions, 0)
        positions = self._find(self._key(targets[rows < 0, None], items))
        found[rows < 0] = sparse.take(positions + layer * len(self.sparse_keys), 0)
        return found
