"""The pair sums of a version, laid out for queries. They never change."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.compiling import each, inner_loop, loop
from slopespark.core.schemes import Row

UNKNOWN = -1  # The index of an item that the model does not know.
ALL, LIKES, DISLIKES = range(3)  # The layers: whose ratings a sum is taken over.


class Pairs(NamedTuple):
    """A pair stands in the rows of both its items. Sums count in steps: see `scale.in_steps`.

    A well-filled row is dense, with a cell for every item. Any other has only those that exist.
    """

    starts: Ints  # Row i has the cells starts[i] to starts[i + 1] - 1.
    column_starts: Ints  # The same for its columns. A dense row has none.
    columns: Numbers  # Ascending within a row.
    counts: Numbers
    diff_sums: Numbers
    square_sums: Numbers
    polar_counts: Numbers  # [layer - 1, cell]
    polar_diff_sums: Numbers


@loop
def _extent(pairs: Pairs, item: int) -> tuple[Ints, int, int]:
    """A row's columns and cells. An item that the version lacks has none."""
    first, last = (item, item + 1) if 0 <= item < len(pairs.starts) - 1 else (0, 0)
    columns = pairs.columns[pairs.column_starts[first] : pairs.column_starts[last]]
    return columns, pairs.starts[first], pairs.starts[last]


@loop
def stored_row(pairs: Pairs, item: int) -> Row:
    columns, start, stop = _extent(pairs, item)
    counts, diff_sums = pairs.counts[start:stop], pairs.diff_sums[start:stop]
    return Row(columns, counts, diff_sums, pairs.square_sums[start:stop])


@loop
def polar_row(pairs: Pairs, item: int, layer: int) -> Row:
    """No scheme reads the squares of likes or dislikes, so those of all co-raters fill in."""
    columns, start, stop = _extent(pairs, item)
    counts, diff_sums = pairs.polar_counts[layer - 1], pairs.polar_diff_sums[layer - 1]
    return Row(columns, counts[start:stop], diff_sums[start:stop], pairs.square_sums[start:stop])


@loop
def dense(row: Row) -> Row:
    return Row(None, row.counts, row.diff_sums, row.square_sums)


# The two ways to copy a row fill out[0] with counts, out[1] with the sums of differences and out[2]
# with those of their squares, as far as `fields` says that they are needed.
@inner_loop
def copy_whole(row: Row, fields: int, out: Floats) -> None:
    _spread(row.columns, row.counts, out[0])
    if fields > 1:
        _spread(row.columns, row.diff_sums, out[1])
    if fields > 2:
        _spread(row.columns, row.square_sums, out[2])


@inner_loop
def _spread(columns: Ints, values: Numbers, out: Floats) -> None:
    dense_cells = 0 if len(columns) else len(values)
    for cell in each(0, dense_cells):
        out[cell] = values[cell]
    for cell in each(dense_cells, len(out)):
        out[cell] = 0.0
    for cell in each(0, len(columns)):
        out[columns[cell]] = values[cell]


@loop
def _cells_near(columns: Ints, wanted: Ints) -> Ints:
    """The cell of a sparse row that holds each wanted item, if any does.

    The searches halve their ranges in step, so that their waits for memory overlap.
    """
    cells, size = np.zeros(len(wanted), np.int64), len(columns)
    while size > 1:
        half = size // 2
        for at in each(0, len(wanted)):
            cells[at] += half * (columns[cells[at] + half] <= wanted[at])
        size -= half
    return cells


@loop
def copy_some(row: Row, wanted: Ints, fields: int, out: Floats) -> None:
    """Into zeros."""
    last = len(row.counts) - 1
    if last < 0:
        return
    cells = _cells_near(row.columns, wanted) if len(row.columns) else wanted
    for at in each(0, len(wanted)):
        j, cell = wanted[at], np.minimum(np.maximum(cells[at], 0), last)
        there = 1.0 * ((row.columns[cell] if len(row.columns) else cell) == j)
        out[0, at] = there * row.counts[cell]
        if fields > 1:
            out[1, at] = there * row.diff_sums[cell]
        if fields > 2:
            out[2, at] = there * row.square_sums[cell]
