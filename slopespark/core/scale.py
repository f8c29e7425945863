"""The range of ratings, and the decimal grid that they lie on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Floats
from slopespark.errors import InputError
from slopespark.host.backports import Self
from slopespark.limits import LARGEST_RATING

MOST_DECIMALS = 4


class Scale(NamedTuple):
    low: float
    high: float

    @classmethod
    def declared(cls, bounds: Iterable[float]) -> Self:
        """Check a scale that a user gave."""
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            raise InputError(f"The scale {bounds!r} is not two numbers, such as (1, 5).") from None
        if not -LARGEST_RATING <= low < high <= LARGEST_RATING:
            raise InputError(
                f"The scale {low:g} to {high:g} is not a range. "
                "Give two finite numbers, the lower one first."
            )
        return cls(low, high)

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"

    def clip(self, rating: float) -> float:
        if rating < self.low:
            return self.low
        return self.high if rating > self.high else rating


def decimals_of(ratings: Floats) -> int | None:
    """The fewest decimal places that spell every rating, or None if a few are not enough."""
    for decimals in range(MOST_DECIMALS + 1):
        if np.array_equal(np.round(ratings, decimals), ratings):
            return decimals
    return None


def steps_per_point(decimals: int | None) -> int:
    return int(10 ** (decimals or 0))


def in_steps(values: Floats, decimals: int | None) -> Floats:
    """Count in steps of the last decimal place: 0.2 becomes 2.

    Whole numbers add without rounding up to 2^53, so sums taken in steps are the same bit for bit
    in any order. Ratings that lie on no decimal grid are left as they are.
    """
    return np.rint(values * steps_per_point(decimals)) if decimals else values
