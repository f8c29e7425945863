"""Send a request for a list to the pool if it is light, and to a queue if not."""

from collections.abc import Callable
from operator import length_hint
from typing import Any, NamedTuple

from slopespark.core.query.lists.ranking import WEIGHTED_RANKINGS
from slopespark.predictor.answerer import KnownUser
from slopespark.predictor.list_request import ListOptions, ListRequest
from slopespark.predictor.live import Live
from slopespark.predictor.predictor import Predictor
from slopespark.predictor.results import Recommendation
from slopespark.service.work.pool import Pool
from slopespark.service.work.queues import HEAVY, LIGHT, WORK_PER_ID, Result, in_queue, query_work


class Asker(NamedTuple):
    """A known user, or else a visitor's ratings or events."""

    user: str | int | None
    given: Any

    @property
    def ratings(self) -> Any:
        return (self.given or {}) if self.user is None else KnownUser(str(self.user))

    def size(self, live: Live) -> int:
        return len(self.ratings) if self.user is None else live.count_of(str(self.user))


async def make_list(
    pool: Pool,
    predictor: Predictor,
    asker: Asker,
    options: ListOptions,
    reply: Callable[[list[Recommendation]], Result],
) -> Result:
    """For a heavy request, `reply` runs in its queue too."""

    def new_request() -> ListRequest:
        return ListRequest(predictor._answerer(), asker.ratings, options)

    live = predictor._live
    work = query_work(live, asker.size(live), options.top)
    work += WORK_PER_ID * (length_hint(options.candidates or ()) + length_hint(options.exclude))
    if options.rank_by in WEIGHTED_RANKINGS and not live.index.has_weights:
        work = HEAVY
    if work >= LIGHT:
        return await in_queue(work, lambda: reply(new_request().answer()))
    request = new_request()
    listed = await pool.rank(request.model, request.query, request.ranking)
    return reply(request.entries(listed))
