"""Let tasks write the Parquet parts of a table, each exactly once."""

import shutil
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

from slopespark.errors import ModelError
from slopespark.store.tables import write_parquet

SCRATCH_PREFIX = "_scratch-"


def part_path(table: Path, number: int) -> Path:
    return table / f"part-{number:05d}.parquet"


def parts_in(table: Path) -> list[Path]:
    return sorted(table.glob("*.parquet"))


@dataclass(frozen=True)
class PartWriter:
    scratch: Path

    @classmethod
    def into(cls, folder: Path) -> Self:
        scratch = folder / f"{SCRATCH_PREFIX}{uuid.uuid4().hex}"
        scratch.mkdir()
        return cls(scratch)

    def write(
        self, table: Path, number: int, schema: pa.Schema, batches: Iterable[pa.Table]
    ) -> int:
        """Write one part, and count its rows."""
        if not self.scratch.is_dir():
            raise _not_shared(table)
        attempt = self.scratch / uuid.uuid4().hex
        rows = write_parquet(attempt, schema, batches)
        # A retried or speculative task takes the same name, so no part is ever there twice.
        attempt.replace(part_path(table, number))
        return rows

    def expect_rows(self, table: Path, rows: int) -> None:
        """Check, on the driver, that all which the tasks wrote has arrived."""
        if sum(pq.read_metadata(part).num_rows for part in parts_in(table)) != rows:
            raise _not_shared(table)

    def close(self) -> None:
        """From now on, a straggling task can no longer write."""
        shutil.rmtree(self.scratch)


def _not_shared(path: Path) -> ModelError:
    return ModelError(
        f"{path}: the driver and the executors do not see the same files here. "
        "Use a folder on a file system that they all share."
    )
