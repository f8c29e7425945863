"""Locks on a model folder. A file system has real ones; an object store needs stand-ins."""

import fcntl
import os
import random
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from slopespark.places import Place, RemotePath, children

LOCK = ".lock"
SECOND = 10**9
# On an object store, nothing shows that a run has died but the age of what it left.
LOCK_EXPIRES, DRAFT_EXPIRES = 600 * SECOND, 2 * 24 * 3600 * SECOND


@contextmanager
def locked(folder: Place) -> Iterator[None]:
    """Writers hold this for the moments in which they claim, publish or remove a version."""
    if isinstance(folder, RemotePath):
        with _alone_in_listing(folder):
            yield
        return
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / LOCK).open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if os.fstat(lock.fileno()).st_nlink:  # Else a first run failed, and took it away.
                yield
                return


@contextmanager
def _alone_in_listing(folder: RemotePath) -> Iterator[None]:
    """Leave a note, and go ahead if no other is there; else take it back and try again.

    A listing shows every finished write, so of two writers at least one sees the other's note.
    """
    mine = folder / f"{LOCK}-{uuid.uuid4().hex}"
    try:
        for attempt in range(1, 1 << 30):
            mine.write_bytes(b"")
            now, rivals = mine.stat().st_mtime_ns, 0
            for note in children(folder):
                with suppress(FileNotFoundError):
                    if note.name.startswith(LOCK) and note != mine:
                        rivals += now - note.stat().st_mtime_ns < LOCK_EXPIRES
            if not rivals:
                break
            mine.unlink()
            time.sleep(random.uniform(0, min(0.2 * attempt, 5)))
        yield
    finally:
        mine.unlink()


@contextmanager
def in_use(token: Place) -> Iterator[None]:
    """Mark a file, and the version that it stands for, as needed while the block runs."""
    if isinstance(token, Path) and token.is_file():
        with token.open("rb") as file:
            with suppress(OSError):  # Some file systems have no locks, and can still be read.
                fcntl.flock(file, fcntl.LOCK_SH)
            yield
    else:
        yield


@contextmanager
def unused(token: Place, by_age: bool) -> Iterator[None]:
    """Keep others from marking the file, or raise OSError if one has."""
    if isinstance(token, Path):
        with token.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield
    elif by_age and token.exists() and time.time_ns() - token.stat().st_mtime_ns < DRAFT_EXPIRES:
        raise BlockingIOError
    else:
        yield
