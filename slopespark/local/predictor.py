"""Answer online queries, and take new ratings, without Spark."""

import threading
from collections.abc import Iterable
from typing import Any, Self

from slopespark.core import compiling
from slopespark.core.query.predictions import Query
from slopespark.core.query.ranking import DEFAULT_MIN_SUPPORT
from slopespark.core.schemes import scheme_named
from slopespark.errors import InputError, quoted
from slopespark.limits import FARTHEST_LIVE_RATING, MOST_LIVE_RATINGS
from slopespark.local import answering
from slopespark.local.arguments import Id, Ratings, finite, id_text, stored_id
from slopespark.local.live import Live, Snapshot
from slopespark.local.results import Neighbour, Prediction, Reason, Recommendation
from slopespark.options import FitOptions
from slopespark.places import PathLike, local_path
from slopespark.store.index import Index
from slopespark.store.journal import EVERY_ITEM, Entry, Journal
from slopespark.store.version import published


class Predictor:
    """Predictions, recommendations and their reasons. Make one with `open` or `fit`.

    A query is a user's ratings, as a mapping from item to rating. It may come from `ratings_of`,
    or from a visitor whom the model has never seen. Threads may share a Predictor: each call sees
    all of a change or none of it.
    """

    def __init__(self, index: Index, journal: Journal | None = None) -> None:
        self._live, self._journal = Live(index), journal
        self._scheme, self._folded = index.manifest.scheme, dict(index.manifest.journals)
        self._writing = threading.RLock()  # Queries never wait for it.
        self._catch_up()

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the changes so far, but not the journal."""
        return {"_live": self._live, "_scheme": self._scheme, "_folded": dict(self._folded)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _journal=None, _writing=threading.RLock())

    @classmethod
    def open(cls, model: PathLike, journal: PathLike | None = None) -> Self:
        """Open the published version of a model folder, and stay on it.

        Changes live in memory, unless `journal` names a file. Each is then on disk before its call
        returns, and those that the version lacks are replayed here.
        """
        with published(model) as version:
            index = Index.of(version)
        return cls(index, None if journal is None else Journal(local_path(journal)))

    @classmethod
    def fit(cls, table: Any, **options: Any) -> Self:
        """Train on an Arrow table or a pandas DataFrame, in this process.

        The options are `scale`, `scheme`, `rank_by`, `items` and the reading flags of
        `slopespark train`, such as `implicit=True` for events.
        """
        from slopespark.local.fitting import fit

        return cls(Index.in_memory(fit(table, FitOptions(**options))))

    def save(self, model: PathLike) -> None:
        """Publish the ratings, changes included, as the next version of a model folder."""
        from slopespark.local.fitting import save

        with self._writing:
            save(self._live, self._live.all_ratings(), model, dict(self._folded))

    def close(self) -> None:
        """Release the journal, if there is one. Nothing is lost without this call."""
        if self._journal:
            self._journal.close()

    def ratings_of(self, user: Id) -> dict[str, float]:
        """A user's ratings: none, for a user whom the model lacks."""
        items, ratings = self._live.ratings_of(id_text(user))
        ids = map(self._live.ids.__getitem__, items.tolist())
        return dict(zip(ids, ratings.tolist(), strict=True))

    def predict(
        self, ratings: Ratings, items: Iterable[Id] | None = None, *, scheme: str | None = None
    ) -> list[Prediction]:
        """Predict `items`, in their order; by default every unrated item, in the order of ids."""
        self._live.manifest.require_ratings()
        ids = None if items is None else _ids(items)
        return answering.predict(self._live, *self._query(ratings, scheme), ids)

    def recommend(
        self,
        ratings: Ratings | Iterable[Id],
        top: int = 10,
        *,
        scheme: str | None = None,
        rank_by: str | None = None,
        min_support: int = DEFAULT_MIN_SUPPORT,
        candidates: Iterable[Id] | None = None,
        exclude: Iterable[Id] = (),
    ) -> list[Recommendation]:
        """The `top` unrated items, best first, from `candidates` if given, and none of `exclude`.

        The rankings "neighbours" and "relevance" join how strongly the user's items point to an
        item with its predicted rating; "rating" goes by the prediction alone, before clipping. The
        default is the model's. Items with fewer than `min_support` raters or co-ratings rank last,
        and ties go by item id. For a model of events, `ratings` may be just the user's items.
        """
        among, without = None if candidates is None else _ids(candidates), _ids(exclude)
        query = self._query(ratings, scheme)
        return answering.recommend(self._live, *query, top, rank_by, min_support, among, without)

    def explain(self, ratings: Ratings, item: Id, *, scheme: str | None = None) -> list[Reason]:
        """The ratings that produced a prediction, largest share first; none if it fell back."""
        self._live.manifest.require_ratings()
        return answering.explain(self._live, *self._query(ratings, scheme), id_text(item))

    def similar(self, item: Id, top: int = 10) -> list[Neighbour]:
        """The items that this one's raters also rated, most similar first."""
        return answering.similar(self._live, id_text(item), top)

    def rate(self, user: Id, item: Id, rating: float | None = None) -> None:
        """Add or change a rating, or add an event, which needs none. The ids may be new."""
        item, manifest = stored_id(item), self._live.manifest
        rating = 1.0 if manifest.implicit else finite(rating, item)
        if manifest.scale_declared and manifest.scale.clip(rating) != rating:
            raise InputError(
                f"The rating {rating:g} of the item {quoted(item)} is outside the scale "
                f"{manifest.scale}. Give one within it."
            )
        low, high = manifest.scale
        reach = FARTHEST_LIVE_RATING * (max(high - low, abs(low), abs(high)) or 1)
        if not low - reach <= rating <= high + reach:
            raise InputError(
                f"The rating {rating:g} of the item {quoted(item)} is too far from the model's "
                f"ratings, {manifest.scale}. If it is meant, train with a --scale that holds it."
            )
        rated = self._live.ratings_of(user := stored_id(user)).items
        if len(rated) >= MOST_LIVE_RATINGS and self._live.index_of.get(item, -1) not in rated:
            raise InputError(
                f"The user {quoted(user)} has {len(rated):,} ratings, the most that can be added "
                "to live. Remove some, or bring the others in with `slopespark update`."
            )
        self._change(user, item, rating)

    def unrate(self, user: Id, item: Id) -> None:
        """Remove a rating, if there is one."""
        self._change(stored_id(user), stored_id(item), None)

    def forget(self, user: Id) -> None:
        """Remove all of a user's ratings, and their effect on every prediction."""
        self._change(stored_id(user), EVERY_ITEM, None)

    def _warm_up(self) -> None:
        """Load or compile the loops now, so that no request has to wait for that."""
        compiling.patience = 0
        answering.predict(self._live, *self._query({}, None), [])
        self.recommend({}, 1)

    def _query(self, ratings: Any, scheme: str | None) -> tuple[Snapshot, Query]:
        named = scheme_named(self._scheme if scheme is None else scheme)
        if self._live.manifest.implicit:
            ratings = dict.fromkeys(_ids(ratings), 1.0)
        return answering.read_query(self._live, ratings, named)

    def _change(self, user: str, item: str, rating: float | None) -> None:
        self._live.manifest.require_all_pairs("The model")
        with self._writing:
            if self._journal:
                self._journal.write(user, item, rating)
                self._catch_up()
            else:
                self._live.apply([Entry(0, user, item, rating)])

    def _catch_up(self) -> None:
        """Apply the journal's entries that this Predictor has not seen, whoever wrote them."""
        if not (journal := self._journal):
            return
        with self._writing:
            if entries := list(journal.entries(self._folded.get(journal.id, 0))):
                self._live.apply(entries)
                self._folded[journal.id] = entries[-1].number


def _ids(items: Iterable[Id]) -> list[str]:
    if isinstance(items, (str, int)):
        raise InputError(f"The items are one id, not a list. Pass [{items!r}].")
    return [id_text(item) for item in items]
