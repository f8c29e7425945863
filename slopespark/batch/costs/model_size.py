"""The size of `deviations`, from the pairs among a sample of the items."""

import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slopespark.batch.rating_columns import indices_of, user_starts
from slopespark.batch.rounds import tile_sums
from slopespark.batch.runner import ROWS, Message, Runner, Streams, collect_reports, report
from slopespark.batch.statistics import Statistics
from slopespark.batch.tiles import frequent, send_to_tiles
from slopespark.core.arrays import Ints, run_starts
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.training.tiling import Tiling, most_pairs
from slopespark.errors import InputError
from slopespark.model.draft import Draft
from slopespark.model.tables import DEVIATIONS, RATINGS, write_parquet

PAIRS_SAMPLED = 2_000_000
RATINGS_SAMPLED = 8_000_000
FEWEST_ITEMS_SAMPLED = 200
MOST_BYTES_PER_PAIR = 56  # Of the columns as they are, which Parquet never much exceeds.


class PairsSize(NamedTuple):
    pairs: int
    bytes: int


def estimate_pairs(
    runner: Runner, draft: Draft, statistics: Statistics, source: str, min_count: int | None
) -> PairsSize:
    """A share f of the items has about f^2 of the pairs. `source` is the table of the ratings."""
    ids = statistics.items["id"].take(_sampled_items(statistics))
    tiling = Tiling(np.array([0, len(ids)]))
    parts = draft.part_numbers(source)
    decimals = statistics.decimals

    def send_sample(task: int) -> Iterator[Message]:
        ratings = draft.read(source, parts[task], RATINGS.names)
        items = indices_of(ratings["item"], ids)
        is_sampled = items != UNKNOWN
        first = run_starts(user_starts(ratings).cumsum()[is_sampled])
        columns = ratings.select(["rating", "polarity"]).filter(is_sampled)
        return send_to_tiles(tiling, first, items[is_sampled], columns)

    def measure(tile: int, received: Streams) -> Iterator[Message]:
        sums = frequent(tile_sums(tiling, tile, received[ROWS], decimals), min_count)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "sample.parquet")
            pairs = write_parquet(file, DEVIATIONS, sums)
            yield report(pairs=pairs, bytes=file.stat().st_size if pairs else 0)

    with runner.step(f"Summing the pairs of {len(ids):,} items, to learn the model's size"):
        found = collect_reports(
            runner.tasks(len(parts), send_sample).shuffle_as_streams(1, measure)
        )
    factor = (len(statistics.items) / len(ids)) ** 2
    return PairsSize(
        *(round(factor * sum(one[name] for one in found)) for name in PairsSize._fields)
    )


def require_room(
    runner: Runner, draft: Draft, statistics: Statistics, source: str, min_count: int | None
) -> None:
    """Refuse a model that would not fit its disk. A remote store is taken to have room."""
    if not isinstance(draft.path, Path):
        return
    free = shutil.disk_usage(draft.path).free
    if most_pairs(statistics.per_item("partners")) * MOST_BYTES_PER_PAIR <= free:
        return
    size = estimate_pairs(runner, draft, statistics, source, min_count)
    if size.bytes > free:
        raise InputError(
            f"{draft.folder}: the model's {size.pairs:,} or so item pairs would take about "
            f"{size.bytes / 1e6:,.0f} MB, and this disk has {free / 1e6:,.0f} MB free. Free some "
            "space, or keep fewer pairs with --min-count or --max-user-ratings."
        )


def _sampled_items(statistics: Statistics) -> Ints:
    """At even steps along the order of their popularity, so that each kind has its share."""
    partners = statistics.per_item("partners")
    for_the_pairs = math.sqrt(PAIRS_SAMPLED / max(most_pairs(partners), 1))
    share = min(for_the_pairs, RATINGS_SAMPLED / statistics.total("ratings"))
    count = min(max(round(share * len(partners)), FEWEST_ITEMS_SAMPLED), len(partners))
    places = ((np.arange(count) + 0.5) * len(partners) / count).astype(np.int64)
    return np.sort(np.argsort(partners, kind="stable")[places])
