"""A pair matrix that takes changes. Stored cells change in place, and new pairs lie beside."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers, run_bounds, run_starts
from slopespark.core.query.changes import Change
from slopespark.core.query.matrix import LAYERS, PairMatrix, sum_types
from slopespark.core.scale import steps_per_point

SQUARES = LAYERS  # In an added cell, a further layer whose first field is the sum of squares.


@dataclass
class LiveMatrix(PairMatrix):
    decimals: int | None
    # By row: its added columns, ascending, and [column, layer or SQUARES, 2].
    added: dict[int, tuple[Ints, Floats]] = field(default_factory=dict)

    def make_room(self, most_raters: int, largest_diff: float, decimals: int | None) -> None:
        """Widen the types and refine the steps, if the ratings to come need that. It copies."""
        self.decimals = (
            None if self.decimals is None or decimals is None else max(self.decimals, decimals)
        )
        factor = max(steps_per_point(self.decimals) // self.steps, 1)
        kinds = sum_types(most_raters, largest_diff, self.decimals)

        def widened(store: Numbers, kind: int, scaling: tuple[int, ...]) -> Numbers:
            wide = np.promote_types(store.dtype, kinds[kind])
            wide = np.promote_types(wide, np.min_scalar_type(-max(scaling)))
            store = store.astype(wide, copy=not store.flags.writeable)
            if factor > 1:
                store *= np.array(scaling, wide)
            return store

        self.dense_cells = widened(self.dense_cells, 0, (1, factor))
        self.sparse_cells = widened(self.sparse_cells, 0, (1, factor))
        self.dense_squares = widened(self.dense_squares, 1, (factor**2,))
        self.sparse_squares = widened(self.sparse_squares, 1, (factor**2,))
        for _, cells in self.added.values() if factor > 1 else []:
            cells *= [(1, factor)] * LAYERS + [(factor**2, 0)]
        self.steps *= factor

    def apply(self, change: Change) -> None:
        sign, rows, columns, diffs, layers = change
        diffs = diffs * self.steps if self.decimals is None else np.rint(diffs * self.steps)
        cells, squares = sign * np.column_stack([np.ones(len(diffs)), diffs]), sign * diffs**2
        width, keys = len(self.dense_row), len(self.sparse_keys)
        inside, dense_rows = (rows < width) & (columns < width), self._dense_rows_of(rows)

        def add(
            some: Ints,
            store: Numbers,
            at: Ints,
            stride: int,
            square_store: Numbers,
            square_at: Ints,
        ) -> None:
            flat, polar = store.reshape(-1, 2), np.flatnonzero(layers[some])
            values = cells[some].astype(store.dtype)
            flat[at] += values
            flat[at[polar] + layers[some[polar]] * stride] += values[polar]
            square_store.reshape(-1)[square_at] += squares[some].astype(square_store.dtype)

        dense = np.flatnonzero(inside & (dense_rows >= 0))
        start, column = dense_rows[dense] * width, columns[dense]
        add(
            dense,
            self.dense_cells,
            start * LAYERS + column,
            width,
            self.dense_squares,
            start + column,
        )
        sparse = np.flatnonzero(inside & (dense_rows < 0))
        at = self._find(self._key(rows[sparse], columns[sparse]))
        stored = at < keys - 1
        add(sparse[stored], self.sparse_cells, at[stored], keys, self.sparse_squares, at[stored])

        rest = np.append(np.flatnonzero(~inside), sparse[~stored])
        rest = rest[np.lexsort((columns[rest], rows[rest]))]
        values = np.zeros((len(rest), LAYERS + 1, 2))
        values[:, 0] = values[np.arange(len(rest)), layers[rest]] = cells[rest]
        values[:, SQUARES, 0] = squares[rest]
        for first, stop in pairwise(run_bounds(run_starts(rows[rest])).tolist()):
            self._add_to_row(rows.item(rest[first]), columns[rest[first:stop]], values[first:stop])

    def _add_to_row(self, row: int, columns: Ints, values: Floats) -> None:
        if row in self.added:
            old_columns, old_values = self.added[row]
            merged = np.union1d(old_columns, columns)
            sums = np.zeros((len(merged), *values.shape[1:]))
            sums[merged.searchsorted(old_columns)] = old_values
            sums[merged.searchsorted(columns)] += values
            columns, values = merged, sums
        self.added[row] = columns, values.copy()

    def cells(self, target: int, items: Ints, layers: Ints | None) -> Floats:
        if target not in self.added and max(target, items.max(initial=0)) < len(self.dense_row):
            return super().cells(target, items, layers)
        return np.asarray(self.block(np.array([target]), items, layers)[0])

    def block(self, targets: Ints, items: Ints, layers: Ints | None = None) -> Floats:
        layers = np.zeros_like(items) if layers is None else layers
        stored = super().block(self._clipped(targets), self._clipped(items), layers)
        return self._with_added(stored, targets, items, layers)

    def squares(self, targets: Ints, items: Ints) -> Floats:
        stored = super().squares(self._clipped(targets), self._clipped(items))[..., None]
        return self._with_added(stored, targets, items, np.full_like(items, SQUARES))[..., 0]

    def loose_cells(self, items: Ints, layers: Ints | None) -> Iterator[tuple[Ints, Ints, Floats]]:
        yield from super().loose_cells(items, layers)
        if owners := [at for at, item in enumerate(items.tolist()) if item in self.added]:
            columns, cells = zip(
                *(self.added[item] for item in items[owners].tolist()), strict=True
            )
            owner = np.repeat(owners, list(map(len, columns)))
            where = np.arange(len(owner)), 0 if layers is None else layers[owner]
            yield owner, np.concatenate(columns), np.concatenate(cells)[where]

    def _dense_rows_of(self, items: Ints) -> Ints:
        return np.where(items < len(self.dense_row), self.dense_row[self._clipped(items)], -1)

    def _clipped(self, items: Ints) -> Ints:
        return np.minimum(items, len(self.dense_row) - 1)

    def _with_added(self, found: Floats, targets: Ints, items: Ints, layers: Ints) -> Floats:
        """Blank what was read in place of new items, and put in the added cells."""
        found[targets >= len(self.dense_row)] = found[:, items >= len(self.dense_row)] = 0
        for position, target in enumerate(targets.tolist()):
            if target in self.added:
                columns, cells = self.added[target]
                at = columns.searchsorted(items) % len(columns)
                hits = np.flatnonzero(columns[at] == items)
                found[position, hits] = cells[at[hits], layers[hits], : found.shape[2]]
        return found
