"""`train --engine local`: the training job with no Spark and no Java."""

import logging
import threading
from functools import partial

import numpy as np
import pyarrow as pa

from slopespark.batch.local_input import read_files
from slopespark.batch.scoring.pair_predictions import predict_pairs
from slopespark.batch.statistics import rating_fingerprints
from slopespark.batch.training.gate import check_gate
from slopespark.batch.training.local_steps import ROWS, join_by_user, write_ratings, write_sums
from slopespark.batch.training.steps import load_kernel, trained_manifest
from slopespark.core.evaluation.splits import draws
from slopespark.core.schemes import scheme_named
from slopespark.errors import InputError
from slopespark.filesystems.locations import Location, PathLike, open_parquet
from slopespark.formats.columns import CHANGES
from slopespark.formats.doubts import judge_ratings
from slopespark.formats.layout import Piece
from slopespark.formats.readers.pieces import plan_pieces
from slopespark.index.index import Index
from slopespark.journal.staged_changes import stage_journal
from slopespark.model.draft import Draft, new_draft
from slopespark.model.folder import SKIPPED, prune
from slopespark.model.ledger import remember
from slopespark.model.manifest import now
from slopespark.model.parts import parts_in
from slopespark.model.version import Version
from slopespark.options import EvaluateOptions, FitOptions, TrainOptions
from slopespark.predictor.new_versions import in_memory

log = logging.getLogger(__name__)


def train_locally(
    pieces: list[Piece], titles: pa.Table | None, model: PathLike, options: TrainOptions
) -> Version:
    threading.Thread(target=load_kernel).start()  # It takes as long as the reading.
    with new_draft(model) as draft:
        began, staged = now(), stage_journal(options, draft, None)
        inputs = _journal(staged.files, draft, options)
        (read := read_files(pieces, options)).require_usable(options)
        read.save_skipped(draft.path / f"{SKIPPED}.csv")
        log.info("Joining %s ratings by user", f"{(good := read.good):,}")
        inputs[ROWS] = read.batches
        statistics = (
            joined := join_by_user(inputs, options.duplicates, options.max_user_ratings)
        ).statistics
        write_ratings(draft, joined)
        check_gate(draft, statistics, options, partial(_holdout_error, options.scheme))
        judge_ratings(read.name, statistics.overview, options, read.by_order)
        log.info("Summing %s rating pairs", f"{statistics.rating_pairs:,}")
        pairs, blocks = write_sums(draft, joined, titles, options.min_count)
        counts = statistics.counts(
            pairs, good - statistics.from_files, read.unrated, len(read.faults)
        )
        version = draft.publish(
            trained_manifest(
                options, statistics, counts, joined.part_count, blocks, staged.positions, began
            )
        )
    remember(version.folder, staged.seen)
    prune(version.folder, options.keep)
    return version


def _journal(
    files: dict[str, Location], draft: Draft, options: TrainOptions
) -> dict[str, list[pa.Table]]:
    inputs, plain = {}, options.for_journal()
    for label, file in files.items():
        read = read_files(plan_pieces([file], CHANGES, plain), plain)
        if options.bad_rows == "error":
            read.require_usable(plain)
        read.save_skipped(draft.path / f"{SKIPPED}-{label}.csv")
        inputs[label] = read.batches
    return inputs


def _holdout_error(scheme: str, version: Location) -> float:
    """The MAE that `evaluate --protocol holdout` gives, by way of a model of the training rows."""
    rows = pa.concat_tables(open_parquet(part).read() for part in parts_in(version / "ratings"))
    keys = rating_fingerprints(rows)
    known = draws(keys, EvaluateOptions.seed) < 1 - EvaluateOptions.test_fraction
    if known.all() or not known.any():
        raise InputError(
            f"{version}: too few ratings to hold some out. Leave out --max-error-growth."
        )
    training, test = rows.filter(known), rows.filter(~known)
    training = training.append_column("timestamp", pa.nulls(len(training)))
    index = Index.in_memory(
        in_memory(join_by_user({ROWS: [training]}, "latest"), None, FitOptions())
    )
    predicted = predict_pairs(index, test, scheme_named(scheme))["unclipped"]
    errors = np.clip(predicted, *index.manifest.scale) - test["rating"].to_numpy()
    return float(np.abs(errors).mean())
