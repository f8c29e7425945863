"""The Spark jobs. The names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from slopespark.spark import compatibility  # noqa: F401 - it refuses an old Spark

# isort: split
from slopespark.spark.api import evaluate, read_ratings, train, update

if TYPE_CHECKING:
    from slopespark.spark.ml import SlopeOne, SlopeOneModel

__all__ = ["SlopeOne", "SlopeOneModel", "evaluate", "read_ratings", "train", "update"]


def __getattr__(name: str) -> Any:
    """Every worker imports this package, and few have a use for pyspark.ml."""
    if name not in __all__:
        raise AttributeError(name)
    from slopespark.spark import ml

    return getattr(ml, name)
