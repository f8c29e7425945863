"""The cases of an evaluation: which ratings to predict, and from which others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers, run_bounds


@dataclass(frozen=True)
class Cases:
    """Rows that lie user by user, with each user's items ascending.

    A target is predicted from its user's other voters. Under All-But-One every row is both, and
    hiding a rating is a subtraction from its user's sums. Under holdout a row is one or the other.
    """

    first: Bools
    items: Ints
    ratings: Floats
    voter: Bools
    target: Bools
    visitor: Bools  # Whether the row is a copy: see `core.evaluation.visitors`.

    @property
    def columns(self) -> list[Numbers]:
        return [self.first, self.items, self.ratings, self.voter, self.target, self.visitor]

    @cached_property
    def users(self) -> Ints:
        return np.cumsum(self.first) - 1

    @cached_property
    def known(self) -> Ints:
        """For each row, the number of its user's other voters."""
        return self.over_others(self.voter.astype(np.int64))

    @cached_property
    def means(self) -> Floats:
        """For each row, the mean of its user's other voters, or NaN."""
        total = self.over_others(self.ratings * self.voter)
        return total / np.where(self.known, self.known, np.nan)

    @cached_property
    def magnitudes(self) -> Floats:
        starts = run_bounds(self.first)[:-1]
        return np.maximum.reduceat(np.abs(self.ratings), starts)[self.users]

    def over_others(self, values: Numbers) -> Numbers:
        """For each row, the sum of the values of its user's other rows."""
        totals = np.add.reduceat(values, run_bounds(self.first)[:-1])
        return np.asarray(totals[self.users] - values)
