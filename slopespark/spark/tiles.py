"""The `tiles` engine: shuffle ratings to tiles, and sum each tile's pairs in a compiled loop.

`core.tiling` traces a small example.
"""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession

from slopespark.core.arrays import run_starts
from slopespark.core.tiling import plan_tiles
from slopespark.spark import parcels
from slopespark.spark.cleaning import Cleaned
from slopespark.spark.parcels import Parcel
from slopespark.spark.steps import cores
from slopespark.store.draft import Draft


def write_deviations(spark: SparkSession, draft: Draft, cleaned: Cleaned) -> DataFrame:
    """The job that writes `deviations`; each task reports its rows."""
    tiling = plan_tiles(cleaned.raters, cleaned.partners, cores(spark))
    parts, decimals = draft.parts("ratings"), cleaned.decimals

    def send(part: int) -> Iterator[Parcel]:
        ids = pq.ParquetFile(draft.part("items", 0)).read(["id"])["id"].combine_chunks()
        ratings = pq.ParquetFile(parts[part], read_dictionary=["user", "item"]).read()
        users, items = (ratings[name].combine_chunks() for name in ("user", "item"))
        indices = pc.index_in(items.dictionary, ids).take(items.indices)
        sent = ratings.select(["rating", "polarity"]).append_column("item", indices)
        routes = tiling.route(run_starts(users.indices.to_numpy()), indices.to_numpy())
        for tile, rows, first in routes:
            yield tile, sent.take(rows).append_column("first", pa.array(first))

    def sum_and_write(tile: int, ratings: pa.Table) -> Iterator[Parcel]:
        from slopespark.core.kernel import sum_tile  # The driver has no use for numba.

        rows, columns = map(tiling.items_of, tiling.tiles[tile])
        arrays = (ratings[name].to_numpy() for name in ("first", "item", "rating", "polarity"))
        first, items, values, polarity = arrays
        batches = sum_tile(first, items, values, polarity, rows, columns, decimals)
        yield parcels.report(rows=draft.write("deviations", tile, map(pa.table, batches)))

    sent = parcels.from_tasks(spark, len(parts), send)
    return parcels.deliver(sent, len(tiling.tiles), sum_and_write)
