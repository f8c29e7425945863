"""Write a new version of a model folder, and publish it atomically.

A run claims the next version number by creating its folder, which only one run can do. It fills
that folder, writes the manifest, and replaces CURRENT last. Readers go through CURRENT, so they
never meet a draft. Runs that overlap each publish a whole version; the last to finish is current.
"""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from slopespark.errors import ModelError, quoted
from slopespark.store.manifest import MANIFEST, FileEntry, Manifest, NewerFormatError
from slopespark.store.tables import SCHEMAS, write_parquet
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
SCRATCH_PREFIX = "_scratch-"
NOT_SHARED = (
    "the driver and the executors do not see the same files here. "
    "Put the model folder on a file system that they all share."
)


@dataclass(frozen=True)
class Draft:
    """A version that is being written. Tasks get a copy, and write their parts through it."""

    path: Path
    scratch: Path  # Removed before publishing, so that a straggling task can no longer write.

    def part(self, table: str, number: int) -> Path:
        return self.path / table / f"part-{number:05d}.parquet"

    def write(self, table: str, number: int, batches: Iterable[pa.Table]) -> int:
        """Write one part of a table, and count its rows."""
        return self.write_file(self.part(table, number), SCHEMAS[table], batches)

    def write_file(self, path: Path, schema: pa.Schema, batches: Iterable[pa.Table]) -> int:
        if not self.scratch.is_dir():
            raise ModelError(f"{self.path}: {NOT_SHARED}")
        attempt = self.scratch / uuid.uuid4().hex
        rows = write_parquet(attempt, schema, batches)
        # A retried or speculative task takes the same name, so no part is ever there twice.
        attempt.replace(path)
        return rows

    def parts(self, table: str) -> list[Path]:
        return sorted((self.path / table).glob("*.parquet"))

    def rows(self, table: str) -> int:
        return sum(pq.read_metadata(part).num_rows for part in self.parts(table))

    def seal(self) -> tuple[FileEntry, ...]:
        """End all writing, flush the parts to disk, and describe them."""
        shutil.rmtree(self.scratch)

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
        draft = Draft(path, path / f"{SCRATCH_PREFIX}{uuid.uuid4().hex}")
        for directory in [draft.scratch, *(path / table for table in SCHEMAS)]:
            directory.mkdir()
        yield draft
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
