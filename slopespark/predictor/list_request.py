"""One request for a list: from a caller's arguments to a ranking, and on to the entries."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.query.lists.list_loops import Listed
from slopespark.core.query.lists.ranking import (
    DEFAULT_MIN_SUPPORT,
    ListQuery,
    filling_answers,
    rank,
)
from slopespark.core.query.pairs import UNKNOWN
from slopespark.index.catalogue.filters import NO_FILTERS, Filters
from slopespark.predictor.answerer import Answerer
from slopespark.predictor.checks.arguments import Id, check_count
from slopespark.predictor.results import LabelledRecommendation, Recommendation


class ListOptions(NamedTuple):
    """Those of `Predictor.recommend`."""

    top: int
    scheme: str | None = None
    rank_by: str | None = None
    min_support: int = DEFAULT_MIN_SUPPORT
    candidates: Iterable[Id] | None = None
    exclude: Iterable[Id] = ()
    again: bool = False
    filters: Filters = NO_FILTERS


class ListRequest:
    def __init__(self, answerer: Answerer, ratings: Any, options: ListOptions) -> None:
        check_count("top", options.top)
        check_count("min_support", options.min_support)
        self._answerer = answerer
        self.model = answerer.model
        self._selection = answerer.select(options.filters, options.candidates, options.exclude)
        if self._selection.spare is not None:  # Then the ratings may be read twice.
            ratings = self._ratings = list(ratings) if isinstance(ratings, Iterator) else ratings
        self.ranking = answerer.live.index.ranking(
            options.rank_by,
            answerer.snapshot,
            self._selection,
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
        catalogue = live.index.catalogue
        is_labelled = self.ranking.again or catalogue.categories
        make = LabelledRecommendation if is_labelled else Recommendation
        found = []
        for answer, items in zip(answers.tolist(), because.tolist(), strict=True):
            # The fields of an ANSWER, in their order.
            index, unclipped, support, kind, score, popular, _tier = answer
            reasons = tuple([ids[item] for item in items if item != UNKNOWN])
            rating: Any = clip(unclipped)
            fallback = FALLBACKS[kind]
            if of_events:
                rating = unclipped = fallback = None
            title = titles[index]
            found.append(
                make(
                    ids[index], rating, unclipped, support, fallback, title, score, reasons, popular
                )
            )
        if self.ranking.again:
            for entry, is_own in zip(
                found, np.isin(answers["item"], self.query.items), strict=True
            ):
                entry.again = bool(is_own)
        if self._selection.spare is not None and len(found) < self.ranking.top:
            found += self._fillers([entry.item for entry in found])
        if catalogue.categories:
            for entry in found:
                entry.categories = catalogue.entry(entry.item).categories
        return found

    def _fillers(self, listed: list[str]) -> list[Recommendation]:
        live = self._answerer.live
        catalogue = live.index.catalogue
        own = set(self._answerer.given_ids(self._ratings))
        own.update(live.ids[item] for item in self.query.items.tolist() if item != UNKNOWN)
        selection = self._selection.narrowed(live.index_of, None, () if self.ranking.again else own)
        rows = selection.fillers(listed, self.ranking.top - len(listed))
        found: list[Recommendation] = []
        for row, unclipped, support, kind, *_ in filling_answers(
            self.model, self.query, rows
        ).tolist():
            item = catalogue.ids[row]
            rating: Any = self.model.scale.clip(unclipped)
            if live.manifest.implicit:
                rating = unclipped = None
            prediction = (
                item,
                rating,
                unclipped,
                support,
                FALLBACKS[kind],
                catalogue.entry(item).title,
            )
            found.append(LabelledRecommendation(*prediction, 0.0, (), False, item in own))
        return found
