"""Which changes a model takes, from a caller and from a journal."""

import logging

from slopespark.errors import InputError, ModelError, quoted
from slopespark.limits import FARTHEST_LIVE_RATING, MOST_LIVE_RATINGS
from slopespark.local.arguments import Id, finite, stored_id
from slopespark.local.live import Live
from slopespark.store.bookmark import Bookmark
from slopespark.store.journal import Change

log = logging.getLogger(__name__)


def rating_change(live: Live, user: Id, item: Id, rating: float | None) -> Change:
    item, manifest = stored_id(item), live.manifest
    rating = 1.0 if manifest.implicit else finite(rating, item)
    if manifest.scale_declared and manifest.scale.clip(rating) != rating:
        raise InputError(
            f"The rating {rating:g} of the item {quoted(item)} is outside the scale "
            f"{manifest.scale}. Give one within it."
        )
    low, high = manifest.scale
    reach = FARTHEST_LIVE_RATING * (max(high - low, abs(low), abs(high)) or 1)
    if not low - reach <= rating <= high + reach:
        raise InputError(
            f"The rating {rating:g} of the item {quoted(item)} is too far from the model's "
            f"ratings, {manifest.scale}. If it is meant, train with a --scale that holds it."
        )
    user = stored_id(user)
    rated = live.ratings_of(user).items if len(live.ids) >= MOST_LIVE_RATINGS else ()
    if len(rated) >= MOST_LIVE_RATINGS and live.index_of.get(item, -1) not in rated:
        raise InputError(
            f"The user {quoted(user)} has {len(rated):,} ratings, the most that can be added "
            "to live. Remove some, or bring the others in with `slopespark update`."
        )
    return Change(user, item, rating)


def check_replay(bookmark: Bookmark, changes: list[Change]) -> None:
    """A journal of version 0.1 does not name its model, so its ratings are all that can tell."""
    manifest, (low, high) = bookmark.manifest, bookmark.manifest.scale
    odd = next((c for c in changes if c.rating is not None and not low <= c.rating <= high), None)
    if odd is None:
        return
    found = (
        f"{bookmark.journal.name}: the rating {odd.rating:g} of the item {quoted(odd.item)} is "
        f"outside the model's scale, {manifest.scale}."
    )
    if manifest.scale_declared or manifest.implicit:
        raise ModelError(
            f"{found} If this is another model's journal, name this model's. If not, drop such "
            "ratings with `slopespark update --journal FILE --bad-rows skip`."
        )
    if not bookmark.vouched_for:
        log.warning("%s Check that this is its journal", found)
