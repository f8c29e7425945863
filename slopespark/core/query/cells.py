"""The loops that fill the cells of `Pairs`, as an index is built."""

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.loops.compiler import choose, each, loop, summed


@loop
def add_columns(rows: Ints, others: Ints, free: Ints, columns: Ints) -> None:
    for at in range(len(rows)):
        columns[free[rows[at]]] = others[at]
        free[rows[at]] += 1


@loop
def find_cells(starts: Ints, column_starts: Ints, columns: Ints, rows: Ints, others: Ints) -> Ints:
    """In a sparse row by halving, which numpy can do for many rows at once."""
    cells = np.empty(len(rows), np.int64)
    for at in each(0, len(rows)):
        first = column_starts[rows[at]]
        low = first
        size = column_starts[rows[at] + 1] - first
        sparse = size > 0
        while summed(size > 1):
            half = size // 2
            probe = columns[np.minimum(low + half, len(columns) - 1)]
            low = choose(probe <= others[at], low + half, low)
            size = size - half
        cells[at] = starts[rows[at]] + choose(sparse, low - first, others[at])
    return cells


@loop
def put_cells(values: Floats, factor: float, whole: bool, cells: Ints, out: Numbers) -> None:
    for at in each(0, len(cells)):
        out[cells[at]] = np.rint(values[at] * factor) if whole else values[at] * factor
