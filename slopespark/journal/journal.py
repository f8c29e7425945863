"""The journal: an SQLite file that holds the latest change of each rating.

Entries are numbered. A version records how far it has folded in each journal, and a reader replays
the rest. Folded entries stay until they are trimmed, so that a rollback or a rebuild loses none.

A number is at least the time in microseconds. So a journal that is restored from a backup does not
hand out again the numbers that a version has folded in.
"""

import json
import logging
import time
import uuid
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from slopespark.errors import ModelError
from slopespark.host.backports import Self
from slopespark.journal.compaction_folder import CompactionFolder
from slopespark.journal.database import Database
from slopespark.model.manifest import now

log = logging.getLogger(__name__)

JOURNAL_FORMAT = 2  # The newest. A journal stays in format 1 until a change needs more.
APPLICATION_ID = 0x534C4F50  # "SLOP"
EVERY_ITEM = ""  # No id is empty, so this marks the entry that forgets a user.
NO_USER = ""  # And this one that retires an item, or brings it back.

_CREATE = [
    "CREATE TABLE journal (id TEXT NOT NULL)",
    """CREATE TABLE changes (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        user TEXT NOT NULL, item TEXT NOT NULL, rating REAL, UNIQUE (user, item))""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
]
_TO_FORMAT_2 = [
    "ALTER TABLE changes ADD COLUMN time REAL",
    "ALTER TABLE changes ADD COLUMN events INTEGER",
    "ALTER TABLE changes ADD COLUMN retired INTEGER",
    "PRAGMA user_version = 2",
]
_REPLACE_IN_FORMAT_1 = "REPLACE INTO changes (number, user, item, rating) VALUES (?, ?, ?, ?)"
# A journal of version 0.1 gets this table when it is first opened. Its values are JSON.
_CREATE_FACTS = "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)"


class Change(NamedTuple):
    user: str
    item: str
    rating: float | None  # None removes it.
    time: float | None = None  # In seconds since 1970. By default, that of the entry.
    events: int | None = None  # All that the user now has with the item. By default, one.
    retired: bool | None = None  # Only for NO_USER: whether the item is retired, or back.

    @property
    def fits_format_1(self) -> bool:
        return self.time is None and self.events is None and self.retired is None


class State(NamedTuple):
    last: int  # The highest number that was handed out.
    trimmed: int = 0  # No entry up to this number is left.
    trimmed_at: str = ""
    owner: dict[str, Any] | None = None  # The model that last wrote: see `journal.offset`.
    lacks_up_to: int = 0  # It was restored, and entries up to this number had been folded in.
    # The numbers at which a model of events began to write, and then one of ratings, and so on.
    turns: Sequence[int] = ()
    compaction: dict[str, Any] | None = (
        None  # The latest: see `predictor.compaction.shared_compaction`.
    )

    def is_event(self, number: int) -> bool:
        return bisect_right(self.turns, number) % 2 == 1


class Journal:
    def __init__(self, path: Path | None) -> None:
        """Open or create the file. With no path, the journal lives in memory."""
        self.database = Database(path)
        self.name = self.database.name
        self.compactions = CompactionFolder(self.database.path) if self.database.path else None
        self._highest = 0
        self._unerased = False
        try:
            self.id = self._prepare()
        except BaseException:
            self.database.close()
            raise

    @classmethod
    def existing(cls, path: Path) -> Self:
        if not path.is_file():
            raise ModelError(f"{path}: there is no such journal. Check the path.")
        return cls(path)

    @staticmethod
    def is_at(path: Path) -> bool:
        """SQLite would take an empty file for a new database."""
        return path.is_file() and path.stat().st_size > 0

    @property
    def file(self) -> str | None:
        return str(self.database.path) if self.database.path else None

    def write(
        self, changes: Sequence[Change], above: int = 0, events: bool = False, **facts: Any
    ) -> int:
        """Number changes from past `above`, and set facts. When this returns, all is on disk.

        Returns the number of the last change.
        """
        execute = self.database.execute

        def insert() -> int:
            state = self.state()
            first = max(state.last + 1, above + 1, time.time_ns() // 1000)
            if not all(change.fits_format_1 for change in changes):
                self._upgrade()
            for number, change in enumerate(changes, first):
                if change.item == EVERY_ITEM:
                    execute("DELETE FROM changes WHERE user = ?", change.user)
                if change.fits_format_1:
                    execute(_REPLACE_IN_FORMAT_1, number, *change[:3])
                else:
                    execute("REPLACE INTO changes VALUES (?, ?, ?, ?, ?, ?, ?)", number, *change)
            if changes and events != state.is_event(first):
                self._record({"turns": [*state.turns, first]})
            self._record(facts)
            return first + len(changes) - 1

        last = self.database.write(insert)
        forgets = any(change.item == EVERY_ITEM for change in changes)
        if forgets or self._unerased:
            self.settle()  # The write-ahead log still has the forgotten ratings.
        if forgets:
            self.erase_compactions()
        return last

    def erase_compactions(self) -> None:
        if self.compactions:
            try:
                self.compactions.erase()
            except OSError as error:
                log.warning(
                    "%s may hold the ratings of a forgotten user: %s. Delete it",
                    *(self.compactions.path, error.strerror),
                )

    def settle(self) -> bool:
        """Leave all in the file itself, unless a reader is in the way."""
        self._unerased = not self.database.settle()
        return not self._unerased

    def reading(self) -> AbstractContextManager[None]:
        """Within this block, the journal stands still."""
        return self.database.reading()

    def state(self) -> State:
        with self.reading():
            last = self.database.one("SELECT coalesce(max(seq), 0) FROM sqlite_sequence")
            facts = self.database.execute("SELECT * FROM facts").fetchall()
            if last < self._highest or self.database.one("SELECT id FROM journal") != self.id:
                raise self.database.replaced()
            self._highest = last
        state = State(last, **{n: json.loads(value) for n, value in facts if n in State._fields})
        if not state.turns and state.owner and state.owner["implicit"]:  # As version 0.2 left it.
            return state._replace(turns=[0])
        return state

    def changes(self, after: int, without_events: bool = False) -> Iterator[Change]:
        """Within `reading`: the entries after a number, in order.

        An event is stored as a rating of 1, which a model of ratings must not take it for.
        """
        query = "SELECT * FROM changes WHERE number > ? ORDER BY number"
        state = self.state() if without_events else State(0)
        events = 0
        for number, *fields in self.database.execute(query, after):
            change = Change(*fields)
            if state.turns and change.rating is not None and state.is_event(number):
                events += 1
            elif change.time is None:
                yield change._replace(time=number / 1e6)
            else:
                yield change
        if events:
            log.warning(
                "%s: passing over %d events, since this model is of ratings. Removals and "
                "forgotten users count all the same",
                *(self.name, events),
            )

    def count(self, after: int = 0) -> int:
        with self.reading():
            return int(self.database.one("SELECT count(*) FROM changes WHERE number > ?", after))

    def trim(self, last: int) -> int:
        """Remove the entries up to a number, and count them."""

        def delete() -> int:
            if removed := self.count() - self.count(last):
                self.database.execute("DELETE FROM changes WHERE number <= ?", last)
                self._record({"trimmed": last, "trimmed_at": now()})
            return removed

        return self.database.write(delete)

    def close(self) -> None:
        self.database.close()

    def _upgrade(self) -> None:
        """Within a write."""
        if self.database.one("PRAGMA user_version") < 2:
            for statement in _TO_FORMAT_2:
                self.database.execute(statement)

    def _record(self, facts: dict[str, Any]) -> None:
        for name, value in facts.items():
            self.database.execute("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def _prepare(self) -> str:
        database = self.database

        def create() -> None:
            if not self._tables():
                for statement in _CREATE:
                    database.execute(statement)
                database.execute("INSERT INTO journal VALUES (?)", uuid.uuid4().hex)
            database.execute(_CREATE_FACTS)

        if "facts" not in self._tables():
            database.write(create)
        database.make_durable()
        with database.reading():
            return str(database.one("SELECT id FROM journal"))

    def _tables(self) -> list[str]:
        """Refuses a database that this release must not touch."""
        with self.reading():
            names = [name for (name,) in self.database.execute("SELECT name FROM sqlite_master")]
            if names and self.database.one("PRAGMA application_id") != APPLICATION_ID:
                raise ModelError(f"{self.name}: this database is not a journal. Name a new file.")
            if self.database.one("PRAGMA user_version") > JOURNAL_FORMAT:
                raise ModelError(
                    f"{self.name}: this journal has a newer format. Upgrade slopespark."
                )
            return names
