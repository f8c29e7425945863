"""The measure of a set of ratings: sums per item, and a few figures for the whole.

It grows with the catalogue and not with the ratings, so it is what Spark's driver may hold.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import Bools, Floats, Ints, Numbers, run_bounds
from slopespark.core.evaluation.splits import fingerprints
from slopespark.core.overview import Overview, ends_of
from slopespark.core.polarity import polarity_by_user
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.scale import Scale, decimals_of
from slopespark.model.manifest import Counts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Statistics:
    items: pa.Table  # Ordered by id, with the sums of `measure_part`.
    reports: list[dict[str, Any]]

    def total(self, figure: str) -> int:
        return sum(report.get(figure, 0) for report in self.reports)

    def per_item(self, name: str) -> Numbers:
        return np.asarray(self.items[name].to_numpy())

    @property
    def from_files(self) -> int:
        """The number of ratings before a journal was folded in."""
        return self.total("ratings") - self.total("from_journal")

    @property
    def rating_pairs(self) -> int:
        return int(self.per_item("partners").sum()) // 2

    @cached_property
    def observed(self) -> Scale:
        ends = [report["range"] for report in self.reports if "range" in report]
        return Scale(min(map(min, ends)), max(map(max, ends)))

    @property
    def overview(self) -> Overview:
        ends = np.concatenate([report["ends"] for report in self.reports if "ends" in report])
        by_item = map(self.per_item, ("count", "rating_sum", "rating_square_sum"))
        return Overview(dict(ends_of(*ends.T)), self.total("users"), *by_item)

    @cached_property
    def decimals(self) -> int | None:
        places = [report["decimals"] for report in self.reports if "decimals" in report]
        return None if None in places else int(max(places))

    def counts(
        self, item_pairs: int, duplicates: int = 0, unrated: int = 0, skipped: int = 0
    ) -> Counts:
        ratings = self.total("ratings")
        return Counts(
            rows_read=ratings + duplicates + unrated + skipped,
            ratings=ratings,
            duplicates=duplicates,
            unrated=unrated,
            skipped=skipped,
            users=self.total("users"),
            items=len(self.items),
            rating_pairs=self.rating_pairs,
            item_pairs=item_pairs,
        )

    def items_table(self, titles: pa.Table | None) -> pa.Table:
        """The table `items`. Where `titles` has an item twice, the first counts."""
        ids = self.items["id"]
        columns = {"index": np.arange(len(ids)), "id": ids, "count": self.items["count"]}
        for power, name in enumerate(("rating_sum", "rating_square_sum"), 1):
            # Shed the rounding errors, which depend on how the users were divided.
            sums = self.per_item(name)
            columns[name] = np.round(sums, power * self.decimals) if self.decimals else sums
        found = pa.nulls(len(ids), pa.string())
        if titles is not None:
            found = titles["title"].take(pc.index_in(ids, titles["item"].combine_chunks()))
            if found.null_count:
                log.warning("%d of the %d items have no title", found.null_count, len(ids))
        return pa.table(columns | {"title": found})


def measure_part(
    items: pa.ChunkedArray, ratings: Floats, first: Bools, **extra: Numbers
) -> tuple[pa.Table, dict[str, Any]]:
    """The sums per item and the report of some whole users. `extra` adds or replaces values."""
    lengths = np.diff(run_bounds(first))
    rows = {
        "id": items,
        "count": np.ones(len(ratings), np.int64),
        "partners": np.repeat(lengths - 1, lengths),  # The other ratings of the item's raters.
        "rating_sum": ratings,
        "rating_square_sum": ratings**2,
    }
    report = {
        "users": len(lengths),
        "ratings": len(ratings),
        "ends": (ends := ends_of(ratings)),
        "range": [ends[0][0], ends[-1][0]],
        "decimals": decimals_of(ratings),
    }
    return sum_per_item(pa.table(rows | extra)), report


def sum_per_item(rows: pa.Table) -> pa.Table:
    names = [name for name in rows.column_names if name != "id"]
    sums = rows.group_by("id", use_threads=False).aggregate([(name, "sum") for name in names])
    return pa.table({"id": sums["id"].cast(pa.string())} | {n: sums[f"{n}_sum"] for n in names})


def with_polarity(ratings: pa.Table, first: Bools) -> pa.Table:
    """Rows for the table `ratings`, from rows that lie by user."""
    sides = polarity_by_user(ratings["rating"].to_numpy(), run_bounds(first))
    return ratings.select(["user", "item", "rating"]).append_column("polarity", pa.array(sides))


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
