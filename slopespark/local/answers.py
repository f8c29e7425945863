"""What the Predictor returns."""

from dataclasses import dataclass


@dataclass(slots=True)
class Prediction:
    item: str
    rating: float
    """The prediction, clipped to the scale."""
    unclipped: float
    support: int
    """The co-ratings behind it: over the user's items, the people who rated both."""
    fallback: str | None
    """None, or what stood in for evidence: "user-mean", "item-mean" or "global-mean"."""
    title: str | None


@dataclass(slots=True)
class Recommendation(Prediction):
    score: float
    """What the list is ranked by."""


@dataclass(slots=True)
class Reason:
    """One of the user's ratings, and its part in a prediction.

    Over all reasons, `share` adds up to 1, and `share * estimate` to the unclipped prediction.
    """

    item: str
    rating: float
    deviation: float
    """How much higher the co-raters put the predicted item than this one, on average."""
    support: int
    """The number of those co-raters."""
    estimate: float
    """What this rating alone predicts."""
    share: float
    title: str | None
