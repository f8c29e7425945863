"""The scoring job: predictions for given pairs, or a top-N list for every user.

Tasks divide the users, and answer from the same memory-mapped index as the Predictor.
"""

import math
from collections.abc import Iterable
from contextlib import ExitStack

import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.core.schemes import scheme_named
from slopespark.formats.columns import PAIRS
from slopespark.options import ScoreOptions
from slopespark.output import new_parquet_folder
from slopespark.places import Place
from slopespark.spark.runtime import parcels
from slopespark.spark.runtime.by_user import by_user, parts_for
from slopespark.spark.runtime.parcels import ROWS, Mail, Parcel
from slopespark.spark.runtime.reading import Input, load
from slopespark.spark.runtime.steps import cores, step
from slopespark.spark.scoring import batches
from slopespark.store.parts import PartWriter
from slopespark.store.version import Version

USERS_PER_TASK = 50_000


def run_scoring(
    spark: SparkSession, version: Version, pairs: Input | None, output: Place, options: ScoreOptions
) -> int:
    """Write the folder `output`, and count its rows."""
    version = Version(version.path.absolute(), version.manifest)
    scheme, tasks = (
        scheme_named(options.scheme or version.manifest.scheme),
        list_tasks(spark, version),
    )
    with new_parquet_folder(output, options.overwrite) as folder, ExitStack() as stack:
        writer = PartWriter.into(folder)

        def write(part: int, schema: pa.Schema, tables: Iterable[pa.Table]) -> list[Parcel]:
            return [parcels.report(rows=writer.attempt(folder, part, schema, tables))]

        def write_lists(task: int) -> list[Parcel]:
            index = batches.index_in_task(version)
            return write(
                task, batches.LISTS, batches.lists(index, index.users[task::tasks], options)
            )

        def write_predictions(part: int, mail: Mail) -> list[Parcel]:
            table = batches.predictions(batches.index_in_task(version), mail[ROWS], scheme)
            return write(part, batches.PREDICTIONS, [table])

        if pairs is None:
            job = parcels.from_tasks(spark, tasks, write_lists)
        else:
            loaded = stack.enter_context(load(spark, pairs, PAIRS, options))
            loaded.save_skipped(folder / "_skipped.csv", shown_as=output / "_skipped.csv")
            job = by_user({ROWS: loaded}, parts_for({ROWS: loaded}), write_predictions)
        with step(spark, "Scoring"):
            rows: int = sum(report["rows"] for report in parcels.reports(job))
        writer.commit(folder, rows)
        writer.close()
    return rows


def list_tasks(spark: SparkSession, version: Version) -> int:
    users, at_once = version.manifest.counts.users, cores(spark)
    return min(math.ceil(users / 100), at_once * math.ceil(users / USERS_PER_TASK / at_once))
