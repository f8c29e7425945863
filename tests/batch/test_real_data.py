import random

import duckdb
import numpy as np
import pandas as pd
import pytest
import surprise
from pyspark.ml.evaluation import RegressionEvaluator

from slopespark import Predictor
from slopespark.spark import SlopeOne
from tests.models import read_table


@pytest.mark.slow
def test_basic_equals_surprise_on_ml_100k(spark, cli, data, tmp_path):
    ratings, titles = data / "ml-100k" / "u.data", data / "ml-100k" / "u.item"
    assert cli("train", ratings, "--items", titles, "--model", tmp_path).status == 0
    predictor = Predictor.open(tmp_path)
    trainset = surprise.Dataset.load_from_file(str(ratings), surprise.Reader("ml-100k"))
    peer = surprise.SlopeOne().fit(trainset.build_full_trainset())
    for user in map(str, random.Random(0).sample(range(1, 944), 40)):
        ours = predictor.predict(predictor.ratings_of(user), scheme="basic")
        theirs = [peer.predict(user, result.item, clip=False).est for result in ours]
        assert len(ours) > 900
        assert [result.unclipped for result in ours] == pytest.approx(theirs, abs=1e-9, rel=0)
    assert predictor.predict({}, [543])[0].title == "Misérables, Les (1995)"


@pytest.mark.slow
def test_the_engines_write_equal_tables_on_ml_latest_small(spark, cli, data, tmp_path):
    ratings = data / "ml-latest-small" / "ratings.csv"
    for engine in ("tiles", "self-join"):
        assert cli("train", ratings, "--engine", engine, "--model", tmp_path / engine).status == 0
    for name, keys in [("items", "id"), ("ratings", "user item"), ("deviations", "item_a item_b")]:
        order = [(key, "ascending") for key in keys.split()]
        tiles, joined = (
            read_table(tmp_path / e, name).sort_by(order) for e in ("tiles", "self-join")
        )
        assert tiles.num_rows > 9000
        assert tiles.equals(joined)


@pytest.mark.parametrize(
    ("file", "counts", "observed"),
    [
        ("ml-100k/u.data", (100_000, 943, 1_682), [1, 5]),
        ("ml-1m/ratings.dat", (1_000_209, 6_040, 3_706), [1, 5]),
        ("ml-latest-small/ratings.csv", (100_004, 671, 9_066), [0.5, 5]),
        ("eachmovie/ratings.tsv", (1_009_402, 5_055, 1_619), [0, 1]),
        ("movietweetings/ratings.dat", (100_000, 16_554, 10_506), [0, 10]),
    ],
)
def test_real_files_are_read_with_no_flags(spark, cli, data, tmp_path, file, counts, observed):
    checked = cli("check", data / file, "--json").json
    assert tuple(checked["counts"][name] for name in ("used", "users", "items")) == counts
    titles = [t for p in ("movies.*", "u.item") for t in (data / file).parent.glob(p)]
    trained = cli(
        "train", data / file, "--model", tmp_path, "--json", *(f"--items={t}" for t in titles)
    ).json
    assert tuple(trained["counts"][name] for name in ("ratings", "users", "items")) == counts
    assert checked["range"] == trained["scale"] == observed
    for title_file in titles:
        assert cli("check", title_file, "--json").json["holds"] == "titles"
        assert read_table(tmp_path, "items")["title"].null_count == 0


PAIR_SUMS = """
WITH sided AS (
    SELECT "user", item::TEXT AS id, rating,
           sign(rating * count(*) OVER own - sum(rating) OVER own) AS side
    FROM training WINDOW own AS (PARTITION BY "user")
), rated AS (SELECT *, dense_rank() OVER (ORDER BY id) - 1 AS item FROM sided),
pairs AS (
    SELECT a.item AS item_a, b.item AS item_b, a.rating - b.rating AS diff,
           (a.side + b.side = 2)::INT AS likes, (a.side + b.side = -2)::INT AS dislikes
    FROM rated a JOIN rated b ON a."user" = b."user" AND a.item < b.item
)
SELECT item_a, item_b, count(*), sum(diff), sum(diff * diff),
       sum(likes), sum(likes * diff), sum(dislikes), sum(dislikes * diff)
FROM pairs GROUP BY ALL ORDER BY ALL
"""


def test_ml_100k_gives_the_same_error_and_tables_on_every_spark(spark, cli, data, tmp_path):
    names = ["user", "item", "rating"]
    ratings = pd.read_csv(data / "ml-100k/u.data", sep="\t", names=names, usecols=[0, 1, 2])
    training, test = ratings[ratings.index % 5 != 4], ratings[ratings.index % 5 == 4]
    files = [str(tmp_path / f"{name}.parquet") for name in ("training", "test")]
    for table, file in zip((training, test), files, strict=True):
        table.to_parquet(file, index=False)

    call = files[0], "--test", files[1], "--protocol", "holdout", "--scheme", "weighted", "--json"
    assert round(cli("evaluate", *call).json["schemes"]["weighted"]["mae"], 4) == 0.7382
    estimator = SlopeOne(coldStartStrategy="fallback", modelPath=str(tmp_path / "estimator"))
    scored = estimator.fit(spark.read.parquet(files[0])).transform(spark.read.parquet(files[1]))
    mae = RegressionEvaluator(metricName="mae", labelCol="rating").evaluate(scored)
    assert round(mae, 4) == 0.7382

    assert (
        cli("train", files[0], "--model", tmp_path / "joined", "--engine", "self-join").status == 0
    )
    assert cli("train", data / "ml-100k/u.data", "--model", tmp_path / "updated").status == 0
    test.assign(rating=None).to_csv(tmp_path / "removals.csv", index=False)
    assert cli("update", tmp_path / "removals.csv", "--model", tmp_path / "updated").status == 0
    with duckdb.connect() as database:
        database.read_parquet(files[0]).create_view("training")
        expected = list(database.sql(PAIR_SUMS).fetchnumpy().values())
    for model in ("estimator", "joined", "updated"):
        table = read_table(tmp_path / model, "deviations")
        table = table.sort_by([("item_a", "ascending"), ("item_b", "ascending")])
        assert all(map(np.array_equal, table.columns, expected)), model

    test[["user", "item"]].to_csv(tmp_path / "pairs.csv", index=False)
    call = "--pairs", tmp_path / "pairs.csv", "--output", tmp_path / "scores"
    assert cli("score", "--model", tmp_path / "updated", *call).status == 0
    scores = pd.read_parquet(tmp_path / "scores").astype({"user": int, "item": int})
    both = scores.merge(test, on=["user", "item"])
    assert round((both.rating_x - both.rating_y).abs().mean(), 4) == 0.7382
