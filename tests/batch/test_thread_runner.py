import re

import pytest

from slopespark.batch import memory_budget
from slopespark.batch.reading import inputs
from slopespark.datasets.sample import Sample
from tests.examples import FOUR_USERS, write_csv
from tests.models import snapshot


def test_it_has_the_gate_and_the_pruning_of_the_spark_job(spark, cli, tmp_path):
    [ratings, _] = Sample(users=200, items=30, ratings=3000, seed=0).write(tmp_path)
    call = "--model", tmp_path / "m", "--engine", "local", "--keep", 1
    cli("train", ratings, *call)
    logged = re.search(
        r"MAE goes from (\S+)", cli("train", ratings, *call, "--max-error-growth", 0).err
    )
    measured = cli(
        "evaluate", ratings, "--protocol", "holdout", "--scheme", "weighted", "--json"
    ).json
    assert logged[1] == f"{measured['schemes']['weighted']['mae']:.4f}"
    assert (
        "shrank"
        in cli("train", write_csv(tmp_path / "r", FOUR_USERS), *call, "--max-shrink", 0.5).error
    )
    assert [path.name for path in tmp_path.glob("m/versions/*")] == ["000002"]


@pytest.mark.parametrize("job", ["train", "update", "evaluate", "score"])
def test_data_too_large_for_the_memory_is_refused_before_it_is_all_read(
    cli, model, tmp_path, monkeypatch, job
):
    for number in range(40):
        (tmp_path / f"{number}.csv").write_text("user,item,rating\n" + "u,A,1\n" * 1000)
    read, real = [], inputs.read_piece
    monkeypatch.setattr(inputs, "read_piece", lambda *call: read.append(1) or real(*call))
    monkeypatch.setattr(
        memory_budget, "memory", lambda: memory_budget.BYTES_OF_LIBRARIES + 3_000_000
    )
    monkeypatch.setenv("SLOPESPARK_THREADS", "1")
    files, before = tmp_path / "*.csv", snapshot(tmp_path)
    call = {
        "train": [files, "--model", tmp_path / "m"],
        "update": [files, "--model", model],
        "evaluate": [files],
        "score": ["--pairs", files, "--model", model, "--output", tmp_path / "out"],
    }[job]
    assert "Run the job on Spark" in cli(job, *call, "--engine", "local").error
    assert snapshot(tmp_path) == before
    assert len(read) < 40


def test_the_estimate_of_memory_counts_the_threads(cli, tmp_path, monkeypatch):
    [ratings, _] = Sample(users=20_000, items=100, ratings=400_000, seed=0).write(tmp_path)
    call = "train", ratings, "--model", tmp_path / "m", "--engine", "local"
    monkeypatch.setattr(memory_budget, "memory", lambda: 500_000_000)
    monkeypatch.setenv("SLOPESPARK_THREADS", "64")
    assert "fewer than 64 threads, by setting SLOPESPARK_THREADS" in cli(*call).error
    monkeypatch.setenv("SLOPESPARK_THREADS", "2")
    assert cli(*call).status == 0
