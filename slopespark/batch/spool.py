"""Tables as bytes, and a task's place for more of them than it should hold in memory."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

BYTES_IN_MEMORY = 32 << 20  # A spool goes to disk once it has more.


def packed(table: pa.Table, compression: str | None = "lz4") -> pa.Buffer:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue()


def unpacked(payload: bytes | pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(payload).read_all()


class Entry(NamedTuple):
    rank: tuple[int, ...]
    start: int
    size: int


class Spool:
    """It can be read any number of times. Its file has no name, so no killed task leaves it."""

    def __init__(self) -> None:
        executors_disk = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0]
        folder = executors_disk if os.access(executors_disk, os.W_OK) else None
        self._file = tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY, dir=folder)  # noqa: SIM115
        self._entries: list[Entry] = []
        weakref.finalize(self, self._file.close)

    def add(self, payload: pa.Buffer, rank: tuple[int, ...] = ()) -> None:
        """A `packed` table. They are read by their rank, and else in the order that they came."""
        start = self._file.seek(0, os.SEEK_END)
        self._file.write(payload)
        self._entries.append(Entry(rank, start, len(payload)))

    def __iter__(self) -> Iterator[pa.Table]:
        for entry in sorted(self._entries):
            self._file.seek(entry.start)
            yield unpacked(self._file.read(entry.size))
