"""Check a caller's ratings and ids, and turn them into a query on item indices."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from operator import itemgetter
from struct import error as StructError
from struct import pack
from typing import Any, TypeAlias

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.matrix import Query
from slopespark.core.polarity import layer_of, polarity
from slopespark.core.schemes import Scheme
from slopespark.errors import InputError, quoted
from slopespark.limits import LARGEST_QUERY, LARGEST_RATING, LONGEST_ID

Id: TypeAlias = str | int
Ratings: TypeAlias = Mapping[str, float] | Mapping[int, float] | Mapping[Id, float]

UNKNOWN = -1
_ONE = pack("d", 1)


def id_text(value: Id) -> str:
    """An id is text, and an integer stands for its decimal text."""
    if isinstance(value, str):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    raise InputError(f"The id {value!r} is a {type(value).__name__}. Pass text or an integer.")


def read_query(
    ratings: Ratings, index_of: dict[str, int], scheme: Scheme
) -> tuple[Query, Floats, Ints]:
    """The query, the ratings of its items, and all rated items that the model knows."""
    try:
        # These few calls loop in C, and are most of the time that one prediction takes.
        size = len(ratings)
        items: Ints = np.frombuffer(pack(f"{size}q", *itemgetter(*ratings)(index_of)), np.int64)
        factors: Floats = np.ndarray(
            (2, size), np.float64, _ONE * size + pack(f"{size}d", *ratings.values())
        )
        values = known = factors[1]
        total, squares = factors.dot(values).tolist()
        plain = squares < LARGEST_RATING and size <= LARGEST_QUERY
    except (KeyError, TypeError, AttributeError, StructError, OverflowError):
        plain = False
    if not plain:
        items, values = _read_one_by_one(ratings, index_of)
        items, known, total = items[items != UNKNOWN], values[items != UNKNOWN], math.fsum(values)
    # The mean covers every rating, also those of items that the model does not know.
    mean = total / len(values) if len(values) else math.nan
    voters, layers = items, None
    if scheme.polar:
        sides = polarity(known, mean, np.abs(values).max(initial=0))
        votes = sides.nonzero()
        voters, known, layers = items[votes], known[votes], layer_of(sides[votes])
    anchors = scheme.anchors(known, mean)
    if anchors is not values:
        factors = np.ones((2, len(known)))
        factors[1] = anchors
    return Query(scheme, voters, layers, factors, mean), known, items


def _read_one_by_one(ratings: Ratings, index_of: dict[str, int]) -> tuple[Ints, Floats]:
    """The slow way, which takes integer ids and unknown items, and names what is wrong."""
    if not isinstance(ratings, Mapping):
        raise InputError(
            f"The ratings are a {type(ratings).__name__}. "
            'Pass a dict such as {"50": 4}, or `predictor.ratings_of(user)`.'
        )
    if len(ratings) > LARGEST_QUERY:
        raise InputError(f"The query has over {LARGEST_QUERY:,} ratings. Pass one user's ratings.")
    checked: dict[str, float] = {}
    for key, rating in ratings.items():
        item = id_text(key)
        if len(item) > LONGEST_ID:
            raise InputError(f"The id {quoted(item)} is over {LONGEST_ID} bytes. Check the query.")
        if item in checked:
            raise InputError(f"The item {quoted(item)} is rated twice. Keep one rating.")
        checked[item] = _finite(rating, item)
    items = [index_of.get(item, UNKNOWN) for item in checked]
    return np.array(items, np.int64), np.array(list(checked.values()), np.float64)


def _finite(rating: Any, item: str) -> float:
    numeric = isinstance(rating, Real) or hasattr(rating, "as_integer_ratio")
    if numeric and rating == rating and abs(rating) <= LARGEST_RATING:
        return float(rating)
    raise InputError(
        f"The rating {rating!r} of the item {quoted(item)} is not a finite number. "
        "Give a number, or leave the item out."
    )
