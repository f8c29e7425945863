"""Locks on a model folder. A file system has real ones; a remote store has `notes`."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from slopespark.errors import ModelError
from slopespark.filesystems.locations import Location, RemotePath
from slopespark.host.platforms import require_posix
from slopespark.model import notes

LOCK = ".lock"
_UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOLCK, errno.ESPIPE)


def lock_file(file: IO[Any], shared: bool = False, wait: bool = True) -> None:
    """Lock a file until it is closed."""
    require_posix()
    import fcntl

    fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))


@contextmanager
def locked(folder: Location, wait: bool = True) -> Iterator[None]:
    """Writers hold this for the moments in which they claim, publish or remove a version."""
    if isinstance(folder, RemotePath):
        with notes.taking_turns(folder):
            yield
        return
    require_posix()
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                lock = stack.enter_context((folder / LOCK).open("a"))
                lock_file(lock, wait=wait)
            except OSError as error:
                if error.errno in _UNSUPPORTED:
                    raise _without_locks(folder, error) from None
                raise
            if os.fstat(lock.fileno()).st_nlink:  # Else a first run failed, and took it away.
                yield
                return


@contextmanager
def in_use(token: Location, draft: bool = False) -> Iterator[None]:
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
def unused(token: Location, draft: bool) -> Iterator[None]:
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


def _without_locks(folder: Location, error: OSError) -> ModelError:
    return ModelError(
        f"{folder}: this file system has no locks ({error.strerror}), as on a mounted bucket or a "
        "Databricks volume, so no version can be published here. Name the store by its URL, such "
        "as s3://BUCKET/PATH. Or train on a local disk and copy the folder: queries work from here."
    )


def _sign_of_life(token: Location) -> Location:
    """The token itself cannot be renewed, since publishing moves it."""
    return token.parent / f"{token.name}.alive"
