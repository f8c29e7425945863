"""Slope One collaborative filtering: train on Spark, publish Parquet, query without a JVM.

The public interface is `__all__` here and in `slopespark.spark`. All other modules are internal.
"""

from slopespark.errors import InputError, ModelError, SlopesparkError
from slopespark.local.answers import Neighbour, Prediction, Reason, Recommendation
from slopespark.local.predictor import Predictor

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "ModelError",
    "Neighbour",
    "Prediction",
    "Predictor",
    "Reason",
    "Recommendation",
    "SlopesparkError",
]
