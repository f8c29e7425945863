"""Let tasks write the Parquet parts of a table, each exactly once.

A task writes only to a name of its own in a scratch folder, and then marks that attempt as done.
The driver moves one finished attempt of each part into the table. So a retried or speculative task
cannot leave its rows twice, and a straggler cannot touch a part that is in place.
"""

import uuid
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from slopespark.errors import ModelError
from slopespark.filesystems.locations import Location, children, move, open_parquet, remove_tree
from slopespark.host.backports import Self
from slopespark.host.platforms import threads_for_files
from slopespark.model.tables import write_parquet

SCRATCH_PREFIX = "_scratch-"
_OPEN = "open"
_DONE = ".done"


def part_path(table: Location, number: int) -> Location:
    return table / f"part-{number:05d}.parquet"


def part_number(part: Location) -> int:
    return int(part.name.removeprefix("part-").removesuffix(".parquet"))


def parts_in(table: Location) -> list[Location]:
    return [part for part in children(table) if part.name.endswith(".parquet")]


@dataclass(frozen=True)
class PartWriter:
    scratch: Location

    @classmethod
    def into(cls, folder: Location) -> Self:
        scratch = folder / f"{SCRATCH_PREFIX}{uuid.uuid4().hex}"
        scratch.mkdir()
        (scratch / _OPEN).write_bytes(b"")
        return cls(scratch)

    def attempt(
        self, table: Location, number: int, schema: pa.Schema, batches: Iterable[pa.Table]
    ) -> int:
        """In a task: write one part for `commit`, and count its rows."""
        if not (self.scratch / _OPEN).is_file():
            raise not_shared(table)
        attempt = self.scratch / f"{table.name}--{number}--{uuid.uuid4().hex}"
        rows = write_parquet(attempt, schema, batches)
        (self.scratch / f"{attempt.name}{_DONE}").write_bytes(b"")
        if not (self.scratch / _OPEN).is_file():  # On a remote store, writing brought it back.
            remove_tree(self.scratch)
        return rows

    def commit(self, table: Location, rows: int | None = None) -> None:
        """On the driver: put the parts in place, and check that all their rows have arrived."""
        attempts = {}
        for mark in children(self.scratch):
            if mark.name.startswith(f"{table.name}--") and mark.name.endswith(_DONE):
                number = int(mark.name.split("--")[1])
                attempts[part_path(table, number)] = self.scratch / mark.name.removesuffix(_DONE)

        def put_in_place(part: Location) -> int:
            move(attempts[part], part)
            with open_parquet(part) as file:
                return int(file.metadata.num_rows)

        table.mkdir(exist_ok=True)
        with ThreadPoolExecutor(threads_for_files()) as pool:
            arrived = sum(pool.map(put_in_place, attempts))
        if rows is not None and arrived != rows:
            raise not_shared(table)

    def close(self) -> None:
        """From now on, a straggling task can no longer begin a part."""
        (self.scratch / _OPEN).unlink(missing_ok=True)
        with suppress(OSError):  # One may have begun a file just now.
            remove_tree(self.scratch)
        remove_tree(self.scratch)


def not_shared(path: Location) -> ModelError:
    return ModelError(
        f"{path}: the driver and the executors do not see the same files here. "
        "Use a folder on a file system that they all share."
    )
