"""Order ratings by user and item, and settle those that a user gave to one item twice."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.batch.rating_columns import times_of, with_columns
from slopespark.core.arrays import Bools, Ints, run_bounds, run_starts, spans
from slopespark.errors import InputError, quoted
from slopespark.formats.stray_changes import COLUMNS, STRAY_ADVICE
from slopespark.formats.timestamps import ADVICE
from slopespark.limits import MOST_ID_BYTES

LAST_ROW = "last row"  # It wins whole, whatever its time.


def one_rating_each(rows: pa.Table, duplicates: str) -> tuple[pa.Table, Bools]:
    """`one_per_user_and_item` for ratings, among which may be the `blanks` of some files."""
    blank = np.isnan(rows["rating"].to_numpy())
    if blank.any():
        keys = ["user", "item"]
        blanks = rows.filter(blank).select(keys)
        rows = rows.filter(~blank)
        removed = blanks.join(rows.select(keys), keys, join_type="left semi")
        if len(removed):
            raise InputError(
                f"The user {quoted(removed['user'][0])} has a rating of the item "
                f"{quoted(removed['item'][0])}, which a file with the columns {', '.join(COLUMNS)} "
                f"leaves empty. {STRAY_ADVICE}"
            )
    return one_per_user_and_item(rows, duplicates)


def one_per_user_and_item(rows: pa.Table, rule: str) -> tuple[pa.Table, Bools]:
    """The settled ratings by user and item id, and where each user starts.

    `rows` holds whole users, in the order of the input. The rule is LAST_ROW, or one of
    `--duplicates`. Under those, a `time` becomes the latest of its rows, and their `events` add up.
    """
    for role in ("user", "item"):
        if rows[role].nbytes - 4 * len(rows) > MOST_ID_BYTES:  # A row's offset takes four bytes.
            raise InputError(
                f"The {role} ids take over 2 GiB in one process. "
                "Run `slopespark train` on all ratings, which divides them, or shorten the ids."
            )
    users = ranks(rows["user"])
    items = ranks(rows["item"])
    keys = users * (items.max(initial=0) + 1) + items
    order = np.argsort(keys, kind="stable")
    bounds = run_bounds(run_starts(keys[order]))
    starts = bounds[:-1]
    lengths = np.diff(bounds)
    ratings = rows["rating"].to_numpy()[order]
    winners = bounds[1:] - 1
    is_merged = len(starts) < len(order) and rule != LAST_ROW
    if is_merged:
        if rule == "error":
            row = rows.slice(order[starts[lengths.argmax()]], 1).to_pylist()[0]
            raise InputError(
                f"The user {quoted(row['user'])} rated the item {quoted(row['item'])} "
                f"{lengths.max()} times. Keep one rating, or pass --duplicates latest or mean."
            )
        contested = np.minimum.reduceat(ratings, starts) != np.maximum.reduceat(ratings, starts)
        contested &= lengths > 1  # A lone removal is NaN, and so unequal to itself.
        if rule == "mean":
            ratings[winners[contested]] = (np.add.reduceat(ratings, starts) / lengths)[contested]
        elif contested.any():
            rivals = spans(starts[contested], lengths[contested])
            winners[contested] = rivals[_latest(rows.take(order[rivals]), lengths[contested])]
    settled = with_columns(rows.take(order[winners]), rating=ratings[winners])
    if is_merged and "time" in rows.column_names:
        settled = with_columns(settled, time=np.fmax.reduceat(times_of(rows)[order], starts))
    if is_merged and "events" in rows.column_names:
        events = rows["events"].to_numpy()[order]
        settled = with_columns(settled, events=np.add.reduceat(events, starts, dtype=np.int32))
    return settled, run_starts(users[order[winners]])


def ranks(ids: pa.ChunkedArray) -> Ints:
    """Numbers that sort as the ids do."""
    coded = ids.combine_chunks().dictionary_encode()
    ranks: Ints = pc.rank(coded.dictionary, "ascending").to_numpy().astype(np.int64)
    return np.asarray(ranks[coded.indices.to_numpy()])


def _latest(rivals: pa.Table, lengths: Ints) -> Ints:
    """In each run of rivals, the one with the latest timestamp; else, or on a tie, the last."""
    times = times_of(rivals)
    misdated = np.zeros(len(rivals), bool)
    if "timestamp" in rivals.column_names:
        misdated = rivals["timestamp"].is_valid().to_numpy()
    undated = np.isnan(times) & ~misdated
    stops = np.cumsum(lengths)
    needed = ~np.repeat(np.logical_or.reduceat(undated, stops - lengths), lengths)
    times = np.where(needed, times, 0.0)
    if np.isnan(times).any():
        row = rivals.slice(np.isnan(times).argmax(), 1).to_pylist()[0]
        raise InputError(
            f"The user {quoted(row['user'])} rated the item {quoted(row['item'])} more than once, "
            f"and the timestamp {quoted(row['timestamp'])} cannot be read. {ADVICE}"
        )
    return np.lexsort((times, np.repeat(np.arange(len(lengths)), lengths)))[stops - 1]
