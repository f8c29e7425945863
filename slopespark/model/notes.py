"""What stands in for file locks on a remote store: notes that their owner keeps fresh.

Nothing there shows that a run has died but the age of what it left.
"""

import logging
import random
import re
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count

from slopespark.filesystems.locations import Location, children

log = logging.getLogger(__name__)

SECOND = 10**9
TURN_EXPIRES = 600 * SECOND
DRAFT_EXPIRES = 2 * 24 * 3600 * SECOND
RENEW_SECONDS = 60.0
QUIET_ATTEMPTS = 5

_TURN = re.compile(r"\.lock-[0-9a-f]{32}")  # Not `.lock`, which an uploaded model brings along.


@contextmanager
def taking_turns(folder: Location) -> Iterator[None]:
    """Leave a note, and go ahead if no other is there; else take it back and try again.

    A listing shows every finished write, so of two writers at least one sees the other's note.
    """
    mine = folder / f".lock-{uuid.uuid4().hex}"
    try:
        for attempt in count(1):
            mine.write_bytes(b"")
            now = mine.stat().st_mtime_ns
            notes = (n for n in children(folder) if _TURN.fullmatch(n.name) and n != mine)
            if not (rival := next((n for n in notes if is_fresh(n, TURN_EXPIRES, now)), None)):
                break
            mine.unlink()
            if attempt == QUIET_ATTEMPTS:
                log.warning(
                    "Waiting for the writer that left %s. If that run is dead, delete the file, "
                    "or it expires within 10 minutes",
                    rival,
                )
            time.sleep(random.uniform(0, min(0.2 * attempt, 5)))
        with _renewed(mine):
            yield
    finally:
        mine.unlink()


@contextmanager
def showing_life(note: Location) -> Iterator[None]:
    """Keep a fresh note there while the block runs."""
    note.write_bytes(b"")
    try:
        with _renewed(note):
            yield
    finally:
        note.unlink()


def is_fresh(note: Location, lifetime: int, now: int) -> bool:
    with suppress(FileNotFoundError):
        return now - note.stat().st_mtime_ns < lifetime
    return False


@contextmanager
def _renewed(note: Location) -> Iterator[None]:
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEW_SECONDS):
            with suppress(OSError):  # There are many more tries before the note expires.
                note.write_bytes(b"")

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
