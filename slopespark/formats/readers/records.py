"""Split lines into fields: all at once where there are no quotes, else record by record."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import Ints
from slopespark.limits import LONGEST_LINE

RECORDS_PER_BATCH = 1 << 15
TIGHT_COMMA = re.compile(",(?! )")  # In a title, a space follows a comma.
_ONE_CHARACTER = "\x1f"  # Stands in for "::", since the csv module takes no longer separator.


class Record(NamedTuple):
    line: int  # Where it starts, from 0.
    text: str
    fields: list[str] | None  # None if its quotes do not match.


class Records(NamedTuple):
    """Many of Record, as columns."""

    lines: Ints
    texts: pa.Array
    fields: pa.ListArray
    next_line: int


def split_blocks(blocks: Iterator[str], separator: str, width: int, skip: int) -> Iterator[Records]:
    """The records of all but the first `skip` lines."""
    line = 0
    for block in blocks:
        while line < skip and block:
            block = block.partition("\n")[2]
            line = line + 1
        if '"' in block:
            # A quoted field may run on into the next block, so the rest goes the slow way.
            records = split_records(lines_of(chain([block], blocks)), separator, width)
            while batch := list(islice(records, RECORDS_PER_BATCH)):
                starts, texts, fields = zip(*batch, strict=True)
                yield Records(
                    np.add(starts, line),
                    pa.array(texts, pa.string()),
                    pa.array(fields, pa.list_(pa.string())),
                    line + starts[-1] + texts[-1].count("\n") + 1,
                )
        elif block:
            lines = pc.split_pattern(pa.array([block[:-1]]), "\n").values
            if separator == " ":
                split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
            else:
                split = pc.split_pattern(lines, separator)
            yield Records(np.arange(len(lines)) + line, lines, split, line + len(lines))
            line += len(lines)


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    for block in blocks:
        yield from block.split("\n")[:-1]


def split_records(lines: Iterator[str], separator: str, width: int | None) -> Iterator[Record]:
    """Split each record by the first reading of its quotes that gives `width` fields."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    feed = _Feed(lines, separator)
    delimiter = _ONE_CHARACTER if separator == "::" else separator
    # Standard CSV doubles a quote inside a field. Spark and MySQL put a backslash before it.
    readers = [
        csv.reader(feed, delimiter=delimiter, escapechar=escape, skipinitialspace=True, strict=True)
        for escape in (None, "\\")
    ]
    # Writers of these separators seldom quote at all, so a stray quote is just text.
    literal_quotes = separator in ("\t", "|", "::")

    def plain(line: str) -> list[str]:
        return line.split() if separator == " " else line.split(separator)

    number = 0
    while (line := feed.peek()) is not None:
        readings: list[tuple[list[str] | None, int]] = []
        if '"' not in line or line.startswith("# "):
            readings.append((plain(line), 1))
        else:
            for reader in readers:
                if (fields := feed.read_with(reader)) is None:
                    continue
                taken = feed.taken()
                # Two stray quotes must not swallow the whole rows between them.
                if len(taken) > 1 and all(len(plain(row)) == width for row in taken):
                    continue
                if separator == "::":
                    fields = [field.replace(delimiter, separator) for field in fields]
                readings.append((fields, len(taken)))
                if len(fields) == width or "\\" not in "".join(taken):
                    break
            readings.append((plain(line) if literal_quotes else None, 1))
        found, length = next((r for r in readings if r[0] and len(r[0]) == width), readings[0])
        yield Record(number, feed.consume(length), found)
        number += length


class _Feed:
    """Lines for the csv module that can be read again, when one reading of a record fails."""

    def __init__(self, lines: Iterator[str], separator: str) -> None:
        self._lines = lines
        self._separator = separator
        self._held: deque[str] = deque()
        self._position = self._size = 0
        self._trims = False
        self._padding = re.compile(f'" +(?={re.escape(separator)}|$)')

    def peek(self) -> str | None:
        if not self._held:
            self._held.extend(islice(self._lines, 1))
        return self._held[0] if self._held else None

    def read_with(self, reader: Iterator[list[str]]) -> list[str] | None:
        """The next record's fields. Spaces after a quote are text, unless it closes its field."""
        for trims in (False, True):
            self._trims = trims
            self._position = self._size = 0
            with suppress(csv.Error):
                return next(reader)
        return None

    def taken(self) -> list[str]:
        return list(islice(self._held, self._position))

    def consume(self, count: int) -> str:
        return "\n".join([self._held.popleft() for _ in range(count)])

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        if self._size > LONGEST_LINE:
            raise StopIteration
        if self._position == len(self._held):
            self._held.append(next(self._lines))
        line = self._held[self._position]
        self._position = self._position + 1
        self._size = self._size + len(line) + 1
        if self._separator == " ":
            return line.strip() + "\n"
        if self._trims:
            line = self._padding.sub('"', line)
        return (line.replace("::", _ONE_CHARACTER) if self._separator == "::" else line) + "\n"
