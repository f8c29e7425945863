"""Predict many pairs of a user and an item from an index."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.batch.rating_columns import indices_of
from slopespark.core.arrays import Numbers, run_bounds, run_starts
from slopespark.core.loops.dispatch import run
from slopespark.core.query.predictions import Query, predict
from slopespark.index.index import Index


def predict_pairs(index: Index, pairs: pa.Table, scheme: int) -> Numbers:
    """An ANSWER for each pair, in the order given."""
    order = pc.sort_indices(pairs["user"]).to_numpy()
    users = pairs["user"].take(order).combine_chunks().dictionary_encode()
    targets = indices_of(pairs["item"], index.items["id"])[order].astype(np.int64)
    spans = pairwise(run_bounds(run_starts(users.indices.to_numpy())))
    answers = [
        run(predict, index.model, Query(scheme, *index.ratings_of(user)), targets[start:stop])
        for user, (start, stop) in zip(users.dictionary.to_pylist(), spans, strict=True)
    ]
    return np.asarray(np.concatenate(answers)[np.argsort(order)])
