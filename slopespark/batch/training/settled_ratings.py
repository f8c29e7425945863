"""Ratings with changes made to them: new ratings, removals and forgotten users."""

import pyarrow as pa
import pyarrow.compute as pc

from slopespark.batch.duplicates import LAST_ROW, one_per_user_and_item, one_rating_each, ranks
from slopespark.batch.runner import joined
from slopespark.core.arrays import Bools, run_starts
from slopespark.errors import InputError, quoted
from slopespark.formats.change_files import CHANGE_SCHEMA
from slopespark.formats.stray_changes import ALL_ITEMS
from slopespark.model.tables import HISTORY


def applied(
    ratings: pa.Table | None, changes: pa.Table | None, forgotten: pa.Table | None
) -> tuple[pa.Table, Bools]:
    """Take out the forgotten users, and then make the changes; NaN removes a rating.

    Returns the ratings by user and item, and where each user starts.
    """
    if ratings and forgotten:
        ratings = without_users(ratings, forgotten)
    layers = [_as_changes(layer) for layer in (ratings, changes) if layer]
    rows = joined([CHANGE_SCHEMA.empty_table(), *layers])
    rows, _ = one_per_user_and_item(rows, LAST_ROW)
    rows = rows.filter(pc.is_finite(rows["rating"]))
    return rows, run_starts(ranks(rows["user"]))


def without_users(ratings: pa.Table, forgotten: pa.Table) -> pa.Table:
    return ratings.filter(pc.invert(pc.is_in(ratings["user"], forgotten["user"])))


def _as_changes(rows: pa.Table) -> pa.Table:
    history = [field.with_nullable(True) for field in HISTORY if field.name in rows.column_names]
    schema = pa.schema([*CHANGE_SCHEMA, *history])
    return rows.select(schema.names).cast(schema)


def settled(
    rows: pa.Table | None, duplicates: str, changes: pa.Table | None, forgotten: pa.Table | None
) -> tuple[pa.Table, Bools, int]:
    """One rating for each user and item, then `applied`; and how many more the changes leave."""
    ratings, first = one_rating_each(rows, duplicates) if rows else (None, None)
    before = len(ratings or ())
    if first is None or changes or forgotten:
        ratings, first = applied(ratings, changes, forgotten)
    return ratings, first, len(ratings or ()) - before


def forgetting(changes: pa.Table) -> pa.Table:
    """The rows that forget a user."""
    return changes.filter((pc.field("item") == ALL_ITEMS) & pc.field("rating").is_nan())


def since_forgetting(changes: pa.Table) -> pa.Table:
    """Without the rows of a user whom a later file forgets."""
    forgets = forgetting(changes)
    if not len(forgets) or "turn" not in changes.column_names:
        return changes
    last = forgets.group_by("user", use_threads=False).aggregate([("turn", "max")])
    places = pc.index_in(changes["user"], last["user"].combine_chunks())
    forgotten_in = last["turn_max"].take(places).fill_null(0)
    return changes.filter(pc.greater_equal(changes["turn"], forgotten_in))


def refuse_every_user(changes: pa.Table, ratings: pa.Table) -> None:
    """A removal for the user *, where there is none, was meant for everybody."""
    starred = changes.filter(pc.field("user") == "*")
    only_removals = len(starred) and pc.all(pc.is_nan(starred["rating"])).as_py()
    if only_removals and not len(ratings.filter(pc.field("user") == "*")):
        raise InputError(
            f'The changes remove the item {quoted(starred["item"][0])} for the user "*", but there '
            "is no such user, and it does not stand for all. Give a row for each user, or pass "
            "--bad-rows skip."
        )
