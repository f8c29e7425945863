"""Purchases, plays and clicks: rows with no rating."""

from contextlib import closing

import pyarrow.parquet as pq
import pytest

from slopespark import InputError, Predictor
from slopespark.spark import SlopeOne
from tests.models import stored_ratings
from tests.service.process import serving

EVENTS = [(f"u{n}", item) for n in range(6) for item in "AB"] + [("u0", "A"), ("solo", "A")]
EVENTS += [(f"v{n}", item) for n in range(9) for item in "XY"]
# A alone is near B: six co-raters, over 2.5 times its seven raters plus 80. B has 6 of 16 users.
PULL = pytest.approx(6 / (2.5 * 7 + 80) + 0.5 * 6 / 16)


@pytest.fixture
def events(tmp_path):
    (file := tmp_path / "events.csv").write_text("".join(f"{u},{i}\n" for u, i in EVENTS))
    return file


def test_events_are_trained_listed_and_updated(spark, cli, events, tmp_path):
    model = "--model", tmp_path / "m"
    counts = cli("train", events, "--implicit", *model, "--json").json["counts"]
    assert (counts["ratings"], counts["duplicates"]) == (31, 1)
    [entry] = cli("recommend", *model, "--user", "solo", "--top", 1, "--json").json[
        "recommendations"
    ]
    assert (entry["item"], entry["score"], entry["rating"]) == ("B", PULL, None)
    assert cli("recommend", *model, "--rate", "A", "--top", 2, "--explain").out.splitlines() == [
        "item  support",
        "B           6  because you chose A",
        "X           0  popular; not from your items",
    ]
    assert cli("score", *model, "--top", 1, "--output", tmp_path / "lists").status == 0
    [row] = pq.read_table(tmp_path / "lists", filters=[("user", "=", "solo")]).to_pylist()
    assert row == {"user": "solo", "rank": 1, **entry}
    for asks_a_rating in [
        ("predict", "--user", "solo"),
        ("recommend", "--user", "solo", "--rank-by", "rating"),
        ("score", "--pairs", events, "--output", tmp_path / "scores"),
    ]:
        assert "predicts no ratings" in cli(*asks_a_rating, *model).error

    with closing(Predictor.open(model[1], tmp_path / "journal")) as predictor:
        predictor.rate("solo", "X")
        predictor.unrate("u5", "B")
        assert [(n.item, n.support, n.deviation) for n in predictor.similar("A")] == [
            ("B", 5, None),
            ("X", 1, None),
        ]
    (tmp_path / "more.csv").write_text("new,A\n")
    (tmp_path / "fewer.csv").write_text("u4,B,\n")
    changes = tmp_path / "more.csv", tmp_path / "fewer.csv", "--journal", tmp_path / "journal"
    assert cli("update", *changes, *model).status == 0
    expected = {*EVENTS, ("new", "A"), ("solo", "X")} - {("u4", "B"), ("u5", "B")}
    assert stored_ratings(model[1]) == sorted((*event, 1) for event in expected)


def test_the_lists_of_events_are_evaluated(spark, cli, events, tmp_path):
    (test := tmp_path / "test.csv").write_text("solo,B\n")
    call = "evaluate", events, "--test", test, "--implicit", "--top", 1, "--report", tmp_path
    result = cli(*call, "--json").json
    assert result["schemes"] == {}
    assert {name: found["ndcg"] for name, found in result["ranking"]["lists"].items()} == {
        "neighbours": 1,
        "popularity": 0,
    }
    assert "MAE" not in (tmp_path / "index.html").read_text()


@pytest.mark.parametrize(
    "content",
    ["1,7\n2,7\n", "user,item\n1,7\n2,7\n", "1,7,1\n2,7,1\n", "buyer;thing\n1;7\n2;7\n"],
)
def test_a_file_without_ratings_is_pointed_to_the_flag_and_the_flag_reads_it(
    cli, tmp_path, content
):
    (file := tmp_path / "r.csv").write_text(content)
    assert "--implicit" in cli("check", file).err
    assert cli("check", file, "--implicit", "--json").json["first_rows"] == [
        {"user": user, "item": "7"} for user in "12"
    ]


def test_an_evaluation_of_ratings_that_never_vary_points_to_the_flag(spark, cli, events, tmp_path):
    events.write_text(events.read_text().replace("\n", ",1\n"))
    assert "--implicit" in cli("evaluate", events, "--protocol", "holdout", "--scheme", "basic").err


def test_the_estimator_and_the_service_take_events(spark, tmp_path):
    frame = spark.createDataFrame(EVENTS, "user string, item string")
    model = SlopeOne(implicitPrefs=True, modelPath=str(tmp_path)).fit(frame)
    lists = model.recommendForUserSubset(frame.where("user = 'solo'"), 1)
    assert (model.getRankBy(), lists.collect()) == ("neighbours", [("solo", [("B", None)])])
    with pytest.raises(InputError, match="predicts no ratings"):
        model.transform(frame)
    with serving(tmp_path) as (_, client):
        assert client.put("/ratings", json={"user": "new", "item": "A"}).status_code == 204
        for asker in ({"user": "new"}, {"events": ["A"]}):
            first = client.post("/recommend", json=asker).json()["recommendations"][0]
            assert (first["item"], first["score"], first["rating"]) == ("B", PULL, None)
        assert client.post("/similar", json={"item": "A"}).json()["similar"][0]["item"] == "B"
        assert client.post("/predict", json={"user": "new"}).status_code == 422
