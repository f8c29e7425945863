"""The ratings that a model takes after its training, whether from a user or from a visitor."""

from typing import NamedTuple

from slopespark.core.scale import Scale
from slopespark.errors import InputError, quoted
from slopespark.host.backports import Self
from slopespark.limits import FARTHEST_LIVE_RATING, LARGEST_RATING
from slopespark.model.manifest import Manifest


class Admissible(NamedTuple):
    """The declared scale. Without one, all that is not absurdly far from the model's ratings."""

    low: float
    high: float
    scale: Scale
    declared: bool

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        low, high = manifest.scale
        reach = 0.0
        if not manifest.scale_declared:
            reach = FARTHEST_LIVE_RATING * (max(high - low, abs(low), abs(high)) or 1)
        low = max(low - reach, -LARGEST_RATING)
        high = min(high + reach, LARGEST_RATING)
        return cls(low, high, manifest.scale, manifest.scale_declared)

    def check(self, rating: float, item: str) -> None:
        if self.low <= rating <= self.high:
            return
        found = f"The rating {rating:g} of the item {quoted(item)}"
        if self.declared:
            raise InputError(f"{found} is outside the scale {self.scale}. Give one within it.")
        raise InputError(
            f"{found} is too far from the model's ratings, {self.scale}. "
            "If it is meant, train with a --scale that holds it."
        )
