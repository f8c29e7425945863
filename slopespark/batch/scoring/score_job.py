"""The scoring job: predictions for given pairs, or a top-N list for each user or item.

Tasks divide the users or items, and answer from the same memory-mapped index as the Predictor.
"""

import logging
import math
from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from slopespark.batch.inputs import Input
from slopespark.batch.loaded_rows import load
from slopespark.batch.partitions import by_user, partitions_for
from slopespark.batch.rating_columns import indices_of
from slopespark.batch.runner import ROWS, Message, Received, Runner, collect_reports, report
from slopespark.batch.scoring import answers
from slopespark.batch.scoring.answers import index_in_task
from slopespark.core.arrays import Bools
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.schemes import scheme_named
from slopespark.filesystems.locations import Location
from slopespark.filesystems.output import new_parquet_folder
from slopespark.formats.columns import PAIRS, USERS
from slopespark.formats.readers.item_files import read_item_ids
from slopespark.model.parts import PartWriter
from slopespark.model.version import Version
from slopespark.options import ScoreOptions

log = logging.getLogger(__name__)

FEWEST_LISTS_PER_TASK = 100
MOST_LISTS_PER_TASK = 50_000


def run_scoring(
    runner: Runner, version: Version, asked: Input | None, output: Location, options: ScoreOptions
) -> int:
    """Write the folder `output`, and count its rows. `asked` has pairs, or users to list for."""
    version = Version(version.path.absolute(), version.manifest)
    manifest = version.manifest
    allowed = _allowed_items(version, options)
    of_pairs = not (options.top or options.similar)
    if of_pairs:
        manifest.require_ratings()
    if options.top:
        manifest.require_ranking(options.rank_by or manifest.rank_by)
    scheme = scheme_named(options.scheme or manifest.scheme)
    lists = manifest.counts.items if options.similar else manifest.counts.users
    tasks = list_tasks(runner.cores(), lists)

    with new_parquet_folder(output, options.overwrite) as folder, ExitStack() as stack:
        writer = PartWriter.into(folder)

        def write(part: int, schema: pa.Schema, tables: Iterable[pa.Table]) -> list[Message]:
            return [report(rows=writer.attempt(folder, part, schema, tables))]

        def list_for_all(task: int) -> list[Message]:
            index = index_in_task(version)
            if options.similar:
                items = range(task, len(index.items), tasks)
                similar = answers.similar_items(index, items, options.similar, allowed)
                return write(task, answers.SIMILAR, similar)
            users = index.user_ids(index.users[task::tasks])
            return write(
                task, answers.list_schema(options), answers.lists(index, users, options, allowed)
            )

        def answer_asked(partition: int, received: Received) -> list[Message]:
            index = index_in_task(version)
            if of_pairs:
                predictions = answers.predictions(index, received[ROWS], scheme)
                return write(partition, answers.PREDICTIONS, [predictions])
            users = received[ROWS]["user"].unique().to_pylist()
            return write(
                partition,
                answers.list_schema(options),
                answers.lists(index, users, options, allowed),
            )

        if asked is None:
            job = runner.tasks(tasks, list_for_all)
        else:
            loaded = stack.enter_context(load(runner, asked, PAIRS if of_pairs else USERS, options))
            loaded.save_skipped(folder / "_skipped.csv", shown_as=output / "_skipped.csv")
            partitions = partitions_for(runner, loaded.good)
            job = by_user({ROWS: loaded.rows}, partitions).shuffle(partitions, answer_asked)
        with runner.step("Scoring"):
            rows: int = sum(written["rows"] for written in collect_reports(job))
        writer.commit(folder, rows)
        writer.close()
    return rows


def list_tasks(cores: int, lists: int) -> int:
    waves = math.ceil(lists / MOST_LISTS_PER_TASK / cores)
    return min(waves * cores, math.ceil(lists / FEWEST_LISTS_PER_TASK))


def _allowed_items(version: Version, options: ScoreOptions) -> Bools:
    """By item, and then for UNKNOWN: whether a list may hold it."""
    allowed = np.full(version.manifest.counts.items + 1, options.candidates is None)
    for name, allows in [("candidates", True), ("exclude", False)]:
        if file := getattr(options, name):
            found = indices_of(read_item_ids(file, options, f"--{name}"), version.items()["id"])
            if unknown := int((found == UNKNOWN).sum()):
                log.warning(
                    "%s: %d of the %d items are not in the model", file, unknown, len(found)
                )
            allowed[found] = allows
    allowed[UNKNOWN] = False
    return allowed
