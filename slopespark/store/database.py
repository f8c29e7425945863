"""The SQLite file under a journal: waiting for it, and noticing when it is taken away."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from slopespark.errors import SlopesparkError

Result = TypeVar("Result")

BUSY_SECONDS = 0.05  # SQLite's own wait, during which this process's other threads cannot read.
PATIENCE_SECONDS = 30.0


class Database:
    """One connection that threads share. With no path, the database lives in memory."""

    def __init__(self, path: Path | None) -> None:
        self.name, self.patience = str(path or "the journal"), PATIENCE_SECONDS
        self._path, self._lock = path and path.resolve(), threading.RLock()
        self.files: dict[str, int | None] = {}  # By path: the inode.
        self._process: int | None = os.getpid()
        with self._guarded():
            self._connection = sqlite3.connect(
                self._path or ":memory:",
                BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )

    @property
    def is_open(self) -> bool:
        """A connection does not carry over into a forked process."""
        return self._process == os.getpid()

    def execute(self, query: str, *values: Any) -> sqlite3.Cursor:
        """Within `reading`, `write` or `patiently`."""
        return self._connection.execute(query, values)

    def one(self, query: str, *values: Any) -> Any:
        return self.execute(query, *values).fetchone()[0]

    def make_durable(self) -> None:
        """From now on a commit is on disk when it returns, and what is deleted is overwritten."""
        self.patiently(lambda: self.execute("PRAGMA journal_mode = WAL").fetchall())
        with self._guarded():
            self.execute("PRAGMA synchronous = FULL")
            self.execute("PRAGMA secure_delete = ON")
        with self.reading():  # The first read makes the write-ahead log.
            names = [f"{self._path}{suffix}" for suffix in ("", "-wal", "-shm") if self._path]
            self.files = {name: _inode(name) for name in names}

    @contextmanager
    def reading(self) -> Iterator[None]:
        """All reads in the block see one moment. Other processes write on meanwhile."""
        with self._guarded():
            if self._connection.in_transaction:
                yield
                return
            self._require_in_place()
            with self._connection:
                self.execute("BEGIN")
                self.patiently(lambda: self.one("PRAGMA user_version"))
                yield

    def write(self, work: Callable[[], Result]) -> Result:
        """Run `work` as one transaction, once no other process writes."""

        def attempt() -> Result:
            self._require_in_place()
            with self._connection:
                self.execute("BEGIN IMMEDIATE")
                result = work()
            self._require_in_place()
            return result

        return self.patiently(attempt)

    def patiently(self, attempt: Callable[[], Result]) -> Result:
        """Try until the file is not busy. SQLite itself does not wait in every such case."""
        deadline = time.monotonic() + self.patience
        while True:
            with self._guarded():
                try:
                    return attempt()
                except sqlite3.OperationalError as error:
                    if "locked" not in str(error) or time.monotonic() > deadline:
                        raise
            time.sleep(0.002)

    def settle(self) -> bool:
        """Move the write-ahead log into the file, and empty it. False if a reader is in the way."""
        with self._guarded():
            return not self.one("PRAGMA wal_checkpoint(TRUNCATE)")

    def copy_to(self, path: Path) -> None:
        with self.reading():
            copy = sqlite3.connect(path)
            try:
                self._connection.backup(copy)
            finally:
                copy.close()

    def close(self) -> None:
        with self._lock:
            if self.files and self.is_open:
                deadline = time.monotonic() + 1  # Another process may be closing just now.
                with suppress(SlopesparkError):
                    while not self.settle() and time.monotonic() < deadline:
                        time.sleep(0.01)
            self._process = None
            self._connection.close()

    def replaced(self) -> SlopesparkError:
        return SlopesparkError(
            f"{self.name}: the journal was moved, replaced or deleted while in use, so it takes "
            "no more changes. Put it back or restore a backup, and restart."
        )

    def _require_in_place(self) -> None:
        """SQLite would go on writing to a file that no later start can find."""
        if any(_inode(name) != inode for name, inode in self.files.items()):
            self.settle()  # Wherever the file is now, it then holds all that was acknowledged.
            raise self.replaced()
        self.execute("PRAGMA shrink_memory")  # Cached pages would hide a copy made over the file.

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            fix = "Check the path, its permissions and the free space."
            if "locked" in str(error):
                fix = "End the program that holds it, and try again."
            raise SlopesparkError(
                f"{self.name}: the journal cannot be used: {error}. {fix}"
            ) from None


def _inode(name: str) -> int | None:
    with suppress(OSError):
        return Path(name).stat().st_ino
    return None
