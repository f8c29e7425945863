"""Make a model's tables in this process, by the steps of the Spark job, with threads for tasks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from slopespark.batch.statistics import (
    Statistics,
    indices_of,
    measure_part,
    sum_per_item,
    with_polarity,
)
from slopespark.batch.training.steps import (
    divided_by_id,
    forming_pairs,
    frequent,
    part_count,
    routed,
    tile_sums,
)
from slopespark.core.arrays import Bools, run_starts
from slopespark.core.training.tiling import plan_tiles
from slopespark.formats.change_files import settled
from slopespark.formats.duplicates import ranks
from slopespark.host.platforms import cores
from slopespark.journal.staged_changes import FORGOTTEN, JOURNAL
from slopespark.model.draft import Draft

Result = TypeVar("Result")
ROWS = "rows"


class Part(NamedTuple):
    """Some whole users."""

    number: int
    ratings: pa.Table
    paired: pa.Table  # Those of the ratings that form pairs.
    first: Bools  # Where each user starts among those.


class Joined(NamedTuple):
    parts: list[Part]  # Those that have ratings.
    part_count: int
    statistics: Statistics


def on_all_cores(work: Callable[[Any], Result], tasks: Iterable[Any]) -> list[Result]:
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, tasks))


def join_by_user(
    inputs: dict[str, list[pa.Table]], duplicates: str, max_user_ratings: int | None = None
) -> Joined:
    """`inputs` has the batches of ROWS, and may have those of a journal. It is used up."""
    count = part_count(sum(len(batch) for some in inputs.values() for batch in some), cores())
    mail: dict[int, dict[str, list[pa.Table]]] = defaultdict(lambda: defaultdict(list))
    for label, batches in inputs.items():
        while some := batches[: 4 * cores()]:
            del batches[: len(some)]
            for shares in on_all_cores(lambda rows: list(divided_by_id(rows, "user", count)), some):
                for number, share in shares:
                    mail[number][label].append(share)
    sums, reports = {}, {}

    def settle(number: int) -> Part | None:
        own = {label: pa.concat_tables(some) for label, some in mail.pop(number).items()}
        ratings, first, added = settled(
            own.get(ROWS), duplicates, own.get(JOURNAL), own.get(FORGOTTEN)
        )
        reports[number] = {"from_journal": added}
        if not len(ratings):
            return None
        ratings, extra = with_polarity(ratings, first), {}
        part = Part(number, ratings, ratings, first)
        if max_user_ratings:
            kept, extra["partners"] = forming_pairs(ratings, first, max_user_ratings)
            paired = ratings.filter(kept)
            part = Part(number, ratings, paired, run_starts(ranks(paired["user"])))
        sums[number], report = measure_part(
            ratings["item"], ratings["rating"].to_numpy(), first, **extra
        )
        reports[number] |= report
        return part

    parts = [part for part in on_all_cores(settle, sorted(mail)) if part]
    items = pa.table({})
    if parts:
        items = sum_per_item(pa.concat_tables(sums[part.number] for part in parts)).sort_by("id")
    return Joined(parts, count, Statistics(items.combine_chunks(), list(reports.values())))


def sum_tiles(
    joined: Joined, keep: Callable[[int, Iterator[pa.Table]], Result], min_count: int | None = None
) -> tuple[list[Result], list[int]]:
    """What `keep` makes of each tile's number and pairs, and the bounds of the blocks."""
    statistics = joined.statistics
    shares: dict[int, list[pa.Table]] = defaultdict(list)
    tiling = plan_tiles(statistics.per_item("count"), statistics.per_item("partners"), cores())

    def send(part: Part) -> list[tuple[int, pa.Table]]:
        items = indices_of(part.paired["item"], statistics.items["id"])
        return list(routed(tiling, part.first, items, part.paired.select(["rating", "polarity"])))

    def sum_tile(tile: int) -> Result:
        sums = tile_sums(tiling, tile, pa.concat_tables(shares.pop(tile)), statistics.decimals)
        return keep(tile, frequent(sums, min_count))

    for sent in on_all_cores(send, joined.parts):
        for tile, share in sent:
            shares[tile].append(share)
    return on_all_cores(sum_tile, sorted(shares)), tiling.bounds.tolist()


def write_ratings(draft: Draft, joined: Joined) -> None:
    on_all_cores(lambda part: draft.write("ratings", part.number, [part.ratings]), joined.parts)


def write_sums(
    draft: Draft, joined: Joined, titles: pa.Table | None, min_count: int | None = None
) -> tuple[int, list[int]]:
    """Write `items` and `deviations`. Returns the number of pairs, and the bounds of the blocks."""
    draft.write("items", 0, [joined.statistics.items_table(titles)])
    rows, blocks = sum_tiles(joined, lambda n, some: draft.write("deviations", n, some), min_count)
    if not rows:
        draft.write("deviations", 0, [])  # Readers of Parquet need a file to learn the columns.
    return sum(rows), blocks
