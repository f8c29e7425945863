"""Read and check ratings in this process, on all cores, if they fit in its memory."""

import logging
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pyarrow as pa

from slopespark.errors import InputError
from slopespark.filesystems.locations import Location
from slopespark.formats.bad_rows import Fault, refuse_unusable, save_faults
from slopespark.formats.layout import Piece
from slopespark.formats.readers.pieces import read_piece, with_faults
from slopespark.formats.values import Checked
from slopespark.host.platforms import THREADS_VARIABLE, cores, memory
from slopespark.options import ReadOptions

log = logging.getLogger(__name__)

# A training's memory, as measured on 1 to 64 threads with up to ten million ratings.
BYTES_OF_LIBRARIES = 200_000_000
PEAK_PER_BYTE = 5  # Of the checked rows.
BYTES_PER_THREAD = 70_000_000
BYTES_TO_OCCUPY_A_THREAD = 1_000_000  # Of the checked rows. Fewer leave some threads idle.
TELLING_BYTES = 1 << 20  # A smaller piece says little about the others.


@dataclass(frozen=True)
class Read:
    name: str
    batches: list[pa.Table]
    good: int
    unrated: int
    faults: list[Fault]
    by_order: bool = False

    @classmethod
    def of(
        cls, name: str, read: Iterable[tuple[Checked, list[Fault]]], by_order: bool = False
    ) -> "Read":
        found = list(read)
        batches = [checked.good for checked, _ in found if len(checked.good)]
        good = sum(map(len, batches))
        batches += [checked.blanks for checked, _ in found if checked.blanks]
        unrated = sum(checked.unrated for checked, _ in found)
        faults = [one for _, some in found for one in some]
        return cls(name, batches, good, unrated, faults, by_order)

    def require_usable(self, options: ReadOptions) -> None:
        first = next(iter(self.faults), None)
        refuse_unusable(self.name, self.good, self.unrated, len(self.faults), first, options)

    def save_skipped(self, path: Location) -> None:
        if self.faults:
            log.warning("Skipping %d bad rows; see %s", len(self.faults), path)
            save_faults(path, [self.faults])


def read_files(pieces: list[Piece], options: ReadOptions) -> Read:
    layout, size = pieces[0].layout, sum(piece.bytes for piece in pieces)
    held: list[int] = []

    def read(piece: Piece) -> list[Checked]:
        batches = []
        for checked in read_piece(piece, options):
            batches.append(checked)
            held.append(checked.good.nbytes)
            _require_room(layout.source.name, sum(held))
        if piece.bytes > TELLING_BYTES:
            own = sum(checked.good.nbytes for checked in batches)
            _require_room(layout.source.name, own * size / piece.bytes)
        return batches

    with ThreadPoolExecutor(cores()) as pool:
        return Read.of(
            layout.source.name, with_faults(pieces, pool.map(read, pieces)), layout.by_order
        )


def memory_to_train(checked_bytes: float, threads: int) -> float:
    busy_threads = min(threads, checked_bytes / BYTES_TO_OCCUPY_A_THREAD)
    return BYTES_OF_LIBRARIES + PEAK_PER_BYTE * checked_bytes + BYTES_PER_THREAD * busy_threads


def _require_room(name: str, checked_bytes: float) -> None:
    threads, available = cores(), memory()
    needed = memory_to_train(checked_bytes, threads)
    if needed <= available:
        return
    fix = "Train on Spark, which works in parts: run `slopespark train` without --engine local."
    if memory_to_train(checked_bytes, 1) <= available:
        fix += f" Or use fewer than {threads} threads, by setting {THREADS_VARIABLE}."
    raise InputError(
        f"{name}: training in one process would take {needed / 1e9:,.1f} GB or more, and this "
        f"machine has {available / 1e9:,.1f} GB. {fix}"
    )
