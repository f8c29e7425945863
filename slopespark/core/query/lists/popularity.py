"""The popular items, which fill a list where nothing of the user's points.

popularity_j = n_j liking(j's mean)^2, with the lift taken from the mean of all ratings
"""

from typing import Any

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints
from slopespark.core.fallbacks import item_mean
from slopespark.core.loops.compiler import each, inner_loop, loop
from slopespark.core.query.lists.relevance import disliked, liking
from slopespark.core.query.lists.selection import best_first, reaching, rounded_key, strongest
from slopespark.core.query.model import Model
from slopespark.core.scale import Scale


@inner_loop
def popularity(raters: Any, usual: Any, mean_of_all: float, scale: Scale) -> Any:
    """`usual` is the item's mean."""
    return raters * np.square(liking(usual, mean_of_all, scale))


@loop
def most_popular(model: Model, wanted: Bools, mean: float, top: int) -> Ints:
    """The `top` of the wanted items. Those that a user of this mean would dislike come last."""
    baseline = model.baseline
    scale = model.scale
    merits = np.empty(len(wanted))
    liked = np.empty(len(wanted), np.bool_)
    for item in each(0, len(wanted)):
        usual = item_mean(baseline, item)
        merits[item] = popularity(baseline.raters[item], usual, baseline.mean, scale)
        liked[item] = wanted[item] & np.logical_not(disliked(usual, mean, scale))
    best = best_of(model, merits, liked, top)
    if len(best) == top:
        return best
    return np.concatenate((best, best_of(model, merits, wanted & ~liked, top - len(best))))


@loop
def best_of(model: Model, merits: Floats, wanted: Bools, top: int) -> Ints:
    """Best first. Only those that tie with the strongest, or beat them, need a key."""
    items = strongest(merits, wanted, top)
    if len(items) == top:
        items = reaching(merits, wanted, merits[items].min())
    one_tier = np.zeros(len(items), np.int64)
    return items[best_first(one_tier, rounded_key(merits[items]), model.id_order[items], top)]
