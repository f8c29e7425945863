"""The scoring job: predictions for given pairs, or a top-N list for each user or item.

Tasks divide the users or items, and answer from the same memory-mapped index as the Predictor.
"""

import logging
import math
from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.batch.inputs import Input, load
from slopespark.batch.partitions import by_user, parts_for
from slopespark.batch.scoring import answers
from slopespark.batch.statistics import indices_of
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
from slopespark.spark import spark_runner
from slopespark.spark.actions import cores, step
from slopespark.spark.spark_runner import ROWS, Mail, Parcel

log = logging.getLogger(__name__)

LISTS_PER_TASK = 50_000


def run_scoring(
    spark: SparkSession,
    version: Version,
    asked: Input | None,
    output: Location,
    options: ScoreOptions,
) -> int:
    """Write the folder `output`, and count its rows. `asked` has pairs, or users to list for."""
    version = Version(version.path.absolute(), version.manifest)
    manifest, allowed = version.manifest, _allowed_items(version, options)
    if not (options.top or options.similar) or (options.top and options.rank_by == "rating"):
        manifest.require_ratings()
    scheme = scheme_named(options.scheme or manifest.scheme)
    tasks = list_tasks(spark, manifest.counts.items if options.similar else manifest.counts.users)
    with new_parquet_folder(output, options.overwrite) as folder, ExitStack() as stack:
        writer = PartWriter.into(folder)

        def write(part: int, mail: Mail | None = None) -> list[Parcel]:
            index = answers.index_in_task(version)
            tables: Iterable[pa.Table]
            if options.similar:
                items = range(part, len(index.items), tasks)
                schema, tables = (
                    answers.SIMILAR,
                    answers.similar_items(index, items, options.similar, allowed),
                )
            elif mail and not options.top:
                schema, tables = (
                    answers.PREDICTIONS,
                    [answers.predictions(index, mail[ROWS], scheme)],
                )
            else:
                users = (
                    mail[ROWS]["user"].unique().to_pylist()
                    if mail
                    else index.user_ids(index.users[part::tasks])
                )
                schema, tables = answers.LISTS, answers.lists(index, users, options, allowed)
            return [spark_runner.report(rows=writer.attempt(folder, part, schema, tables))]

        if asked is None:
            job = spark_runner.from_tasks(spark, tasks, write)
        else:
            loaded = stack.enter_context(
                load(spark, asked, USERS if options.top else PAIRS, options)
            )
            loaded.save_skipped(folder / "_skipped.csv", shown_as=output / "_skipped.csv")
            job = by_user({ROWS: loaded}, parts_for({ROWS: loaded}), write)
        with step(spark, "Scoring"):
            rows: int = sum(report["rows"] for report in spark_runner.reports(job))
        writer.commit(folder, rows)
        writer.close()
    return rows


def list_tasks(spark: SparkSession, lists: int) -> int:
    at_once = cores(spark)
    return min(math.ceil(lists / 100), at_once * math.ceil(lists / LISTS_PER_TASK / at_once))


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
