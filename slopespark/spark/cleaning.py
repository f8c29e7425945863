"""The first half of training: write the cleaned ratings and the items, and take their measure."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from slopespark.core.arrays import Bools, Ints, run_bounds
from slopespark.core.polarity import polarity_by_user
from slopespark.core.scale import Scale, decimals_of
from slopespark.errors import ModelError
from slopespark.spark import parcels
from slopespark.spark.by_user import by_user
from slopespark.spark.parcels import Parcel
from slopespark.spark.reading import Loaded
from slopespark.spark.steps import step
from slopespark.store.draft import NOT_SHARED, Draft

log = logging.getLogger(__name__)

_SUMS = ("count", "partners", "rating_sum", "rating_square_sum")


@dataclass(frozen=True)
class Cleaned:
    """What an engine needs to know about the `ratings` and `items` of a draft."""

    users: int
    observed: Scale
    decimals: int | None
    raters: Ints  # By item index.
    partners: Ints  # By item index: how many other ratings its raters have.


def write_cleaned(
    loaded: Loaded, duplicates: str, titles: pa.Table | None, draft: Draft
) -> Cleaned:
    def write_part(part: int, ratings: pa.Table, first: Bools) -> Iterator[Parcel]:
        values, bounds = ratings["rating"].to_numpy(), run_bounds(first)
        sides = pa.array(polarity_by_user(values, bounds))
        draft.write("ratings", part, [ratings.append_column("polarity", sides)])
        lengths = np.diff(bounds)
        columns = np.ones(len(values), np.int64), np.repeat(lengths - 1, lengths), values, values**2
        sums = _per_item(pa.table([ratings["item"], *columns], ["id", *_SUMS]))
        draft.write_file(draft.scratch / f"items-{part}", sums.schema, [sums])
        low, high, decimals = values.min(), values.max(), decimals_of(values)
        yield parcels.report(part=part, users=len(lengths), low=low, high=high, decimals=decimals)

    with step(loaded.good.sparkSession, f"Joining {loaded.count('good'):,} ratings by user"):
        reports = parcels.reports(by_user(loaded, duplicates, write_part))
    places = [report["decimals"] for report in reports]
    decimals = None if None in places else max(places)
    items = _all_items(draft, [report["part"] for report in reports], decimals)
    draft.write("items", 0, [items.append_column("title", _titles_of(items["id"], titles))])
    return Cleaned(
        users=sum(report["users"] for report in reports),
        observed=Scale(min(r["low"] for r in reports), max(r["high"] for r in reports)),
        decimals=decimals,
        raters=items["count"].to_numpy(),
        partners=items["partners"].to_numpy(),
    )


def _per_item(rows: pa.Table) -> pa.Table:
    sums = rows.group_by("id", use_threads=False).aggregate([(name, "sum") for name in _SUMS])
    return sums.rename_columns({f"{name}_sum": name for name in _SUMS})


def _all_items(draft: Draft, parts: list[int], decimals: int | None) -> pa.Table:
    """Add up the parts' sums one at a time, so that the driver holds the catalogue and no more."""
    held: list[pa.Table] = []
    for part in sorted(parts):
        if not (file := draft.scratch / f"items-{part}").exists():
            raise ModelError(f"{draft.path}: {NOT_SHARED}")
        held = [_per_item(pa.concat_tables([*held, pq.ParquetFile(file).read()]))]
    items = held[0].sort_by("id")
    columns = {name: items[name] for name in items.column_names}
    if decimals:  # Shed the rounding errors, which depend on how the users were divided.
        columns["rating_sum"] = np.round(items["rating_sum"].to_numpy(), decimals)
        columns["rating_square_sum"] = np.round(items["rating_square_sum"].to_numpy(), 2 * decimals)
    return pa.table({"index": np.arange(len(items)), **columns})


def _titles_of(ids: pa.ChunkedArray, titles: pa.Table | None) -> pa.Array:
    if titles is None:
        return pa.nulls(len(ids), pa.string())
    found = titles["title"].take(pc.index_in(ids, titles["item"].combine_chunks()))
    if found.null_count:
        log.warning("--items has no title for %d of the %d items", found.null_count, len(ids))
    return found
