"""Top-N lists: what is asked for, and the call that makes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slopespark.core.arrays import Bools, Floats, Ints, Numbers
from slopespark.core.fallbacks import CATALOGUE
from slopespark.core.loops.dispatch import run
from slopespark.core.query.lists.list_loops import Listed, Rules, by_rating, each_by_pull
from slopespark.core.query.lists.neighbours import Weights
from slopespark.core.query.lists.relevance import liking
from slopespark.core.query.lists.variety import NO_QUOTA, Quota
from slopespark.core.query.model import Model
from slopespark.core.query.pairs import UNKNOWN
from slopespark.core.query.predictions import Query, predict
from slopespark.core.query.recency.next_items import NO_TERMS, Terms, item_weights

RANKINGS = ("relevance", "rating", "neighbours", "next")
WEIGHTED_RANKINGS = ("neighbours", "next")
DEFAULT_MIN_SUPPORT = 5
_NO_ITEM_WEIGHTS = np.empty(0)


def default_ranking(events: bool) -> str:
    return "neighbours" if events else "relevance"


class ListQuery(NamedTuple):
    """For `next`, the items go from the oldest to the latest."""

    scheme: int
    items: Ints
    ratings: Floats
    events: Numbers | None = None  # How many the user has with each item. By default, one.


class Ranking(NamedTuple):
    """How to make lists. They hold the best of the allowed items."""

    by: str
    weights: Weights  # NO_WEIGHTS, except in the WEIGHTED_RANKINGS.
    allowed: Bools  # By item.
    top: int
    min_support: int
    events: bool
    again: bool = False  # Whether they may hold their users' own items.
    terms: Terms = NO_TERMS  # Except by `next`.
    quota: Quota = NO_QUOTA


def rank(model: Model, queries: Sequence[ListQuery], ranking: Ranking) -> list[Listed]:
    """A list for each query. They have one scheme, and share one call without the GIL."""
    by_next = ranking.by == "next"
    labels, room = ranking.quota
    top = int(min(ranking.top, len(ranking.allowed)))
    min_support = 0.0 if by_next else float(min(ranking.min_support, 2**63))
    rules = Rules(ranking.allowed, ranking.again, room, top, min_support)
    if ranking.by == "rating":
        return [run(by_rating, model, labels, Query(*query[:3]), rules) for query in queries]
    schemes, items, ratings, _ = zip(*queries, strict=True)
    joined = Query(schemes[0], np.concatenate(items), np.concatenate(ratings))
    sizes = np.array(list(map(len, items)))
    of_items = _item_weights(queries, ranking) if by_next else _NO_ITEM_WEIGHTS
    lists = run(
        each_by_pull, model, ranking.weights, ranking.terms, labels, joined, of_items, sizes, rules
    )
    if ranking.events:  # Every item is liked alike, so the score is the pull alone.
        for listed, _ in lists:
            listed["score"] /= liking(1.0, 1.0, model.scale)
    return lists


def filling_answers(model: Model, query: ListQuery, rows: Ints) -> Numbers:
    """An ANSWER for each of these rows of the catalogue, whose items nobody has rated."""
    answers = run(predict, model, Query(*query[:3]), np.full(len(rows), UNKNOWN))
    answers["item"] = rows
    answers["fallback"] = CATALOGUE
    return answers


def _item_weights(queries: Sequence[ListQuery], ranking: Ranking) -> Floats:
    recency = ranking.terms.constants.recency
    counted = ranking.again
    return np.concatenate(
        [item_weights(one.items, one.events if counted else None, recency) for one in queries]
    )
