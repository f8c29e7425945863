import random
from dataclasses import replace

import pyarrow as pa
import pytest

from slopespark import Predictor
from slopespark.datasets.sample import Sample
from tests.examples import rated, users
from tests.models import fitted, write_model


def listed(results):
    return [result.item for result in results]


@pytest.fixture(scope="module")
def sample():
    return next(Sample(users=600, items=400, ratings=20_000, seed=3).batches())


@pytest.mark.parametrize("rank_by", ["relevance", "rating", "neighbours"])
def test_a_well_supported_item_comes_before_a_lone_rave(rank_by):
    predictor = fitted(users(*["A=3 P=4"] * 20, "A=1 O=5"))
    assert listed(predictor.recommend({"A": 3}, rank_by=rank_by)) == ["P", "O"]


@pytest.mark.parametrize("rank_by", ["relevance", "neighbours"])
def test_an_item_that_the_user_would_dislike_comes_last_however_often_it_is_co_rated(rank_by):
    predictor = fitted(
        users(*["A=4 hated=2"] * 50, *["A=4 loved=5"] * 5, *["other=4"] * 9), scale=(1, 5)
    )
    loved, other, hated = predictor.recommend({"A": 4}, rank_by=rank_by)
    assert (loved.item, loved.because, loved.popular) == ("loved", ("A",), False)
    assert (other.item, other.because, other.popular) == ("other", (), True)
    assert (hated.item, hated.rating) == ("hated", 2)


def test_a_visitor_with_no_ratings_gets_well_liked_popular_items():
    predictor = fitted(users(*["seen=1"] * 30, *["good=5"] * 20, *["fair=4"] * 20, "rare=5"))
    found = predictor.recommend({})
    assert listed(found) == ["good", "fair", "rare", "seen"]
    assert all(entry.popular for entry in found)


def test_the_score_is_the_formula_of_the_docs():
    predictor = fitted(users(*["A=4 B=5"] * 30, *["A=4 C=4"] * 20, *["C=3 Z=1"] * 6), scale=(1, 5))
    to_b, to_c = (30 / 40**0.5) ** 8, (20 / 36**0.5) ** 8
    [entry] = predictor.recommend({"A": 4, "unknown": 3}, 1)
    assert entry.score == pytest.approx(1.2 * to_b / (100 + to_b + to_c) * (2 + 1.5))


@pytest.mark.parametrize("scheme", ["weighted", "bipolar", "variance"])
@pytest.mark.parametrize("rank_by", ["relevance", "neighbours"])
def test_a_short_list_is_the_start_of_the_whole_ranking(sample, scheme, rank_by):
    predictor = Predictor.fit(sample, scheme=scheme, rank_by=rank_by)
    for user in range(1, 40):
        ratings = predictor.ratings_of(user)
        assert (
            listed(predictor.recommend(ratings, 3)) == listed(predictor.recommend(ratings, 400))[:3]
        )


@pytest.mark.parametrize("rank_by", ["relevance", "neighbours"])
def test_that_holds_for_first_visitors_and_for_live_items(rank_by, either_way, no_compactor):
    """Most items are rare and tie in popularity, and many would be disliked."""
    draw = random.Random(0)
    training = {
        f"u{user}": {f"i{int(400 * draw.random() ** 2)}": draw.randint(1, 5) for _ in range(4)}
        for user in range(150)
    }
    predictor = fitted(training, rank_by=rank_by)
    for number in range(120):
        predictor.rate(f"u{draw.randrange(160)}", f"live {number % 15}", draw.randint(3, 5))
    visitors = [{}, {"?": 5}, {"live 3": 1}, *({item: 5} for item in training["u0"])]
    for ratings in [*visitors, *map(training.get, ["u1", "u2", "u3"])]:
        whole = predictor.recommend(ratings, 1000, min_support=2)
        for top in (1, 5, 40, len(whole) - 9):
            assert listed(predictor.recommend(ratings, top, min_support=2)) == listed(whole)[:top]


def test_candidates_and_exclusions_narrow_the_list(sample):
    predictor = Predictor.fit(sample)
    whole = listed(predictor.recommend({1: 5}, 400))
    assert listed(predictor.recommend({1: 5}, 2, exclude=[whole[0], "?"])) == whole[1:3]
    among = [whole[90], whole[7], whole[8], 1, "?"]
    assert listed(predictor.recommend({1: 5}, candidates=among, exclude=[whole[8]])) == [
        whole[7],
        whole[90],
    ]


def test_rescaling_the_ratings_rescales_the_predictions_and_nothing_else(sample):
    percent = sample.set_column(2, "rating", pa.array((sample["rating"].to_numpy() - 1) * 25))
    small, large = (
        Predictor.fit(sample, scheme="variance"),
        Predictor.fit(percent, scheme="variance"),
    )
    for user in range(1, 20):
        ours, theirs = (p.recommend(p.ratings_of(user), 50) for p in (small, large))
        for one, other in zip(ours, theirs, strict=True):
            assert (other.unclipped, other.score) == pytest.approx(
                ((one.unclipped - 1) * 25, one.score)
            )
            assert (
                replace(other, rating=one.rating, unclipped=one.unclipped, score=one.score) == one
            )


def test_a_model_may_name_its_own_default_scheme():
    training, query = users("A=3 B=4"), rated("A=2 Z=5")
    assert fitted(training, scale=(1, 5)).predict(query)[0].rating == 3
    assert fitted(training, scale=(1, 5), scheme="basic").predict(query)[0].rating == 4.5


def test_similar_items_are_those_with_the_same_raters():
    predictor = fitted(users(*["A=4 B=5"] * 6, *["A=4 C=1"] * 9, *["C=3"] * 71, "D=1"))
    b, c = predictor.similar("A")
    assert (b.item, b.support, b.deviation, b.similarity) == ("B", 6, 1, 6 / 20)
    assert (c.item, c.support, c.deviation) == ("C", 9, -3)
    assert predictor.similar("D") == predictor.similar("unknown") == []


def test_the_command_says_why(cli, tmp_path):
    training = users(*["A=5 B=5"] * 5, "C=4")
    model = write_model(tmp_path, training, (1, 5), {"A": "Alien"})
    assert cli("recommend", "--model", model, "--rate", "A=5").out.splitlines()[1:] == [
        "B       5.00        5  because you liked Alien",
        "C       5.00        0  popular and well liked; not from your ratings",
    ]
