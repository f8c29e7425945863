"""The same work, done by other libraries in their usual way."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import surprise
from implicit.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

from slopespark.core.arrays import Floats

# The sums of the `deviations` table. Item ids serve as indices, which spares DuckDB some work.
DUCKDB_JOIN = """
COPY (
    WITH r AS MATERIALIZED (
        SELECT "user", item, rating::DOUBLE AS rating,
               sign(rating - avg(rating) OVER (PARTITION BY "user")) AS side
        FROM read_parquet($ratings)
    )
    SELECT a.item AS item_a, b.item AS item_b, count(*) AS count,
           sum(a.rating - b.rating) AS diff_sum,
           sum((a.rating - b.rating) * (a.rating - b.rating)) AS diff_square_sum,
           sum(CASE WHEN a.side + b.side = 2 THEN 1 ELSE 0 END)::INT AS like_count,
           sum(CASE WHEN a.side + b.side = 2 THEN a.rating - b.rating ELSE 0 END) AS like_diff_sum,
           sum(CASE WHEN a.side + b.side = -2 THEN 1 ELSE 0 END)::INT AS dislike_count,
           sum(CASE WHEN a.side + b.side = -2 THEN a.rating - b.rating ELSE 0 END)
               AS dislike_diff_sum
    FROM r a JOIN r b ON a."user" = b."user" AND a.item < b.item
    GROUP BY ALL
) TO $output (FORMAT parquet, COMPRESSION zstd)
"""


def duckdb_join(ratings: Path, output: Path) -> None:
    with duckdb.connect() as database:
        database.execute("SET enable_progress_bar = false")
        database.execute(DUCKDB_JOIN, {"ratings": str(ratings), "output": str(output)})


def surprise_fit(ratings: Path) -> Any:
    """Load a `::` file, and fit Surprise's SlopeOne, which is the `basic` scheme."""
    reader = surprise.Reader(line_format="user item rating", sep="::")
    trainset = surprise.Dataset.load_from_file(str(ratings), reader).build_full_trainset()
    return surprise.SlopeOne().fit(trainset)


def surprise_predict(algorithm: Any, training: pd.DataFrame, test: pd.DataFrame) -> Floats:
    """Fit one of Surprise's algorithms, and predict the test ratings."""
    reader = surprise.Reader(rating_scale=(training["rating"].min(), training["rating"].max()))
    algorithm.fit(surprise.Dataset.load_from_df(training, reader).build_full_trainset())
    return np.array([found.est for found in algorithm.test(list(test.itertuples(index=False)))])


def implicit_lists(table: pd.DataFrame) -> Callable[[str], object]:
    """A top-10 from a user's ratings by `implicit`'s ALS with 64 factors, on one core."""
    threadpool_limits(1)
    (users, ids), items = pd.factorize(table["user"]), pd.factorize(table["item"])[0]
    matrix = csr_matrix((table["rating"].to_numpy(np.float32), (users, items)))
    model = AlternatingLeastSquares(64, num_threads=1, random_state=0)
    model.fit(matrix, show_progress=False)
    rows = {str(user): (position, matrix[position]) for position, user in enumerate(ids)}
    return lambda user: model.recommend(*rows[user], 10, recalculate_user=True)
