"""Keep a Predictor's changes: in its journal as they come, and as a version when it is saved."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from slopespark.errors import SlopesparkError
from slopespark.filesystems.locations import PathLike, location_of
from slopespark.host import forks
from slopespark.journal.journal import Change, Journal
from slopespark.journal.offset import Offset
from slopespark.model.ledger import remember
from slopespark.predictor.live import Live

log = logging.getLogger(__name__)

FOLLOW_SECONDS = 0.25  # Between looks at what other processes wrote to the journal.


class Storage:
    def __init__(self, live: Live, journal: Journal | None) -> None:
        self._live = live
        self._folded = dict(live.manifest.journals)
        self._bases: dict[str, str] = {}  # By folder: the version last opened or saved there.
        self._writing = forks.new_lock(forks.Rank.WRITING)  # Queries never wait for it.
        self._offset: Offset | None = None
        self.next_look = 0.0
        if version := live.index.version:
            self._bases[str(version.folder.resolve())] = version.name
            if journal:
                self._offset = Offset(journal, version, live.index.items)
                self._offset.require_enough()
        if self.catch_up() and live.manifest.thinned_by:
            log.warning(
                "This version was trained with %s, so the journal's changes count only in their "
                "own users' ratings. `slopespark train --journal` brings them into the sums",
                live.manifest.thinned_by,
            )

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the changes so far, but not the journal."""
        return {"_folded": dict(self._folded), "_bases": dict(self._bases), "_live": self._live}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            state, _offset=None, next_look=0.0, _writing=forks.new_lock(forks.Rank.WRITING)
        )

    def change(self, changes: Sequence[Change]) -> None:
        self._live.manifest.require_all_pairs("The model")
        with self._writing:
            if self._offset:
                self._offset.write(changes)
                self.catch_up()
            else:
                self._live.apply(changes)

    def follow(self) -> None:
        """Now and then, a query takes in what other processes wrote. It goes on if that fails."""
        if not self._offset or time.monotonic() < self.next_look:
            return
        if not self._writing.acquire(blocking=False):
            return
        try:
            self.next_look = time.monotonic() + FOLLOW_SECONDS
            if self._offset.journal.database.is_open:
                self.catch_up()
        except SlopesparkError as error:
            self.next_look += 60
            log.warning("%s", error)
        finally:
            self._writing.release()

    def catch_up(self) -> int:
        """Apply the journal's changes that are not applied yet, and count them."""
        if not (offset := self._offset):
            return 0
        with self._writing:
            with offset.unread() as unread:
                changes = list(unread)
                offset.check_scale(changes)
                if changes:
                    self._live.apply(changes)
            if offset.position:
                self._folded[offset.journal.id] = offset.position
        return len(changes)

    def save(self, model: PathLike, replace: bool) -> None:
        from slopespark.predictor.new_versions import save

        with self._writing:
            folder = str(location_of(model).resolve())
            basis = None if replace else self._bases.get(folder)
            version = save(self._live, model, dict(self._folded), basis)
            self._bases[folder] = version.name
            if self._offset and self._offset.position:
                remember(version.folder, {self._offset.journal.id: self._offset.standing.record})
                self._offset.next_note = 0.0  # The next change is one that this version lacks.

    def close(self) -> None:
        if self._offset:
            with self._writing:
                self._offset.note_written()
                self._offset.journal.close()
