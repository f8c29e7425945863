"""Compile every loop, by putting a tiny model through all that the package does."""

import logging
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyarrow as pa

from slopespark.core.loops import background, dispatch
from slopespark.core.query.lists.ranking import rank
from slopespark.functions import evaluate
from slopespark.host.platforms import cores
from slopespark.index.index import Index
from slopespark.index.row_layout import SUM_TYPES, SumTypes
from slopespark.model.version import published
from slopespark.predictor.answerer import Answerer
from slopespark.predictor.list_request import ListOptions, ListRequest
from slopespark.predictor.predictor import Predictor
from slopespark.predictor.warm_up import warm_up


def compile_every_loop() -> bool:
    """Whether that worked. Each set of types takes a process, as numba compiles on one core."""
    spawning = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(cores(), len(SUM_TYPES) + 1), spawning) as pool:
        done = [pool.submit(_compile_queries, types) for types in SUM_TYPES]
        done.append(pool.submit(_compile_jobs))
        return all(one.result() for one in done)


def _compile_queries(types: SumTypes) -> bool:
    _compile_from_now_on()
    with tempfile.TemporaryDirectory() as folder:
        Predictor.fit(_ratings()).save(folder)
        with published(folder) as version:
            predictor = Predictor(Index.in_memory(version, types))
    warm_up(predictor._live)
    predictor._storage.compactor.compact(predictor._storage)

    options = ListOptions(top=1, rank_by="neighbours")
    request = ListRequest(Answerer(predictor._live), {}, options)
    ranking = request.ranking
    weights = ranking.weights
    wide = np.frombuffer(weights.targets.astype(np.uint32).tobytes(), np.uint32)
    of_a_wide_catalogue = weights._replace(targets=wide, sources=wide)
    rank(request.model, [request.query], ranking._replace(weights=of_a_wide_catalogue))
    return not background.has_failed()


def _compile_jobs() -> bool:
    _compile_from_now_on()
    evaluate(_ratings(), scheme=["all"], test_fraction=0.5)
    evaluate(_ratings(), protocol="holdout", top=1)
    evaluate(_ratings(), protocol="next")
    return not background.has_failed()


def _compile_from_now_on() -> None:
    logging.getLogger("slopespark.formats").setLevel(logging.ERROR)
    dispatch.patience = -np.inf
    dispatch.ThisThread.waits = True  # In every thread.


def _ratings() -> pa.Table:
    """Each user rates four neighbouring items, so the index has sparse rows."""
    users = np.repeat(np.arange(40), 4)
    items = users + np.tile(np.arange(4), 40)
    ratings = 1 + users * items % 5
    times = np.tile(np.arange(4), 40) * 40 + users
    return pa.table({"user": users, "item": items, "rating": ratings, "timestamp": times})
