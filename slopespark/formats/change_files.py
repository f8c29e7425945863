"""Write a file of changes that `update` reads."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from slopespark.errors import InputError, quoted
from slopespark.formats.spreadsheet import inert, wants_csv

CHANGE_SCHEMA = pa.schema([("user", pa.string()), ("item", pa.string()), ("rating", pa.float64())])
# What the reader of text would trim, take for a comment, or read as another number.
_ALTERED_IN_CSV = r"^[\s\pZ#%/]|[\s\pZ]$|[\x00-\x1f\x85]|^-?[0-9]+\.0+$"


def write_changes(file: Path, name: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    """Write Parquet or CSV to `file`, as the user's `name` for it says."""
    as_csv = wants_csv(name)
    kind = pyarrow.csv.CSVWriter if as_csv else pq.ParquetWriter
    with file.open("wb") as stream, kind(stream, schema) as writer:
        for table in tables:
            for role in ("user", "item"):
                if as_csv and role in schema.names:
                    _require_plain(table[role], name)
            writer.write_table(table.select(schema.names))


def _require_plain(ids: pa.ChunkedArray, name: Path) -> None:
    odd = pc.or_(pc.not_equal(inert(ids), ids), pc.match_substring_regex(ids, _ALTERED_IN_CSV))
    found = ids.filter(odd)
    if len(found):
        raise InputError(
            f"{name}: in CSV, the id {quoted(found[0])} would not be read back as it is, or would "
            "run as a formula in a spreadsheet. End the name in .parquet."
        )
