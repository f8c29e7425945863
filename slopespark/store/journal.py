"""The journal: an SQLite file that holds the latest change of each rating.

Entries are numbered. A version records how far it has folded in each journal, and a reader replays
the rest. Folded entries stay, so that a rollback or a rebuild loses none of them.
"""

import sqlite3
import threading
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from slopespark.errors import ModelError, SlopesparkError
from slopespark.places import Place
from slopespark.store.tables import write_parquet

JOURNAL_FORMAT = 1
APPLICATION_ID = 0x534C4F50  # "SLOP"
EVERY_ITEM = ""  # No id is empty, so this marks the entry that forgets a user.

_CREATE = [
    "CREATE TABLE journal (id TEXT NOT NULL)",
    """CREATE TABLE changes (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        user TEXT NOT NULL, item TEXT NOT NULL, rating REAL, UNIQUE (user, item))""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {JOURNAL_FORMAT}",
]


class Entry(NamedTuple):
    number: int
    user: str
    item: str
    rating: float | None  # None removes it.


class Journal:
    def __init__(self, path: Path | None) -> None:
        """Open or create the file. With no path, the journal lives in memory."""
        self._name, self._lock = str(path or "the journal"), threading.RLock()
        with self._guarded():
            location = path.absolute() if path else ":memory:"
            self._database = sqlite3.connect(
                location, 30, isolation_level=None, check_same_thread=False
            )
            try:
                self.id = self._prepare()
            except BaseException:
                self._database.close()
                raise

    def write(self, user: str, item: str, rating: float | None) -> None:
        """When this returns, the change is on disk."""
        with self._guarded(), self._database as database:
            database.execute("BEGIN IMMEDIATE")
            if item == EVERY_ITEM:
                database.execute("DELETE FROM changes WHERE user = ?", [user])
            database.execute("REPLACE INTO changes VALUES (NULL, ?, ?, ?)", [user, item, rating])

    def entries(self, after: int) -> Iterator[Entry]:
        """In order. Each page is read on its own, so writers do not wait for a long replay."""
        while True:
            with self._guarded():
                query = "SELECT * FROM changes WHERE number > ? ORDER BY number LIMIT 50000"
                page = list(map(Entry._make, self._database.execute(query, [after])))
            if not page:
                return
            yield from page
            after = page[-1].number

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def _prepare(self) -> str:
        def one(query: str) -> int | str:
            value: int | str = self._database.execute(query).fetchone()[0]
            return value

        with self._database as database:
            database.execute("BEGIN IMMEDIATE")
            if not one("SELECT count(*) FROM sqlite_master"):
                for statement in _CREATE:
                    database.execute(statement)
                database.execute("INSERT INTO journal VALUES (?)", [uuid.uuid4().hex])
        if one("PRAGMA application_id") != APPLICATION_ID:
            raise ModelError(f"{self._name}: this database is not a journal. Name a new file.")
        if int(one("PRAGMA user_version")) > JOURNAL_FORMAT:
            raise ModelError(f"{self._name}: this journal has a newer format. Upgrade slopespark.")
        for setting in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
            self._database.execute(f"PRAGMA {setting}")
        return str(one("SELECT id FROM journal"))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            raise SlopesparkError(
                f"{self._name}: the journal cannot be used: {error}. "
                "Check the path, its permissions and the free space."
            ) from None


def export_journal(
    path: Path, folded: dict[str, int], changes: Place, forgotten: Place
) -> dict[str, int]:
    """Stream the entries that are not folded in to two Parquet files, and say how far they go."""
    if not path.is_file():
        raise ModelError(f"{path}: there is no such journal. Check the path.")
    schema = pa.schema([("user", pa.string()), ("item", pa.string()), ("rating", pa.float64())])
    with closing(Journal(path)) as journal:
        last = folded.get(journal.id, 0)
        users: dict[str, None] = {}

        def batches() -> Iterator[pa.Table]:
            nonlocal last
            entries = journal.entries(last)
            while page := list(islice(entries, 50_000)):
                last = page[-1].number
                users.update((entry.user, None) for entry in page if entry.item == EVERY_ITEM)
                yield pa.Table.from_pylist(
                    [e._asdict() for e in page if e.item != EVERY_ITEM], schema
                )

        write_parquet(changes, schema, batches())
        rows = [{"user": user, "item": "*"} for user in users]
        write_parquet(forgotten, schema, [pa.Table.from_pylist(rows, schema)])
        return {journal.id: last}
