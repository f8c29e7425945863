"""The deviations as one flat table with the users' own ids, for other tools."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from slopespark.filesystems.output import new_output
from slopespark.formats.spreadsheet import inert, wants_csv
from slopespark.model.tables import LAYERS, write_parquet
from slopespark.model.version import Version
from slopespark.progress import progress_bar

FLAT = pa.schema(
    [("item_a", pa.string()), ("item_b", pa.string())]
    + [
        (layer + name, kind)
        for layer in LAYERS
        for name, kind in [("deviation", pa.float64()), ("count", pa.int32())]
    ]
)


def export(version: Version, output: Path, overwrite: bool = False) -> None:
    """Write Parquet or CSV, as the name of `output` says."""
    as_csv = wants_csv(output)
    with new_output(output, overwrite) as file:
        version.verify()
        ids = version.items()["id"]
        if not as_csv:
            write_parquet(file, FLAT, _flatten(version, ids))
            return
        with file.open("wb") as stream, pyarrow.csv.CSVWriter(stream, FLAT) as writer:
            for table in _flatten(version, inert(ids)):
                writer.write_table(table)


def _flatten(version: Version, ids: pa.ChunkedArray) -> Iterator[pa.Table]:
    with progress_bar("Exporting", version.manifest.counts.item_pairs, "pairs") as bar:
        for batch in version.scan("deviations"):
            columns = [ids.take(batch["item_a"]), ids.take(batch["item_b"])]
            for layer in LAYERS:
                count = batch[f"{layer}count"]
                nonzero = pc.if_else(pc.equal(count, 0), None, count)
                columns += [pc.divide(batch[f"{layer}diff_sum"], nonzero), count]
            yield pa.table(columns, schema=FLAT)
            bar.update(batch.num_rows)
