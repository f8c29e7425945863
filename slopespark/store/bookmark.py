"""A model's place in a journal: whether the two belong together, and what is yet to be read."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from slopespark.errors import ModelError
from slopespark.places import Place
from slopespark.store.journal import Change, Journal, State
from slopespark.store.manifest import Manifest
from slopespark.store.version import Version

log = logging.getLogger(__name__)

TELLING_ITEMS = 50


class Owner(NamedTuple):
    """What a journal notes of the model that writes to it."""

    folder: str
    implicit: bool
    scale: list[float]
    items: list[str]  # The most rated.

    @classmethod
    def of(cls, folder: Place, manifest: Manifest, items: pa.Table) -> Self:
        # By way of lists, as Arrow would import pandas, which doubles a command's time.
        most_rated = np.argsort(np.negative(items["count"].to_pylist()), kind="stable")
        ids = [items["id"][at].as_py() for at in most_rated[:TELLING_ITEMS].tolist()]
        return cls(str(folder.resolve()), manifest.implicit, list(manifest.scale), ids)

    def resembles(self, other: Self) -> bool:
        """As a model that was moved, or rebuilt in another folder, does."""
        ends = [*self.scale, *other.scale]
        shift = np.abs(np.subtract(self.scale, other.scale)).max()
        shared = len(set(self.items) & set(other.items))
        return (
            self.implicit == other.implicit
            and shift <= (max(ends) - min(ends)) / 4
            and shared >= min(len(self.items), len(other.items)) / 5
        )


class Bookmark:
    def __init__(self, journal: Journal, manifest: Manifest, owner: Owner) -> None:
        """Refuses another model's journal."""
        self.journal, self.manifest, self._owner = journal, manifest, owner
        self.folded = self.position = manifest.journals.get(journal.id, 0)
        state = journal.state()
        self._signed = state.owner == owner._asdict()
        self.vouched_for = journal.id in manifest.journals or self._judge_owner(state)
        if state.last < self.folded:
            log.warning(
                "%s is older than the model, as after a restore. The changes since its backup are "
                "in this version only: before a rebuild, add them to your source of ratings",
                journal.name,
            )

    @classmethod
    def of(cls, journal: Journal, version: Version) -> Self:
        owner = Owner.of(version.folder, version.manifest, version.items())
        return cls(journal, version.manifest, owner)

    @contextmanager
    def unread(self) -> Iterator[Iterator[Change]]:
        """The changes past the bookmark, as of one moment. It moves on if the block succeeds."""
        with self.journal.reading():
            state = self.journal.state()
            if self.position < state.trimmed and self.manifest.trained < state.trimmed_at:
                raise ModelError(
                    f"{self.journal.name}: changes that this version lacks have been trimmed from "
                    "the journal. Use a later version, or train again from your source of ratings."
                )
            yield self.journal.changes(self.position)
        self.position = max(self.position, state.last)

    def write(self, changes: Sequence[Change]) -> None:
        facts = {} if self._signed else {"owner": self._owner._asdict()}
        self.journal.write(changes, self.position, **facts)
        self._signed = True

    def _judge_owner(self, state: State) -> bool:
        """Whether the journal says that it is this folder's."""
        if state.owner is None:
            return False
        if (other := Owner(**state.owner)).folder == self._owner.folder:
            return True
        if not other.resembles(self._owner):
            raise ModelError(
                f"{self.journal.name}: this journal belongs to the model {other.folder}, which has "
                "other items or another scale. Name this model's journal, or a new file. To carry "
                "changes over, use `slopespark journal --export` and `slopespark update`."
            )
        log.warning(
            "%s was written for the model %s. This one is like it, so it takes those changes",
            *(self.journal.name, other.folder),
        )
        return False
