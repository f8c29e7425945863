"""Answer online queries, and take new ratings, without Spark."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any, Self

from slopespark.core.query.predictions import Query
from slopespark.core.query.ranking import DEFAULT_MIN_SUPPORT, rank
from slopespark.core.schemes import scheme_named
from slopespark.errors import SlopesparkError
from slopespark.local import answering
from slopespark.local.admission import check_replay, rating_change
from slopespark.local.arguments import Id, Indexed, Ratings, events_of, id_text, id_texts, stored_id
from slopespark.local.live import Live, Snapshot
from slopespark.local.results import Neighbour, Prediction, Reason, Recommendation
from slopespark.options import FitOptions
from slopespark.places import PathLike, local_path, place_of
from slopespark.store.bookmark import Bookmark, Owner
from slopespark.store.index import Index
from slopespark.store.journal import EVERY_ITEM, Change, Journal
from slopespark.store.version import published

log = logging.getLogger(__name__)

FOLLOW_SECONDS = 0.25  # Between looks at what other processes wrote to the journal.


class Predictor:
    """Predictions, recommendations and their reasons. Make one with `open` or `fit`.

    A query is a user's ratings, as a mapping from item to rating. It may come from `ratings_of`,
    or from a visitor whom the model has never seen. Threads may share a Predictor: each call sees
    all of a change or none of it.
    """

    def __init__(self, index: Index, journal: Journal | None = None) -> None:
        self._live, self._scheme = Live(index), index.manifest.scheme
        self._folded = dict(index.manifest.journals)
        self._bases: dict[str, str] = {}  # By folder: the version last opened or saved there.
        self._writing = threading.RLock()  # Queries never wait for it.
        self._bookmark: Bookmark | None = None
        self._next_look = 0.0 if journal else math.inf
        if version := index.version:
            self._bases[str(version.folder.resolve())] = version.name
            if journal:
                owner = Owner.of(version.folder, index.manifest, index.items)
                self._bookmark = Bookmark(journal, index.manifest, owner)
        if self._catch_up() and index.manifest.thinned_by:
            log.warning(
                "This version was trained with %s, so the journal's changes count only in their "
                "own users' ratings. `slopespark train --journal` brings them into the sums",
                index.manifest.thinned_by,
            )

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the changes so far, but not the journal."""
        places = {"_folded": dict(self._folded), "_bases": dict(self._bases)}
        return {"_live": self._live, "_scheme": self._scheme, **places}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _bookmark=None, _next_look=math.inf, _writing=threading.RLock())

    @classmethod
    def open(cls, model: PathLike, journal: PathLike | None = None) -> Self:
        """Open the published version of a model folder, and stay on it.

        Changes live in memory, unless `journal` names a file. Each is then on disk before its call
        returns. Those that the version lacks are replayed here, and those of other processes count
        within a second.
        """
        with published(model) as version:
            index = Index.of(version)
        if journal is None:
            return cls(index)
        with ExitStack() as on_failure:
            on_failure.callback((opened := Journal(local_path(journal))).close)
            predictor = cls(index, opened)
            on_failure.pop_all()
        return predictor

    @classmethod
    def fit(cls, table: Any, **options: Any) -> Self:
        """Train in this process, on a file's path, an Arrow table, or a pandas or Polars frame.

        The options are `scale`, `scheme`, `rank_by`, `items` and the reading flags of
        `slopespark train`, such as `implicit=True` for events.
        """
        from slopespark.local.fitting import fit

        return cls(Index.in_memory(fit(table, FitOptions(**options))))

    def save(self, model: PathLike, *, replace: bool = False) -> None:
        """Publish the ratings, changes included, as the next version of a model folder.

        If this Predictor came from that folder or was saved there, and another version has become
        current since, saving would undo it. That is refused unless `replace` is true.
        """
        from slopespark.local.fitting import save

        with self._writing:
            folder = str(place_of(model).resolve())
            basis = None if replace else self._bases.get(folder)
            self._bases[folder] = save(self._live, model, dict(self._folded), basis).name

    def close(self) -> None:
        """Release the journal, and leave its file whole. Nothing is lost without this call."""
        if self._bookmark:
            self._bookmark.journal.close()

    def ratings_of(self, user: Id) -> dict[str, float]:
        """A user's ratings: none, for a user whom the model lacks."""
        self._follow()
        items, ratings = self._live.ratings_of(id_text(user))
        ids = map(self._live.ids.__getitem__, items.tolist())
        return dict(zip(ids, ratings.tolist(), strict=True))

    def predict(
        self, ratings: Ratings, items: Iterable[Id] | None = None, *, scheme: str | None = None
    ) -> list[Prediction]:
        """Predict `items`, in their order; by default every unrated item, in the order of ids."""
        self._live.manifest.require_ratings()
        ids = None if items is None else id_texts(items)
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
        live, (snapshot, query) = self._live, self._query(ratings, scheme)
        terms = top, rank_by, min_support, candidates, exclude
        [listed] = rank(snapshot.model, [query], answering.ranking_for(live, snapshot, *terms))
        return answering.recommendations(live, listed)

    def explain(self, ratings: Ratings, item: Id, *, scheme: str | None = None) -> list[Reason]:
        """The ratings that produced a prediction, largest share first; none if it fell back."""
        self._live.manifest.require_ratings()
        return answering.explain(self._live, *self._query(ratings, scheme), id_text(item))

    def similar(self, item: Id, top: int = 10) -> list[Neighbour]:
        """The items that this one's raters also rated, most similar first."""
        self._follow()
        return answering.similar(self._live, id_text(item), top)

    def rate(self, user: Id, item: Id, rating: float | None = None) -> None:
        """Add or change a rating, or add an event, which needs none. The ids may be new."""
        self._change([rating_change(self._live, user, item, rating)])

    def unrate(self, user: Id, item: Id) -> None:
        """Remove a rating, if there is one."""
        self._change([Change(stored_id(user), stored_id(item), None)])

    def forget(self, user: Id) -> None:
        """Remove all of a user's ratings, and their effect on every prediction."""
        self._change([Change(stored_id(user), EVERY_ITEM, None)])

    def _query(self, ratings: Any, scheme: str | None) -> tuple[Snapshot, Query]:
        self._follow()
        named = scheme_named(self._scheme if scheme is None else scheme)
        if self._live.manifest.implicit and not isinstance(ratings, Indexed):
            ratings = events_of(ratings)
        return answering.read_query(self._live, ratings, named)

    def _change(self, changes: Sequence[Change]) -> None:
        self._live.manifest.require_all_pairs("The model")
        with self._writing:
            if self._bookmark:
                self._bookmark.write(changes)
                self._catch_up()
            else:
                self._live.apply(changes)

    def _follow(self) -> None:
        """Now and then, a query takes in what other processes wrote. It goes on if that fails."""
        if time.monotonic() < self._next_look or not self._writing.acquire(blocking=False):
            return
        try:
            self._next_look = time.monotonic() + FOLLOW_SECONDS
            if self._bookmark and self._bookmark.journal.database.is_open:
                self._catch_up()
        except SlopesparkError as error:
            self._next_look += 60
            log.warning("%s", error)
        finally:
            self._writing.release()

    def _catch_up(self) -> int:
        """Apply the journal's changes that this Predictor has not seen, and count them."""
        if not (bookmark := self._bookmark):
            return 0
        with self._writing:
            with bookmark.unread() as unread:
                check_replay(bookmark, changes := list(unread))
                if changes:
                    self._live.apply(changes)
            if bookmark.position:
                self._folded[bookmark.journal.id] = bookmark.position
        return len(changes)
