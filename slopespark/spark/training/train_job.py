"""The training job, from ratings to a published version."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.core.training.capping import capped
from slopespark.formats.change_files import applied
from slopespark.formats.columns import ratings_shape
from slopespark.formats.duplicates import one_per_user_and_item
from slopespark.formats.values import warn_if_constant
from slopespark.options import TrainOptions
from slopespark.places import PathLike, Place
from slopespark.spark.runtime import parcels
from slopespark.spark.runtime.by_user import by_user, parts_for
from slopespark.spark.runtime.parcels import ROWS, Mail, Parcel
from slopespark.spark.runtime.reading import Input, load
from slopespark.spark.runtime.steps import step
from slopespark.spark.training.counting import count_part, take_census
from slopespark.spark.training.engines import sum_pairs
from slopespark.spark.training.holdout import holdout_error
from slopespark.spark.training.journal_mail import load_journal
from slopespark.store import tables
from slopespark.store.census import fingerprints_of, with_polarity
from slopespark.store.draft import Draft, new_draft
from slopespark.store.folder import SKIPPED, prune
from slopespark.store.folding import FORGOTTEN, JOURNAL
from slopespark.store.gate import check_gate
from slopespark.store.manifest import Manifest, now
from slopespark.store.version import Version


def run_training(
    spark: SparkSession,
    source: Input,
    titles: pa.Table | None,
    model: PathLike | Place,
    options: TrainOptions,
) -> Version:
    with new_draft(model) as draft:
        trained = now()
        with ExitStack() as stack:
            inputs, journals = load_journal(spark, stack, draft, None, options)
            loaded = stack.enter_context(load(spark, source, ratings_shape(options), options))
            loaded.save_skipped(draft.path / f"{SKIPPED}.csv")
            good, unrated, bad = map(loaded.count, ("good", "unrated", "bad"))
            parts = parts_for(inputs := inputs | {ROWS: loaded})
            write_part = partial(_write_part, draft, options, parts)
            with step(spark, f"Joining {good:,} ratings by user"):
                census = take_census(by_user(inputs, parts, write_part), parts)
        draft.commit("ratings", census.total("ratings"))
        if options.max_user_ratings:
            draft.writer.commit(_sample_of(draft))
        check_gate(draft, census, options, partial(holdout_error, spark, options.scheme))
        warn_if_constant(loaded.name, census.observed, options)
        draft.write("items", 0, [census.items_table(titles)])
        pairs, blocks = sum_pairs(
            spark,
            draft,
            census,
            options.engine,
            _sample_of(draft) if options.max_user_ratings else None,
            options.min_count or 1,
        )
        manifest = Manifest(
            scale=options.scale or census.observed,
            decimals=census.decimals,
            options=asdict(options),
            counts=census.counts(pairs, good - census.from_files, unrated, bad),
            user_parts=parts,
            blocks=blocks,
            journals=journals,
            from_journals=census.total("from_journal"),
            trained=trained,
        )
        version = draft.publish(manifest)
    prune(version.folder, options.keep)
    return version


def _write_part(
    draft: Draft, options: TrainOptions, parts: int, part: int, mail: Mail
) -> Iterator[Parcel]:
    ratings = None
    if ROWS in mail:
        ratings, first = one_per_user_and_item(mail[ROWS], options.duplicates)
    if ratings is None or len(mail) > 1:
        from_files = len(ratings or ())
        ratings, first = applied(ratings, mail.get(JOURNAL), mail.get(FORGOTTEN))
        yield parcels.report(from_journal=len(ratings) - from_files)
    ratings = with_polarity(ratings, first)
    draft.attempt("ratings", part, [ratings])
    paired = {}
    if options.max_user_ratings:
        keys = fingerprints_of(ratings["user"], b"user") ^ fingerprints_of(ratings["item"], b"item")
        kept, users = capped(first, keys, options.max_user_ratings), np.cumsum(first) - 1
        draft.writer.attempt(_sample_of(draft), part, tables.RATINGS, [ratings.filter(kept)])
        paired["partners"] = kept * (np.bincount(users[kept])[users] - 1)
    yield from count_part(ratings["item"], ratings["rating"].to_numpy(), first, parts, **paired)


def _sample_of(draft: Draft) -> Place:
    """Under --max-user-ratings, the ratings that form pairs. The model keeps all, for queries."""
    return draft.writer.scratch / "sample"
