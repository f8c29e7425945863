"""Refuse the files of Delta, Iceberg and Hudi tables: only their logs know which rows are live."""

from contextlib import suppress

from slopespark.errors import InputError
from slopespark.filesystems.locations import Location, children

_ICEBERG_METADATA = (".metadata.json", ".metadata.json.gz")


def refuse_tables(folder: Location, cleared: set[Location]) -> None:
    """Look at a folder and all above it, but for those in `cleared`, which they then join."""
    while folder not in cleared:
        if kind := _table_format(folder):
            raise InputError(
                f"{folder}: this is {kind} table, whose files keep deleted and replaced rows. "
                "Read it through Spark's catalog with --table."
            )
        cleared.add(folder)
        folder = folder.parent


def _table_format(folder: Location) -> str | None:
    with suppress(OSError):  # The folders above the user's own may be closed to them.
        if (folder / "_delta_log").is_dir():
            return "a Delta"
        if (folder / ".hoodie").is_dir():
            return "a Hudi"
        if any(file.name.endswith(_ICEBERG_METADATA) for file in children(folder / "metadata")):
            return "an Iceberg"
    return None
