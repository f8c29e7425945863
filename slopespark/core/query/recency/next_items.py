"""The ranking `next`: `neighbours`, where the latest items count most and rising ones are lifted.

    weight_i = back_i^-recency, scaled so that the weights add up to 1
    pull_j   = sum_i interest_i weight_i w_ij                  w_ij is that of `neighbours`
    merit_j  = (pull_j + again weight_j) rise_j^trend + prior share_j

back_i is 1 for the user's latest known item, 2 for the one before, and so on. In a list that may
hold their own items, a weight also grows with the number of their events with that item.
`trending` has the shares and the rises.
"""

from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.loops.compiler import each, inner_loop, loop
from slopespark.core.loops.references import by_reference
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.recency.trending import rises_of, shares_of


class Constants(NamedTuple):
    """The defaults are for a model that has chosen none."""

    recency: float = 1.0
    trend: float = 0.5
    prior: float = 0.5
    again: float = 0.5


@by_reference
class Terms(NamedTuple):
    """All of merit_j that is the same for every user."""

    constants: Constants
    shares: Floats
    boosts: Floats  # rise_j^trend


NO_TERMS = Terms(Constants(), np.empty(0), np.empty(0))


def terms_of(constants: Constants, recent: Floats, raters: Floats) -> Terms:
    shares = shares_of(recent)
    return Terms(constants, shares, rises_of(shares, raters) ** constants.trend)


def item_weights(items: Ints, events: Numbers | None, recency: float) -> Floats:
    """weight_i, for a user's items from the oldest to the latest. An unknown one gets 0."""
    is_known = items != UNKNOWN
    back = is_known[::-1].cumsum()[::-1]
    weights = is_known / np.maximum(back, 1) ** recency
    if events is not None:
        weights *= events
    return np.asarray(weights / (weights.sum() or 1.0))


@inner_loop
def merit(pull: Any, own_weight: Any, boost: Any, share: Any, again: float, prior: float) -> Any:
    return (pull + again * own_weight) * boost + prior * share


@loop
def merits(terms: Terms, pull: Floats, items: Ints, weights: Floats) -> Floats:
    """merit_j for every item. `weights` are those of the user's `items`."""
    shares = terms.shares
    boosts = terms.boosts
    again = terms.constants.again
    prior = terms.constants.prior
    found = np.empty(len(pull))
    for j in each(0, len(pull)):
        found[j] = merit(pull[j], 0.0, boosts[j], shares[j], again, prior)
    for at in each(0, len(items)):
        j = items[at]
        found[j] = merit(pull[j], weights[at], boosts[j], shares[j], again, prior)
    return found
