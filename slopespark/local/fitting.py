"""Train in this process, with the kernel and the checks of the Spark job."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from slopespark.core.arrays import Bools
from slopespark.errors import InputError, ModelError
from slopespark.formats.bad_rows import Fault, refuse_unusable
from slopespark.formats.columnar import rows_of
from slopespark.formats.columns import by_name, ratings_shape
from slopespark.formats.duplicates import one_per_user_and_item
from slopespark.formats.item_files import read_titles
from slopespark.formats.values import check_rows, check_type, warn_if_constant
from slopespark.local.live import Live
from slopespark.options import FitOptions
from slopespark.places import PathLike, place_of
from slopespark.store.census import Census, indices_of, measure_part, with_polarity
from slopespark.store.draft import new_draft
from slopespark.store.manifest import Manifest, now
from slopespark.store.tables import DEVIATIONS
from slopespark.store.version import Version, current_name

_PLACE = "the table"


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


def fit(table: Any, options: FitOptions) -> Fitted:
    rows, unrated, bad = _checked(table, options)
    census, ratings, first = _measured(rows, options.duplicates)
    warn_if_constant(_PLACE, census.observed, options)
    deviations = list(_deviations(census, ratings, first))
    counts = census.counts(sum(map(len, deviations)), len(rows) - len(ratings), unrated, bad)
    scale, blocks = options.scale or census.observed, [0, len(census.items)]
    return Fitted(
        Manifest(
            scale,
            census.decimals,
            asdict(options),
            counts,
            user_parts=1,
            blocks=blocks,
            trained=now(),
        ),
        {
            "items": [census.items_table(read_titles(options))],
            "ratings": [ratings],
            "deviations": deviations,
        },
    )


def save(live: Live, model: PathLike, journals: dict[str, int], basis: str | None) -> Version:
    """Publish the ratings of a Predictor as a version, summing their pairs anew."""
    current = current_name(place_of(model))
    if basis and current and current != basis:
        raise ModelError(
            f"{model}: this Predictor builds on version {basis}, and saving it would undo version "
            f"{current}. Open the model anew and repeat the changes, or pass replace=True."
        )
    if not len(rows := live.all_ratings()):
        raise InputError("There are no ratings left to save. Add some first.")
    census, ratings, first = _measured(
        rows.append_column("timestamp", pa.nulls(len(rows))), "latest"
    )
    titles = pa.table({"item": live.ids, "title": pa.array(live.titles, pa.string())})
    low, high = census.observed
    scale = live.manifest.scale
    added = census.total("ratings") - live.manifest.counts.ratings if journals else 0
    with new_draft(model, current and basis) as draft:
        draft.write("ratings", 0, [ratings])
        draft.write("items", 0, [census.items_table(titles if any(live.titles) else None)])
        pairs = draft.write("deviations", 0, _deviations(census, ratings, first))
        manifest = replace(
            live.manifest,
            scale=scale._replace(low=min(scale.low, low), high=max(scale.high, high)),
            decimals=census.decimals,
            counts=census.counts(pairs),
            user_parts=1,
            blocks=[0, len(census.items)],
            options=live.manifest.options | {"min_count": None, "max_user_ratings": None},
            update=None,
            journals=journals,
            from_journals=live.manifest.from_journals + added,
        )
        return draft.publish(manifest)


def _checked(table: Any, options: FitOptions) -> tuple[pa.Table, int, int]:
    """The good rows, and the number of unrated and of bad ones."""
    try:
        names = list(map(str, getattr(table, "column_names", None) or table.columns))
    except AttributeError:
        raise InputError(
            f"The ratings are a {type(table).__name__}. Pass an Arrow table or a pandas DataFrame."
        ) from None
    positions, _ = by_name(names, ratings_shape(options), options, _PLACE)
    chosen = pa.table({role: _column(table, at) for role, at in positions.items()})
    for role, position in positions.items():
        check_type(role, chosen.field(role).with_name(names[position]), _PLACE)
    batches = rows_of(chosen.to_batches(), {role: role for role in positions})
    checked = [check_rows(rows, options, options.date_order) for rows in batches]
    bad = [row for batch in checked for row in batch.bad]
    good, unrated = sum(len(c.good) for c in checked), sum(c.unrated for c in checked)
    first = Fault(_PLACE, f"row {bad[0].line + 1}", *bad[0][1:]) if bad else None
    refuse_unusable(_PLACE, good, unrated, len(bad), first, options)
    return pa.concat_tables(batch.good for batch in checked), unrated, len(bad)


def _column(table: Any, position: int) -> pa.Array:
    if not hasattr(table, "iloc"):
        return table.column(position)
    series = table.iloc[:, position]
    try:
        return pa.array(series)
    except (pa.ArrowException, OverflowError):  # Numbers and text mixed, or beyond 64 bits.
        return pa.array(series.map(str, na_action="ignore"))


def _measured(rows: pa.Table, duplicates: str) -> tuple[Census, pa.Table, Bools]:
    ratings, first = one_per_user_and_item(rows, duplicates)
    sums, report = measure_part(ratings["item"], ratings["rating"].to_numpy(), first)
    return Census(sums.sort_by("id"), [report]), with_polarity(ratings, first), first


def _deviations(census: Census, ratings: pa.Table, first: Bools) -> Iterator[pa.Table]:
    """All pairs as one tile."""
    from slopespark.core.training.kernel import sum_tile

    items, every = indices_of(ratings["item"], census.items["id"]), range(len(census.items))
    values, polarity = (ratings[name].to_numpy() for name in ("rating", "polarity"))
    return map(pa.table, sum_tile(first, items, values, polarity, every, every, census.decimals))
