"""The `tiles` engine: shuffle ratings to tiles, and sum each tile's pairs in a compiled loop.

`core.training.tiling` traces a small example.
"""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from slopespark.core.arrays import Bools, Floats, Ints, Numbers, run_starts
from slopespark.core.training.tiling import Tiling, plan_tiles
from slopespark.places import Place, open_parquet
from slopespark.spark.runtime import parcels
from slopespark.spark.runtime.parcels import ROWS, Mail, Parcel
from slopespark.spark.runtime.steps import cores
from slopespark.store.census import Census, indices_of
from slopespark.store.draft import Draft
from slopespark.store.parts import parts_in


def write_deviations(
    spark: SparkSession,
    draft: Draft,
    table: Place,
    tiling: Tiling,
    decimals: int | None,
    min_count: int,
) -> DataFrame:
    """The job that writes `deviations`; each task reports its rows."""
    parts = parts_in(table)

    def send(part: int) -> Iterator[Parcel]:
        ids = open_parquet(draft.part("items", 0)).read(["id"])["id"]
        ratings = open_parquet(parts[part], read_dictionary=["user", "item"]).read()
        first = run_starts(ratings["user"].combine_chunks().indices.to_numpy())
        items = indices_of(ratings["item"], ids)
        return send_to_tiles(tiling, first, items, ratings.select(["rating", "polarity"]))

    def sum_and_write(tile: int, mail: Mail) -> Iterator[Parcel]:
        tables = map(pa.table, tile_sums(tiling, tile, mail[ROWS], decimals))
        frequent = (
            t.filter(pc.field("count") >= min_count) if min_count > 1 else t for t in tables
        )
        yield parcels.report(rows=draft.attempt("deviations", tile, frequent))

    sent = parcels.from_tasks(spark, len(parts), send)
    return parcels.deliver(sent, len(tiling.tiles), sum_and_write)


def tiling_for(spark: SparkSession, census: Census) -> Tiling:
    return plan_tiles(census.per_item("count"), census.per_item("partners"), cores(spark))


def send_to_tiles(
    tiling: Tiling, first: Bools, items: Ints, columns: pa.Table, label: str = ROWS
) -> Iterator[Parcel]:
    """Address rows that lie by user and item. They arrive with the columns `first` and `item`."""
    columns = columns.append_column("item", pa.array(items)).combine_chunks()
    for tile, rows, starts in tiling.route(first, items):
        yield Parcel(tile, columns.take(rows).append_column("first", pa.array(starts)), label)


def tile_sums(
    tiling: Tiling,
    tile: int,
    ratings: pa.Table,
    decimals: int | None,
    sides: tuple[Floats, Floats] | None = None,
) -> Iterator[dict[str, Numbers]]:
    """The pair sums of what a tile received. `sides` replaces the ratings of item a and of b."""
    from slopespark.core.training.kernel import sum_tile  # The driver has no use for numba.

    first, items, polarity = (ratings[name].to_numpy() for name in ("first", "item", "polarity"))
    left, right = sides or (ratings["rating"].to_numpy(), None)
    rows, columns = map(tiling.items_of, tiling.tiles[tile])
    return sum_tile(first, items, left, polarity, rows, columns, decimals, right)
