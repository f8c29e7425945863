from dataclasses import asdict

import pyarrow.parquet as pq
import pytest

from slopespark import Predictor
from slopespark.batch.scoring import score_job
from slopespark.datasets.sample import Sample
from tests.examples import SCHEMES
from tests.models import snapshot, write_model


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    training = {}
    for row in next(Sample(users=40, items=25, ratings=300, seed=2).batches()).to_pylist():
        training.setdefault(str(row["user"]), {})[str(row["item"])] = row["rating"]
    return write_model(tmp_path_factory.mktemp("films"), training, (1, 5), {"3": "Three"})


@pytest.mark.parametrize(("scheme", "parts"), list(zip(SCHEMES, [1, 2, 3, 2], strict=True)))
def test_scored_pairs_equal_the_predictors(spark, cli, divided, films, tmp_path, scheme, parts):
    pairs = [(str(user), str(item)) for user in range(42) for item in range(0, 27, 1 + user % 9)]
    pairs += pairs[:3]
    (file := tmp_path / "pairs.csv").write_text("".join(f"{u},{i}\n" for u, i in pairs))
    with divided(parts, 1):
        call = "--pairs", file, "--scheme", scheme, "--output", tmp_path / "out", "--json"
        assert cli("score", "--model", films, *call).json["rows"] == len(pairs)
    found, predictor = pq.read_table(tmp_path / "out").to_pylist(), Predictor.open(films)
    assert sorted((row["user"], row["item"]) for row in found) == sorted(pairs)
    means = {"biases"} if scheme == "variance" else {"user-mean", "item-mean", "global-mean"}
    assert {row["fallback"] for row in found} == {None, *means}
    for row in found:
        [own] = predictor.predict(
            predictor.ratings_of(row.pop("user")), [row["item"]], scheme=scheme
        )
        assert row | {"title": own.title} == pytest.approx(asdict(own), abs=1e-12)


@pytest.mark.parametrize(("tasks", "by"), [(1, "relevance"), (3, "neighbours")])
def test_lists_equal_the_predictors(spark, cli, films, tmp_path, monkeypatch, tasks, by):
    monkeypatch.setattr(score_job, "list_tasks", lambda *_: tasks)
    assert (
        cli("score", "--model", films, "--top", 4, "--rank-by", by, "--output", tmp_path).status
        == 0
    )
    predictor = Predictor.open(films)
    expected = [
        {"user": user, "rank": rank, **asdict(entry), "because": list(entry.because)}
        for user in sorted(map(str, range(1, 41)))
        for rank, entry in enumerate(
            predictor.recommend(predictor.ratings_of(user), 4, rank_by=by), 1
        )
    ]
    table = pq.read_table(tmp_path).sort_by([("user", "ascending"), ("rank", "ascending")])
    assert len(expected) > 140
    assert table.to_pylist() == expected


def test_output_is_replaced_only_when_asked_and_only_if_it_is_output(spark, cli, model, tmp_path):
    call = "score", "--model", model, "--top", 1, "--output"
    assert cli(*call, tmp_path / "out").status == 0
    before = snapshot(tmp_path)
    assert "--overwrite" in cli(*call, tmp_path / "out").error
    assert "not earlier output" in cli(*call, model, "--overwrite").error
    assert snapshot(tmp_path) == before
    assert cli(*call, tmp_path / "out", "--overwrite", "--json").json["rows"] == 2
    assert cli(*call, tmp_path / "x", "--pairs", "p.csv").status == 2


def test_lists_keep_to_the_files_of_users_and_items(spark, cli, films, tmp_path):
    files = {
        "users": "user_id\n7\n9\nnewcomer\n7\n",
        "candidates": "stock;item\n" + "".join(f"5;{item}\n" for item in range(10, 30)),
        "exclude": "12\n13\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    flags = [f"--{name}={tmp_path / name}" for name in files]
    outcome = cli("score", "--model", films, "--top", 3, *flags, "--output", tmp_path / "out")
    assert "4 of the 20 items are not in the model" in outcome.err
    predictor, narrowed = Predictor.open(films), {"candidates": range(10, 30), "exclude": [12, 13]}
    table = pq.read_table(tmp_path / "out").sort_by([("user", "ascending"), ("rank", "ascending")])
    assert [(row["user"], row["item"]) for row in table.to_pylist()] == [
        (user, entry.item)
        for user in ("7", "9", "newcomer")
        for entry in predictor.recommend(predictor.ratings_of(user), 3, **narrowed)
    ]
    assert table["user"].to_pylist().count("newcomer") == 3


def test_similar_items_equal_the_predictors(spark, cli, films, tmp_path):
    assert cli("score", "--model", films, "--similar", 2, "--output", tmp_path).status == 0
    table = pq.read_table(tmp_path).sort_by([("similar_to", "ascending"), ("rank", "ascending")])
    assert table.num_rows == 50
    assert table.to_pylist() == [
        {"similar_to": item, "rank": rank, **asdict(entry)}
        for item in sorted(map(str, range(1, 26)))
        for rank, entry in enumerate(Predictor.open(films).similar(item, 2), 1)
    ]
