"""Which of a user's items an entry is listed for."""

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.loops.compiler import choose, each, loop
from slopespark.core.query.lists.relevance import disliked
from slopespark.core.query.predictions import Query
from slopespark.core.scale import Scale

REASONS = 3
WEAKEST_REASON_ONE_IN = 20  # Against the strongest.


@loop
def give_reasons(shares: Floats, query: Query, mean: float, scale: Scale, because: Ints) -> None:
    """The rated items that pull most, leaving out the disliked if others pull."""
    liked = np.empty(len(shares))
    for at in each(0, len(shares)):
        unwanted = disliked(query.ratings[at], mean, scale)
        liked[at] = choose(unwanted, 0.0, np.maximum(shares[at], 0.0))
    shares = liked if liked.sum() > 0 else shares
    least = 0.0
    for reason in range(min(REASONS, len(shares))):
        most = shares.argmax()
        if shares[most] > least:
            because[reason] = query.items[most]
            least = max(least, shares[most] / WEAKEST_REASON_ONE_IN)
            shares[most] = 0.0
