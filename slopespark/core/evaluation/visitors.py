"""First visitors: each test user again, with their known ratings cut to a few."""

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, run_bounds, run_starts
from slopespark.core.evaluation.cases import Cases

CUTS = (1, 2, 3, 5, 10)
MOST_TARGETS = 20  # Of one user. More add little, since a user's errors go together.


def with_visitors(cases: Cases, order: Floats) -> Cases:
    """Add a copy of each user for each cut that leaves them a rating to predict.

    A copy knows the user's first ratings by `order`, and is tested on their last ones.
    """
    users = cases.users
    copies = [cases]
    early = _places(cases, cases.voter, order)
    late = _places(cases, cases.target, -order)
    for cut in CUTS:
        voter = cases.voter & (early < cut)
        target = cases.target & ~voter & (late < MOST_TARGETS)
        complete = (np.bincount(users, voter) == cut) & (np.bincount(users, target) > 0)
        rows = (voter | target) & complete[users]
        first = run_starts(users[rows])
        items = cases.items[rows]
        ratings = cases.ratings[rows]
        copies.append(Cases(first, items, ratings, voter[rows], target[rows], np.ones_like(first)))
    return Cases(*map(np.concatenate, zip(*(copy.columns for copy in copies), strict=True)))


def _places(cases: Cases, among: Bools, order: Floats) -> Ints:
    """Each row's place from 0 among some of its user's rows. The others come after those."""
    places = np.empty(len(order), np.int64)
    places[np.lexsort((order, ~among, cases.users))] = np.arange(len(order))
    return np.asarray(places - run_bounds(cases.first)[cases.users])
