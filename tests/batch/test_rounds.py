"""A tile that takes its ratings in many rounds gives what it gives in one."""

from contextlib import contextmanager
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import slopespark
from slopespark.batch import rounds, spool
from slopespark.batch.evaluation import run
from slopespark.datasets.sample import Sample
from tests.batch.test_runners import close_to, tables_of


@pytest.fixture(scope="module")
def ratings():
    table = pa.concat_tables(Sample(users=600, items=300, ratings=9000, seed=0).batches())
    return table.set_column(2, "rating", [table["rating"].to_numpy() / 5])


@contextmanager
def small_rounds():
    with (
        mock.patch.object(rounds, "RATINGS_PER_ROUND", 500),
        mock.patch.object(run, "CASES_PER_ROUND", 300),
        mock.patch.object(spool, "BYTES_IN_MEMORY", 1000),
        mock.patch.object(rounds, "KeptSums", wraps=rounds.KeptSums) as kept,
    ):
        yield
    assert kept.call_count >= 10


def test_a_training_and_an_update_write_the_same_tables(cli, divided, ratings, tmp_path):
    pq.write_table(ratings, everything := tmp_path / "all.parquet")
    pq.write_table(ratings.take(list(range(0, 9000, 2))), half := tmp_path / "half.parquet")

    def job(name, file, model):
        assert cli(name, file, "--model", tmp_path / model, "--engine", "local").status == 0

    job("train", everything, "whole")
    with divided(parts=8, blocks=3):
        job("train", half, "updated")
        with small_rounds():
            job("train", everything, "trained")
        with small_rounds():
            job("update", everything, "updated")
    assert tables_of(tmp_path / "trained") == tables_of(tmp_path / "whole")
    assert tables_of(tmp_path / "updated") == tables_of(tmp_path / "whole")


@pytest.mark.parametrize("protocol", ["all-but-one", "holdout"])
def test_an_evaluation_gives_the_same_figures(divided, ratings, protocol):
    expected = slopespark.evaluate(ratings, protocol=protocol, scheme="all")
    with divided(parts=8, blocks=2), small_rounds():
        found = slopespark.evaluate(ratings, protocol=protocol, scheme="all")
    assert found == close_to(expected)
