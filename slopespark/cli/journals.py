"""The commands `journal` and `forget`."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from slopespark.cli.display import print_facts, print_json
from slopespark.cli.flags import (
    Call,
    Commands,
    WrongCall,
    add_command,
    add_model,
    local_file,
    whole_number,
)
from slopespark.errors import InputError, quoted
from slopespark.local.arguments import stored_id
from slopespark.output import new_output
from slopespark.store.bookmark import Bookmark
from slopespark.store.journal import EVERY_ITEM, Change, Journal
from slopespark.store.version import published


def add_commands(commands: Commands) -> None:
    journal = add_command(commands, "journal", run_journal)
    journal.add_argument("file", type=local_file, metavar="FILE", help="the journal")
    add_model(journal, required=False)
    action = journal.add_mutually_exclusive_group()
    action.add_argument(
        "--backup", type=local_file, metavar="FILE", help="copy it, even while it is in use"
    )
    action.add_argument(
        "--export", type=local_file, metavar="FILE", help="write its changes as .csv or .parquet"
    )
    action.add_argument(
        "--trim",
        type=whole_number(1),
        metavar="ENTRY",
        help="remove the entries up to this one, which your source of ratings now holds",
    )
    journal.add_argument("--overwrite", action="store_true", help="replace the file if it exists")

    forget = add_command(commands, "forget", run_forget)
    add_model(forget)
    forget.add_argument(
        "--journal", required=True, type=local_file, metavar="FILE", help="the model's journal"
    )
    forget.add_argument("--user", required=True, metavar="ID", help="whom to forget")


def run_journal(call: Call) -> None:
    """Show a journal, or back it up, export it or trim it."""
    if call.trim and not call.model:
        raise WrongCall("--trim needs --model, to check that the model has those entries.")
    with closing(Journal.existing(call.file)) as journal:
        folded, done = _bookmark(call, journal).folded if call.model else None, {}
        if call.trim:
            done = {"trimmed": _trim(journal, call.trim, folded or 0)}
        with journal.reading():  # So that the figures are those of the file that is written.
            if output := call.backup or call.export:
                done = _write(journal, call, output)
            state = journal.state()
            facts = {
                "journal": str(call.file),
                "model": state.owner and state.owner["folder"],
                "entries": journal.count(),
                "backlog": None if folded is None else journal.count(folded),
                "last_entry": state.last,
            }
    _show(facts | done, call.json)


def run_forget(call: Call) -> None:
    """Remove all of a user's ratings, by way of the journal."""
    with closing(Journal.existing(call.journal)) as journal:
        _bookmark(call, journal).write([Change(stored_id(call.user), EVERY_ITEM, None)])
    _show({"journal": str(call.journal), "forgotten": call.user}, call.json)


def _bookmark(call: Call, journal: Journal) -> Bookmark:
    with published(call.model) as version:
        return Bookmark.of(journal, version)


def _trim(journal: Journal, last: int, folded: int) -> int:
    if last > (highest := journal.state().last):
        raise InputError(
            f"{journal.name}: its last entry is {highest}. Pass the number that --export showed."
        )
    if lacking := max(journal.count(folded) - journal.count(last), 0):
        raise InputError(
            f"{journal.name}: the current version lacks {lacking:,} of those entries, so nothing "
            "was trimmed. Fold them in first, with --journal in `slopespark update` or `train`."
        )
    return journal.trim(min(last, folded))


def _write(journal: Journal, call: Call, output: Path) -> dict[str, Any]:
    from slopespark.formats.change_files import ALL_ITEMS, write_changes
    from slopespark.store.folding import tables_of

    def as_rows(changes: Iterator[Change]) -> Iterator[Change]:
        for change in changes:
            if change.item == ALL_ITEMS:
                raise InputError(
                    f"{journal.name}: in a file of changes, the item {quoted(ALL_ITEMS)} would "
                    "forget its user. Use --backup, or read the table `changes` with SQLite."
                )
            yield change._replace(item=ALL_ITEMS) if change.item == EVERY_ITEM else change

    if str(output.resolve()) in journal.database.files:
        raise InputError(f"{output}: this is the journal itself. Name another file.")
    with new_output(output, call.overwrite) as file:
        if call.backup:
            journal.database.copy_to(file)
        else:
            write_changes(file, output, tables_of(as_rows(journal.changes(0))))
    return {"output": str(output)}


def _show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(facts)
    else:
        print_facts({n.replace("_", " "): str(v) for n, v in facts.items() if v is not None})
