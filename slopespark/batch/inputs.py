"""Read and check users' rows in parallel, from files or from a DataFrame."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, BooleanType, MapType, StructType, UserDefinedType

from slopespark.batch.statistics import Statistics
from slopespark.filesystems.locations import Location
from slopespark.formats.bad_rows import Fault, refuse_unusable, save_faults
from slopespark.formats.columns import Shape, by_name
from slopespark.formats.doubts import (
    SAMPLE_ROWS,
    Sample,
    judge_columns,
    judge_ratings,
    positions_to_sample,
    rivals_of,
)
from slopespark.formats.layout import BadRow, Piece
from slopespark.formats.readers.columnar import ROWS_PER_BATCH, rows_of
from slopespark.formats.readers.memory_tables import check_table
from slopespark.formats.readers.pieces import read_piece
from slopespark.formats.stray_changes import may_be_changes, with_rating
from slopespark.formats.values import Checked, wrong_type
from slopespark.model.parts import not_shared
from slopespark.options import ReadOptions
from slopespark.spark import spark_runner
from slopespark.spark.actions import cores, step
from slopespark.spark.spark_runner import Parcel

log = logging.getLogger(__name__)

Input: TypeAlias = DataFrame | list[Piece]

BYTES_PER_TASK = 64 << 20
_BAD = "bad"
_UNREADABLE = ArrayType, BooleanType, MapType, StructType, UserDefinedType
_FRAME = "the DataFrame"


@dataclass(frozen=True)
class Loaded:
    """Checked rows that wait on the executors as parcels, in the order of the input."""

    everything: DataFrame
    pieces: list[Piece] | None
    reports: list[dict[str, Any]]  # One for each piece, or each partition of a DataFrame.

    @property
    def good(self) -> DataFrame:
        return spark_runner.labelled(self.everything, spark_runner.ROWS)

    @property
    def name(self) -> str:
        return self.pieces[0].layout.source.name if self.pieces else _FRAME

    def judge(self, statistics: Statistics, options: ReadOptions) -> None:
        by_order = bool(self.pieces and self.pieces[0].layout.by_order)
        judge_ratings(self.name, statistics.overview, options, by_order)

    def count(self, kind: str) -> int:
        """The number of rows that are "good", "unrated" or "bad"."""
        return sum(report[kind] for report in self.reports)

    def faults(self, piece: int, rows: Iterable[BadRow]) -> list[Fault]:
        if not self.pieces:
            return [Fault(_FRAME, "", row.reason, row.text) for row in rows]
        first = next(n for n in range(piece, -1, -1) if self.pieces[n].start == 0)
        lines_before = sum(report["lines"] for report in self.reports[first:piece])
        return [Fault.of(row, self.pieces[piece].layout, lines_before) for row in rows]

    def save_skipped(self, path: Location, shown_as: Location | None = None) -> None:
        """Write any bad rows to a CSV file. They pass through the driver one parcel at a time."""
        if not self.count("bad"):
            return
        log.warning("Skipping %d bad rows; see %s", self.count("bad"), shown_as or path)
        rows = spark_runner.labelled(self.everything, _BAD).toLocalIterator()
        tables = (spark_runner.unpack(row.payload).to_pydict() for row in rows)
        save_faults(
            path,
            (
                self.faults(t["piece"][0], map(BadRow, t["line"], t["reason"], t["text"]))
                for t in tables
            ),
        )


@contextmanager
def load(
    spark: SparkSession, source: Input, shape: Shape, options: ReadOptions, ours: bool = False
) -> Iterator[Loaded]:
    """Read the input once. Refuses bad rows, unless they are to be skipped, and no rows at all.

    Nothing but bad rows points to a wrong layout, unless the file is `ours`.
    """
    if isinstance(source, list):
        everything, pieces = _read_pieces(spark, source, options), source
    else:
        everything, pieces = _read_frame(source, shape, options), None
    with spark_runner.kept(everything):
        with step(spark, "Reading"):
            reports = sorted(spark_runner.reports(everything), key=lambda report: report["piece"])
        loaded = Loaded(everything, pieces, reports)
        bad = loaded.count("bad") and not (ours and options.bad_rows == "skip")
        if not shape.removes or bad:  # A day may well bring no changes.
            _refuse_unusable(loaded, options)
        yield loaded


def _refuse_unusable(loaded: Loaded, options: ReadOptions) -> None:
    good, bad, unrated = map(loaded.count, ("good", "bad", "unrated"))
    first = None
    if report := next((report for report in loaded.reports if report["bad"]), None):
        [first] = loaded.faults(report["piece"], [BadRow(**report["first_bad"])])
    refuse_unusable(loaded.name, good, unrated, bad, first, options)


def _read_pieces(spark: SparkSession, pieces: list[Piece], options: ReadOptions) -> DataFrame:
    size = sum(piece.bytes for piece in pieces)
    tasks = min(len(pieces), max(cores(spark), math.ceil(size / BYTES_PER_TASK)))
    shares = np.array_split(np.arange(len(pieces)), tasks)

    def read(task: int) -> Iterator[Parcel]:
        for number in shares[task].tolist():
            if not (file := pieces[number].layout.source.path).is_file():
                raise not_shared(file)
            yield from _sorted_out(number, read_piece(pieces[number], options))

    return spark_runner.from_tasks(spark, tasks, read)


def _read_frame(frame: DataFrame, shape: Shape, options: ReadOptions) -> DataFrame:
    columns, guessed = by_name(frame.columns, shape, options, _FRAME)
    for role in guessed:
        log.warning("Taking the column %r for the %s", frame.columns[columns[role]], role)
    for role, position in columns.items():
        name, kind = frame.columns[position], frame.schema[position].dataType
        dated = role == "rating" and kind.simpleString().startswith(("date", "time", "interval"))
        if isinstance(kind, _UNREADABLE) or kind.typeName() == "variant" or dated:
            raise wrong_type(role, name, kind.simpleString(), _FRAME)
    # By position, since a name may hold dots or stand twice.
    numbered = frame.toDF(*(f"c{position}" for position in range(len(frame.columns))))
    if guessed or rivals_of(frame.columns, columns) or _is_text(frame, columns.get("timestamp")):
        wanted = positions_to_sample(frame.columns, columns)
        texts = (F.coalesce(F.col(f"c{at}").cast("string"), F.lit("")) for at in wanted)
        rows = numbered.select(*texts).head(SAMPLE_ROWS)
        values = {at: [row[number] for row in rows] for number, at in enumerate(wanted)}
        sample = Sample(_FRAME, frame.columns, values, columns, guessed)
        columns, doubts = judge_columns(sample, shape, options)
        for doubt in doubts:
            log.warning("%s: %s", _FRAME, doubt)
    suspect = may_be_changes(frame.columns, shape, options)
    if suspect:
        columns = with_rating(columns)
    chosen = numbered.select(*(F.col(f"c{at}").alias(role) for role, at in columns.items()))

    def read(batches: Iterator[pa.RecordBatch]) -> Iterator[Parcel]:
        rows = rows_of(enlarged(batches), {role: role for role in columns})
        checked = (check_table(some, shape, options, _FRAME, suspect) for some in rows)
        yield from _sorted_out(spark_runner.task_number(), checked)

    return spark_runner.from_rows(chosen, read)


def _is_text(frame: DataFrame, position: int | None) -> bool:
    return position is not None and frame.dtypes[position][1] == "string"


def enlarged(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Join Spark's small batches, since each of ours makes a row group or a round of parcels."""
    held: list[pa.RecordBatch] = []
    for batch in batches:
        if held and sum(map(len, held)) + len(batch) > ROWS_PER_BATCH:
            yield from pa.Table.from_batches(held).combine_chunks().to_batches()
            held = []
        held.append(batch)
    if held:
        yield from pa.Table.from_batches(held).combine_chunks().to_batches()


def _sorted_out(piece: int, batches: Iterable[Checked]) -> Iterator[Parcel]:
    good = bad = unrated = lines = 0
    first_bad = None
    for batch in batches:
        yield Parcel(0, batch.good)
        if batch.blanks:
            yield Parcel(0, batch.blanks)
        if batch.bad:
            rows = [{"piece": piece, **row._asdict()} for row in batch.bad]
            yield Parcel(0, pa.Table.from_pylist(rows), _BAD)
            first_bad = first_bad or batch.bad[0]._asdict()
        good, bad, unrated = good + len(batch.good), bad + len(batch.bad), unrated + batch.unrated
        lines = batch.next_line
    yield spark_runner.report(
        piece=piece, lines=lines, good=good, bad=bad, unrated=unrated, first_bad=first_bad
    )
