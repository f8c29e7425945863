"""Find the files that paths, folders and globs stand for, and tell what kind each is."""

import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from slopespark.errors import InputError
from slopespark.filesystems.lake_tables import refuse_tables
from slopespark.filesystems.locations import Location, PathLike, children, location_of, matches

_WORKBOOK = "Save the sheet as CSV or .xlsx, and pass that."
_UNPACK = "Unpack it, and pass the file inside."
_REFUSED = {
    b"PK\x03\x04": f"this is a zip archive. {_UNPACK}",
    b"\xd0\xcf\x11\xe0": f"this is an old or encrypted workbook. {_WORKBOOK}",
    b"7z\xbc\xaf": f"this is a 7-Zip archive. {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"this is compressed with zstd. {_UNPACK}",
    b"\xfd7zXZ": f"this is compressed with xz. {_UNPACK}",
    b"SQLite format 3": "this is an SQLite database. Export the table as CSV, and pass that.",
}


@dataclass(frozen=True)
class Source:
    name: str  # As the user would write it, for messages.
    path: Location  # Absolute, for tasks.
    partitions: tuple[tuple[str, str | None], ...] = ()  # Columns from `key=value` folders.
    sheet: str | None = None  # Of a workbook.

    def kind(self) -> str:
        """One of parquet, orc, workbook, gzip, bzip2 and text, as the content shows."""
        with self.path.open("rb") as file:
            start = file.read(16)
            with suppress(zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
                if (
                    start.startswith(b"PK")
                    and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
                ):
                    return "workbook"
        if start.startswith(b"PK") and self.name.lower().endswith((".xlsx", ".xlsm", ".ods")):
            raise InputError(f"{self.name}: this workbook is damaged, or not Excel's. {_WORKBOOK}")
        for magic, advice in _REFUSED.items():
            if start.startswith(magic):
                raise InputError(f"{self.name}: {advice}")
        # An id such as PAR1 or ORCA may open a text file, so look for a binary byte too.
        binary = any(byte < 9 or byte in b"\x11\x12\x15" or byte > 0xF4 for byte in start)
        if start.startswith(b"PAR1") and (binary or self.name.endswith(".parquet")):
            return "parquet"
        if start.startswith(b"ORC") and (binary or self.name.endswith(".orc")):
            return "orc"
        if start.startswith(b"\x1f\x8b"):
            return "gzip"
        if start.startswith(b"BZh") and start[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
            return "bzip2"
        return "text"


def find_sources(locations: Iterable[PathLike | Location]) -> list[Source]:
    """The files in reading order: as given, and by name within a folder or a glob."""
    found = {}
    cleared: set[Location] = set()
    for location in locations:
        path = location_of(location)
        if not location or not (matching := matches(path)):
            raise InputError(f"{location}: there is no such file or folder. Check the path.")
        visible = [match for match in matching if match == path or not _hidden(match)]
        sources = [source for match in visible for source in _walk(match, cleared)]
        if not sources:
            raise InputError(f"{location}: there are no data files here. Check the path.")
        found.update({source.path: source for source in sources})
    return list(found.values())


def _hidden(path: Location) -> bool:
    """Spark and Hadoop leave markers such as _SUCCESS and .part-0.crc beside the data."""
    return path.name.startswith(("_", "."))


def _walk(path: Location, cleared: set[Location]) -> Iterator[Source]:
    if path.is_dir():
        refuse_tables(path.resolve(), cleared)
        for child in children(path):
            if not _hidden(child):
                yield from _walk(child, cleared)
    elif path.is_file():
        refuse_tables(path.resolve().parent, cleared)
        keys = (part.partition("=") for part in str(path.parent).split("/") if "=" in part)
        partitions = tuple(
            (unquote(key), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value))
            for key, _, value in keys
        )
        yield Source(str(path), path.resolve(), partitions)
    else:
        raise InputError(
            f"{path}: this is not a regular file. Save the data to one, and pass that."
        )
