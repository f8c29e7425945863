import shutil
import sqlite3
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from slopespark import InputError, Predictor, SlopesparkError
from tests import naive
from tests.examples import FOUR_USERS, SCHEMES, SEEDED, rows, users
from tests.models import stored_sums, write_model

SCALE = (-50, 50)
USERS = st.sampled_from(["u0", "u1", "u2", "new"])
ITEMS = st.sampled_from(["A", "B", "C", "D", "AA", "z"])
WHOLE = st.integers(1, 5)
RATINGS = WHOLE | st.sampled_from([0.2, 0.4, 0.6, -49.75, 2.0001, 1.234567])


class LiveModel(RuleBasedStateMachine):
    """Whatever happens, the Predictor answers as a model trained on the ratings of the moment."""

    @initialize(
        start=st.dictionaries(
            USERS, st.dictionaries(st.sampled_from("ABCD"), WHOLE, min_size=1), min_size=1
        ),
        padding=st.sampled_from(
            [0, 4, 20]
        ),  # Items that nobody shares turn rows from dense to sparse.
    )
    def train(self, start, padding):
        self.folder = Path(tempfile.mkdtemp())
        self.training = (
            start | {f"p{n}": {f"pad{n}": 3} for n in range(padding)} | {"anchor": {"pad": 1}}
        )
        write_model(self.folder / "model", self.training, SCALE)
        self.predictor = Predictor.open(self.folder / "model", self.folder / "journal")

    @rule(user=USERS, item=ITEMS, rating=RATINGS)
    def rate(self, user, item, rating):
        self.predictor.rate(user, item, rating)
        self.training[user] = self.training.get(user, {}) | {item: rating}

    @rule(user=USERS, item=ITEMS)
    def unrate(self, user, item):
        self.predictor.unrate(user, item)
        self.training.get(user, {}).pop(item, None)

    @rule(user=USERS)
    def forget(self, user):
        self.predictor.forget(user)
        self.training.pop(user, None)

    @rule(save=st.booleans())
    def restart(self, save):
        if save:
            self.predictor.save(self.folder / "model")
        self.predictor.close()
        self.predictor = Predictor.open(self.folder / "model", self.folder / "journal")

    @invariant()
    def answers_as_a_retrain(self):
        training = {user: ratings for user, ratings in self.training.items() if ratings}
        known = sorted({item for ratings in training.values() for item in ratings})
        for user in ("u0", "new"):
            assert self.predictor.ratings_of(user) == training.get(user, {})
        query = {"A": 5, "z": 4, "C": 1}
        for scheme in SCHEMES:
            every = self.predictor.predict(query, scheme=scheme)
            assert [result.item for result in every] == [i for i in known if i not in query]
            singly = [
                self.predictor.predict(query, [i], scheme=scheme)[0] for i in ("A", "B", "AA", "z")
            ]
            for result in [r for r in every + singly if not r.item.startswith("pad")]:
                value, support = naive.predict(training, query, result.item, scheme)
                assert (result.unclipped, result.support) == pytest.approx(
                    (float(value), support), abs=1e-9
                )
        retrained = Predictor.fit(
            pd.DataFrame(rows(training), columns=["user", "item", "rating"]), scale=SCALE
        )
        ours, theirs = (
            [(r.item, r.score) for r in p.recommend(query, 4)] for p in (self.predictor, retrained)
        )
        assert dict(ours) == pytest.approx(dict(theirs))

    def teardown(self):
        if hasattr(self, "predictor"):
            self.predictor.close()
            shutil.rmtree(self.folder)


TestLiveModel = LiveModel.TestCase
TestLiveModel.settings = settings(SEEDED, max_examples=40, stateful_step_count=15)


def test_changes_without_a_journal_stay_in_this_predictor(model):
    predictor = Predictor.open(model)
    predictor.forget("u1")
    assert predictor.predict({"A": 4}, ["B"])[0].support == 2
    assert Predictor.open(model).predict({"A": 4}, ["B"])[0].support == 3


def test_sums_outgrow_their_narrow_type_without_harm(tmp_path):
    predictor = Predictor.open(write_model(tmp_path, users("A=0 B=8000"), (0, 8000)))
    for user in range(20):
        predictor.rate(user, "A", 0)
        predictor.rate(user, "B", 8000)
    assert predictor.predict({"A": 0}, ["B"])[0].unclipped == 8000


def test_a_query_sees_all_of_a_change_or_none(tmp_path):
    predictor = Predictor.open(write_model(tmp_path, users("A=1 B=3"), (1, 5)))

    def churn(user):
        seen = set()
        for turn in range(60):
            predictor.rate(user, "A", 2)
            predictor.rate(user, f"new {turn % 5}", 5)
            predictor.rate(user, "B", 4)
            seen.add(predictor.predict({"A": 1}, ["B"])[0].unclipped)
            predictor.forget(user)
        return seen

    with ThreadPoolExecutor(6) as pool:
        assert set().union(*pool.map(churn, range(6))) == {3}
    assert [(r.item, r.support) for r in predictor.predict({"A": 1})] == [("B", 1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("u1", "A", 6), "outside the scale"),
        (("u1", "A", float("nan")), "finite"),
        (("", "A", 1), "1 to 1024"),
    ],
)
def test_a_bad_change_is_refused_before_it_is_stored(model, tmp_path, change, message):
    with (
        closing(Predictor.open(model, tmp_path / "j")) as predictor,
        pytest.raises(InputError, match=message),
    ):
        predictor.rate(*change)
    with closing(Predictor.open(model, tmp_path / "j")) as predictor:
        assert predictor.ratings_of("u1") == FOUR_USERS["u1"]


def test_a_file_that_is_no_journal_is_left_alone(model, tmp_path):
    (text := tmp_path / "text").write_text("my notes " * 99)
    with closing(sqlite3.connect(other := tmp_path / "other")) as database:
        database.execute("CREATE TABLE mine (x)")
    for file in (text, other):
        before = file.read_bytes()
        with pytest.raises(SlopesparkError, match=str(file)):
            Predictor.open(model, file)
        assert file.read_bytes() == before


def test_a_journal_of_format_1_opens_whole(model, tmp_path):
    journal = shutil.copy(Path(__file__).parents[1] / "fixtures" / "journal-1.sqlite", tmp_path)
    with closing(Predictor.open(model, journal)) as predictor:
        assert predictor.ratings_of("u1") == {"A": 2.5, "C": 1, "D": 2}
        assert predictor.ratings_of("u2") == {"é": 3}


def test_fit_and_save_write_an_ordinary_model(tmp_path):
    frame = pd.DataFrame([*rows(FOUR_USERS), ("u1", 7, None)], columns=["userId", "movie", "stars"])
    Predictor.fit(frame, scale=(1, 5)).save(tmp_path)
    assert stored_sums(tmp_path) == naive.pair_sums(FOUR_USERS)
    assert Predictor.open(tmp_path).predict({"A": 4, "C": 1}, scheme="bipolar")[0].rating == 4
    with pytest.raises(InputError, match="row 1: the rating"):
        Predictor.fit(frame, scale=(1, 4))
