"""Let tasks write the Parquet parts of a table, each exactly once."""

import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from slopespark.errors import ModelError
from slopespark.places import Place, children, move, open_parquet, remove_tree
from slopespark.store.tables import write_parquet

SCRATCH_PREFIX = "_scratch-"


def part_path(table: Place, number: int) -> Place:
    return table / f"part-{number:05d}.parquet"


def parts_in(table: Place) -> list[Place]:
    return [part for part in children(table) if part.name.endswith(".parquet")]


@dataclass(frozen=True)
class PartWriter:
    scratch: Place

    @classmethod
    def into(cls, folder: Place) -> Self:
        scratch = folder / f"{SCRATCH_PREFIX}{uuid.uuid4().hex}"
        scratch.mkdir()
        return cls(scratch)

    def write(
        self, table: Place, number: int, schema: pa.Schema, batches: Iterable[pa.Table]
    ) -> int:
        """Write one part, and count its rows."""
        if not self.scratch.is_dir():
            raise not_shared(table)
        attempt = self.scratch / uuid.uuid4().hex
        rows = write_parquet(attempt, schema, batches)
        # A retried or speculative task takes the same name, so no part is ever there twice.
        move(attempt, part_path(table, number))
        return rows

    def expect_rows(self, table: Place, rows: int) -> None:
        """Check, on the driver, that all which the tasks wrote has arrived."""
        if sum(open_parquet(part).metadata.num_rows for part in parts_in(table)) != rows:
            raise not_shared(table)

    def close(self) -> None:
        """From now on, a straggling task can no longer write."""
        with suppress(OSError):  # One may have begun a file just now. After this, none can.
            remove_tree(self.scratch)
        remove_tree(self.scratch)


def not_shared(path: Place) -> ModelError:
    return ModelError(
        f"{path}: the driver and the executors do not see the same files here. "
        "Use a folder on a file system that they all share."
    )
