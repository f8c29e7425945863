"""The options of the jobs: a frozen dataclass for each, which checks its own values."""

from slopespark.options.declaration import Options
from slopespark.options.evaluate_options import EvaluateOptions
from slopespark.options.read_options import (
    EVERY_ID_IS_A_USER,
    SEPARATORS,
    CheckOptions,
    ReadOptions,
    TitleOptions,
)
from slopespark.options.score_options import ScoreOptions
from slopespark.options.train_options import FitOptions, PublishOptions, TrainOptions, UpdateOptions

__all__ = [
    "EVERY_ID_IS_A_USER",
    "SEPARATORS",
    "CheckOptions",
    "EvaluateOptions",
    "FitOptions",
    "Options",
    "PublishOptions",
    "ReadOptions",
    "ScoreOptions",
    "TitleOptions",
    "TrainOptions",
    "UpdateOptions",
]
