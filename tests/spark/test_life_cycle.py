"""An operator's week, drawn at random: no acknowledged change is ever lost."""

import shutil
import tempfile
from copy import deepcopy
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from slopespark import ModelError, Predictor
from tests import naive
from tests.examples import FEW_EXAMPLES, FOUR_USERS, write_csv

USERS, ITEMS = st.sampled_from(["u1", "u2", "new"]), st.sampled_from("ABZ")


def after(ratings, changes):
    """Each change is (user, item, rating), with None for every item and for no rating."""
    ratings = deepcopy(ratings)
    for user, item, rating in changes:
        own = {} if item is None else ratings.get(user, {}) | {item: rating}
        ratings[user] = {item: rating for item, rating in own.items() if rating is not None}
    return ratings


class Week(RuleBasedStateMachine):
    """The expected ratings are those of the current version, and the entries that it lacks."""

    def __init__(self, cli, spark_updates):
        super().__init__()
        self.cli, self.spark_updates = cli, spark_updates
        self.folder = Path(tempfile.mkdtemp())
        self.model, self.journal = self.folder / "model", self.folder / "journal"
        self.source, self.expected = deepcopy(FOUR_USERS), deepcopy(FOUR_USERS)
        self.clock, self.entries, self.backup = 0, {}, None  # Entries by their time.
        self.versions = {}  # By name: its ratings, the last entry it has, and when it was trained.
        self.trimmed = self.trimmed_at = 0
        self.predictor = None
        self.rebuild(with_journal=False)

    def run(self, *call):
        return self.cli(*call, "--model", self.model, "--json").json

    def published(self, ratings, has, trained):
        self.current = (self.model / "CURRENT").read_text().strip()
        self.versions[self.current] = deepcopy(ratings), has, trained
        self.restart()

    def change(self, *change):
        self.clock += 1
        self.entries[self.clock], self.expected = change, after(self.expected, [change])

    @rule(user=USERS, item=ITEMS, rating=st.none() | st.integers(1, 5))
    def rate(self, user, item, rating):
        self.predictor.rate(user, item, rating) if rating else self.predictor.unrate(user, item)
        self.change(user, item, rating)

    @rule(user=USERS)
    def forget(self, user):
        self.predictor.forget(user)
        self.change(user, None, None)

    @rule()
    def restart(self):
        if self.predictor:
            self.predictor.close()
        self.predictor = Predictor.open(self.model, self.journal)

    @rule()
    def update(self):
        if self.spark_updates:
            self.spark_updates -= 1
            self.run("update", "--journal", self.journal)
        else:
            self.predictor.save(self.model)
        _, has, trained = self.versions[self.current]
        self.published(self.expected, max([has, *self.entries]), trained)

    @rule(with_journal=st.booleans())
    def rebuild(self, with_journal):
        file = write_csv(self.folder / "source.csv", self.source)
        self.run("train", file, "--engine", "local", *["--journal", self.journal] * with_journal)
        self.clock += 1
        self.expected = after(self.source, self.entries.values())
        ratings, has = (
            (self.expected, max([0, *self.entries])) if with_journal else (self.source, 0)
        )
        self.published(ratings, has, self.clock)

    @precondition(lambda self: len(self.versions) > 1)
    @rule(back=st.integers(1, 3))
    def roll_back(self, back):
        before, name = self.current, sorted(self.versions)[-back % len(self.versions)]
        self.run("rollback", "--to", name)
        _, has, trained = self.versions[name]
        if has < self.trimmed and trained < self.trimmed_at:
            with pytest.raises(ModelError, match="trimmed"):
                Predictor.open(self.model, self.journal)
            self.run("rollback", "--to", before)
            return
        self.current = name
        self.replay()

    def replay(self):
        ratings, has, _ = self.versions[self.current]
        self.expected = after(ratings, [c for time, c in self.entries.items() if time > has])
        self.restart()

    @rule()
    def back_up(self):
        self.run("journal", self.journal, "--backup", self.folder / "backup", "--overwrite")
        self.backup = dict(self.entries)

    @precondition(lambda self: self.backup is not None)
    @rule()
    def restore(self):
        self.predictor.close()
        shutil.copy(self.folder / "backup", self.journal)
        self.entries = dict(self.backup)
        self.replay()

    @precondition(lambda self: self.entries)
    @rule()
    def trim(self):
        self.update()
        self.source = after(self.source, self.entries.values())
        self.run("journal", self.journal, "--trim", self.run("journal", self.journal)["last_entry"])
        self.clock += 1
        self.trimmed, self.trimmed_at = max(self.entries), self.clock
        self.entries, self.backup = {}, None

    @invariant()
    def nothing_is_lost(self):
        expected = {user: self.expected.get(user, {}) for user in [*FOUR_USERS, "new"]}
        assert {user: self.predictor.ratings_of(user) for user in expected} == expected
        value, support = naive.predict(
            {u: r for u, r in expected.items() if r}, {"A": 4}, "B", "weighted"
        )
        [found] = self.predictor.predict({"A": 4}, ["B"])
        assert (found.unclipped, found.support) == pytest.approx((float(value), support))

    def teardown(self):
        self.predictor.close()
        shutil.rmtree(self.folder)


@pytest.mark.parametrize(
    ("weeks", "spark_updates"), [(6, 1), pytest.param(60, 2, marks=pytest.mark.slow)]
)
def test_a_week_equals_a_plain_dict(spark, cli, weeks, spark_updates):
    chosen = settings(FEW_EXAMPLES, max_examples=weeks, stateful_step_count=30)
    run_state_machine_as_test(lambda: Week(cli, spark_updates), settings=chosen)
