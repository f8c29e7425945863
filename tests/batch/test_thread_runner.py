import os
import re
import subprocess
import sys

import pytest

from slopespark.batch import inputs, memory_budget
from slopespark.datasets.sample import Sample
from tests import naive
from tests.examples import FOUR_USERS, rated, write_csv
from tests.models import read_table, stored_sums

KEYS = {"items": ["id"], "ratings": ["user", "item"], "deviations": ["item_a", "item_b"]}


def tables_of(model):
    return [read_table(model, n).sort_by([(k, "ascending") for k in KEYS[n]]) for n in KEYS]


@pytest.mark.parametrize("flags", [[], ["--min-count", 3, "--max-user-ratings", 40]])
def test_the_tables_equal_sparks_and_take_its_updates(spark, cli, tmp_path, flags):
    ratings, titles = Sample(users=2000, items=900, ratings=120_000, seed=0).write(tmp_path)
    call = "train", ratings, "--items", titles, *flags, "--json", "--model"
    ours, theirs = (cli(*call, tmp_path / e, "--engine", e).json for e in ("local", "tiles"))
    assert ours["counts"] == theirs["counts"]
    assert min(ours["user_parts"], len(ours["blocks"]) - 1) > 1 or os.cpu_count() == 1 or flags
    assert tables_of(tmp_path / "local") == tables_of(tmp_path / "tiles")
    if not flags:
        changes = write_csv(tmp_path / "changes.csv", {str(u): rated("1=2 x=5") for u in range(9)})
        assert cli("update", changes, "--model", tmp_path / "local").status == 0
        assert (
            cli(
                "train", ratings, changes, *call[2:], tmp_path / "again", "--engine", "local"
            ).status
            == 0
        )
        assert tables_of(tmp_path / "local") == tables_of(tmp_path / "again")


def test_it_needs_no_java_and_the_message_for_none_says_so(tmp_path):
    command = [sys.executable, "-m", "slopespark", "train", write_csv(tmp_path / "r", FOUR_USERS)]
    command += ["--model", tmp_path / "m"]
    without = os.environ | {"PATH": "", "JAVA_HOME": ""}
    assert b"--engine local" in subprocess.run(command, env=without, capture_output=True).stderr
    subprocess.run([*command, "--engine", "local"], env=without, check=True)
    assert stored_sums(tmp_path / "m") == naive.pair_sums(FOUR_USERS)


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


def test_data_too_large_for_the_memory_is_refused_before_it_is_all_read(cli, tmp_path, monkeypatch):
    for number in range(40):
        (tmp_path / f"{number}.csv").write_text("user,item,rating\n" + "u,A,1\n" * 1000)
    read, real = [], inputs.read_piece
    monkeypatch.setattr(inputs, "read_piece", lambda *call: read.append(1) or real(*call))
    monkeypatch.setattr(
        memory_budget, "memory", lambda: memory_budget.BYTES_OF_LIBRARIES + 3_000_000
    )
    monkeypatch.setenv("SLOPESPARK_THREADS", "1")
    error = cli("train", tmp_path / "*.csv", "--model", tmp_path / "m", "--engine", "local").error
    assert ("Run the job on Spark" in error, (tmp_path / "m").exists()) == (True, False)
    assert len(read) < 40


def test_the_estimate_of_memory_counts_the_threads(cli, tmp_path, monkeypatch):
    [ratings, _] = Sample(users=20_000, items=100, ratings=400_000, seed=0).write(tmp_path)
    call = "train", ratings, "--model", tmp_path / "m", "--engine", "local"
    monkeypatch.setattr(memory_budget, "memory", lambda: 500_000_000)
    monkeypatch.setenv("SLOPESPARK_THREADS", "64")
    assert "fewer than 64 threads, by setting SLOPESPARK_THREADS" in cli(*call).error
    monkeypatch.setenv("SLOPESPARK_THREADS", "2")
    assert cli(*call).status == 0
