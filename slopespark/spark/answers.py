"""Predictions and lists for many users, as Arrow tables. These run inside tasks."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import run_bounds, run_starts
from slopespark.core.fallbacks import FALLBACKS
from slopespark.core.model import Answers
from slopespark.core.query import UNKNOWN, make_query
from slopespark.core.ranking import rank
from slopespark.core.schemes import Scheme, scheme_named
from slopespark.options import ScoreOptions
from slopespark.store.census import indices_of
from slopespark.store.opened import Opened

ROWS_PER_BATCH = 100_000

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


def predictions(opened: Opened, pairs: pa.Table, scheme: Scheme) -> pa.Table:
    """Each pair with its prediction, in the order given."""
    order = pc.sort_indices(pairs["user"]).to_numpy()
    users = pairs["user"].take(order).combine_chunks().dictionary_encode()
    targets = indices_of(pairs["item"], opened.items["id"])[order]
    spans = pairwise(run_bounds(run_starts(users.indices.to_numpy())))
    answers = _joined(
        opened.model.predict(make_query(scheme, *opened.ratings_of(user)), targets[start:stop])
        for user, (start, stop) in zip(users.dictionary.to_pylist(), spans, strict=True)
    )
    columns = _columns(opened, answers.at(np.argsort(order)))
    return pa.table({"user": pairs["user"], "item": pairs["item"], **columns})


def lists(opened: Opened, users: Sequence[int], options: ScoreOptions) -> Iterator[pa.Table]:
    """The top-N lists of the users at these positions."""
    from slopespark.core.many_lists import for_many_lists  # The driver has no use for numba.

    model, ids, top = for_many_lists(opened.model), opened.items["id"].chunk(0), options.top or 0
    scheme = scheme_named(options.scheme or opened.manifest.scheme)
    at_once = max(1, ROWS_PER_BATCH // min(top, len(ids)))
    for start in range(0, len(users), at_once):
        some = users[start : start + at_once]
        found = [
            rank(model, query, model.unrated(query), top, options.rank_by, options.min_support)
            for query in (make_query(scheme, *opened.ratings_at(user)) for user in some)
        ]
        answers, lengths = _joined(one.answers for one in found), [len(one.scores) for one in found]
        because = np.concatenate([one.because for one in found])
        ends = np.append(0, np.cumsum((because != UNKNOWN).sum(axis=1)))
        names = pa.array([opened.user_id(user).decode() for user in some])
        yield pa.table(
            {
                "user": names.take(np.repeat(np.arange(len(some)), lengths)),
                "item": ids.take(answers.targets),
                **_columns(opened, answers),
                "rank": np.concatenate([np.arange(length) + 1 for length in lengths]),
                "score": np.concatenate([one.scores for one in found]),
                "title": opened.items["title"].take(answers.targets),
                "popular": np.concatenate([one.popular for one in found]),
                "because": pa.ListArray.from_arrays(ends, ids.take(because[because != UNKNOWN])),
            }
        )


def _joined(answers: Iterable[Answers]) -> Answers:
    return Answers(*map(np.concatenate, zip(*answers, strict=True)))


def _columns(opened: Opened, answers: Answers) -> dict[str, object]:
    return {
        "rating": np.clip(answers.unclipped, *opened.model.scale),
        "unclipped": answers.unclipped,
        "support": answers.support,
        "fallback": pa.array(FALLBACKS).take(answers.fallbacks),
    }
