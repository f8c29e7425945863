import gc
import inspect
import math
import shutil
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.recommendation import ALS
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder, TrainValidationSplit

from slopespark import InputError, Predictor
from slopespark.datasets.sample import Sample
from slopespark.spark import SlopeOne, SlopeOneModel
from tests import naive
from tests.examples import FOUR_USERS, rows
from tests.models import read_table

COLUMNS = {"userCol": "userId", "itemCol": "movieId", "ratingCol": "stars"}


@pytest.fixture(scope="module")
def ratings(spark):
    table = next(Sample(users=100, items=30, ratings=1500, seed=0).batches())
    frame = spark.createDataFrame(table.to_pandas())
    return frame.selectExpr("int(user) userId", "int(item) movieId", "float(rating) stars").cache()


def als_script(estimator, ratings):
    """As Spark's guide uses ALS."""
    training, test = ratings.randomSplit([0.8, 0.2], seed=0)
    model = estimator.fit(training)
    model.setColdStartStrategy("drop")
    predictions = model.transform(test)
    rmse = RegressionEvaluator(metricName="rmse", labelCol="stars").evaluate(predictions)
    lists = model.recommendForAllUsers(3)
    some = model.recommendForUserSubset(
        ratings.select(estimator.getUserCol()).where("userId < 4"), 3
    )
    audiences = model.recommendForAllItems(3)
    few = model.recommendForItemSubset(ratings.select("movieId").where("movieId < 3"), 3)
    return rmse, predictions.dtypes, *((f.dtypes, f.count()) for f in (lists, some, audiences, few))


def test_a_script_for_als_runs_with_only_the_constructor_changed(ratings):
    ours = als_script(SlopeOne(**COLUMNS), ratings)
    theirs = als_script(ALS(maxIter=3, numUserBlocks=1, numItemBlocks=1, **COLUMNS), ratings)
    assert ours[1:] == theirs[1:]
    assert ours[0] < ratings.selectExpr("stddev(stars)").first()[0]


def test_new_users_and_items_follow_the_cold_start_strategy(spark, frame_of):
    model = SlopeOne(predictionCol="p").fit(frame_of(FOUR_USERS))
    asked = spark.createDataFrame(
        [(0, "u2", "C"), (1, "u2", "?"), (2, "?", "B"), (3, None, "B")],
        "n int, user string, item string",
    )

    def answers(strategy):
        found = sorted(model.transform(asked, {model.coldStartStrategy: strategy}).collect())
        return [None if math.isnan(row.p) else row.p for row in found]

    assert answers("nan") == [3.625, None, None, None]
    assert answers("drop") == [3.625]
    assert answers("fallback") == pytest.approx([3.625, 10 / 3, 3.25, 3.25])
    with pytest.raises(InputError, match="no parameter rank"):
        SlopeOne(rank=10)


def test_lists_equal_the_predictors_and_keep_64_bit_ids(ratings, tmp_path):
    large = ratings.selectExpr(
        "userId + 9007199254740992 user", "string(movieId) item", "stars rating"
    )
    lists = (
        SlopeOne(modelPath=str(tmp_path), scheme="variance")
        .fit(large)
        .recommendForAllUsers(4)
        .collect()
    )
    predictor = Predictor.open(tmp_path)
    unfinished = large.groupBy("user").count().where("count < 30").collect()
    assert {row.user for row in lists} == {row.user for row in unfinished}
    for user, entries in lists:
        own = predictor.recommend(predictor.ratings_of(user), 4)
        assert [tuple(entry) for entry in entries] == [
            (r.item, pytest.approx(r.rating)) for r in own
        ]


def test_it_is_tuned_in_a_pipeline_and_saved_and_loaded(ratings, tmp_path):
    estimator = SlopeOne(coldStartStrategy="drop", modelPath=str(tmp_path / "served"), **COLUMNS)
    grid = ParamGridBuilder().addGrid(estimator.scheme, ["basic", "variance"]).build()
    evaluator, pipeline = RegressionEvaluator(labelCol="stars"), Pipeline(stages=[estimator])
    tuned = CrossValidator(
        estimator=pipeline, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2, seed=0
    ).fit(ratings)
    assert tuned.avgMetrics[1] < tuned.avgMetrics[0]
    # Only the last fit, on all ratings, is published, and the folds leave nothing.
    assert [path.name for path in tmp_path.glob("served/[!.]*/*")] == ["000001"]
    assert read_table(tmp_path / "served", "ratings").num_rows == 1500
    tuned.bestModel.save(path := str(tmp_path / "model"))
    PipelineModel.load(path).write().overwrite().save(path)
    loaded = PipelineModel.load(path)
    assert loaded.stages[0].getScheme() == "variance"
    assert sorted(loaded.transform(ratings).collect()) == sorted(tuned.transform(ratings).collect())
    estimator.save(str(tmp_path / "estimator"))
    assert SlopeOne.load(str(tmp_path / "estimator")).getRatingCol() == "stars"


@pytest.fixture
def idle_collector():
    """As in a driver with a large heap, where full collections of garbage are far apart."""
    gc.disable()
    yield
    gc.enable()


def search(ratings, folder, evaluator, **params):
    estimator = SlopeOne(coldStartStrategy="drop", modelPath=str(folder), **COLUMNS)
    grid = ParamGridBuilder().addGrid(estimator.scheme, ["basic", "variance"]).build()
    return TrainValidationSplit(
        estimator=estimator, estimatorParamMaps=grid, evaluator=evaluator, seed=0, **params
    ).fit(ratings)


def trials_in(folder):
    return len(list(folder.glob("_trial-*")))


def test_trials_that_only_garbage_holds_do_not_pile_up(ratings, tmp_path, idle_collector):
    on_disk = []

    class Untidy(RegressionEvaluator):
        def _evaluate(self, dataset):
            _cycle = inspect.currentframe()  # It holds its callers, as a caught exception does.
            on_disk.append(trials_in(tmp_path))
            return super()._evaluate(dataset)

    search(ratings, tmp_path, Untidy(labelCol="stars"))
    assert on_disk == [1, 1]
    assert trials_in(tmp_path) == 0


def test_trials_that_are_kept_answer_until_they_are_dropped(ratings, tmp_path, idle_collector):
    tuned = search(ratings, tmp_path, RegressionEvaluator(labelCol="stars"), collectSubModels=True)
    assert trials_in(tmp_path) == 2
    assert all(model.transform(ratings).count() > 1400 for model in tuned.subModels)
    del tuned
    assert trials_in(tmp_path) == 0


@pytest.fixture(scope="module")
def four_users(frame_of):
    return SlopeOne().fit(frame_of(FOUR_USERS))


def answer(spark, model, user="user"):
    return model.transform(spark.createDataFrame([("u2", "C")], [user, "item"])).first().prediction


def test_an_items_list_has_the_highest_predictions_among_those_who_have_not_rated_it(
    spark, frame_of, monkeypatch
):
    training = {}
    for row in next(Sample(users=30, items=8, ratings=100, seed=1).batches()).to_pylist():
        training.setdefault(str(row["user"]), {})[str(row["item"])] = row["rating"]
    model = SlopeOne().fit(frame_of(training))
    monkeypatch.setattr("slopespark.spark.estimator.frames.list_tasks", lambda *_: 3)
    found = dict(model.recommendForAllItems(4).collect())
    assert len(found) == 8
    for item, entries in found.items():
        others = {u: r for u, r in training.items() if item not in r}
        exact = {
            u: float(naive.predict(training, r, item, "weighted")[0]) for u, r in others.items()
        }
        highest = sorted(exact.values(), reverse=True)[:4]
        assert [exact[entry.user] for entry in entries] == pytest.approx(highest)
        assert [entry.rating for entry in entries] == pytest.approx([min(r, 5) for r in highest])
    asked = spark.createDataFrame([(3,), (3,), (99,), (None,)], "item int")
    assert dict(model.recommendForItemSubset(asked, 4).collect()) == {"3": found["3"]}
    assert model.recommendForItemSubset(asked.limit(0), 4).count() == 0


def test_a_stream_is_transformed(spark, four_users, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "pairs.csv").write_text("u2,C\nnew,C\n")
    stream = spark.readStream.schema("user string, item string").csv(str(tmp_path / "in"))
    scored = four_users.transform(stream, {four_users.coldStartStrategy: "drop"})
    writer = scored.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
    assert spark.read.parquet(str(tmp_path / "out")).collect() == [("u2", "C", 3.625)]


@pytest.mark.parametrize(
    ("kind", "ids"),
    [
        ("binary", [b"\xff", b"ff", b"\x00\x80", b"x"]),
        ("binary", [b"a", b"b", "é".encode(), b"ff"]),
        ("double", [1e-5, 12345678.5, 7.0, -0.5]),
        ("decimal(20,8)", [Decimal("0"), Decimal("1.5"), Decimal("7"), Decimal("-2")]),
        ("timestamp", [datetime(2024, 1, day, 12) for day in range(1, 5)]),
    ],
)
def test_ids_come_back_as_they_were_under_names_with_dots(spark, kind, ids):
    own = dict(zip([*FOUR_USERS, *"ABCD"], ids * 2, strict=True))
    ratings = spark.createDataFrame(
        [(own[user], own[item], rating) for user, item, rating in rows(FOUR_USERS)],
        f"`a.user` {kind}, `an.item` {kind}, `a.rating` double",
    )
    names = {"userCol": "a.user", "itemCol": "an.item", "ratingCol": "a.rating"}
    model = SlopeOne(predictionCol="a.p", coldStartStrategy="drop", **names).fit(ratings)
    asked = spark.createDataFrame([(own["u2"], own["C"], 0.0)], ratings.schema)
    assert model.transform(asked).first()["a.p"] == 3.625
    assert model.recommendForUserSubset(asked, 1).collect() == [(own["u2"], [(own["C"], 3.625)])]
    assert model.recommendForItemSubset(asked, 1).collect() == [(own["C"], [(own["u2"], 3.625)])]


def test_a_loaded_model_is_saved_over_itself(spark, four_users, tmp_path):
    four_users.save(path := str(tmp_path / "saved"))
    loaded = SlopeOneModel.load(path).setScheme("basic")
    with pytest.raises(InputError, match="overwrite"):
        loaded.save(path)
    loaded.setScheme("weighted").setColdStartStrategy("drop").write().overwrite().save(path)
    again = SlopeOneModel.load(path)
    assert again.getColdStartStrategy() == "drop"
    assert answer(spark, loaded) == answer(spark, again) == 3.625
    assert [entry.name for entry in tmp_path.iterdir()] == ["saved"]


@pytest.mark.parametrize("start", ["relative", "file:"])
def test_a_model_is_saved_whole_where_spark_resolves_the_path(
    spark, four_users, tmp_path, monkeypatch, start
):
    (tmp_path / "python").mkdir()
    monkeypatch.chdir(tmp_path / "python")  # The JVM stays where it started.
    jvm_folder = Path(spark._jvm.System.getProperty("user.dir"))
    up = "../" * len(jvm_folder.parents)
    path = f"file:{tmp_path}/saved" if start == "file:" else f"{up}{str(tmp_path)[1:]}/saved"
    four_users.save(path)
    assert sorted(entry.name for entry in (tmp_path / "saved").iterdir()) == ["metadata", "model"]
    assert list((tmp_path / "python").iterdir()) == []
    assert answer(spark, SlopeOneModel.load(path)) == 3.625
    with pytest.raises(InputError, match="dbfs"):
        four_users.save("dbfs:/saved")


def test_an_estimator_and_a_model_that_version_0_1_saved_open_whole(spark, tmp_path):
    saved = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "estimator-1", tmp_path / "s")
    assert SlopeOne.load(str(saved / "estimator")).getScale() == [1, 5]
    expected, _ = naive.predict(FOUR_USERS, FOUR_USERS["u2"], "C", "bipolar")
    assert answer(spark, SlopeOneModel.load(str(saved / "fitted")), "who") == max(expected, 1)
