"""Choose the constants of `next`: try a grid of them on some cases, beside `trending`."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints
from slopespark.core.evaluation.baskets import Case
from slopespark.core.evaluation.metrics import ndcg
from slopespark.core.loops.compiler import each, loop
from slopespark.core.loops.dispatch import run
from slopespark.core.query.lists.neighbours import Weights, pulls
from slopespark.core.query.lists.selection import best_first, strongest
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.recency.next_items import Constants, item_weights, merit
from slopespark.core.query.recency.trending import rises_of, shares_of

TOP = 10
# The defaults come first, and so win where the cases tell nothing apart.
RECENCIES = (1.0, 0.0, 0.5, 2.0)
TRENDS = (0.5, 0.0, 1.0)
PRIORS = (0.5, 0.1, 2.0, 8.0, 1000.0)  # The last leaves little but `trending`.
AGAINS = (0.5, 0.02, 0.1, 2.0)


class Grid:
    def __init__(self, weights: Weights, recent: Floats, raters: Floats, again: bool) -> None:
        self._weights = weights
        self._again = again
        self._shares = shares_of(recent)
        self._boosts = [rises_of(self._shares, raters) ** trend for trend in TRENDS]
        self._by_share = np.argsort(-self._shares[:UNKNOWN], kind="stable")
        agains = AGAINS if again else (0.0,)
        self._priors_and_agains = np.array(list(product(PRIORS, agains)))
        self._settings = list(map(Constants._make, product(RECENCIES, TRENDS, PRIORS, agains)))

    def choose(self, users: Iterable[list[Case]]) -> dict[str, Any]:
        """The setting with the largest gain over `trending`, less that gain's standard error.

        So a setting that wins on a few users by luck loses to one that is near to `trending`.
        """
        scores = np.array([np.mean(list(map(self._ndcgs, cases)), axis=0) for cases in users])
        trending = scores[:, -1]
        gains = scores[:, :-1] - trending[:, None]
        errors = gains.std(axis=0) / np.sqrt(len(gains))
        best = int(np.round(gains.mean(axis=0) - errors, 9).argmax())
        return {
            "constants": self._settings[best]._asdict(),
            "ndcg": round(float(scores[:, best].mean()), 6),
            "trending": round(float(trending.mean()), 6),
        }

    def _ndcgs(self, case: Case) -> Floats:
        """By each setting, and last by `trending`."""
        events = case.events if self._again else None
        weights = [item_weights(case.items, events, recency) for recency in RECENCIES]
        zeros = np.zeros(len(self._shares))
        pull = [run(pulls, self._weights, case.items, of_items, zeros) for of_items in weights]

        is_waiting = np.ones(len(zeros), bool)
        is_waiting[case.items] = self._again
        trending = self._by_share[: TOP + len(case.items)]
        trending = trending[is_waiting[trending]]
        is_candidate = pull[0] != 0  # Any other item has no more than its share.
        is_candidate[trending] = True
        is_candidate[case.items] = self._again
        is_candidate[UNKNOWN] = False
        candidates = np.flatnonzero(is_candidate)

        is_wanted = np.isin(candidates, case.wanted)
        shares = self._shares[candidates]
        boosts = [boost[candidates] for boost in self._boosts]
        hits = []
        for of_items, full_pull in zip(weights, pull, strict=True):
            own = zeros.copy()
            own[case.items] = of_items
            personal = full_pull[candidates], own[candidates]
            hits += [
                run(_hits, *personal, boost, shares, is_wanted, self._priors_and_agains)
                for boost in boosts
            ]
        by_settings = ndcg(np.concatenate(hits), len(case.wanted), TOP)
        by_trending = ndcg(np.isin(trending[:TOP], case.wanted), len(case.wanted), TOP)
        return np.append(by_settings, by_trending)


@loop
def _hits(
    pull: Floats,
    own_weights: Floats,
    boosts: Floats,
    shares: Floats,
    is_wanted: Bools,
    priors_and_agains: Floats,
) -> Bools:
    """[setting, place in the list] = whether the candidate there is wanted."""
    hits = np.zeros((len(priors_and_agains), TOP), np.bool_)
    every = np.ones(len(pull), np.bool_)
    merits = np.empty(len(pull))
    for setting in range(len(hits) if is_wanted.any() else 0):
        prior, again = priors_and_agains[setting]
        for j in each(0, len(pull)):
            merits[j] = merit(pull[j], own_weights[j], boosts[j], shares[j], again, prior)
        best: Ints = strongest(merits, every, TOP)
        order = best_first(
            np.zeros(len(best), np.int64), merits[best], best.astype(np.float64), TOP
        )
        for place in range(len(order)):
            hits[setting, place] = is_wanted[best[order[place]]]
    return hits
