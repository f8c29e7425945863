"""Predictions and lists for many users, as Arrow tables. These run inside tasks."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from slopespark.batch.scoring.pair_predictions import predict_pairs
from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.loops import dispatch
from slopespark.core.loops.dispatch import run
from slopespark.core.query.lists.ranking import rank
from slopespark.core.query.lists.similarity import most_similar
from slopespark.core.query.lists.variety import NO_QUOTA
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import Query, predict
from slopespark.core.schemes import scheme_named
from slopespark.host import forks
from slopespark.index.index import Index
from slopespark.model.version import Version
from slopespark.options import ScoreOptions

WORKER_PATIENCE = 2.0  # An executor may have no cache of compiled loops, and compiling is slow.
ROWS_PER_BATCH = 100_000
USERS_AT_ONCE = 2000
PREDICTIONS_AT_ONCE = 1 << 22

_ANSWER = [
    ("user", pa.string()),
    ("item", pa.string()),
    ("rating", pa.float64()),
    ("unclipped", pa.float64()),
    ("support", pa.int64()),
    ("fallback", pa.string()),
]
_LISTING = [("rank", pa.int32()), ("score", pa.float64()), ("title", pa.string())]
PREDICTIONS = pa.schema(_ANSWER)
LISTS = pa.schema(
    [*_ANSWER, *_LISTING, ("popular", pa.bool_()), ("because", pa.list_(pa.string()))]
)
SIMILAR = pa.schema(
    {
        "similar_to": pa.string(),
        "rank": pa.int32(),
        "item": pa.string(),
        "title": pa.string(),
        "similarity": pa.float64(),
        "support": pa.int64(),
        "deviation": pa.float64(),
    }
)

_last_index: list[Index] = []
_opening = forks.new_lock(forks.Rank.WRITING)  # Tasks may be threads.


def index_in_task(version: Version) -> Index:
    """A worker runs many tasks, and with no place for a cache each would build the index anew."""
    dispatch.let_this_thread_wait()
    absolute = Version(version.path.absolute(), version.manifest)
    with _opening:
        if not _last_index:
            dispatch.patience = max(dispatch.patience, WORKER_PATIENCE)
        if not _last_index or _last_index[0].version != absolute:
            _last_index[:] = [Index.of(version)]
        return _last_index[0]


def predictions(index: Index, pairs: pa.Table, scheme: int) -> pa.Table:
    """Each pair with its prediction, in the order given."""
    columns = _columns(index, predict_pairs(index, pairs, scheme))
    return pa.table({"user": pairs["user"], "item": pairs["item"], **columns})


def lists(
    index: Index, users: Sequence[str], options: ScoreOptions, allowed: Bools | None = None
) -> Iterator[pa.Table]:
    """The top-N lists of these users. One whom the model lacks gets the popular items."""
    model = index.model
    ids = index.items["id"].chunk(0)
    top = options.top or 0
    scheme = scheme_named(options.scheme or index.manifest.scheme)
    snapshot = index.snapshot
    allowed = snapshot.rated if allowed is None else allowed
    ranking = index.ranking(
        options.rank_by, snapshot, allowed, top, options.min_support, options.again
    )
    at_once = max(1, min(USERS_AT_ONCE, ROWS_PER_BATCH // min(top, len(ids))))
    for start in range(0, len(users), at_once):
        some = users[start : start + at_once]
        queries = [index.list_query(user, scheme, ranking.by) for user in some]
        found = rank(model, queries, ranking)
        answers, because = map(np.concatenate, zip(*found, strict=True))
        targets = answers["item"]
        lengths = [len(entries) for entries, _ in found]
        ends = np.append(0, np.cumsum((because != UNKNOWN).sum(axis=1)))
        columns = {
            "user": pa.array(some).take(np.repeat(np.arange(len(some)), lengths)),
            "item": ids.take(targets),
            **_columns(index, answers),
            "rank": _ranks(lengths),
            "score": answers["score"],
            "title": index.items["title"].take(targets),
            "popular": answers["popular"],
            "because": pa.ListArray.from_arrays(ends, ids.take(because[because != UNKNOWN])),
        }
        if options.again:
            lists = zip(queries, found, strict=True)
            is_own = [np.isin(entries["item"], query.items) for query, (entries, _) in lists]
            columns["again"] = np.concatenate(is_own)
        yield pa.table(columns)


def list_schema(options: ScoreOptions) -> pa.Schema:
    return LISTS.append(pa.field("again", pa.bool_())) if options.again else LISTS


def similar_items(
    index: Index, items: Sequence[int], top: int, allowed: Bools
) -> Iterator[pa.Table]:
    ids = index.items["id"]
    at_once = max(1, ROWS_PER_BATCH // min(top, len(allowed)))
    for start in range(0, len(items), at_once):
        some = items[start : start + at_once]
        found = [most_similar(index.model, item, allowed, NO_QUOTA, top) for item in some]
        entries = np.concatenate(found)
        lengths = list(map(len, found))
        columns = {
            "similar_to": ids.take(np.repeat(some, lengths)),
            "rank": _ranks(lengths),
            "item": ids.take(entries["item"]),
            "title": index.items["title"].take(entries["item"]),
            "similarity": entries["similarity"],
            "support": entries["support"],
            "deviation": pa.nulls(len(entries))
            if index.manifest.implicit
            else entries["deviation"],
        }
        yield pa.table(columns)


def audiences(index: Index, users: Sequence[int], targets: Ints, top: int, scheme: int) -> pa.Table:
    """For each target, the `top` of these users with the highest predictions, but for its raters.

    `rank` is the negated prediction before clipping. A tie goes to the earlier user.
    """

    def ranks_of(user: int) -> Floats:
        items, ratings = index.ratings_at(user)
        predicted = run(predict, index.model, Query(scheme, items, ratings), targets)["unclipped"]
        return np.where(np.isin(targets, items), np.inf, -predicted)

    # [target, place] = the best users so far, and their ranks.
    best = np.empty((len(targets), 0), np.int64)
    ranks = np.empty((len(targets), 0))
    at_once = max(top, PREDICTIONS_AT_ONCE // (len(targets) + 1))
    for start in range(0, len(users), at_once):
        some = users[start : start + at_once]
        ranks = np.column_stack([ranks, *map(ranks_of, some)])
        best = np.hstack([best, np.broadcast_to(some, (len(targets), len(some)))])
        order = np.argsort(ranks, axis=1, kind="stable")[:, :top]
        best = np.take_along_axis(best, order, 1)
        ranks = np.take_along_axis(ranks, order, 1)
    listed = np.isfinite(ranks)
    distinct, positions = np.unique(best[listed], return_inverse=True)
    names = pa.array(index.user_ids(distinct.tolist()), pa.string())
    return pa.table(
        {
            "user": names.take(positions),
            "item": index.items["id"].take(targets[listed.nonzero()[0]]),
            "rating": np.clip(-ranks[listed], *index.model.scale),
            "rank": ranks[listed],
        }
    )


def _ranks(lengths: list[int]) -> Ints:
    return np.concatenate([np.arange(length) + 1 for length in lengths])


def _columns(index: Index, answers: Numbers) -> dict[str, object]:
    if index.manifest.implicit:
        none = pa.nulls(len(answers), pa.float64())
        return {"rating": none, "unclipped": none, "support": answers["support"], "fallback": none}
    return {
        "rating": np.clip(answers["unclipped"], *index.model.scale),
        "unclipped": answers["unclipped"],
        "support": answers["support"],
        "fallback": pa.array(FALLBACKS).take(answers["fallback"]),
    }
