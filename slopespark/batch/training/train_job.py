"""The training job, from ratings to a published version."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.batch.inputs import Input, load
from slopespark.batch.partitions import by_user, parts_for
from slopespark.batch.statistics import with_polarity
from slopespark.batch.training.counting import count_part, gather_statistics
from slopespark.batch.training.engines import sum_pairs
from slopespark.batch.training.gate import check_gate
from slopespark.batch.training.holdout import holdout_error
from slopespark.batch.training.journal_input import load_journal
from slopespark.batch.training.steps import forming_pairs, trained_manifest
from slopespark.errors import InputError
from slopespark.filesystems.locations import Location, PathLike
from slopespark.formats.change_files import settled
from slopespark.formats.columns import ratings_shape
from slopespark.journal.staged_changes import FORGOTTEN, JOURNAL
from slopespark.model import tables
from slopespark.model.draft import Draft, new_draft
from slopespark.model.folder import SKIPPED, prune
from slopespark.model.ledger import remember
from slopespark.model.manifest import now
from slopespark.model.version import Version
from slopespark.options import TrainOptions
from slopespark.spark import spark_runner
from slopespark.spark.actions import step
from slopespark.spark.spark_runner import ROWS, Mail, Parcel


def run_training(
    spark: SparkSession,
    source: Input,
    titles: pa.Table | None,
    model: PathLike | Location,
    options: TrainOptions,
) -> Version:
    if options.engine == "local":
        raise InputError(
            "The engine local reads files, not DataFrames. Use tiles, or Predictor.fit."
        )
    with new_draft(model) as draft:
        began = now()
        with ExitStack() as stack:
            inputs, staged = load_journal(spark, stack, draft, None, options)
            loaded = stack.enter_context(load(spark, source, ratings_shape(options), options))
            loaded.save_skipped(draft.path / f"{SKIPPED}.csv")
            good, unrated, bad = map(loaded.count, ("good", "unrated", "bad"))
            parts = parts_for(inputs := inputs | {ROWS: loaded})
            write_part = partial(_write_part, draft, options, parts)
            with step(spark, f"Joining {good:,} ratings by user"):
                statistics = gather_statistics(by_user(inputs, parts, write_part), parts)
        draft.commit("ratings", statistics.total("ratings"))
        if options.max_user_ratings:
            draft.writer.commit(_sample_of(draft))
        check_gate(draft, statistics, options, partial(holdout_error, spark, options.scheme))
        loaded.judge(statistics, options)
        draft.write("items", 0, [statistics.items_table(titles)])
        pairs, blocks = sum_pairs(
            spark,
            draft,
            statistics,
            options.engine,
            _sample_of(draft) if options.max_user_ratings else None,
            options.min_count,
        )
        counts = statistics.counts(pairs, good - statistics.from_files, unrated, bad)
        manifest = trained_manifest(
            options, statistics, counts, parts, blocks, staged.positions, began
        )
        version = draft.publish(manifest)
    remember(version.folder, staged.seen)
    prune(version.folder, options.keep)
    return version


def _write_part(
    draft: Draft, options: TrainOptions, parts: int, part: int, mail: Mail
) -> Iterator[Parcel]:
    ratings, first, added = settled(
        mail.get(ROWS), options.duplicates, mail.get(JOURNAL), mail.get(FORGOTTEN)
    )
    yield spark_runner.report(from_journal=added)
    draft.attempt("ratings", part, [ratings := with_polarity(ratings, first)])
    paired = {}
    if options.max_user_ratings:
        kept, paired["partners"] = forming_pairs(ratings, first, options.max_user_ratings)
        draft.writer.attempt(_sample_of(draft), part, tables.RATINGS, [ratings.filter(kept)])
    yield from count_part(ratings["item"], ratings["rating"].to_numpy(), first, parts, **paired)


def _sample_of(draft: Draft) -> Location:
    """Under --max-user-ratings, the ratings that form pairs. The model keeps all, for queries."""
    return draft.writer.scratch / "sample"
