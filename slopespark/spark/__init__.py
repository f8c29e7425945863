"""The Spark jobs. The names in `__all__` are public."""

from slopespark.spark.api import evaluate, read_ratings, train, update

__all__ = ["evaluate", "read_ratings", "train", "update"]
