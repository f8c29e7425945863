"""One request for a list: from a caller's arguments to a ranking, and on to the entries."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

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
        own = set(self.query.items.tolist()) if self.ranking.again else ()
        found: list[Recommendation] = []
        for answer, items in zip(answers.tolist(), because.tolist(), strict=True):
            # The fields of an ANSWER, in their order.
            index, unclipped, support, kind, score, popular, _tier = answer
            reasons = tuple([ids[item] for item in items if item != UNKNOWN])
            rating: Any = clip(unclipped)
            fallback = FALLBACKS[kind]
            if of_events:
                rating = unclipped = fallback = None
            item = ids[index]
            fields = (
                item,
                rating,
                unclipped,
                support,
                fallback,
                titles[index],
                score,
                reasons,
                popular,
            )
            if is_labelled:
                categories = catalogue.entry(item).categories
                found.append(LabelledRecommendation(*fields, index in own, categories))
            else:
                found.append(Recommendation(*fields))
        if self._selection.spare is not None and len(found) < self.ranking.top:
            found += self._fillers([entry.item for entry in found])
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
            title, categories, _ = catalogue.entry(item)
            fields = item, rating, unclipped, support, FALLBACKS[kind], title, 0.0, (), False
            found.append(LabelledRecommendation(*fields, item in own, categories))
        return found
