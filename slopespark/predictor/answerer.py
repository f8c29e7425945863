"""Answer from one snapshot, with the users' own ids and titles in place of the model's indices."""

from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from slopespark.core.arrays import Floats, Ints, Numbers
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.loops.dispatch import run
from slopespark.core.query import predictions
from slopespark.core.query.lists.ranking import ListQuery
from slopespark.core.query.lists.selection import unrated
from slopespark.core.query.lists.similarity import most_similar
from slopespark.core.query.lists.variety import NO_QUOTA
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import Query
from slopespark.core.schemes import scheme_named
from slopespark.predictor.checks.arguments import INDEX, check_count, read_ratings
from slopespark.predictor.checks.events import events_of
from slopespark.predictor.live import Live
from slopespark.predictor.results import DatedRatings, Neighbour, Prediction, Reason


class KnownUser(NamedTuple):
    """Stands for their ratings, which then need not pass through a dict of ids."""

    id: str


class Answerer:
    def __init__(self, live: Live) -> None:
        self.live = live
        self.snapshot = live.snapshot()
        self.model = self.snapshot.model
        self._rated = self.snapshot.rated

    def query(self, ratings: Any, scheme: str | None) -> Query:
        """`ratings` are a caller's, or a KnownUser."""
        live = self.live
        if isinstance(ratings, KnownUser):
            items, values = live.ratings_of(ratings.id)
        else:
            items, values, _ = self._read(ratings)
            if isinstance(ratings, DatedRatings):  # In the stored order, sums round as in a job.
                order = items.argsort()
                items = items[order]
                values = values[order]
        return Query(self._scheme(scheme), self._known(items), values)

    def query_in_time(self, ratings: Any, scheme: str | None) -> ListQuery:
        """The same for `next`."""
        events: Numbers | None
        if isinstance(ratings, KnownUser):
            items, values, _, events = self.live.history_of(ratings.id)
        else:
            items, values, counts = self._read(ratings)
            events = np.fromiter(counts.values(), np.float64) if counts else None
        return ListQuery(self._scheme(scheme), self._known(items), values, events)

    def predict(self, query: Query, ids: list[str] | None) -> list[Prediction]:
        model = self.model
        titles = self.live.titles
        found = []
        if ids is None:
            targets = unrated(self._rated, query.items)
            targets = targets[model.id_order[targets].argsort(kind="stable")]
            ids = [self.live.ids[target] for target in targets.tolist()]
        else:
            targets = self.indices(ids)
        answers = run(predictions.predict, model, query, targets).tolist()
        for item, (index, unclipped, support, fallback, *_) in zip(ids, answers, strict=True):
            rating = model.scale.clip(unclipped)
            title = None if index == UNKNOWN else titles[index]
            found.append(Prediction(item, rating, unclipped, support, FALLBACKS[fallback], title))
        return found

    def explain(self, query: Query, item: str) -> list[Reason]:
        [target] = self.indices([item])
        votes = list(predictions.explain(self.model, query, target))
        rating_of = dict(zip(query.items.tolist(), query.ratings.tolist(), strict=True))
        total_weight = sum(vote.weight for vote in votes) or 1
        reasons = [
            Reason(
                item=self.live.ids[vote.item],
                rating=rating_of[vote.item],
                deviation=vote.deviation,
                support=vote.co_raters,
                estimate=vote.estimate,
                share=vote.weight / total_weight,
                title=self.live.titles[vote.item],
            )
            for vote in votes
        ]
        return sorted(reasons, key=lambda reason: (-reason.share, -reason.support, reason.item))

    def similar(self, item: str, top: int) -> list[Neighbour]:
        check_count("top", top)
        [own] = self.indices([item])
        live = self.live
        events = self.live.manifest.implicit
        found = most_similar(self.model, own, self._rated, NO_QUOTA, top).tolist()
        return [
            Neighbour(live.ids[j], cosine, support, None if events else deviation, live.titles[j])
            for j, cosine, support, deviation in found
        ]

    def indices(self, ids: list[str]) -> Ints:
        found = map(self.live.index_of.get, ids, repeat(UNKNOWN))
        return self._known(np.fromiter(found, INDEX, len(ids)))

    def _scheme(self, name: str | None) -> int:
        return scheme_named(self.live.manifest.scheme if name is None else name)

    def _read(self, ratings: Any) -> tuple[Ints, Floats, dict[str, float] | None]:
        """A caller's items and ratings, and for events their numbers."""
        live = self.live
        counts = None
        if live.manifest.implicit:
            counts = events_of(ratings, live.index_of)
            ratings = dict.fromkeys(counts, 1.0)
        items, values = read_ratings(ratings, live.index_of, live.admissible)
        return items, values, counts

    def _known(self, items: Ints) -> Ints:
        """An item may have come since the snapshot."""
        if not self.live.has_new_items:
            return items
        return np.where(items < len(self.model.id_order), items, UNKNOWN)
