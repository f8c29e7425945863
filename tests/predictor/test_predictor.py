import gc
import math
import tempfile
import tracemalloc
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from slopespark import InputError, Predictor
from tests import naive
from tests.examples import FOUR_USERS, SCHEMES, rated, trainings, users
from tests.models import write_model


@pytest.fixture
def predictor(model):
    return Predictor.open(model)


def listed(results):
    return [result.item for result in results]


@settings(max_examples=80)
@given(trainings())
def test_every_kind_of_query_agrees_with_exact_fractions(either_way, case):
    training, query = case
    with tempfile.TemporaryDirectory() as folder:
        predictor = Predictor.open(write_model(Path(folder), training))
    values = [rating for ratings in training.values() for rating in ratings.values()]
    items = [*sorted({item for ratings in training.values() for item in ratings}), "never rated"]
    for scheme in SCHEMES:
        one_by_one = [predictor.predict(query, [item], scheme=scheme)[0] for item in items]
        at_once = predictor.predict(query, items * 16, scheme=scheme)[: len(items)]
        ranked = predictor.recommend(query, 99, scheme=scheme, rank_by="rating")
        assert sorted(listed(ranked)) == [item for item in items[:-1] if item not in query]
        relevant = predictor.recommend(query, 99, scheme=scheme)
        assert sorted(listed(relevant)) == sorted(listed(ranked))
        for result in one_by_one + at_once + ranked + relevant:
            value, support = naive.predict(training, query, result.item, scheme)
            assert result.unclipped == pytest.approx(float(value), abs=1e-9)
            assert result.rating == min(max(result.unclipped, min(values)), max(values))
            fallback = "biases" if scheme == "variance" else "user-mean"
            assert (result.support, result.fallback) == (support, None if support else fallback)
        for result in one_by_one:
            reasons = predictor.explain(query, result.item, scheme=scheme)
            assert sum(reason.support for reason in reasons) == result.support
            if reasons:
                assert sum(reason.share for reason in reasons) == pytest.approx(1)
                total = sum(reason.share * reason.estimate for reason in reasons)
                assert total == pytest.approx(result.unclipped, abs=1e-9)
    assert {user: predictor.ratings_of(user) for user in training} == training


def test_with_no_items_named_every_unrated_item_is_predicted(predictor):
    assert listed(predictor.predict({"C": 1, "A": 4})) == ["B", "D"]
    assert predictor.predict({"A": 4}, []) == []


def test_results_keep_the_order_and_the_repeats_of_the_request(predictor):
    assert listed(predictor.predict({"A": 4}, iter(["D", "?", "B", "D"]))) == ["D", "?", "B", "D"]


def test_with_no_ratings_the_item_mean_and_then_the_global_mean_stand_in(predictor):
    known, unknown = predictor.predict({}, ["A", "?"])
    assert (known.rating, known.fallback, known.support) == (11 / 3, "item-mean", 0)
    assert (unknown.rating, unknown.fallback) == (43 / 14, "global-mean")
    assert listed(predictor.recommend({}, rank_by="rating")) == ["A", "C", "B", "D"]
    assert predictor.ratings_of("nobody") == {}


def test_a_query_rating_equal_to_its_mean_has_no_bipolar_vote(tmp_path):
    training = users("B=1 T=0.8 X=0", "B=0 T=0.2 X=1")
    predictor = Predictor.open(write_model(tmp_path, training))
    for query in ("A=0.2 B=0.4 C=0.6", "C=0.6 B=0.4 A=0.2", "B=0.4"):
        assert predictor.predict(rated(query), ["T"], scheme="bipolar")[0].fallback == "user-mean"


def test_an_explanation_lists_the_largest_share_first(predictor):
    c, a = predictor.explain({"A": 4, "C": 1}, "D")[::-1]
    assert (a.item, a.title, a.rating, a.support, a.share) == ("A", "Alien", 4, 3, 0.5)
    assert (a.deviation, a.estimate) == pytest.approx((-4 / 3, 8 / 3))
    assert c.deviation == pytest.approx(-2 / 3)
    assert listed(predictor.explain({"A": 4, "B": 1}, "D")) == ["B", "A"]


def test_ranking_comes_before_clipping_and_ties_go_by_id(tmp_path):
    predictor = Predictor.open(write_model(tmp_path, users(*["A=1 Z=5 Y=4 C=3 B=3"] * 5)))
    ranked = predictor.recommend({"A": 5}, rank_by="rating")
    assert [(r.item, r.rating, r.score) for r in ranked] == [
        ("Z", 5, 9),
        ("Y", 5, 8),
        ("B", 5, 7),
        ("C", 5, 7),
    ]
    assert listed(predictor.recommend({"A": 5}, 3, rank_by="rating")) == ["Z", "Y", "B"]


def test_an_item_with_one_rater_ranks_last_however_many_items_they_share(tmp_path):
    shared = " ".join(f"s{n}=1" for n in range(9))
    training = users(*[f"{shared} popular=2"] * 5, *[f"{shared} rare=4"] * 2, f"{shared} lone=5")
    predictor = Predictor.open(write_model(tmp_path, training | {"loner": {"apart": 5}}))
    ranked = predictor.recommend(rated(shared), rank_by="rating")
    assert listed(ranked) == ["popular", "rare", "lone", "apart"]
    assert listed(predictor.recommend(rated(shared), 1, rank_by="rating", min_support=0)) == [
        "lone"
    ]


def test_an_integer_stands_for_its_decimal_text(tmp_path):
    predictor = Predictor.open(write_model(tmp_path, {"42": rated("7=1 007=5 8=2")}, (0, 9)))
    assert predictor.ratings_of(42) == predictor.ratings_of("42") != {}
    for seven in (7, "7", np.int64(7)):
        [result] = predictor.predict({seven: 3}, [8])
        assert (result.item, result.rating) == ("8", 4)
    assert predictor.predict({"007": 3}, [8])[0].rating == 0


@pytest.mark.parametrize("four", [4, 4.0, np.float32(4), np.int8(4), Decimal(4)])
def test_any_kind_of_number_is_a_rating(predictor, four):
    assert predictor.predict({"A": four, "C": 1}, ["B"])[0].rating == 2
    assert predictor.predict({"A": four, "C": 1, "?": 1}, ["B"])[0].rating == 2


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, "4", None, 1e200, 10**400])
@pytest.mark.parametrize("others", [{}, {"C": 1}, {"?": 1}])
def test_a_rating_that_is_no_finite_number_is_refused(predictor, bad, others):
    with pytest.raises(InputError, match='item "A" is not a finite number'):
        predictor.predict({"A": bad, **others}, ["B"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.predict({"A": 1}, "AB"), "not a list"),
        (lambda p: p.predict("u1", ["A"]), "ratings_of"),
        (lambda p: p.predict({7.5: 1}), "text or an integer"),
        (lambda p: p.predict({7: 1, "7": 2}), "rated twice"),
        (lambda p: p.predict({"A": 1}, scheme="best"), "basic, weighted, bipolar"),
        (lambda p: p.predict(dict.fromkeys(range(1_000_001), 1)), "1,000,000"),
        (lambda p: p.predict({"x" * 2000: 1}), "1024"),
        (lambda p: p.recommend({"A": 1}, -1), "top is -1"),
        (lambda p: p.recommend({"A": 1}, rank_by="luck"), "no ranking"),
    ],
)
def test_a_wrong_call_says_what_to_pass(predictor, ask, message):
    with pytest.raises(InputError, match=message):
        ask(predictor)


def test_a_predictor_stays_on_the_version_that_it_opened(model, predictor):
    write_model(model, users("A=1 B=5"))
    assert Predictor.open(model).predict({"A": 1}, ["B"])[0].rating == 5
    assert predictor.predict({"A": 4, "C": 1}, ["B"])[0].rating == 2
    assert predictor.ratings_of("u2") == FOUR_USERS["u2"]


def test_each_of_many_users_is_found_and_no_id_between_them():
    table = pd.DataFrame({"user": range(0, 10_000, 2), "item": "A", "rating": range(5000)})
    predictor = Predictor.fit(table, rating_column="rating")
    for user in [*range(10_000), "", "~"]:
        known = isinstance(user, int) and user % 2 == 0
        assert predictor.ratings_of(user) == ({"A": user // 2} if known else {})


def test_queries_of_ever_new_lengths_do_not_pile_up_in_memory(predictor):
    class OnlyALength(int):  # Real queries of so many lengths would take minutes.
        def __len__(self):
            return self

    def refuse(lengths):
        for length in lengths:
            with pytest.raises(InputError, match="Pass a dict"):
                predictor.predict(OnlyALength(length), ["A"])
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled, later = refuse(range(1, 10_000)), refuse(range(10_000, 20_000))
    finally:
        tracemalloc.stop()
    assert later - settled < 1_000_000


@pytest.mark.parametrize("ratings", [{"A": 80}, {"A": 4, "B": 80}, {"A": 4, "?": 0}])
def test_a_visitors_rating_is_held_to_the_scale_as_a_users_is(cli, model, tmp_path, ratings):
    predictor = Predictor.open(model)
    for ask in (predictor.predict, predictor.recommend, lambda some: predictor.explain(some, "C")):
        with pytest.raises(InputError, match="outside the scale 1 to 5"):
            ask(ratings)
    flags = [f"{item}={rating}" for item, rating in ratings.items()]
    assert "outside the scale" in cli("predict", "--model", model, "--rate", *flags).error
    undeclared = Predictor.open(write_model(tmp_path / "undeclared", FOUR_USERS))
    assert undeclared.predict(ratings)
    with pytest.raises(InputError, match="too far from the model's ratings"):
        undeclared.predict(ratings | {"C": 1_700_000_000})
