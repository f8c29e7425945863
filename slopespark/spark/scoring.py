"""The scoring job: predictions for given pairs, or a top-N list for every user.

Tasks divide the users, and answer from the same memory-mapped index as the Predictor.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from slopespark.core.arrays import run_bounds, run_starts
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.model import Answers
from slopespark.core.query import UNKNOWN, make_query
from slopespark.core.ranking import rank
from slopespark.core.schemes import Scheme, scheme_named
from slopespark.formats.columns import PAIRS
from slopespark.options import ScoreOptions
from slopespark.output import new_parquet_folder
from slopespark.spark import parcels
from slopespark.spark.by_user import by_user
from slopespark.spark.parcels import ROWS, Mail, Parcel
from slopespark.spark.reading import Input, load
from slopespark.spark.steps import cores, step
from slopespark.store.census import indices_of
from slopespark.store.opened import Opened
from slopespark.store.parts import PartWriter
from slopespark.store.version import Version

USERS_PER_TASK = 50_000
ROWS_PER_BATCH = 100_000

_ANSWER = [
    ("user", pa.string()),
    ("item", pa.string()),
    ("rating", pa.float64()),
    ("unclipped", pa.float64()),
    ("support", pa.int64()),
    ("fallback", pa.string()),
]
PREDICTIONS = pa.schema(_ANSWER)
_LISTING = [("rank", pa.int32()), ("score", pa.float64()), ("title", pa.string())]
LISTS = pa.schema(
    [*_ANSWER, *_LISTING, ("popular", pa.bool_()), ("because", pa.list_(pa.string()))]
)


def run_scoring(
    spark: SparkSession, version: Version, pairs: Input | None, output: Path, options: ScoreOptions
) -> int:
    """Write the folder `output`, and count its rows."""
    version = Version(version.path.absolute(), version.manifest)
    schema = LISTS if pairs is None else PREDICTIONS
    with new_parquet_folder(output, options.overwrite) as folder, ExitStack() as stack:
        writer = PartWriter.into(folder)

        def write(part: int, tables: Iterable[pa.Table]) -> list[Parcel]:
            return [parcels.report(rows=writer.write(folder, part, schema, tables))]

        if pairs is None:
            tasks = list_tasks(spark, version)
            job = parcels.from_tasks(
                spark, tasks, lambda n: write(n, lists(version, n, tasks, options))
            )
        else:
            loaded = stack.enter_context(load(spark, pairs, PAIRS, options))
            loaded.save_skipped(folder / "_skipped.csv", shown_as=output / "_skipped.csv")

            def predict(part: int, mail: Mail) -> list[Parcel]:
                return write(
                    part, [predictions(Opened.of(version), mail[ROWS], _scheme(version, options))]
                )

            job = by_user({ROWS: loaded}, predict)
        with step(spark, "Scoring"):
            rows: int = sum(report["rows"] for report in parcels.reports(job))
        writer.close()
        writer.expect_rows(folder, rows)
    return rows


def list_tasks(spark: SparkSession, version: Version) -> int:
    users, waves = version.manifest.counts.users, cores(spark)
    return min(math.ceil(users / 100), waves * math.ceil(users / USERS_PER_TASK / waves))


def lists(version: Version, task: int, tasks: int, options: ScoreOptions) -> Iterator[pa.Table]:
    """The top-N lists of one task's share of the users."""
    opened, scheme, top = Opened.of(version), _scheme(version, options), options.top or 0
    model, share = opened.model, opened.users[task::tasks]
    at_once = max(1, ROWS_PER_BATCH // min(top, len(opened.items)))
    for start in range(0, len(share), at_once):
        users = share[start : start + at_once]
        queries = (make_query(scheme, *opened.ratings_at(user)) for user in users)
        found = [
            rank(model, query, model.unrated(query), top, options.rank_by, options.min_support)
            for query in queries
        ]
        answers, lengths = _joined(one.answers for one in found), [len(one.scores) for one in found]
        because = np.concatenate([one.because for one in found])
        ends = np.append(0, np.cumsum((because != UNKNOWN).sum(axis=1)))
        ids = pa.array(map(opened.user_id, users)).take(np.repeat(np.arange(len(users)), lengths))
        yield pa.table(
            {
                "user": ids,
                "item": opened.items["id"].take(answers.targets),
                **_columns(opened, answers),
                "rank": np.concatenate([np.arange(length) + 1 for length in lengths]),
                "score": np.concatenate([one.scores for one in found]),
                "popular": np.concatenate([one.popular for one in found]),
                "because": pa.ListArray.from_arrays(
                    ends, opened.items["id"].chunk(0).take(because[because != UNKNOWN])
                ),
                "title": opened.items["title"].take(answers.targets),
            }
        )


def predictions(opened: Opened, pairs: pa.Table, scheme: Scheme) -> pa.Table:
    """The pairs, ordered by user, each with its prediction."""
    pairs = pairs.sort_by("user")
    users = pairs["user"].combine_chunks().dictionary_encode()
    targets = indices_of(pairs["item"], opened.items["id"])
    spans = pairwise(run_bounds(run_starts(users.indices.to_numpy())))
    answers = _joined(
        opened.model.predict(make_query(scheme, *opened.ratings_of(user)), targets[a:b])
        for user, (a, b) in zip(users.dictionary.to_pylist(), spans, strict=True)
    )
    return pa.table({"user": pairs["user"], "item": pairs["item"], **_columns(opened, answers)})


def _scheme(version: Version, options: ScoreOptions) -> Scheme:
    return scheme_named(options.scheme or version.manifest.scheme)


def _joined(answers: Iterable[Answers]) -> Answers:
    return Answers(*map(np.concatenate, zip(*answers, strict=True)))


def _columns(opened: Opened, answers: Answers) -> dict[str, object]:
    return {
        "rating": np.clip(answers.unclipped, *opened.model.scale),
        "unclipped": answers.unclipped,
        "support": answers.support,
        "fallback": pa.array(FALLBACKS).take(answers.fallbacks),
    }
