"""Check a caller's ratings and ids, and turn them into a query on item indices."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral, Real
from operator import itemgetter
from struct import error as StructError
from struct import pack
from typing import Any, TypeAlias

import numpy as np

from slopespark.core.arrays import Floats, Ints
from slopespark.core.query.voters import UNKNOWN, Query, make_query
from slopespark.core.schemes import Scheme
from slopespark.errors import InputError, quoted
from slopespark.limits import LARGEST_QUERY, LARGEST_RATING, LONGEST_ID

Id: TypeAlias = str | int
Ratings: TypeAlias = Mapping[str, float] | Mapping[int, float] | Mapping[Id, float]

_ONE = pack("d", 1)


def id_text(value: Id) -> str:
    """An id is text, and an integer stands for its decimal text."""
    if isinstance(value, str):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    raise InputError(f"The id {value!r} is a {type(value).__name__}. Pass text or an integer.")


def stored_id(value: Id) -> str:
    """An id that is fit to be kept."""
    text = id_text(value)
    with suppress(UnicodeError):
        if 0 < len(text.encode()) <= LONGEST_ID:
            return text
    raise InputError(f"The id {quoted(text)} is not text of 1 to {LONGEST_ID} bytes. Pass another.")


def read_query(ratings: Ratings, index_of: dict[str, int], scheme: Scheme) -> Query:
    try:
        # These few calls loop in C, and are most of the time that one prediction takes.
        size = len(ratings)
        items: Ints = np.frombuffer(pack(f"{size}q", *itemgetter(*ratings)(index_of)), np.int64)
        packed = _ONE * size + pack(f"{size}d", *ratings.values())
        factors: Floats = np.ndarray((2, size), np.float64, packed)
        values = factors[1]
        total, squares = factors.dot(values).tolist()
        plain = squares < LARGEST_RATING and size <= LARGEST_QUERY
    except (KeyError, TypeError, AttributeError, StructError, OverflowError):
        plain = False
    if not plain:
        return make_query(scheme, *_read_one_by_one(ratings, index_of))
    if scheme.counted and not scheme.polar:  # Every rating votes as it is: nothing is left to do.
        return Query(scheme, items, values, size, total / size, items, values, None, factors)
    return make_query(scheme, items, values)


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
        checked[item] = finite(rating, item)
    items = [index_of.get(item, UNKNOWN) for item in checked]
    return np.array(items, np.int64), np.array(list(checked.values()), np.float64)


def finite(rating: Any, item: str) -> float:
    numeric = isinstance(rating, Real) or hasattr(rating, "as_integer_ratio")
    if numeric and rating == rating and abs(rating) <= LARGEST_RATING:
        return float(rating)
    raise InputError(
        f"The rating {rating!r} of the item {quoted(item)} is not a finite number. "
        "Give a number, or leave the item out."
    )
