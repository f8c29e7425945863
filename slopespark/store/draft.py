"""Write a new version of a model folder, and publish it atomically.

A run claims the next version number by creating its folder, which only one run can do. It fills
that folder, writes the manifest, and replaces CURRENT last. Readers go through CURRENT, so they
never meet a draft. Runs that overlap each publish a whole version; the last to finish is current.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from slopespark.errors import ModelError, quoted
from slopespark.store.manifest import MANIFEST, FileEntry, Manifest, NewerFormatError
from slopespark.store.parts import SCRATCH_PREFIX, PartWriter, part_path, parts_in
from slopespark.store.tables import SCHEMAS
from slopespark.store.version import (
    CACHE,
    CURRENT,
    VERSION_NAME,
    VERSIONS,
    PathLike,
    Version,
    model_folder,
)

SKIPPED = "skipped.csv"


@dataclass(frozen=True)
class Draft:
    """A version that is being written. Tasks get a copy, and write their parts through it."""

    path: Path
    writer: PartWriter

    def part(self, table: str, number: int) -> Path:
        return part_path(self.path / table, number)

    def parts(self, table: str) -> list[Path]:
        return parts_in(self.path / table)

    def write(self, table: str, number: int, batches: Iterable[pa.Table]) -> int:
        """Write one part of a table, and count its rows."""
        return self.writer.write(self.path / table, number, SCHEMAS[table], batches)

    def expect_rows(self, table: str, rows: int) -> None:
        self.writer.expect_rows(self.path / table, rows)

    def seal(self) -> tuple[FileEntry, ...]:
        """End all writing, flush the parts to disk, and describe them."""
        self.writer.close()

        def describe(part: Path) -> FileEntry:
            _flush(part)
            return FileEntry.of(self.path, part)

        with ThreadPoolExecutor() as pool:
            return tuple(pool.map(describe, [part for t in SCHEMAS for part in self.parts(t)]))

    def publish(self, manifest: Manifest) -> Version:
        version = Version(self.path, manifest)
        pointer = self.path / CURRENT
        for file, text in [(self.path / MANIFEST, manifest.to_text()), (pointer, version.name)]:
            file.write_text(text.strip() + "\n", "utf-8")
            _flush(file)
        for folder in [*(self.path / table for table in SCHEMAS), self.path, self.path.parent]:
            _flush(folder)
        pointer.replace(version.folder / CURRENT)
        _flush(version.folder)
        return version


@contextmanager
def new_draft(location: PathLike) -> Iterator[Draft]:
    """Claim the next version. If the block fails before it publishes, nothing of it is left."""
    folder = check_destination(location).absolute()
    was_there = folder.exists()
    path = _claim(folder / VERSIONS)
    try:
        for table in SCHEMAS:
            (path / table).mkdir()
        yield Draft(path, PartWriter.into(path))
    except BaseException:
        if not _is_current(path):
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):  # These go only if they are empty.
                path.parent.rmdir()
                if not was_there:
                    folder.rmdir()
        raise


def check_destination(location: PathLike) -> Path:
    """Refuse a path that holds anything but a model which this release may follow."""
    folder = model_folder(location)
    if folder.exists() and not folder.is_dir():
        raise ModelError(f"{folder}: this is a file, not a model folder. Name a new folder.")
    try:
        Version.current(folder)
    except NewerFormatError:
        raise
    except ModelError:
        # With no sound model to vouch for the folder, all that it holds must look like ours.
        if stranger := next(_strangers(folder), None):
            raise ModelError(
                f"{folder}: this folder is not a model: it holds {quoted(stranger)}. "
                "It was left as it is. Name a new or empty folder."
            ) from None
    return folder


def _strangers(folder: Path) -> Iterator[Path]:
    versions = sorted(folder.glob(f"{VERSIONS}/*"))
    ours = {CURRENT, CACHE} if versions else set()
    for entry in sorted(folder.glob("*")):
        if entry.name not in {*ours, "lost+found", ".DS_Store", ".gitkeep"} and not (
            entry.name == VERSIONS and entry.is_dir()
        ):
            yield entry.relative_to(folder)
    for version in versions:
        if not VERSION_NAME.fullmatch(version.name) or version.is_file():
            yield version.relative_to(folder)
        for entry in version.glob("*"):
            if not entry.name.startswith((MANIFEST, CURRENT, SKIPPED, SCRATCH_PREFIX, *SCHEMAS)):
                yield entry.relative_to(folder)


def _claim(versions: Path) -> Path:
    while True:
        versions.mkdir(parents=True, exist_ok=True)
        # Another run may take the number first, or fail and remove the empty folder.
        with suppress(FileExistsError, FileNotFoundError):
            taken = [int(p.name) for p in versions.iterdir() if VERSION_NAME.fullmatch(p.name)]
            path = versions / f"{max(taken, default=0) + 1:06d}"
            path.mkdir()
            return path


def _is_current(version: Path) -> bool:
    pointer = version.parent.parent / CURRENT
    return pointer.is_file() and pointer.read_bytes().strip() == version.name.encode()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
