"""Keep a Predictor on whichever version of a model is current."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from slopespark.errors import SlopesparkError
from slopespark.local.predictor import Predictor
from slopespark.places import PathLike, place_of
from slopespark.store.index import Index
from slopespark.store.journal import Journal
from slopespark.store.version import CURRENT, published

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5
POLLS_BETWEEN_RETRIES = 60


class Follower:
    def __init__(self, model: PathLike, journal: Path | None) -> None:
        self._folder = place_of(model)
        self._swapping = threading.Lock()
        self._seen = self._stamp()
        name, index = self._open()
        # Without a file, a journal in memory still carries changes from one version to the next.
        self._journal = Journal(journal)
        self.current = name, Predictor(index, self._journal)
        self.current[1]._warm_up()
        self.problem: str | None = None  # Why the published version is not the one served.

    @contextmanager
    def writing(self) -> Iterator[Predictor]:
        """The Predictor for a change. No swap happens meanwhile, so the next one replays it."""
        with self._swapping:
            yield self.current[1]

    def refresh(self, again: bool = False) -> None:
        """Take up a newly published version. Requests go to the old one until it is ready."""
        if (stamp := self._stamp()) == self._seen and not again:
            return
        self._seen = stamp
        try:
            name, index = self._open()
            predictor = Predictor(index, self._journal)
            predictor._warm_up()
            with self._swapping:
                predictor._catch_up()
                self.current, self.problem = (name, predictor), None
            log.info("Serving version %s", name)
        except (SlopesparkError, OSError, MemoryError) as error:
            self.problem = str(error)
            log.warning("Staying on version %s: %s", self.current[0], error)

    @contextmanager
    def watching(self) -> Iterator[None]:
        stop = threading.Event()

        def watch() -> None:
            polls = 0
            while not stop.wait(POLL_SECONDS):
                polls += 1
                self.refresh(again=bool(self.problem) and polls % POLLS_BETWEEN_RETRIES == 0)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def _open(self) -> tuple[str, Index]:
        with published(self._folder) as version:
            return version.name, Index.of(version)

    def _stamp(self) -> tuple[bytes, int] | None:
        try:
            return (self._folder / CURRENT).read_bytes(), (
                self._folder / CURRENT
            ).stat().st_mtime_ns
        except OSError:
            return None
