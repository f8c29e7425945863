"""Load or compile every loop that a query may need, so that none has to wait for that."""

from slopespark.core import compiling
from slopespark.local.predictor import Predictor


def warm_up(predictor: Predictor) -> None:
    compiling.patience = 0
    live = predictor._live
    predictor.recommend({}, 1)
    predictor.similar(live.ids[0], 1)
    if not live.manifest.implicit:
        predictor.recommend({}, 1, rank_by="rating")
        predictor.predict({}, [])
        predictor.explain({}, live.ids[0])
