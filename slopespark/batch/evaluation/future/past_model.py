"""Train a model on the past, to measure and to throw away."""

from slopespark.batch.evaluation.future.timelines import Timelines
from slopespark.batch.evaluation.trial_model import finish_trial
from slopespark.batch.runner import ROWS, Runner
from slopespark.batch.statistics import Statistics
from slopespark.batch.training.ratings_table import write_ratings
from slopespark.filesystems.locations import Location
from slopespark.model.draft import new_draft
from slopespark.model.tables import history_columns
from slopespark.model.version import Version
from slopespark.options import TrainOptions


def train_on(
    runner: Runner, past: Timelines, folder: Location, options: TrainOptions
) -> tuple[Version, Statistics]:
    with new_draft(folder) as draft:
        statistics = write_ratings(
            runner,
            {ROWS: past.rows},
            past.count,
            draft,
            options.duplicates,
            options.max_user_ratings,
            history_columns(is_dated=True, implicit=options.implicit),
        )
        return finish_trial(runner, draft, statistics, options, past.latest), statistics
