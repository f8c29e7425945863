"""The update job: fold changed ratings into the next version.

The changes go to the parts of `ratings` that hold their users. Each tile then streams its old sums,
takes out those users' old pairs, and adds their new ones.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from slopespark.batch.inputs import Input, load
from slopespark.batch.partitions import to_parts
from slopespark.batch.statistics import Statistics, indices_of, with_polarity
from slopespark.batch.tiles import send_to_tiles
from slopespark.batch.training.counting import count_part, gather_statistics
from slopespark.batch.training.engines import run_writing, sum_pairs
from slopespark.batch.training.gate import check_gate
from slopespark.batch.training.holdout import holdout_error
from slopespark.batch.training.journal_input import load_journal
from slopespark.batch.training.steps import tile_sums
from slopespark.core.arrays import Ints, run_starts
from slopespark.core.scale import Scale
from slopespark.core.training.pair_sums import Sums, added, can_subtract, settled
from slopespark.core.training.tiling import Tiling
from slopespark.errors import InputError
from slopespark.filesystems.locations import Location, PathLike, location_of, open_parquet
from slopespark.formats.change_files import applied, forgetting, refuse_every_user, since_forgetting
from slopespark.formats.columns import changes_shape
from slopespark.formats.duplicates import one_per_user_and_item, ranks
from slopespark.formats.stray_changes import ALL_ITEMS
from slopespark.journal.staged_changes import FORGOTTEN, JOURNAL
from slopespark.model.draft import Draft, new_draft
from slopespark.model.folder import SKIPPED, prune
from slopespark.model.ledger import remember
from slopespark.model.manifest import Manifest
from slopespark.model.parts import not_shared, part_path
from slopespark.model.tables import RATINGS
from slopespark.model.version import Version, published
from slopespark.options import UpdateOptions
from slopespark.spark import spark_runner
from slopespark.spark.actions import step
from slopespark.spark.spark_runner import ROWS, Mail, Parcel

log = logging.getLogger(__name__)

BEFORE, AFTER = "before", "after"


def run_update(
    spark: SparkSession,
    changes: Input | None,
    titles: pa.Table | None,
    model: PathLike,
    options: UpdateOptions,
) -> Version:
    """Publish the next version, or return the current one if the changes change nothing."""
    if changes is None and options.journal is None:
        raise InputError("There is nothing to fold in. Give changes, or a --journal.")
    folder = location_of(model).absolute()  # Executors have working directories of their own.
    with published(folder) as old, new_draft(folder, old.name) as draft, ExitStack() as stack:
        old.manifest.require_all_pairs(old.folder)
        old.verify()
        manifest = old.manifest
        if options.scale and options.scale != manifest.scale:
            raise InputError(f"The model's scale is {manifest.scale}. To change it, train again.")
        if options.implicit and not manifest.implicit:
            raise InputError("The model was trained on ratings, not events. Leave out --implicit.")
        scale = manifest.scale if manifest.scale_declared else None
        options = replace(options, scale=scale, implicit=manifest.implicit)
        inputs, staged = load_journal(spark, stack, draft, old, options)
        if changes is not None:
            inputs[ROWS] = stack.enter_context(
                load(spark, changes, changes_shape(options), options)
            )
            inputs[ROWS].save_skipped(draft.path / f"{SKIPPED}-{ROWS}.csv")
        sent, journals = (
            _one_for_each(spark, manifest.user_parts),
            manifest.journals | staged.positions,
        )
        for some in to_parts(inputs, manifest.user_parts):
            sent = sent.union(some)
        can_forget = pc.index(old.items()["id"], ALL_ITEMS).as_py() < 0
        merging = partial(_merge_part, old, draft, options, can_forget)
        merged = stack.enter_context(
            spark_runner.kept(spark_runner.deliver(sent, manifest.user_parts, merging))
        )
        with step(spark, "Merging the changes into the ratings"):
            statistics = gather_statistics(
                merged.where(~merged.label.isin(BEFORE, AFTER)), manifest.user_parts
            )
        if not statistics.total("changed") and titles is None and journals == manifest.journals:
            log.info("Nothing changed, so version %s stays current", old.name)
            remember(old.folder, staged.seen)
            return old
        draft.commit("ratings", statistics.total("ratings"))
        check_gate(draft, statistics, options, partial(holdout_error, spark, manifest.scheme))
        draft.write("items", 0, [statistics.items_table(_titles(old, titles))])
        if manifest.blocks is None:
            log.warning("The self-join engine wrote no tiles, so all pairs are summed this once")
            pairs, blocks = sum_pairs(spark, draft, statistics)
        elif not _can_follow(old, statistics):
            log.warning("The sums are too large to subtract from exactly, so all are summed anew")
            pairs, blocks = sum_pairs(spark, draft, statistics)
        else:
            pairs, blocks = _update_tiles(merged, old, draft, statistics)
        following = Manifest(
            scale=options.scale or statistics.observed,
            decimals=statistics.decimals,
            options=manifest.options,
            counts=statistics.counts(pairs),
            user_parts=manifest.user_parts,
            blocks=blocks,
            update={"from": old.name, "users": statistics.total("changed")},
            journals=journals,
            from_journals=manifest.from_journals + statistics.total("from_journal"),
            trained=manifest.trained,
        )
        version = draft.publish(following)
    remember(version.folder, staged.seen)
    prune(version.folder, options.keep)
    return version


def _one_for_each(spark: SparkSession, addresses: int) -> DataFrame:
    """A parcel for each address, so that its task runs even if nothing else comes."""
    note = pa.table({"wake": [True]})
    return spark_runner.from_tasks(
        spark, 1, lambda _: (Parcel(n, note, "wake") for n in range(addresses))
    )


def _merge_part(
    old: Version, draft: Draft, options: UpdateOptions, can_forget: bool, part: int, mail: Mail
) -> Iterator[Parcel]:
    """Write a part's new ratings. Yield its statistics, and its changed users before and after."""
    file = _part_of(old, "ratings", part)
    rows = open_parquet(file).read() if file else RATINGS.empty_table()
    named = [mail[label]["user"] for label in (ROWS, JOURNAL, FORGOTTEN) if label in mail]
    touched = pc.is_in(
        rows["user"], pa.chunked_array([c for n in named for c in n.chunks], pa.string())
    )
    before = rows.filter(touched)
    after, from_journal = _changed(before, mail, options, can_forget)
    rows = pa.concat_tables([rows.filter(pc.invert(touched)), after])
    draft.attempt("ratings", part, [rows])
    first = run_starts(ranks(rows["user"]))
    yield from count_part(rows["item"], rows["rating"].to_numpy(), first, old.manifest.user_parts)

    both = pa.concat_tables([before, after]).group_by(["user", "item", "rating"], use_threads=False)
    differing = (
        both.aggregate([([], "count_all")]).filter(pc.field("count_all") == 1)["user"].unique()
    )
    yield spark_runner.report(changed=len(differing), from_journal=from_journal)
    if len(before):
        yield spark_runner.report(old_range=list(pc.min_max(before["rating"]).as_py().values()))
    for label, table in [(BEFORE, before), (AFTER, after)]:
        yield Parcel(part, table.filter(pc.is_in(table["user"], differing)), label)


def _changed(
    before: pa.Table, mail: Mail, options: UpdateOptions, can_forget: bool
) -> tuple[pa.Table, int]:
    """The ratings after the files' changes and then the journal's, and how many more that adds."""
    rows = before
    if ROWS in mail:
        if options.bad_rows == "error":
            refuse_every_user(mail[ROWS], before)
        changes = since_forgetting(mail[ROWS]) if can_forget else mail[ROWS]
        changes, _ = one_per_user_and_item(changes, options.duplicates)
        rows, _ = applied(rows, changes, forgetting(changes) if can_forget else None)
    after, first = applied(rows, mail.get(JOURNAL), mail.get(FORGOTTEN))
    return with_polarity(after, first).cast(RATINGS), len(after) - len(rows)


def _titles(old: Version, new: pa.Table | None) -> pa.Table | None:
    kept = old.items().select(["id", "title"]).drop_null().rename_columns(["item", "title"])
    titles = pa.concat_tables([new, kept.cast(new.schema)]) if new is not None else kept
    return titles if len(titles) else None


def _can_follow(old: Version, statistics: Statistics) -> bool:
    """Whether the old sums and the changes give the sums of a retrain."""
    ends = [
        *statistics.observed,
        *(end for r in statistics.reports for end in r.get("old_range", [])),
    ]
    before, after = old.manifest.decimals, statistics.decimals
    decimals = None if before is None or after is None else max(before, after)
    raters = int(old.items()["count"].to_numpy().max()) + statistics.total("changed")
    return can_subtract(raters, Scale(min(ends), max(ends)), statistics.observed, decimals)


def _update_tiles(
    merged: DataFrame, old: Version, draft: Draft, statistics: Statistics
) -> tuple[int, list[int]]:
    # Work on the indices of all items, old and new. Ids keep their order, and so do the pairs.
    old_ids, new_ids = old.items()["id"], statistics.items["id"]
    ids = pa.chunked_array([pa.chunked_array(old_ids.chunks + new_ids.chunks).unique().sort()])
    from_old, to_new = indices_of(old_ids, ids), indices_of(ids, new_ids)
    bounds = np.append(from_old, len(ids))[old.manifest.blocks]
    bounds[0] = 0
    tiling, decimals, old_decimals = Tiling(bounds), statistics.decimals, old.manifest.decimals

    def send(part: int, mail: Mail) -> Iterator[Parcel]:
        for label, rows in mail.items():
            first, items = run_starts(ranks(rows["user"])), indices_of(rows["item"], ids)
            yield from send_to_tiles(
                tiling, first, items, rows.select(["rating", "polarity"]), label
            )

    def rewrite(tile: int, mail: Mail) -> Iterator[Parcel]:
        batches = (_renumbered(b, from_old) for b in _stored(_part_of(old, "deviations", tile)))
        sums: Iterator[Sums] = batches
        for label, sign, places in [(AFTER, 1, decimals), (BEFORE, -1, old_decimals)]:
            if label in mail:
                sums = added(sums, tile_sums(tiling, tile, mail[label], places), sign)
        tables = (pa.table(_renumbered(settled(batch, decimals), to_new)) for batch in sums)
        yield spark_runner.report(rows=draft.attempt("deviations", tile, tables))

    tiles = len(tiling.tiles)
    sent = spark_runner.take_up(merged.where(merged.label.isin(BEFORE, AFTER)), send)
    job = spark_runner.deliver(
        sent.union(_one_for_each(merged.sparkSession, tiles)), tiles, rewrite
    )
    pairs = run_writing(job, draft, f"Updating the pairs of {statistics.total('changed'):,} users")
    return pairs, np.append(0, np.cumsum(to_new >= 0))[bounds].tolist()


def _part_of(old: Version, table: str, number: int) -> Location | None:
    """The manifest says whether there is one, since a task may fail to see it."""
    if (file := part_path(old.path / table, number)) not in old.parts(table):
        return None
    if not file.is_file():
        raise not_shared(file)
    return file


def _stored(file: Location | None) -> Iterator[Sums]:
    if file:
        for batch in open_parquet(file).iter_batches(1 << 19, use_threads=False):
            yield {name: batch[name].to_numpy() for name in batch.schema.names}


def _renumbered(batch: Sums, indices: Ints) -> Sums:
    return batch | {name: indices.take(batch[name]) for name in ("item_a", "item_b")}
