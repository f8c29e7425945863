"""Answer from one snapshot, with the users' own ids and titles in place of the model's indices."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Ints
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.loops.dispatch import run
from slopespark.core.query import predictions
from slopespark.core.query.lists.ranking import Listed, Ranking
from slopespark.core.query.lists.selection import unrated
from slopespark.core.query.lists.similarity import most_similar
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import Query
from slopespark.core.schemes import scheme_named
from slopespark.predictor.checks.arguments import INDEX, Id, check_count, id_texts, read_ratings
from slopespark.predictor.checks.events import events_of
from slopespark.predictor.live import Live
from slopespark.predictor.results import Neighbour, Prediction, Reason, Recommendation


class KnownUser(NamedTuple):
    """Stands for their ratings, which then need not pass through a dict of ids."""

    id: str


class Answerer:
    def __init__(self, live: Live) -> None:
        self._live = live
        self.snapshot = live.snapshot()
        self.model = self.snapshot.model
        self._rated = self.snapshot.rated

    def query(self, ratings: Any, scheme: str | None) -> Query:
        """`ratings` are a caller's, or a KnownUser."""
        live = self._live
        named = scheme_named(live.manifest.scheme if scheme is None else scheme)
        if isinstance(ratings, KnownUser):
            ratings = live.ratings_of(ratings.id)
        else:
            given = events_of(ratings, live.index_of) if live.manifest.implicit else ratings
            ratings = read_ratings(given, live.index_of, live.admissible)
        items, values = ratings
        return Query(named, self._known(items) if live.has_new_items else items, values)

    def predict(self, query: Query, ids: list[str] | None) -> list[Prediction]:
        model = self.model
        titles = self._live.titles
        found = []
        if ids is None:
            targets = unrated(self._rated, query.items)
            targets = targets[model.id_order[targets].argsort(kind="stable")]
            ids = [self._live.ids[target] for target in targets.tolist()]
        else:
            targets = self._indices(ids)
        answers = run(predictions.predict, model, query, targets).tolist()
        for item, (index, unclipped, support, fallback, *_) in zip(ids, answers, strict=True):
            rating = model.scale.clip(unclipped)
            title = None if index == UNKNOWN else titles[index]
            found.append(Prediction(item, rating, unclipped, support, FALLBACKS[fallback], title))
        return found

    def ranking(
        self,
        by: str | None,
        top: int,
        min_support: int,
        candidates: Iterable[Id] | None,
        exclude: Iterable[Id],
    ) -> Ranking:
        check_count("top", top)
        check_count("min_support", min_support)
        allowed = self._rated
        if candidates is not None:
            is_candidate = np.zeros(len(allowed), bool)
            is_candidate[self._indices(id_texts(candidates))] = True
            allowed = allowed & is_candidate
        if excluded := id_texts(exclude):
            allowed = allowed.copy()
            allowed[self._indices(excluded)] = False
        return self._live.index.ranking(by, allowed, top, min_support)

    def recommendations(self, listed: Listed) -> list[Recommendation]:
        entries, because = listed
        ids = self._live.ids
        titles = self._live.titles
        found = []
        clip = self.model.scale.clip
        of_events = self._live.manifest.implicit
        for answer, items in zip(entries.tolist(), because.tolist(), strict=True):
            # The fields of an ANSWER, in their order.
            index, unclipped, support, kind, score, popular, _tier = answer
            reasons = tuple([ids[item] for item in items if item != UNKNOWN])
            rating: Any = clip(unclipped)
            fallback = FALLBACKS[kind]
            if of_events:
                rating = unclipped = fallback = None
            title = titles[index]
            found.append(
                Recommendation(
                    ids[index], rating, unclipped, support, fallback, title, score, reasons, popular
                )
            )
        return found

    def explain(self, query: Query, item: str) -> list[Reason]:
        [target] = self._indices([item])
        votes = list(predictions.explain(self.model, query, target))
        rating_of = dict(zip(query.items.tolist(), query.ratings.tolist(), strict=True))
        total_weight = sum(vote.weight for vote in votes) or 1
        reasons = [
            Reason(
                item=self._live.ids[vote.item],
                rating=rating_of[vote.item],
                deviation=vote.deviation,
                support=vote.co_raters,
                estimate=vote.estimate,
                share=vote.weight / total_weight,
                title=self._live.titles[vote.item],
            )
            for vote in votes
        ]
        return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))

    def similar(self, item: str, top: int) -> list[Neighbour]:
        check_count("top", top)
        [own] = self._indices([item])
        live = self._live
        events = self._live.manifest.implicit
        found = most_similar(self.model, own, self._rated, top).tolist()
        return [
            Neighbour(live.ids[j], cosine, support, None if events else deviation, live.titles[j])
            for j, cosine, support, deviation in found
        ]

    def _indices(self, ids: list[str]) -> Ints:
        found = map(self._live.index_of.get, ids, repeat(UNKNOWN))
        items = np.fromiter(found, INDEX, len(ids))
        return self._known(items) if self._live.has_new_items else items

    def _known(self, items: Ints) -> Ints:
        """An item may have come since the snapshot."""
        return np.where(items < len(self.model.id_order), items, UNKNOWN)
