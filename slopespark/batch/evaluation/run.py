"""One run of an evaluation, as the steps that its tasks take.

    parts of users ──► tiles: sum the training pairs, add up their votes for the cases
          │                      │
          └──► the same parts ◄──┘  add the tiles' votes, predict, sum the errors

The pair sums are used where they are made, and never stored or sent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from slopespark.batch.evaluation.split import Split
from slopespark.batch.statistics import Statistics, fingerprints_of, indices_of
from slopespark.batch.tiles import send_to_tiles
from slopespark.batch.training.counting import count_part
from slopespark.batch.training.steps import tile_sums
from slopespark.core.arrays import Bools, Floats, Numbers, run_bounds, run_starts
from slopespark.core.evaluation.cases import Cases
from slopespark.core.evaluation.metrics import error_sums
from slopespark.core.evaluation.splits import draws
from slopespark.core.evaluation.visitors import with_visitors
from slopespark.core.fallbacks import fallback
from slopespark.core.polarity import centred_by_user, neutral_band, polarity_by_user
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.scale import Scale
from slopespark.core.schemes import SCHEMES
from slopespark.core.training.tiling import Tiling
from slopespark.core.variance import Baseline, base, item_bias, item_variance, leaning_on
from slopespark.index.index_arrays import item_sums
from slopespark.options import EvaluateOptions
from slopespark.spark import spark_runner
from slopespark.spark.spark_runner import ROWS, Mail, Parcel

CASES, VOTES, EVERYONE = "cases", "votes", "everyone"


def count_split(mail: Mail, split: Split, parts: int) -> Iterator[Parcel]:
    """A part's share of the statistics of the training rows, and its count of the others."""
    rows = mail[ROWS]
    training, test = split.sides(rows)
    first, ratings, _, centred = _training_columns(rows.filter(training))
    yield from count_part(
        rows["item"].filter(pa.array(training)), ratings, first, parts, centred_sum=centred
    )
    users, items = rows["user"].to_numpy(), rows["item"].combine_chunks().indices.to_numpy()
    repeated = (np.diff(users) == 0) & (np.diff(items) == 0)
    yield spark_runner.report(settled=len(rows), test=int(test.sum()), seen=int(repeated.sum()))


def _training_columns(rows: pa.Table) -> tuple[Bools, Floats, Numbers, Floats]:
    first, ratings = run_starts(rows["user"].to_numpy()), rows["rating"].to_numpy()
    bounds = run_bounds(first)
    return first, ratings, polarity_by_user(ratings, bounds), centred_by_user(ratings, bounds)


@dataclass(frozen=True)
class Run:
    options: EvaluateOptions
    split: Split
    statistics: Statistics
    tiling: Tiling
    parts: int

    @property
    def scale(self) -> Scale:
        return self.options.scale or self.statistics.observed

    @cached_property
    def tiled(self) -> list[str]:
        """The schemes that work from item pairs. The cosine, if any, comes last."""
        return [name for name in (*SCHEMES, "adjusted-cosine") if name in self.options.scheme]

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline.of(item_sums(self.statistics.per_item), self.scale)

    def send_to_tiles(self, part: int, mail: Mail) -> Iterator[Parcel]:
        training, cases = self.divide(mail[ROWS], self.options.first_visitors)
        first, items = training["first"].to_numpy(), training["item"].to_numpy()
        needed = ["rating", "polarity", *["centred"] * ("adjusted-cosine" in self.tiled)]
        yield from send_to_tiles(self.tiling, first, items, training.select(needed))

        low, high = neutral_band(cases.means, cases.magnitudes)
        columns = _as_table(cases).drop_columns(["first", "item"])
        for name, values in {
            "low": low,
            "high": high,
            "part": np.full(len(low), part),
            "row": np.arange(len(low)),
        }.items():
            columns = columns.append_column(name, pa.array(values))
        known = cases.items != UNKNOWN
        first = run_starts(cases.users[known])
        yield from send_to_tiles(
            self.tiling, first, cases.items[known], columns.filter(known), CASES
        )

    def vote_in_tile(self, tile: int, mail: Mail) -> Iterator[Parcel]:
        from slopespark.core.evaluation.adjusted_cosine import adjusted_cosine_terms
        from slopespark.core.evaluation.tile_votes import Batch, add_up_votes, slope_one_terms

        if ROWS not in mail or CASES not in mail:
            return
        ratings, cases = mail[ROWS], _as_cases(mail[CASES])

        def batches() -> Iterator[Batch]:
            if cosine := "adjusted-cosine" in self.tiled:
                cosines = adjusted_cosine_terms(
                    lambda a, b: tile_sums(self.tiling, tile, ratings, None, (a, b)),
                    *(ratings[name].to_numpy() for name in ("rating", "centred")),
                )
            variances = item_variance(self.baseline, slice(None))
            for sums in tile_sums(self.tiling, tile, ratings, self.statistics.decimals):
                terms = [
                    slope_one_terms(SCHEMES[n], sums, variances) for n in self.tiled if n in SCHEMES
                ]
                yield Batch(
                    sums["item_a"], sums["item_b"], terms + ([next(cosines)] if cosine else [])
                )

        band = np.column_stack([mail[CASES]["low"], mail[CASES]["high"]])
        columns = self.tiling.items_of(self.tiling.tiles[tile][1])
        sums = add_up_votes(batches(), len(self.tiled), cases, band, columns)
        parts, rows = (mail[CASES][name].to_numpy()[cases.target] for name in ("part", "row"))
        for part in np.unique(parts).tolist():
            own = sums[parts == part].reshape(-1, 3 * len(self.tiled))
            table = {"row": rows[parts == part]} | {
                str(n): column for n, column in enumerate(own.T)
            }
            yield Parcel(part, pa.table(table), VOTES)

    def send_to_parts(self, part: int, mail: Mail) -> Iterator[Parcel]:
        training, cases = self.divide(mail[ROWS], self.options.first_visitors)
        yield Parcel(part, _as_table(cases), CASES)
        for address in range(self.parts if "pearson" in self.options.scheme else 0):
            yield Parcel(address, training.select(["first", "item", "centred"]), EVERYONE)

    def sum_errors(self, part: int, mail: Mail) -> Iterator[Parcel]:
        if CASES not in mail:
            return
        cases, per_user = _as_cases(mail[CASES]), self.options.protocol != "holdout"
        scored = cases.target & (cases.known > 0) if per_user else cases.target
        with np.errstate(invalid="ignore"):
            stand_ins, _ = fallback(self.baseline, cases.means, cases.items)
        for scheme in self.options.scheme:
            with np.errstate(invalid="ignore", divide="ignore"):
                values, supported = self._predict(scheme, cases, mail)
            supported &= cases.known > 0
            if scheme != "variance":  # That has its biases to fall back on.
                values = np.where(supported, values, stand_ins)
            errors, own, cut = (
                np.clip(values, *self.scale) - cases.ratings,
                ~cases.visitor,
                cases.visitor,
            )
            sums = [
                error_sums(cases.users[at], cases.known[at], errors[at], ~supported[at], by_user)
                for at, by_user in [(scored & own, per_user), (scored & cut, True)]
            ]
            yield spark_runner.report(part=part, scheme=scheme, sums=np.array(sums).tolist())

    def _predict(self, scheme: str, cases: Cases, mail: Mail) -> tuple[Floats, Bools]:
        """A value for every row, and whether it has evidence."""
        if scheme == "user-average":
            return cases.means, cases.known > 0
        if scheme == "bias-from-mean":
            biases = self.statistics.per_item("centred_sum") / self.statistics.per_item("count")
            return cases.means + biases[cases.items], cases.items != UNKNOWN
        if scheme == "pearson":
            from slopespark.core.evaluation.pearson import pearson_sums

            first, items, centred = (column.to_numpy() for column in mail[EVERYONE].columns)
            training = np.cumsum(first) - 1, items, centred, len(self.statistics.items)
            weight, total = pearson_sums(cases, *training, self.options.case_amplification)
            return cases.means + total / weight, weight > 0
        weight, anchored, deviated = sums = np.zeros((3, len(cases.items)))
        for field in range(3 if VOTES in mail else 0):
            votes = mail[VOTES][str(3 * self.tiled.index(scheme) + field)]
            sums[field] = np.bincount(mail[VOTES]["row"].to_numpy(), votes.to_numpy(), len(weight))
        if scheme == "variance":
            item_biases = cases.over_others(item_bias(self.baseline, cases.items) * cases.voter)
            prior = base(self.baseline, cases.items, cases.known, cases.means, item_biases)
            return leaning_on(prior, weight, anchored + deviated), weight > 0
        if scheme == "basic":
            anchored = cases.means * weight
        return (anchored + deviated) / weight, weight > 0

    def divide(self, rows: pa.Table, visitors: bool | None = False) -> tuple[pa.Table, Cases]:
        """A part's training rows, and the rows of its users who have a test rating."""
        training, test = self.split.sides(rows)
        items, users = (
            indices_of(rows["item"], self.statistics.items["id"]),
            rows["user"].to_numpy(),
        )
        first, ratings, polarity, centred = _training_columns(rows.filter(training))
        trained = {"first": first, "item": items[training], "rating": ratings}
        asked = np.isin(users, users[test])
        voter = training if self.options.protocol == "holdout" else test
        columns = items[asked], rows["rating"].to_numpy()[asked], voter[asked], test[asked]
        cases = Cases(run_starts(users[asked]), *columns, np.zeros(asked.sum(), bool))
        if visitors and asked.any():
            keys = rows["key"].to_numpy() ^ fingerprints_of(rows["item"], b"visitor")
            cases = with_visitors(cases, draws(keys[asked], self.options.seed))
        return pa.table(trained | {"polarity": polarity, "centred": centred}), cases


_CASE_COLUMNS = ("first", "item", "rating", "voter", "target", "visitor")


def _as_table(cases: Cases) -> pa.Table:
    return pa.table(cases.columns, _CASE_COLUMNS)


def _as_cases(table: pa.Table) -> Cases:
    return Cases(*(table[name].to_numpy() for name in _CASE_COLUMNS))
