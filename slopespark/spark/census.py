"""Take the measure of training ratings: sums per item, and a few figures for the whole.

This is all that the driver learns of the data. It grows with the catalogue, not with the ratings.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from slopespark.core.arrays import Bools, Ints, Numbers, run_bounds
from slopespark.core.query import UNKNOWN
from slopespark.core.scale import Scale, decimals_of
from slopespark.spark import parcels
from slopespark.spark.by_user import address_by_id
from slopespark.spark.parcels import REPORT, ROWS, Mail, Parcel

PARTS_PER_ADDER = 16


@dataclass(frozen=True)
class Census:
    items: pa.Table  # Ordered by id, with the sums of `count_part`.
    reports: list[dict[str, Any]]

    def total(self, figure: str) -> int:
        return sum(report.get(figure, 0) for report in self.reports)

    def per_item(self, name: str) -> Numbers:
        return np.asarray(self.items[name].to_numpy())

    @property
    def rating_pairs(self) -> int:
        return int(self.per_item("partners").sum()) // 2

    @cached_property
    def observed(self) -> Scale:
        ends = [report["range"] for report in self.reports if "range" in report]
        return Scale(min(map(min, ends)), max(map(max, ends)))

    @cached_property
    def decimals(self) -> int | None:
        places = [report["decimals"] for report in self.reports if "decimals" in report]
        return None if None in places else int(max(places))


def count_part(
    items: pa.ChunkedArray, ratings: Numbers, first: Bools, parts: int, **extra: Numbers
) -> Iterator[Parcel]:
    """One part's share of the census. `extra` has further values to sum per item."""
    if not len(ratings):
        return
    lengths = np.diff(run_bounds(first))
    rows = {
        "id": items,
        "count": np.ones(len(ratings), np.int64),
        "partners": np.repeat(lengths - 1, lengths),  # The other ratings of the item's raters.
        "rating_sum": ratings,
        "rating_square_sum": ratings**2,
    }
    yield from address_by_id(_per_item(pa.table(rows | extra)), "id", _adders(parts), ROWS)
    ends = [ratings.min(), ratings.max()]
    yield parcels.report(
        users=len(lengths), ratings=len(ratings), range=ends, decimals=decimals_of(ratings)
    )


def take_census(shares: DataFrame, parts: int) -> Census:
    """Run the job whose parts yield `count_part`, and any reports of their own."""

    def add(_: int, mail: Mail) -> list[Parcel]:
        return [Parcel(0, _per_item(mail[ROWS]))]

    tables = parcels.collect(parcels.deliver(shares, _adders(parts), add))
    items = pa.concat_tables(tables[ROWS]).sort_by("id") if ROWS in tables else pa.table({})
    return Census(items.combine_chunks(), parcels.rows_in(tables[REPORT]))


def indices_of(items: pa.ChunkedArray, ids: pa.ChunkedArray) -> Ints:
    """The position of each item among the ids, or UNKNOWN."""
    coded = items.combine_chunks().dictionary_encode()
    found = pc.index_in(coded.dictionary, ids.combine_chunks()).fill_null(UNKNOWN)
    return np.asarray(found.take(coded.indices).to_numpy())


def _adders(parts: int) -> int:
    return math.ceil(parts / PARTS_PER_ADDER)


def _per_item(rows: pa.Table) -> pa.Table:
    names = [name for name in rows.column_names if name != "id"]
    sums = rows.group_by("id", use_threads=False).aggregate([(name, "sum") for name in names])
    sums = sums.rename_columns({f"{name}_sum": name for name in names})
    return sums.select(names).add_column(0, "id", sums["id"].cast(pa.string()))
