"""Columns that are worked out from a table of ratings."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import Bools, Floats, Ints, Numbers, run_bounds, run_starts
from slopespark.core.evaluation.splits import fingerprints
from slopespark.core.polarity import polarity_by_user
from slopespark.core.query.pairs import UNKNOWN


def user_starts(ratings: pa.Table) -> Bools:
    """Where each user starts, in rows that lie by user."""
    coded = ratings["user"].combine_chunks().dictionary_encode()
    return run_starts(coded.indices.to_numpy())


def times_of(rows: pa.Table) -> Floats:
    """NaN for a row that has none."""
    if "time" not in rows.column_names:
        return np.full(len(rows), np.nan)
    return np.asarray(rows["time"].to_numpy())


def events_of(rows: pa.Table) -> Numbers:
    """A row that does not say stands for one."""
    if "events" not in rows.column_names:
        return np.ones(len(rows), np.int32)
    return np.asarray(rows["events"].cast(pa.int32()).fill_null(1).to_numpy())


def with_columns(rows: pa.Table, **columns: Numbers) -> pa.Table:
    """In place of any that have those names. A time of NaN becomes null."""
    old = {name: rows[name] for name in rows.column_names}
    new = {name: pa.array(values, from_pandas=name == "time") for name, values in columns.items()}
    return pa.table(old | new)


def with_polarity(ratings: pa.Table, first: Bools, history: Sequence[str] = ()) -> pa.Table:
    """Rows for the table `ratings`, with these columns of HISTORY, from rows that lie by user."""
    sides = polarity_by_user(ratings["rating"].to_numpy(), run_bounds(first))
    columns: dict[str, Numbers] = {"polarity": sides}
    if "time" in history:
        columns["time"] = times_of(ratings)
    if "events" in history:
        columns["events"] = events_of(ratings)
    return with_columns(ratings.select(["user", "item", "rating"]), **columns)


def indices_of(items: pa.ChunkedArray, ids: pa.ChunkedArray) -> Ints:
    """The position of each item among the ids, or UNKNOWN."""
    coded = items.combine_chunks().dictionary_encode()
    found = pc.index_in(coded.dictionary, ids.combine_chunks()).fill_null(UNKNOWN)
    return np.asarray(found.take(coded.indices).to_numpy())


def fingerprints_of(ids: pa.ChunkedArray, kind: bytes) -> Numbers:
    coded = ids.combine_chunks().dictionary_encode()
    distinct = fingerprints(coded.dictionary.cast(pa.binary()).to_pylist(), kind)
    return np.asarray(distinct[coded.indices.to_numpy()])


def rating_fingerprints(rows: pa.Table) -> Numbers:
    """One for each user and item, so that a rating draws the same lot wherever it lies."""
    return np.asarray(
        fingerprints_of(rows["user"], b"user") ^ fingerprints_of(rows["item"], b"item")
    )
