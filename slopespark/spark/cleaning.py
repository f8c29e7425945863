"""The first half of training: write the cleaned ratings and the items."""

import logging
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import Bools, run_bounds
from slopespark.core.polarity import polarity_by_user
from slopespark.formats.duplicates import one_per_user_and_item
from slopespark.spark.by_user import by_user, parts_for
from slopespark.spark.census import Census, count_part, take_census
from slopespark.spark.parcels import ROWS, Mail, Parcel
from slopespark.spark.reading import Loaded
from slopespark.spark.steps import step
from slopespark.store.draft import Draft

log = logging.getLogger(__name__)


def write_cleaned(loaded: Loaded, duplicates: str, draft: Draft) -> Census:
    inputs = {ROWS: loaded}
    parts = parts_for(inputs)

    def write_part(part: int, mail: Mail) -> Iterator[Parcel]:
        ratings, first = one_per_user_and_item(mail[ROWS], duplicates)
        write_ratings(draft, part, ratings, first)
        return count_part(ratings["item"], ratings["rating"].to_numpy(), first, parts)

    with step(loaded.good.sparkSession, f"Joining {loaded.count('good'):,} ratings by user"):
        return take_census(by_user(inputs, write_part), parts)


def write_ratings(draft: Draft, part: int, ratings: pa.Table, first: Bools) -> None:
    if len(ratings):
        sides = polarity_by_user(ratings["rating"].to_numpy(), run_bounds(first))
        draft.write("ratings", part, [ratings.append_column("polarity", pa.array(sides))])


def items_table(census: Census, titles: pa.Table | None) -> pa.Table:
    ids = census.items["id"]
    columns = {"index": np.arange(len(ids)), "id": ids, "count": census.items["count"]}
    for power, name in enumerate(("rating_sum", "rating_square_sum"), 1):
        # Shed the rounding errors, which depend on how the users were divided.
        sums = census.per_item(name)
        columns[name] = np.round(sums, power * census.decimals) if census.decimals else sums
    return pa.table(columns | {"title": _titles_of(ids, titles)})


def _titles_of(ids: pa.ChunkedArray, titles: pa.Table | None) -> pa.Array:
    if titles is None:
        return pa.nulls(len(ids), pa.string())
    found = titles["title"].take(pc.index_in(ids, titles["item"].combine_chunks()))
    if found.null_count:
        log.warning("--items has no title for %d of the %d items", found.null_count, len(ids))
    return found
