import math

import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.recommendation import ALS
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder

from slopespark import InputError, Predictor
from slopespark.datasets.sample import Sample
from slopespark.spark import SlopeOne
from tests.examples import FOUR_USERS

COLUMNS = {"userCol": "userId", "itemCol": "movieId", "ratingCol": "stars"}


@pytest.fixture(scope="module")
def ratings(spark):
    table = next(Sample(users=100, items=30, ratings=1500, seed=0).batches())
    frame = spark.createDataFrame(table)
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
    return rmse, predictions.dtypes, lists.dtypes, lists.count(), some.count()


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
    estimator = SlopeOne(coldStartStrategy="drop", **COLUMNS)
    grid = ParamGridBuilder().addGrid(estimator.scheme, ["basic", "variance"]).build()
    evaluator, pipeline = RegressionEvaluator(labelCol="stars"), Pipeline(stages=[estimator])
    tuned = CrossValidator(
        estimator=pipeline, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2, seed=0
    ).fit(ratings)
    assert tuned.avgMetrics[1] < tuned.avgMetrics[0]
    tuned.bestModel.save(str(tmp_path / "model"))
    loaded = PipelineModel.load(str(tmp_path / "model"))
    assert loaded.stages[0].getScheme() == "variance"
    assert sorted(loaded.transform(ratings).collect()) == sorted(tuned.transform(ratings).collect())
    estimator.save(str(tmp_path / "estimator"))
    assert SlopeOne.load(str(tmp_path / "estimator")).getRatingCol() == "stars"
