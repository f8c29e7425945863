"""Train a model on the past, to measure and to throw away."""

from slopespark.batch.evaluation.future.timelines import Timelines
from slopespark.batch.runner import ROWS, Runner
from slopespark.batch.statistics import Statistics
from slopespark.batch.tiles import sum_in_tiles
from slopespark.batch.training.ratings_table import write_ratings
from slopespark.filesystems.locations import Location
from slopespark.model.draft import new_draft
from slopespark.model.manifest import Manifest
from slopespark.model.tables import SAMPLE, history_columns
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
        draft.write("items", 0, [statistics.items_table()])
        paired = SAMPLE if options.max_user_ratings else "ratings"
        summed = sum_in_tiles(runner, draft, statistics, paired, options.min_count)
        manifest = Manifest(
            scale=options.scale or statistics.observed,
            decimals=statistics.decimals,
            options={"implicit": options.implicit},
            counts=statistics.counts(summed.pairs),
            user_parts=statistics.partitions,
            blocks=summed.blocks,
            latest=past.latest,
        )
        return draft.publish(manifest), statistics
