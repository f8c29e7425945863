"""A model's tables in this process's memory, for `Predictor.fit`."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from slopespark.model.manifest import Manifest
from slopespark.model.tables import DEVIATIONS, NewTables


class TablesInMemory(NewTables):
    """Threads share it, and no task of theirs runs twice. So there is nothing to commit."""

    def __init__(self) -> None:
        self._parts: dict[str, dict[int, list[pa.Table]]] = defaultdict(dict)

    def attempt(
        self, table: str, number: int, batches: Iterable[pa.Table], history: Collection[str] = ()
    ) -> int:
        part = list(batches)
        self._parts[table][number] = part
        return sum(map(len, part))

    def commit(self, table: str, rows: int | None = None) -> None:
        pass

    def write(self, table: str, number: int, batches: Iterable[pa.Table]) -> int:
        return self.attempt(table, number, batches)

    def part_numbers(self, table: str) -> list[int]:
        return sorted(self._parts[table])

    def read(self, table: str, number: int, columns: list[str] | None = None) -> pa.Table:
        part = pa.concat_tables(self._parts[table][number])
        return part.select(columns or part.column_names)

    def batches(self, table: str) -> list[pa.Table]:
        parts = self._parts[table]
        return [batch for number in sorted(parts) for batch in parts[number] if len(batch)]


@dataclass(frozen=True)
class VersionInMemory:
    """It can be indexed like a Version."""

    manifest: Manifest
    tables: TablesInMemory

    def scan(
        self, table: str, columns: list[str] | None = None, share: slice = slice(None)
    ) -> Iterator[pa.RecordBatch]:
        for batch in self.tables.batches(table)[share]:
            yield from batch.select(columns or batch.column_names).to_batches()

    def largest(self) -> dict[str, float]:
        largest = dict.fromkeys(DEVIATIONS.names, 0.0)
        for batch in self.tables.batches("deviations"):
            for name in largest:
                largest[name] = max(largest[name], float(np.abs(batch[name].to_numpy()).max()))
        return largest

    def items(self) -> pa.Table:
        return self.tables.read("items", 0).combine_chunks()

    def catalogue(self) -> pa.Table | None:
        return self.tables.read("catalogue", 0) if self.tables.part_numbers("catalogue") else None
