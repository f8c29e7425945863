"""A changed user's profile: making one, editing it, and reading its ratings."""

import numpy as np

from slopespark.core.query.change_log import Profile
from slopespark.core.query.predictions import Ratings


def unchanged(stored: Ratings) -> Profile:
    return Profile(stored.items, stored.values, stored.values)


def edited(old: Profile, edits: dict[int, float]) -> tuple[Profile, list[float]]:
    """With these ratings, where NaN takes one away. Also gives the ratings that they replace."""
    edited_items = np.fromiter(edits, np.int64)
    none = np.full(len(edits), np.nan)
    # Each edit gets a blank place at the end, in case its item has none before that.
    blanks = Profile(edited_items, none, none)
    items, before, after = Profile._make(map(np.concatenate, zip(old, blanks, strict=True)))
    order = items.argsort(kind="stable")  # So that the search finds an item's first place.
    places = order[items.searchsorted(edited_items, sorter=order)]
    replaced = after[places].tolist()
    after[places] = list(edits.values())
    kept = ~(np.isnan(before) & np.isnan(after))
    return Profile(items[kept], before[kept], after[kept]), replaced


def ratings_in(profile: Profile) -> Ratings:
    """Those that the user has now."""
    rated = ~np.isnan(profile.after)
    return Ratings(profile.items[rated], profile.after[rated])
