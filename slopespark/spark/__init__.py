"""The Spark jobs. The names in `__all__` are public."""

from slopespark.spark.api import read_ratings, train

__all__ = ["read_ratings", "train"]
