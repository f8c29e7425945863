"""Answer online queries, and take new ratings, without Spark."""

import threading
from collections.abc import Iterable
from typing import Any, Self

from slopespark.core.query.ranking import DEFAULT_MIN_SUPPORT
from slopespark.core.query.voters import Query
from slopespark.core.schemes import scheme_named
from slopespark.errors import InputError, quoted
from slopespark.local import answering
from slopespark.local.arguments import Id, Ratings, finite, id_text, read_query, stored_id
from slopespark.local.live import Live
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
        # Queries wait only for the second, so they go on while a writer waits for the disk.
        self._writing, self._lock = threading.RLock(), threading.Lock()
        self._catch_up()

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

        The options are `scale`, `scheme`, `items` and the reading flags of `slopespark train`.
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
        with self._lock:
            ids = self._live.ids
            return {ids[item]: rating for item, rating in self._live.ratings_of(id_text(user))}

    def predict(
        self, ratings: Ratings, items: Iterable[Id] | None = None, *, scheme: str | None = None
    ) -> list[Prediction]:
        """Predict `items`, in their order; by default every unrated item, in the order of ids."""
        ids = None if items is None else _ids(items)
        with self._lock:
            return answering.predict(self._live, self._query(ratings, scheme), ids)

    def recommend(
        self,
        ratings: Ratings,
        top: int = 10,
        *,
        scheme: str | None = None,
        rank_by: str | None = None,
        min_support: int = DEFAULT_MIN_SUPPORT,
        candidates: Iterable[Id] | None = None,
        exclude: Iterable[Id] = (),
    ) -> list[Recommendation]:
        """The `top` unrated items, best first, from `candidates` if given, and none of `exclude`.

        `rank_by="relevance"`, the default, joins how strongly the user's items point to an item
        with its predicted rating. `"rating"` goes by the prediction alone, before clipping. Items
        with fewer than `min_support` raters or co-ratings rank last. Ties go by item id.
        """
        among, without = None if candidates is None else _ids(candidates), _ids(exclude)
        with self._lock:
            query = self._query(ratings, scheme)
            return answering.recommend(self._live, query, top, rank_by, min_support, among, without)

    def explain(self, ratings: Ratings, item: Id, *, scheme: str | None = None) -> list[Reason]:
        """The ratings that produced a prediction, largest share first; none if it fell back."""
        with self._lock:
            return answering.explain(self._live, self._query(ratings, scheme), id_text(item))

    def similar(self, item: Id, top: int = 10) -> list[Neighbour]:
        """The items that this one's raters also rated, most similar first."""
        with self._lock:
            return answering.similar(self._live, id_text(item), top)

    def rate(self, user: Id, item: Id, rating: float) -> None:
        """Add or change a rating. The user and the item may be new."""
        item, manifest = stored_id(item), self._live.manifest
        rating = finite(rating, item)
        if manifest.scale_declared and manifest.scale.clip(rating) != rating:
            raise InputError(
                f"The rating {rating:g} of the item {quoted(item)} is outside the scale "
                f"{manifest.scale}. Give one within it."
            )
        self._change(stored_id(user), item, rating)

    def unrate(self, user: Id, item: Id) -> None:
        """Remove a rating, if there is one."""
        self._change(stored_id(user), stored_id(item), None)

    def forget(self, user: Id) -> None:
        """Remove all of a user's ratings, and their effect on every prediction."""
        self._change(stored_id(user), EVERY_ITEM, None)

    def _query(self, ratings: Ratings, scheme: str | None) -> Query:
        named = scheme_named(self._scheme if scheme is None else scheme)
        return read_query(ratings, self._live.index_of, named)

    def _change(self, user: str, item: str, rating: float | None) -> None:
        self._live.manifest.require_all_pairs("The model")
        with self._writing:
            if self._journal:
                self._journal.write(user, item, rating)
                self._catch_up()
            else:
                with self._lock:
                    self._live.apply([Entry(0, user, item, rating)])

    def _catch_up(self) -> None:
        """Apply the journal's entries that this Predictor has not seen, whoever wrote them."""
        if not (journal := self._journal):
            return
        with self._writing:
            if entries := list(journal.entries(self._folded.get(journal.id, 0))):
                with self._lock:
                    self._live.apply(entries)
                self._folded[journal.id] = entries[-1].number


def _ids(items: Iterable[Id]) -> list[str]:
    if isinstance(items, str | int):
        raise InputError(f"The items are one id, not a list. Pass [{items!r}].")
    return [id_text(item) for item in items]
