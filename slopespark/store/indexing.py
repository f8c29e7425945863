"""Turn a version's tables into the arrays that queries read, streaming them in bounded memory."""

import logging
from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike

from slopespark.core.arrays import Ints, Numbers
from slopespark.core.query.matrix import sum_types
from slopespark.core.scale import in_steps
from slopespark.progress import progress_bar
from slopespark.store.manifest import Manifest
from slopespark.store.tables import DEVIATIONS, LAYERS

log = logging.getLogger(__name__)

Allocate: TypeAlias = Callable[[str, tuple[int, ...], DTypeLike], Numbers]

LAYOUT = 2  # Raise it when an array changes its meaning, and older caches are rebuilt.

# The fields of `PairMatrix`.
MATRIX_ARRAYS = (
    *("dense_row", "dense_cells", "dense_squares"),
    *("sparse_bounds", "sparse_keys", "sparse_cells", "sparse_squares"),
)
# User k, in the order of their ids, is the UTF-8 text user_text[user_bounds[k]:user_bounds[k + 1]].
# Their ratings are user_spans[k, 0] to user_spans[k, 1] - 1 of rated_items and rated_values.
USER_ARRAYS = ("user_text", "user_bounds", "user_spans", "rated_items", "rated_values")
ITEM_ARRAYS = ("count", "rating_sum", "rating_square_sum")  # Columns of `items`.
ARRAYS = MATRIX_ARRAYS + USER_ARRAYS + ITEM_ARRAYS

# A dense row then takes at most four cells for each pair that exists.
DENSE_FROM = 1 / 4
HEADROOM = 2  # An item's raters may grow this much before live updates need a wider type.


class Tables(Protocol):
    """A Version, or the same tables in memory."""

    @property
    def manifest(self) -> Manifest: ...

    def scan(self, table: str, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]: ...

    def items(self) -> pa.Table: ...


def build_index(version: Tables, allocate: Allocate) -> None:
    """Fill each of ARRAYS, in zeroed memory that `allocate` provides."""

    def keep(name: str, values: Numbers) -> None:
        allocate(name, values.shape, values.dtype)[:] = values

    pairs = version.manifest.counts.item_pairs
    if pairs >= 1_000_000:
        log.info("Indexing %s item pairs for queries, once for this version", f"{pairs:,}")
    items = version.items()
    for name in ITEM_ARRAYS:
        keep(name, items[name].to_numpy())
    _index_pairs(version, items["count"].to_numpy(), allocate, keep)
    _index_users(version, items["id"].chunk(0), allocate, keep)


def _index_pairs(
    version: Tables, raters: Ints, allocate: Allocate, keep: Callable[[str, Numbers], None]
) -> None:
    width, manifest = len(raters), version.manifest
    filled = np.zeros(width, np.int64)
    for rows, _, _, _ in _cells(version, "Counting pairs", []):
        filled += np.bincount(rows, minlength=width)
    dense = filled >= DENSE_FROM * width
    dense_row = np.where(dense, np.cumsum(dense) - 1, -1)
    bounds = np.append(0, np.cumsum(np.where(dense, 0, filled)))
    keep("dense_row", dense_row)
    keep("sparse_bounds", bounds)

    keys, size = allocate("sparse_keys", (int(bounds[-1]) + 1,), np.int64), 0
    for rows, columns, _, _ in _cells(version, "Ordering pairs", []):
        found = (rows * width + columns)[~dense[rows]]
        keys[size : size + len(found)] = found
        size += len(found)
    keys[-1] = width * width
    keys.sort()

    largest_diff = manifest.scale.high - manifest.scale.low
    cell, square = sum_types(int(raters.max()) * HEADROOM, largest_diff, manifest.decimals)
    dense_rows, layers = int(dense.sum()), len(LAYERS)
    dense_cells = allocate("dense_cells", (dense_rows, layers * width, 2), cell).reshape(-1, 2)
    sparse_cells = allocate("sparse_cells", (layers * len(keys), 2), cell)
    dense_squares = allocate("dense_squares", (dense_rows, width, 1), square).reshape(-1)
    sparse_squares = allocate("sparse_squares", (len(keys), 1), square).reshape(-1)
    for rows, columns, sign, batch in _cells(version, "Indexing pairs", DEVIATIONS.names[2:]):
        in_dense, in_sparse = np.flatnonzero(dense[rows]), np.flatnonzero(~dense[rows])
        row, column = dense_row[rows[in_dense]], columns[in_dense]
        dense_at = row * layers * width + column
        sparse_at = keys.searchsorted(rows[in_sparse] * width + columns[in_sparse])
        for layer, prefix in enumerate(LAYERS):
            diffs = sign * in_steps(batch[f"{prefix}diff_sum"].to_numpy(), manifest.decimals)
            for field, values in enumerate([batch[f"{prefix}count"].to_numpy(), diffs]):
                values = values.astype(cell)
                dense_cells[layer * width :, field][dense_at] = values[in_dense]
                sparse_cells[layer * len(keys) :, field][sparse_at] = values[in_sparse]
        values = in_steps(batch["diff_square_sum"].to_numpy(), 2 * (manifest.decimals or 0))
        dense_squares[row * width + column] = values[in_dense]
        sparse_squares[sparse_at] = values[in_sparse]


def _cells(
    version: Tables, label: str, columns: list[str]
) -> Iterator[tuple[Ints, Ints, int, pa.RecordBatch]]:
    """Each batch of pairs twice: as the cells (a, b) with the sign 1, and as (b, a) with -1."""
    with progress_bar(label, version.manifest.counts.item_pairs, "pairs") as bar:
        for batch in version.scan("deviations", ["item_a", "item_b", *columns]):
            a, b = (batch[name].to_numpy().astype(np.int64) for name in ("item_a", "item_b"))
            yield a, b, 1, batch
            yield b, a, -1, batch
            bar.update(batch.num_rows)


def _index_users(
    version: Tables, item_ids: pa.Array, allocate: Allocate, keep: Callable[[str, Numbers], None]
) -> None:
    import pyarrow.compute as pc  # Slow to import, and of no use once the index is cached.

    total = version.manifest.counts.ratings
    items = allocate("rated_items", (total,), np.int32)
    values = allocate("rated_values", (total,), np.float64)
    users: list[pa.Array] = []
    stops: list[Ints] = []
    size = 0
    for batch in version.scan("ratings", ["user", "item", "rating"]):
        rows = slice(size, size + batch.num_rows)
        items[rows] = pc.index_in(batch["item"], item_ids).to_numpy()
        values[rows] = batch["rating"].to_numpy()
        runs = pc.run_end_encode(batch["user"], run_end_type=pa.int64())
        if users and users[-1][-1] == runs.values[0]:  # The batch began within a user.
            users[-1], stops[-1] = users[-1][:-1], stops[-1][:-1]
        users.append(runs.values)
        stops.append(runs.run_ends.to_numpy() + size)
        size = rows.stop

    ids, bounds = pa.chunked_array(users).cast(pa.large_binary()), np.concatenate([[0], *stops])
    order = pc.sort_indices(ids).to_numpy().astype(np.int64)
    _, offsets, text = ids.take(order).combine_chunks().buffers()
    keep("user_text", np.frombuffer(text, np.uint8))
    keep("user_bounds", np.frombuffer(offsets, np.int64, len(order) + 1))
    keep("user_spans", np.column_stack([bounds[order], bounds[order + 1]]))
