"""The paper's memory-based reference scheme.

P(u)_j = mean(u) + sum_v gamma_uv (v_j - mean(v)) / sum_v |gamma_uv|, over the users v who rated j

gamma = corr |corr|^(rho - 1), where corr is the cosine, over the items that both rated, of their
ratings less their means.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, run_bounds, spans
from slopespark.core.evaluation.adjusted_cosine import difference, ratio
from slopespark.core.evaluation.cases import Cases
from slopespark.core.polarity import centred
from slopespark.core.query.pairs import UNKNOWN


class Overlap(NamedTuple):
    """Sums over the items that a test user and a training user both rated, less their means."""

    size: Any
    u: Any
    uu: Any
    v: Any
    vv: Any
    uv: Any


def pearson_sums(
    cases: Cases, users: Ints, items: Ints, deviations: Floats, width: int, amplification: float
) -> tuple[Floats, Floats]:
    """For each row of the cases, the sums of |gamma| and of gamma (v_j - mean(v)).

    `users`, `items` and `deviations` are the training ratings, less their users' means.
    """
    order = np.argsort(items, kind="stable")
    raters = users[order]
    theirs = deviations[order]
    counts = np.bincount(items, minlength=width)
    starts = np.cumsum(counts) - counts
    everyone = int(users.max()) + 1
    weight, total = np.zeros((2, len(cases.items)))
    for first, stop in pairwise(run_bounds(cases.first)):
        own = np.arange(first, stop)
        if not cases.voter[own].any():
            continue
        mean = cases.ratings[own][cases.voter[own]].mean()
        own = own[cases.items[own] != UNKNOWN]
        # One entry for each of this user's rows and each training user who rated that item.
        entries = spans(starts[cases.items[own]], counts[cases.items[own]])
        row = np.repeat(own, counts[cases.items[own]])
        other = raters[entries]
        v = theirs[entries]
        votes = cases.voter[row]
        u = centred(cases.ratings[row], mean, cases.magnitudes[first]) * votes
        terms = Overlap(size=votes, u=u, uu=u * u, v=v * votes, vv=v * v * votes, uv=u * v)
        asked = cases.target[row] & (cases.known[row] > 0)
        # Hiding the target takes its term out of the overlap, and shifts the user's mean.
        by_user = (np.bincount(other, term, everyone)[other[asked]] for term in terms)
        sums = Overlap(*map(difference, by_user, (term[asked] for term in terms)))
        shift = centred(cases.means[row[asked]], mean, cases.magnitudes[first])
        spread = difference(sums.uu + sums.size * shift * shift, 2 * shift * sums.u)
        correlation = ratio(sums.uv - shift * sums.v, np.sqrt(np.maximum(spread, 0) * sums.vv))
        gamma = np.where(np.abs(correlation) > 1e-9, np.abs(correlation) ** amplification, 0)
        signed = np.sign(correlation) * gamma * v[asked]
        weight[first:stop] = np.bincount(row[asked] - first, gamma, stop - first)
        total[first:stop] = np.bincount(row[asked] - first, signed, stop - first)
    return weight, total
