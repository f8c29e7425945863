import tempfile
from pathlib import Path

import pytest
from chispa import assert_df_equality
from hypothesis import given
from hypothesis import strategies as st

from slopespark import InputError, Predictor
from slopespark.spark import read_ratings, train, update
from slopespark.spark.self_join import pair_sums
from tests import naive
from tests.examples import FEW_EXAMPLES, FOUR_USERS, SCHEMES, SMALL_CASES, rated, trainings, users
from tests.models import read_table, snapshot, stored_ratings, stored_sums

ENGINES = ["tiles", "self-join"]
SCHEMA = "user string, item string, rating double"


@pytest.mark.parametrize(("training", "scale", "query", "item", "expected"), SMALL_CASES)
def test_small_cases(frame_of, tmp_path, training, scale, query, item, expected):
    train(frame_of(training), tmp_path, scale=scale)
    predictor = Predictor.open(tmp_path)
    found = {s: predictor.predict(rated(query), [item], scheme=s)[0].rating for s in expected}
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_steps_of_a_fifth_make_no_likes_out_of_rounding(frame_of, tmp_path, engine):
    training = users("A=0.2 B=0.4 C=0.6", "C=0.6 B=0.4 A=0.2")
    train(frame_of(training), tmp_path, scale=(0, 1), engine=engine)
    assert [sums[3:] for sums in stored_sums(tmp_path).values()] == [(0, 0, 0, 0)] * 3


@pytest.mark.parametrize("engine", ENGINES)
@FEW_EXAMPLES
@given(trainings(5, 12), st.integers(1, 4), st.integers(1, 3), st.integers(1, 4))
def test_engines_and_predictor_agree_with_exact_fractions(
    frame_of, divided, engine, case, slices, parts, blocks
):
    training, query = case
    with tempfile.TemporaryDirectory() as folder, divided(parts, blocks):
        train(frame_of(training).repartition(slices), folder, engine=engine)
        sums, predictor = stored_sums(Path(folder)), Predictor.open(folder)
    expected = naive.pair_sums(training)
    assert sums == {
        pair: pytest.approx(tuple(map(float, s)), abs=1e-12) for pair, s in expected.items()
    }
    for scheme in SCHEMES:
        for result in predictor.predict(query, scheme=scheme):
            value, support = naive.predict(training, query, result.item, scheme)
            assert (result.unclipped, result.support) == pytest.approx(
                (float(value), support), abs=1e-9
            )


def test_the_self_join_sums_each_pair_once(spark):
    ratings = [("u", 0, 5.0, 1), ("u", 1, 4.0, 1), ("v", 1, 1.0, -1), ("v", 0, 4.0, 1)]
    frame = spark.createDataFrame(ratings, "user string, item int, rating double, polarity byte")
    expected = spark.createDataFrame(
        [(0, 1, 2, 4.0, 10.0, 1, 1.0, 0, 0.0)],
        "item_a int, item_b int, count long, diff_sum double, diff_square_sum double, "
        "like_count long, like_diff_sum double, dislike_count long, dislike_diff_sum double",
    )
    assert_df_equality(pair_sums(frame, 0), expected, ignore_nullable=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_ratings_with_no_pair_still_make_a_model(frame_of, tmp_path, engine):
    model = tmp_path / "my [é] {model}: 100%"
    train(frame_of(users("A=4", "B=2")), model, engine=engine)
    assert read_table(model, "deviations").num_rows == 0
    assert Predictor.open(model).predict({"A": 3})[0].fallback == "user-mean"


def test_the_result_describes_the_version_and_the_items_hold_their_sums(frame_of, tmp_path):
    (titles := tmp_path / "titles.csv").write_text("id,title\nA,Alien\nZ,Zelig\n")
    described = train(frame_of(FOUR_USERS), tmp_path / "m", items=titles)
    assert (described["version"], described["scale"]) == ("000001", [1, 5])
    assert described["counts"] == {
        **{"rows_read": 14, "ratings": 14, "duplicates": 0, "unrated": 0, "skipped": 0},
        **{"users": 4, "items": 4, "rating_pairs": 18, "item_pairs": 6},
    }
    a, b, *_ = (tuple(row.values()) for row in read_table(tmp_path / "m", "items").to_pylist())
    assert (a, b) == ((0, "A", "Alien", 3, 11, 45), (1, "B", None, 4, 13, 51))


def test_a_frame_may_have_other_names_and_types(spark, tmp_path):
    frame = spark.createDataFrame(
        [(0.2, 9007199254740993, 7.0, [1]), (None, 1, 8.0, [])],
        "stars float, `User.ID` long, movieId double, tags array<int>",
    )
    assert train(frame, tmp_path)["counts"]["unrated"] == 1
    assert stored_ratings(tmp_path) == [("9007199254740993", "7", 0.2)]


@pytest.mark.parametrize(
    ("content", "schema", "options", "message"),
    [
        ([("u", "A", float("nan"))], SCHEMA, {}, 'the rating "nan" is not a finite number'),
        ([("u", "A", 1.0), (None, "A", 1.0)], SCHEMA, {}, "user id is missing"),
        ([("u", "A", 6.0)], SCHEMA, {"scale": (1, 5)}, "outside the scale 1 to 5"),
        ([("u", "A", 1.0)] * 2, SCHEMA, {"duplicates": "error"}, 'rated the item "A" 2 times'),
        ([], SCHEMA, {}, "it is empty"),
        ([], "user string, item string", {}, "no rating column"),
        ([], "user array<int>, item string, rating int", {}, "Cast it"),
        ([], SCHEMA, {"scale": (5, 1)}, "the lower one first"),
        ([], SCHEMA, {"engine": "fast"}, "tiles, self-join"),
    ],
)
def test_a_bad_frame_leaves_the_model_as_it_was(spark, model, content, schema, options, message):
    before = snapshot(model)
    with pytest.raises(InputError, match=message):
        train(spark.createDataFrame(content, schema), model, **options)
    assert snapshot(model) == before


@pytest.mark.parametrize("engine", ENGINES)
def test_min_count_drops_rare_pairs_and_then_changes_are_refused(frame_of, tmp_path, engine):
    described = train(frame_of(FOUR_USERS), tmp_path, engine=engine, min_count=3)
    assert stored_sums(tmp_path) == {
        p: s for p, s in naive.pair_sums(FOUR_USERS).items() if s[0] >= 3
    }
    assert (described["options"]["min_count"], described["counts"]["item_pairs"]) == (3, 5)
    with pytest.raises(InputError, match="--min-count"):
        update(frame_of(users("A=1")), tmp_path)
    with pytest.raises(InputError, match="--min-count"):
        Predictor.open(tmp_path).rate("u1", "A", 1)


def test_a_cap_takes_the_same_ratings_of_a_heavy_user_every_time(frame_of, divided, tmp_path):
    training = FOUR_USERS | {"heavy": {f"h{n}": n % 5 + 1 for n in range(40)}}
    described = train(frame_of(training), tmp_path / "a", max_user_ratings=4)
    with divided(3, 2):
        train(
            frame_of(training).repartition(3),
            tmp_path / "b",
            max_user_ratings=4,
            engine="self-join",
        )
    sums = stored_sums(tmp_path / "a")
    assert sums == stored_sums(tmp_path / "b")
    assert naive.pair_sums(FOUR_USERS).items() <= sums.items() <= naive.pair_sums(training).items()
    assert (len(sums), described["counts"]["rating_pairs"]) == (6 + 6, 18 + 6)
    assert Predictor.open(tmp_path / "a").ratings_of("heavy") == training["heavy"]


def test_read_ratings_gives_three_clean_columns(spark, tmp_path):
    (file := tmp_path / "r.csv").write_text("007,A,1,20\n007,A,5,10\n7,A,NA,1\n7,B,2.5,1\n")
    expected = spark.createDataFrame([("007", "A", 1.0), ("7", "B", 2.5)], SCHEMA)
    assert_df_equality(read_ratings(spark, file), expected, ignore_row_order=True)
    file.write_text("u,A,1\nu,B,x\n")
    with pytest.raises(InputError, match="line 2"):
        read_ratings(spark, [file])
