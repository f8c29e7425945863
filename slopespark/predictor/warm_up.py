"""Send for every loop that a query or a change may need."""

from slopespark.core.loops import dispatch
from slopespark.index.catalogue.filters import Filters
from slopespark.journal.journal import Change
from slopespark.predictor.answerer import Answerer
from slopespark.predictor.list_request import ListOptions, ListRequest
from slopespark.predictor.live import Live


def warm_up(trial: Live) -> None:
    """Loops that are on disk are loaded, and the others are compiled in the background.

    Some run only after a change, so `trial` must be one that nobody else uses.
    """
    dispatch.patience = min(dispatch.patience, 0)
    item = trial.ids[0]
    _list_one(Answerer(trial), None)
    for rating in trial.manifest.scale:  # The second snapshot builds on the first.
        trial.apply([Change("anybody", item, rating)])
        answerer = Answerer(trial)
    _list_one(answerer, "relevance")
    answerer.similar(item, 1, answerer.snapshot.select())
    if trial.index.catalogue.categories:
        answerer.snapshot.select(Filters(max_per_category=1))
    if not trial.manifest.implicit:
        visitor = answerer.query({}, None)
        answerer.predict(visitor, [item])
        answerer.explain(visitor, item)
        _list_one(answerer, "rating")


def _list_one(answerer: Answerer, rank_by: str | None) -> None:
    ListRequest(answerer, {}, ListOptions(top=1, rank_by=rank_by, candidates=[])).answer()
