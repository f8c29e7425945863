"""Hand a journal's changes to a job that folds them into a version."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from slopespark.places import Place, local_path
from slopespark.store.bookmark import Bookmark
from slopespark.store.draft import Draft
from slopespark.store.journal import EVERY_ITEM, Change, Journal
from slopespark.store.tables import write_parquet
from slopespark.store.version import Version, published

log = logging.getLogger(__name__)

JOURNAL, FORGOTTEN = "journal", "forgotten"
CHANGES = pa.schema([("user", pa.string()), ("item", pa.string()), ("rating", pa.float64())])


def tables_of(changes: Iterator[Change]) -> Iterator[pa.Table]:
    while page := list(islice(changes, 50_000)):
        yield pa.table(list(zip(*page, strict=True)), schema=CHANGES)


def stage_journal(
    path: str, draft: Draft, basis: Version | None
) -> tuple[dict[str, Place], dict[str, int]]:
    """Write the changes that `basis` lacks, or all, to Parquet: JOURNAL, and the users FORGOTTEN.

    Returns those of the two files that have rows, and how far they go in the journal.
    """
    files = {label: draft.writer.scratch / f"{label}.parquet" for label in (JOURNAL, FORGOTTEN)}
    forgotten = []

    def without_forgetting(table: pa.Table) -> pa.Table:
        forgets = pc.equal(table["item"], EVERY_ITEM)
        users = table["user"].filter(forgets)
        forgotten.append(pa.table([users, users, pa.nulls(len(users))], CHANGES.names))
        return table.filter(pc.invert(forgets))

    with closing(Journal.existing(local_path(path))) as journal:
        with _to_fold(journal, draft, basis) as changes:
            tables = map(without_forgetting, tables_of(changes))
            rows = {JOURNAL: write_parquet(files[JOURNAL], CHANGES, tables)}
            rows[FORGOTTEN] = write_parquet(files[FORGOTTEN], CHANGES, forgotten)
            last = journal.state().last
        last = max(last, basis.manifest.journals.get(journal.id, 0) if basis else 0)
        staged = {label: file for label, file in files.items() if rows[label]}
        return staged, {journal.id: last} if last else {}


@contextmanager
def _to_fold(journal: Journal, draft: Draft, basis: Version | None) -> Iterator[Iterator[Change]]:
    if basis:
        with Bookmark.of(journal, basis).unread() as changes:
            yield changes
        return
    if draft.follows:
        with published(draft.folder) as current:
            Bookmark.of(journal, current)  # Refuses another model's journal.
    elif (owner := journal.state().owner) and owner["folder"] != str(draft.folder.resolve()):
        log.warning("%s was written for the model %s", journal.name, owner["folder"])
    with journal.reading():
        yield journal.changes(0)
