"""Locks on a model folder. A file system has real ones; a remote store has `notes`."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from slopespark.places import Place, RemotePath
from slopespark.platforms import require_posix
from slopespark.store import notes

LOCK = ".lock"


def lock_file(file: IO[Any], shared: bool = False, wait: bool = True) -> None:
    """Lock a file until it is closed."""
    require_posix()
    import fcntl

    fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))


@contextmanager
def locked(folder: Place, wait: bool = True) -> Iterator[None]:
    """Writers hold this for the moments in which they claim, publish or remove a version."""
    if isinstance(folder, RemotePath):
        with notes.taking_turns(folder):
            yield
        return
    require_posix()
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / LOCK).open("a") as lock:
            lock_file(lock, wait=wait)
            if os.fstat(lock.fileno()).st_nlink:  # Else a first run failed, and took it away.
                yield
                return


@contextmanager
def in_use(token: Place, draft: bool = False) -> Iterator[None]:
    """Mark a file, and the version that it stands for, as needed while the block runs.

    On a remote store only a draft is marked, since a reader may have no right to write.
    """
    if isinstance(token, Path) and token.is_file():
        with token.open("rb") as file:
            with suppress(OSError):  # Some file systems have no locks, and can still be read.
                lock_file(file, shared=True)
            yield
    elif draft:
        with notes.showing_life(_sign_of_life(token)):
            yield
    else:
        yield


@contextmanager
def unused(token: Place, draft: bool) -> Iterator[None]:
    """Keep others from marking the file, or raise OSError if one has."""
    if isinstance(token, Path):
        with token.open("a") as file:
            lock_file(file, wait=False)
            yield
        return
    signs = [token, _sign_of_life(token)] if draft else []
    if any(notes.is_fresh(sign, notes.DRAFT_EXPIRES, time.time_ns()) for sign in signs):
        raise BlockingIOError
    yield


def _sign_of_life(token: Place) -> Place:
    """The token itself cannot be renewed, since publishing moves it."""
    return token.parent / f"{token.name}.alive"
