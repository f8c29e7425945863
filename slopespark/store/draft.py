"""Write a new version of a model folder, and publish it atomically.

A run claims the next version number by creating its folder. It fills that folder, writes the
manifest, and replaces CURRENT last. Readers go through CURRENT, so they never meet a draft.
"""

import fcntl
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa

from slopespark.errors import ModelError
from slopespark.store.folder import LOCK, check_destination, flush, locked, point, tidy, versions_in
from slopespark.store.manifest import MANIFEST, FileEntry, Manifest
from slopespark.store.parts import PartWriter, part_path, parts_in
from slopespark.store.tables import SCHEMAS
from slopespark.store.version import CURRENT, VERSIONS, PathLike, Version, current_name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Draft:
    """A version that is being written. Tasks get a copy, and write their parts through it."""

    path: Path
    writer: PartWriter
    follows: str | None  # The version that was current when this run began.

    @property
    def folder(self) -> Path:
        return self.path.parent.parent

    def part(self, table: str, number: int) -> Path:
        return part_path(self.path / table, number)

    def parts(self, table: str) -> list[Path]:
        return parts_in(self.path / table)

    def write(self, table: str, number: int, batches: Iterable[pa.Table]) -> int:
        """Write one part of a table, and count its rows."""
        return self.writer.write(self.path / table, number, SCHEMAS[table], batches)

    def expect_rows(self, table: str, rows: int) -> None:
        self.writer.expect_rows(self.path / table, rows)

    def publish(self, manifest: Manifest) -> Version:
        """Complete the manifest, and make this the current version."""
        created = datetime.now(UTC).isoformat(timespec="seconds")
        version = Version(self.path, replace(manifest, created=created, files=self._seal()))
        (self.path / MANIFEST).write_text(version.manifest.to_text(), "utf-8")
        for name in (MANIFEST, *SCHEMAS, ".", ".."):
            flush(self.path / name)
        with locked(self.folder):
            self._check_race(manifest)
            point(self.path / CURRENT, version)
        return version

    def _seal(self) -> tuple[FileEntry, ...]:
        """End all writing, flush the parts to disk, and describe them."""
        self.writer.close()

        def describe(part: Path) -> FileEntry:
            flush(part)
            return FileEntry.of(self.path, part)

        with ThreadPoolExecutor() as pool:
            return tuple(pool.map(describe, [part for t in SCHEMAS for part in self.parts(t)]))

    def _check_race(self, manifest: Manifest) -> None:
        """A full training may follow another. Any other race would undo somebody's change."""
        winner = current_name(self.folder)
        if winner is None or winner == self.follows:
            return
        other = Manifest.read(self.path.with_name(winner) / MANIFEST)
        rolled_back = self.follows is not None and int(winner) < int(self.follows)
        if manifest.update or other.update or rolled_back:
            raise ModelError(
                f"{self.folder}: another run made version {winner} current while this one worked, "
                "so this one published nothing. Run it again."
            )
        log.warning("Another run published version %s meanwhile; this one replaces it", winner)


@contextmanager
def new_draft(location: PathLike, basis: Version | None = None) -> Iterator[Draft]:
    """Claim the next version. Unless the block publishes it, nothing of it is left."""
    folder = check_destination(location).absolute()
    was_there = folder.exists()
    with ExitStack() as stack:
        with locked(folder):
            tidy(folder)
            number = max((int(path.name) for path in versions_in(folder)), default=0) + 1
            path = folder / VERSIONS / f"{number:06d}"
            path.mkdir(parents=True)
            stack.callback(_discard_unless_published, path, was_there)
            fcntl.flock(stack.enter_context((path / CURRENT).open("a")), fcntl.LOCK_EX)
            follows = basis.name if basis else current_name(folder)
        for table in SCHEMAS:
            (path / table).mkdir()
        yield Draft(path, PartWriter.into(path), follows)


def _discard_unless_published(path: Path, keep_folder: bool) -> None:
    folder = path.parent.parent
    with locked(folder):
        tidy(folder)  # This run has let go of its draft, which so counts as a dead run's.
        with suppress(OSError):  # A first run that failed leaves no trace.
            path.parent.rmdir()
            (folder / LOCK).unlink()
            if not keep_folder:
                folder.rmdir()
