"""Hand a journal's changes to a job that folds them into a version."""

import logging
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from slopespark.errors import ModelError
from slopespark.filesystems.locations import Location, local_path
from slopespark.journal.journal import EVERY_ITEM, Change, Journal
from slopespark.journal.offset import Offset
from slopespark.journal.standing import Standing, journal_at, lost, way_to_start_afresh
from slopespark.model.draft import Draft
from slopespark.model.ledger import Ledger, read_ledger, warn_of_left_out
from slopespark.model.manifest import now
from slopespark.model.tables import write_parquet
from slopespark.model.version import Version, published
from slopespark.options import PublishOptions

log = logging.getLogger(__name__)

JOURNAL = "journal"
FORGOTTEN = "forgotten"
ENTRIES = pa.schema(
    {
        "user": pa.string(),
        "item": pa.string(),
        "rating": pa.float64(),
        "changed_at": pa.float64(),
        "events": pa.int32(),
    }
)


def tables_of(changes: Iterator[Change]) -> Iterator[pa.Table]:
    while page := list(islice(changes, 50_000)):
        users, items, ratings, times, events, _ = zip(*page, strict=True)
        yield pa.table([users, items, ratings, times, events], schema=ENTRIES)


def without_retirements(changes: Iterator[Change], found: dict[str, bool]) -> Iterator[Change]:
    """Those go into `found`, as the others are read."""
    for change in changes:
        if change.retired is None:
            yield change
        else:
            found[change.item] = bool(change.retired)


class Staged(NamedTuple):
    """What a job takes from a journal."""

    files: dict[str, Location]  # JOURNAL and the users FORGOTTEN, as far as they have rows.
    positions: dict[str, int]  # How far they go, by the journal's id.
    retirements: dict[str, bool]  # By item: whether it is retired, or back.
    seen: Ledger  # For the ledger, once the job has succeeded.


def stage_journal(options: PublishOptions, draft: Draft, basis: Version | None) -> Staged:
    """Write to Parquet the changes that `basis` lacks, or else those that the user's files lack."""
    ledger = read_ledger(draft.folder)
    if options.journal is None:
        if basis is None:
            _check_rebuild_without_journal(draft.folder, ledger)
        return Staged({}, {}, {}, {})
    with closing(_opened(options.journal, draft, ledger)) as journal:
        standing = Standing(journal, draft.folder, ledger)
        retirements: dict[str, bool] = {}
        if basis:
            offset = Offset(journal, basis)
            offset.require_enough()
            with offset.unread() as changes:
                files = _write(without_retirements(changes, retirements), draft)
            position = offset.position
        else:
            _check_rebuild(standing, draft)
            start = standing.record.in_source
            with journal.reading():
                changes = journal.changes(start, not options.implicit)
                files = _write(without_retirements(changes, retirements), draft)
                position = max(start, journal.state().last)
    positions = {journal.id: position} if position else {}
    return Staged(files, positions, retirements, {journal.id: standing.record})


def _opened(name: str, draft: Draft, ledger: Ledger) -> Journal:
    path = local_path(name)
    if not Journal.is_at(path):
        if record := next((record for record in ledger.values() if not record.given_up), None):
            raise lost(name, draft.folder, record)
        if draft.follows and path.is_file():
            raise ModelError(
                f"{name}: this file is empty, and so no journal. Check the path and the disk, "
                f"restore a backup, or {way_to_start_afresh(name, draft.folder)}."
            )
    return Journal.existing(path)


def _check_rebuild(standing: Standing, draft: Draft) -> None:
    """The files and this journal must hold all changes between them."""
    journal = standing.journal
    owner = standing.journal.state().owner
    if owner and owner["folder"] != str(draft.folder.resolve()):
        if draft.follows:
            with published(draft.folder) as current:
                Offset(journal, current)  # Refuses another model's journal.
        else:
            log.warning("%s was written for the model %s", journal.name, owner["folder"])
    standing.require_no_gap()
    for record in standing.missing_others().values():
        raise lost(journal.name, draft.folder, record)
    warn_of_left_out(standing.others(), {})


def _check_rebuild_without_journal(folder: Location, ledger: Ledger) -> None:
    """Workers will replay their journal on the new version, and must be able to."""
    for record in ledger.values():
        with journal_at(None if record.given_up else record.file) as journal:
            if journal:
                Standing(journal, folder, ledger).require_enough_for({}, trained=now())
    warn_of_left_out(ledger, {})


def _write(changes: Iterator[Change], draft: Draft) -> dict[str, Location]:
    files = {label: draft.writer.scratch / f"{label}.parquet" for label in (JOURNAL, FORGOTTEN)}
    forgotten = []

    def without_forgetting(table: pa.Table) -> pa.Table:
        forgets = pc.equal(table["item"], EVERY_ITEM)
        rows = table.filter(forgets)
        forgotten.append(rows.set_column(1, "item", rows["user"]))  # Any id will do.
        return table.filter(pc.invert(forgets))

    tables = map(without_forgetting, tables_of(changes))
    rows = {JOURNAL: write_parquet(files[JOURNAL], ENTRIES, tables)}
    rows[FORGOTTEN] = write_parquet(files[FORGOTTEN], ENTRIES, forgotten)
    return {label: file for label, file in files.items() if rows[label]}
