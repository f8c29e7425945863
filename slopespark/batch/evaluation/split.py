"""Join the ratings by user once, and divide them into training and test for each run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from slopespark.batch.statistics import fingerprints_of, rating_fingerprints
from slopespark.core.arrays import Bools, Floats, Numbers, run_bounds, run_starts
from slopespark.core.evaluation import splits
from slopespark.core.evaluation.splits import Cuts, draws
from slopespark.errors import InputError, quoted
from slopespark.formats.duplicates import ranks
from slopespark.formats.stray_changes import one_rating_each
from slopespark.formats.timestamps import ADVICE, epoch_seconds
from slopespark.options import EvaluateOptions
from slopespark.spark import spark_runner
from slopespark.spark.spark_runner import ROWS, Mail, Parcel

TEST = "test"
TIMES_SAMPLED = 200_000  # The cut of a split by time is a quantile of at most about this many.


@dataclass(frozen=True)
class Split:
    """Each row has a position, and the cuts divide the positions."""

    cuts: Cuts
    seed: int | None = None  # Positions are drawn with this seed, or else stand in the rows.

    def sides(self, rows: pa.Table) -> tuple[Bools, Bools]:
        """Which rows are for training, and which for test."""
        if self.seed is None:
            positions = rows["position"].to_numpy()
        else:
            positions = draws(rows["key"].to_numpy(), self.seed)
        training = positions < self.cuts.training
        return training, ~training & (positions < self.cuts.test)


def join_part(part: int, mail: Mail, options: EvaluateOptions) -> Iterator[Parcel]:
    """A part's rows by user and item, with the `key` and `position` that a Split reads."""
    settled = {label: one_rating_each(rows, options.duplicates)[0] for label, rows in mail.items()}
    given = np.repeat([label == TEST for label in settled], list(map(len, settled.values())))
    rows = pa.concat_tables(settled.values())
    users = ranks(rows["user"])
    if len(settled) > 1:
        order = np.lexsort((given, ranks(rows["item"]), users))
        rows, users, given = rows.take(order), users[order], given[order]
        if options.protocol != "holdout":
            _refuse_shared_users(rows, np.flatnonzero((np.diff(users) == 0) & np.diff(given)))
    by_rating = options.protocol == "holdout"
    keys = rating_fingerprints(rows) if by_rating else fingerprints_of(rows["user"], b"user")
    columns = {
        "user": users,
        "item": rows["item"].combine_chunks().dictionary_encode(),
        "rating": rows["rating"],
        "key": keys,
        "position": _times(rows) if options.split == "time" else given.astype(np.float64),
    }
    yield Parcel(part, pa.table(columns))


def plan_splits(joined: DataFrame, rows: int, given: bool, options: EvaluateOptions) -> list[Split]:
    if given:
        return [Split(Cuts(0.5))]
    if options.protocol == "paper":
        seeds = range(options.seed, options.seed + options.repeats)
        return [Split(_paper_cuts(joined, rows, seed), seed) for seed in seeds]
    if options.split == "time":
        return [Split(Cuts(_time_cut(joined, rows, options.test_fraction)))]
    return [Split(Cuts(1 - options.test_fraction), options.seed)]


def _refuse_shared_users(rows: pa.Table, shared: Numbers) -> None:
    if len(shared):
        raise InputError(
            f"--test: the user {quoted(rows['user'][shared[0]])} is also in the training data. "
            "All-But-One would then predict ratings that the model may have seen, so it needs new "
            "users. To test other ratings of the same users, pass --protocol holdout."
        )


def _times(rows: pa.Table) -> Floats:
    times = epoch_seconds(rows["timestamp"].combine_chunks())
    if np.isnan(times).any():
        row = rows.slice(np.isnan(times).argmax(), 1).to_pylist()[0]
        cause = f"{quoted(row['timestamp'])}, which cannot be read. {ADVICE}"
        raise InputError(
            f"--split time: the rating of {quoted(row['item'])} by {quoted(row['user'])} has "
            + (
                f"the timestamp {cause}"
                if row["timestamp"]
                else "no timestamp. Use --split random."
            )
        )
    return times


def _time_cut(joined: DataFrame, rows: int, fraction: float) -> float:
    def sample(parcel: Parcel) -> list[Parcel]:
        chosen = draws(parcel.table["key"].to_numpy(), 0) < TIMES_SAMPLED / rows
        return [Parcel(0, parcel.table.select(["position"]).filter(chosen))]

    times = pa.concat_tables(spark_runner.collect(spark_runner.forward(joined, sample))[ROWS])[
        "position"
    ]
    held_out = max(1, round(len(times) * fraction))
    return float(np.sort(times.to_numpy())[-held_out])


def _paper_cuts(joined: DataFrame, rows: int, seed: int) -> Cuts:
    def sizes(_: int, mail: Mail) -> list[Parcel]:
        bounds = run_bounds(run_starts(mail[ROWS]["user"].to_numpy()))
        positions = draws(mail[ROWS]["key"].to_numpy()[bounds[:-1]], seed)
        return [Parcel(0, pa.table({"position": positions, "size": np.diff(bounds)}))]

    users = spark_runner.to_rows(spark_runner.take_up(joined, sizes), "position double, size long")
    # Every user has a rating, so no more than this many can be needed.
    front = users.orderBy("position").limit(splits.PAPER_TRAINING + splits.PAPER_TEST + 1)
    positions, lengths = map(np.array, zip(*front.collect(), strict=True))
    return splits.paper_cuts(positions, lengths, rows)
