"""A user's ratings, made ready to vote under one scheme."""

from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.polarity import layer_of, polarity
from slopespark.core.schemes import Scheme

UNKNOWN = -1  # The index of an item that the model does not know.


class Query(NamedTuple):
    scheme: Scheme
    rated: Ints  # All rated items that the model knows.
    rated_values: Floats
    size: int  # The number of all ratings, those of unknown items too.
    mean: float  # Of all ratings, or NaN.
    items: Ints  # The rated items that have a vote. The fields below follow these.
    ratings: Floats
    layers: Ints | None  # For a polar scheme, the layer that each item reads. Else all read 0.
    # Row 0 is all ones and row 1 has the anchors, so one product with the cells gives all sums.
    factors: Floats


def make_query(scheme: Scheme, items: Ints, ratings: Floats) -> Query:
    mean = float(ratings.mean()) if len(ratings) else np.nan
    votes = items != UNKNOWN
    known, layers = (items[votes], ratings[votes], len(ratings)), None
    if scheme.polar:
        sides = polarity(ratings, mean, np.abs(ratings).max(initial=0))
        votes &= sides != 0
        layers = layer_of(sides[votes])
    items, ratings = items[votes], ratings[votes]
    factors = np.ones((2, len(items)))
    factors[1] = scheme.anchors(ratings, mean)
    return Query(scheme, *known, mean, items, ratings, layers, factors)
