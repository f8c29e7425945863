"""Join the ratings by user once, and divide them into training and test for each run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.batch.duplicates import one_rating_each, ranks
from slopespark.batch.rating_columns import fingerprints_of, rating_fingerprints, times_of
from slopespark.batch.runner import ROWS, Dataset, Message, Received, joined
from slopespark.core.arrays import Bools, Floats, Numbers, run_bounds, run_starts
from slopespark.core.evaluation import splits
from slopespark.core.evaluation.splits import Cuts, draws
from slopespark.errors import InputError, quoted
from slopespark.formats.timestamps import ADVICE
from slopespark.options import EvaluateOptions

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


def join_partition(
    partition: int, received: Received, options: EvaluateOptions, time_cut: float | None
) -> Iterator[Message]:
    """A partition's rows by user and item, with the `key` and `position` that a Split reads.

    Repeats are settled on each side of a split by time. Else a later one would undo the earlier.
    """
    if time_cut is not None:
        is_later = times_of(received[ROWS]) >= time_cut
        sides = {ROWS: received[ROWS].filter(~is_later), TEST: received[ROWS].filter(is_later)}
        received = {label: rows for label, rows in sides.items() if len(rows)}
    settled = [one_rating_each(rows, options.duplicates)[0] for rows in received.values()]
    rows = joined(settled)
    is_given = np.repeat([label == TEST for label in received], list(map(len, settled)))
    users = ranks(rows["user"])
    if len(settled) > 1:
        order = np.lexsort((is_given, ranks(rows["item"]), users))
        rows = rows.take(order)
        users = users[order]
        is_given = is_given[order]
        if options.protocol != "holdout":
            on_both_sides = (np.diff(users) == 0) & np.diff(is_given)
            _refuse_shared_users(rows, np.flatnonzero(on_both_sides))
    by_rating = options.protocol == "holdout"
    keys = rating_fingerprints(rows) if by_rating else fingerprints_of(rows["user"], b"user")
    columns = {
        "user": users,
        "item": rows["item"].combine_chunks().dictionary_encode(),
        "rating": rows["rating"],
        "key": keys,
        "position": is_given.astype(np.float64),
    }
    yield Message(partition, pa.table(columns))


def plan_splits(
    by_user: Dataset, rows: int, is_given: bool, options: EvaluateOptions
) -> list[Split]:
    if is_given or options.split == "time":  # The test set has the position 1, and the rest 0.
        return [Split(Cuts(0.5))]
    if options.protocol == "paper":
        seeds = range(options.seed, options.seed + options.repeats)
        return [Split(_paper_cuts(by_user, rows, seed), seed) for seed in seeds]
    return [Split(Cuts(1 - options.test_share), options.seed)]


def _refuse_shared_users(rows: pa.Table, shared: Numbers) -> None:
    if len(shared):
        raise InputError(
            f"--test: the user {quoted(rows['user'][shared[0]])} is also in the training data. "
            "All-But-One would then predict ratings that the model may have seen, so it needs new "
            "users. To test other ratings of the same users, pass --protocol holdout."
        )


def _times(rows: pa.Table) -> Floats:
    times = times_of(rows)
    if np.isnan(times).any():
        row = rows.slice(np.isnan(times).argmax(), 1).to_pylist()[0]
        found = "no timestamp. Use --split random."
        if row.get("timestamp"):
            found = f"the timestamp {quoted(row['timestamp'])}, which cannot be read. {ADVICE}"
        raise InputError(
            f"--split time: the rating of {quoted(row['item'])} by {quoted(row['user'])} "
            f"has {found}"
        )
    return times


def time_cut(ratings: Dataset, rows: int, fraction: float) -> float:
    """The time at which the test rows begin."""

    def sample(message: Message) -> list[Message]:
        rated = message.table.filter(pc.is_finite(message.table["rating"]))
        chosen = draws(rating_fingerprints(rated), 0) < TIMES_SAMPLED / rows
        return [Message(0, pa.table({"time": _times(rated)[chosen]}))]

    samples = [message.table for message in ratings.map(sample).collect()]
    if not samples:
        raise InputError("--split time: the rows are of too few users and items to split.")
    times = np.sort(pa.concat_tables(samples)["time"].to_numpy())
    held_out = max(1, round(len(times) * fraction))
    return float(times[-held_out])


def _paper_cuts(by_user: Dataset, rows: int, seed: int) -> Cuts:
    """Only the users at the front of the order matter, and only they reach the driver."""

    def front_of_partition(_: int, received: Received) -> list[Message]:
        bounds = run_bounds(run_starts(received[ROWS]["user"].to_numpy()))
        positions = draws(received[ROWS]["key"].to_numpy()[bounds[:-1]], seed)
        return [Message(0, _front(pa.table({"position": positions, "size": np.diff(bounds)})))]

    def front_of_all(_: int, received: Received) -> list[Message]:
        return [Message(0, _front(received[ROWS]))]

    messages = by_user.map_partitions(front_of_partition).shuffle(1, front_of_all).collect()
    users = pa.concat_tables(message.table for message in messages)
    return splits.paper_cuts(users["position"].to_numpy(), users["size"].to_numpy(), rows)


def _front(users: pa.Table) -> pa.Table:
    """By position, as many as can be needed: the two sets, and the user after them.

    Each set ends with a whole user, who may overshoot it by any amount. So no user counts here
    for more than a set.
    """
    users = users.sort_by("position")
    largest_set = max(splits.PAPER_TRAINING, splits.PAPER_TEST)
    sizes = np.minimum(users["size"].to_numpy(), largest_set)
    ratings_before = np.cumsum(sizes) - sizes
    return users.filter(ratings_before <= 4 * largest_set)
