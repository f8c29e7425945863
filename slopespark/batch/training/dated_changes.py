"""Settle a file's changes for a model that keeps times, so that folding it in twice does no harm.

An event adds to the stored number only if it is later than the stored time. A row with no time
keeps the stored one if it changes nothing, and else takes the model's latest.
"""

import numpy as np
import pyarrow as pa

from slopespark.batch.duplicates import one_per_user_and_item
from slopespark.batch.rating_columns import times_of, with_columns


def dated_ratings(changes: pa.Table, stored: pa.Table, duplicates: str, latest: float) -> pa.Table:
    changes, _ = one_per_user_and_item(changes, duplicates)
    old = _stored_for(changes, stored)
    is_same = changes["rating"].to_numpy() == old["rating"].to_numpy()
    stand_ins = np.where(is_same, times_of(old), latest)
    given = times_of(changes)
    return with_columns(changes, time=np.where(np.isnan(given), stand_ins, given))


def dated_events(changes: pa.Table, stored: pa.Table, latest: float) -> pa.Table:
    old = _stored_for(changes, stored)
    is_first = old["rating"].is_null().to_numpy()
    is_later = times_of(changes) > np.nan_to_num(times_of(old), nan=-np.inf)
    is_event = np.isfinite(changes["rating"].to_numpy())
    adds = is_event & (is_first | is_later)
    changes, _ = one_per_user_and_item(
        with_columns(changes, events=adds.astype(np.int32)), "latest"
    )

    old = _stored_for(changes, stored)
    is_first = old["rating"].is_null().to_numpy()
    times = np.fmax(times_of(changes), times_of(old))
    times[is_first & np.isnan(times)] = latest
    events = changes["events"].to_numpy() + old["events"].fill_null(0).to_numpy()
    return with_columns(changes, time=times, events=events)


def _stored_for(changes: pa.Table, stored: pa.Table) -> pa.Table:
    """For each change, the stored row of its user and item, or nulls."""
    keys = ["user", "item"]
    wanted = with_columns(changes.select(keys), change=np.arange(len(changes)))
    found = with_columns(stored.select(keys), row=np.arange(len(stored)))
    rows = wanted.join(found, keys, join_type="left outer").sort_by("change")["row"]
    return stored.take(rows)
