"""Make the lists that are asked for at about one moment together, on another core.

One compiled call makes them all without the GIL, while the event loop reads and answers other
requests. A thread for each list would gain nothing: handing over the GIL takes about as long.
"""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from slopespark.core.query.lists.list_loops import Listed
from slopespark.core.query.lists.ranking import ListQuery, Ranking, rank
from slopespark.core.query.model import Model

MOST_POOLED = 6  # Few, so that the loop can answer some while the thread makes others.


class Kind(NamedTuple):
    """Queries of one kind can share a call."""

    model: int  # Its `id`.
    allowed: int  # Likewise.
    scheme: int
    by: str
    top: int
    min_support: int
    again: bool


class Pool:
    """A group of like queries takes in more until the thread comes to it."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._joining = threading.Lock()
        self._open: dict[Kind, tuple[list[ListQuery], asyncio.Future[list[Listed]]]] = {}

    async def rank(self, model: Model, query: ListQuery, ranking: Ranking) -> Listed:
        alike = Kind(
            id(model),
            id(ranking.allowed),
            query.scheme,
            ranking.by,
            ranking.top,
            ranking.min_support,
            ranking.again,
        )
        with self._joining:
            if alike not in self._open:
                queries: list[ListQuery] = []
                task = partial(self._make, alike, model, queries, ranking)
                loop = asyncio.get_running_loop()
                self._open[alike] = queries, loop.run_in_executor(self._thread, task)
            queries, lists = self._open[alike]
            position = len(queries)
            queries.append(query)
            if len(queries) == MOST_POOLED:
                del self._open[alike]
        return (await lists)[position]

    def _make(
        self, alike: Kind, model: Model, queries: list[ListQuery], ranking: Ranking
    ) -> list[Listed]:
        with self._joining:
            if len(queries) < MOST_POOLED:
                del self._open[alike]
        return rank(model, queries, ranking)
