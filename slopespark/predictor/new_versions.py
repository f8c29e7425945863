"""`Predictor.fit` and `Predictor.save`."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from slopespark.batch.local_input import Read, read_files
from slopespark.batch.training.local_steps import (
    ROWS,
    Joined,
    join_by_user,
    sum_tiles,
    write_ratings,
    write_sums,
)
from slopespark.batch.training.steps import trained_manifest
from slopespark.errors import InputError, ModelError
from slopespark.filesystems.locations import PathLike, location_of
from slopespark.formats.columns import ratings_shape
from slopespark.formats.doubts import judge_ratings
from slopespark.formats.readers.item_files import read_titles
from slopespark.formats.readers.memory_tables import TABLE, read_table
from slopespark.formats.readers.pieces import plan_pieces
from slopespark.model.draft import new_draft
from slopespark.model.ledger import read_ledger, warn_of_left_out
from slopespark.model.manifest import Manifest, now
from slopespark.model.tables import DEVIATIONS
from slopespark.model.version import Version, current_name
from slopespark.options import FitOptions
from slopespark.predictor.live import Live


@dataclass(frozen=True)
class Fitted:
    """The tables of a model in memory. It can be indexed like a Version."""

    manifest: Manifest
    tables: dict[str, list[pa.Table]]

    def scan(
        self, table: str, columns: list[str] | None = None, share: slice = slice(None)
    ) -> Iterator[pa.RecordBatch]:
        for part in self.tables[table][share]:
            yield from part.select(columns or part.column_names).to_batches()

    def largest(self) -> dict[str, float]:
        parts = self.tables["deviations"]
        return {
            name: max((float(np.abs(part[name].to_numpy()).max()) for part in parts), default=0)
            for name in DEVIATIONS.names
        }

    def items(self) -> pa.Table:
        return self.tables["items"][0].combine_chunks()


def fit(source: Any, options: FitOptions) -> Fitted:
    began, shape = now(), ratings_shape(options)
    if isinstance(source, str | os.PathLike):
        read = read_files(plan_pieces([source], shape, options), options)
    else:
        read = Read.of(TABLE, read_table(source, shape, options))
    read.require_usable(options)
    good, titles = read.good, read_titles(options)
    statistics = (joined := join_by_user({ROWS: read.batches}, options.duplicates)).statistics
    judge_ratings(read.name, statistics.overview, options, read.by_order)
    return in_memory(
        joined,
        titles,
        options,
        (good - statistics.from_files, read.unrated, len(read.faults)),
        began,
    )


def in_memory(
    joined: Joined,
    titles: pa.Table | None,
    options: FitOptions,
    unused: tuple[int, ...] = (),
    began: str = "",
) -> Fitted:
    """`unused` counts the rows that were duplicates, unrated and skipped."""
    tiles, blocks = sum_tiles(joined, lambda _, tables: list(tables))
    tables = {
        "items": [joined.statistics.items_table(titles)],
        "ratings": [part.ratings for part in joined.parts],
        "deviations": [table for tile in tiles for table in tile],
    }
    counts = joined.statistics.counts(sum(map(len, tables["deviations"])), *unused)
    manifest = trained_manifest(
        options, joined.statistics, counts, joined.part_count, blocks, {}, began
    )
    return Fitted(manifest, tables)


def save(live: Live, model: PathLike, journals: dict[str, int], basis: str | None) -> Version:
    """Publish the ratings of a Predictor as a version, summing their pairs anew."""
    current = current_name(location_of(model))
    if basis and current and current != basis:
        raise ModelError(
            f"{model}: this Predictor builds on version {basis}, and saving it would undo version "
            f"{current}. Open the model anew and repeat the changes, or pass replace=True."
        )
    if not len(rows := pa.concat_tables(_all_ratings(live))):
        raise InputError("There are no ratings left to save. Add some first.")
    undated = rows.append_column("timestamp", pa.nulls(len(rows)))
    statistics = (joined := join_by_user({ROWS: [undated]}, "latest")).statistics
    titles = pa.table({"item": live.ids, "title": pa.array(live.titles, pa.string())})
    low, high = statistics.observed
    scale = live.manifest.scale
    added = statistics.total("ratings") - live.manifest.counts.ratings if journals else 0
    with new_draft(model, current and basis) as draft:
        if not (current and basis):
            warn_of_left_out(read_ledger(draft.folder), journals)
        write_ratings(draft, joined)
        pairs, blocks = write_sums(draft, joined, titles if any(live.titles) else None)
        manifest = replace(
            live.manifest,
            scale=scale._replace(low=min(scale.low, low), high=max(scale.high, high)),
            decimals=statistics.decimals,
            counts=statistics.counts(pairs),
            user_parts=joined.part_count,
            blocks=blocks,
            options=live.manifest.options | {"min_count": None, "max_user_ratings": None},
            update=None,
            journals=journals,
            from_journals=live.manifest.from_journals + added,
        )
        return draft.publish(manifest)


def _all_ratings(live: Live) -> Iterator[pa.Table]:
    users, ids = live.users(), pa.array(live.ids, pa.string())
    for start in range(0, len(users), 10_000):
        some = users[start : start + 10_000]
        items, values = zip(*map(live.ratings_of, some), strict=True)
        owners = pa.array(some).take(np.repeat(np.arange(len(some)), list(map(len, items))))
        columns = [owners, ids.take(np.concatenate(items)), np.concatenate(values)]
        yield pa.table(columns, ["user", "item", "rating"])
