"""One request for a list: from a caller's arguments to a ranking, and on to the entries."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.query.lists.list_loops import Listed
from slopespark.core.query.lists.ranking import DEFAULT_MIN_SUPPORT, ListQuery, rank
from slopespark.core.query.pairs import UNKNOWN
from slopespark.predictor.answerer import Answerer
from slopespark.predictor.checks.arguments import Id, check_count, id_texts
from slopespark.predictor.results import Recommendation


class ListOptions(NamedTuple):
    """Those of `Predictor.recommend`."""

    top: int
    scheme: str | None = None
    rank_by: str | None = None
    min_support: int = DEFAULT_MIN_SUPPORT
    candidates: Iterable[Id] | None = None
    exclude: Iterable[Id] = ()
    again: bool = False


class ListRequest:
    def __init__(self, answerer: Answerer, ratings: Any, options: ListOptions) -> None:
        check_count("top", options.top)
        check_count("min_support", options.min_support)
        self._answerer = answerer
        self.model = answerer.model
        allowed = answerer.snapshot.rated
        if options.candidates is not None:
            is_candidate = np.zeros(len(allowed), bool)
            is_candidate[answerer.indices(id_texts(options.candidates))] = True
            allowed = allowed & is_candidate
        if excluded := id_texts(options.exclude):
            allowed = allowed.copy()
            allowed[answerer.indices(excluded)] = False
        self.ranking = answerer.live.index.ranking(
            options.rank_by,
            answerer.snapshot,
            allowed,
            options.top,
            options.min_support,
            bool(options.again),
        )
        if self.ranking.by == "next":
            self.query = answerer.query_in_time(ratings, options.scheme)
        else:
            self.query = ListQuery(*answerer.query(ratings, options.scheme))

    def answer(self) -> list[Recommendation]:
        [listed] = rank(self.model, [self.query], self.ranking)
        return self.entries(listed)

    def entries(self, listed: Listed) -> list[Recommendation]:
        answers, because = listed
        live = self._answerer.live
        ids = live.ids
        titles = live.titles
        clip = self.model.scale.clip
        of_events = live.manifest.implicit
        own = set(self.query.items.tolist()) if self.ranking.again else ()
        found = []
        for answer, items in zip(answers.tolist(), because.tolist(), strict=True):
            # The fields of an ANSWER, in their order.
            index, unclipped, support, kind, score, popular, _tier = answer
            reasons = tuple([ids[item] for item in items if item != UNKNOWN])
            rating: Any = clip(unclipped)
            fallback = FALLBACKS[kind]
            if of_events:
                rating = unclipped = fallback = None
            prediction = ids[index], rating, unclipped, support, fallback, titles[index]
            found.append(Recommendation(*prediction, score, reasons, popular, index in own))
        return found
