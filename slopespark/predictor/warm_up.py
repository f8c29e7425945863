"""Load or compile every loop that a request may need, so that none has to wait for that."""

from slopespark.core.loops import compiler
from slopespark.journal.journal import Change
from slopespark.predictor.predictor import Predictor


def warm_up(predictor: Predictor) -> None:
    compiler.patience = 0
    live = predictor._live
    live.snapshot()
    trial = Predictor(live.index)  # Some loops run only after a change, which must not count.
    item = live.ids[0]
    for rating in live.manifest.scale:
        trial._live.apply([Change("", item, rating)])
        trial.recommend({}, 1)
    trial.similar(item, 1)
    if not live.manifest.implicit:
        trial.recommend({}, 1, rank_by="rating")
        trial.predict({}, [])
        trial.explain({}, item)
