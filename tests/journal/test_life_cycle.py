"""An operator's week, drawn at random. Each step is refused, or leaves the plain dict's answers.

Only losing the journal, or restoring a backup, may cost a change: one that no version has yet.
"""

import shutil
import tempfile
from collections import Counter
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq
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
from tests.models import version_path

USERS, ITEMS = st.sampled_from(["u1", "u2", "new"]), st.sampled_from("ABZ")
# (user, item, rating), with None for every item and for no rating. The plain dict holds the retired
# items as if they were the ratings of one more user.
RETIRED = "(retired)"
CHANGES = st.lists(
    st.tuples(USERS, ITEMS, st.none() | st.integers(1, 5))
    | st.tuples(USERS, st.none(), st.none())
    | st.tuples(st.just(RETIRED), ITEMS, st.sampled_from([True, True, None])),
    max_size=2,
)


def after(ratings, changes):
    ratings = deepcopy(ratings)
    for user, item, rating in changes:
        own = {} if item is None else ratings.get(user, {}) | {item: rating}
        ratings[user] = {item: rating for item, rating in own.items() if rating is not None}
    return ratings


class State(NamedTuple):
    ratings: dict
    time: int  # Of the last change that it has.


class Week(RuleBasedStateMachine):
    def __init__(self, cli, spark_updates, outcomes):
        super().__init__()
        self.cli, self.spark_updates, self.outcomes = cli, spark_updates, outcomes
        self.folder = Path(tempfile.mkdtemp())
        self.model, self.journal = self.folder / "model", self.folder / "journal"
        self.expected = deepcopy(FOUR_USERS)
        self.source = State(deepcopy(FOUR_USERS), 0)
        self.clock, self.entries, self.backup = 0, {}, None  # Entries by their time.
        self.versions, self.replaced, self.current = {}, {}, None
        self.is_hurt = False  # By a loss or a restore, and not yet started afresh.
        self.predictor = None
        self.journal.touch()
        self.rebuild(with_journal=True, changes=[])

    def run(self, *call):
        return self.cli(*call, "--model", self.model, "--json")

    def went(self, step, outcome, may_be_refused):
        assert outcome.status == 0 or may_be_refused, outcome.err
        self.outcomes[step, outcome.status == 0] += 1
        assert outcome.status == 0 or outcome.error
        return outcome.status == 0

    def published(self, state):
        if (name := version_path(self.model).name) != self.current:
            self.versions[name], self.replaced[name] = deepcopy(state), self.current
            self.current = name
        self.restart()

    def train(self, *more):
        return self.run("train", *self.source_files(), *more, "--engine", "local")

    def source_files(self):
        ratings = dict(self.source.ratings)
        rows = "".join(f"{item},true\n" for item in ratings.pop(RETIRED, ()))
        (items := self.folder / "items.csv").write_text(f"item,retired\nC,false\n{rows}")
        return "--items", items, write_csv(self.folder / "source.csv", ratings)

    def export(self):
        """The changes in it, and its last entry."""
        file = self.folder / "changes.parquet"
        written = self.run("journal", self.journal, "--export", file, "--overwrite").json
        rows = [tuple(row.values()) for row in pq.read_table(file).to_pylist()]
        for row in pq.read_table(written["items"]).to_pylist() if "items" in written else ():
            rows.append((RETIRED, row["item"], row["retired"] or None))
        last = written["last_entry"]
        return [(user, None if item == "*" else item, rating) for user, item, rating in rows], last

    @rule(changes=CHANGES)
    def write(self, changes):
        for user, item, rating in changes:
            if user == RETIRED:
                (self.predictor.retire if rating else self.predictor.unretire)(item)
                self.outcomes["retire" if rating else "unretire", True] += 1
            elif item is None:
                self.predictor.forget(user)
            elif rating is None:
                self.predictor.unrate(user, item)
            else:
                self.predictor.rate(user, item, rating)
            self.clock += 1
            self.entries[self.clock] = user, item, rating
        self.expected = after(self.expected, changes)

    @rule()
    def restart(self):
        if self.predictor:
            self.predictor.close()
        self.predictor = Predictor.open(self.model, self.journal)

    @rule(changes=CHANGES)
    def update(self, changes):
        self.write(changes)
        if self.spark_updates:
            self.spark_updates -= 1
            assert self.run("update", "--journal", self.journal).json
        else:
            self.predictor.save(self.model)
        self.published(State(self.expected, self.clock))

    @rule(with_journal=st.booleans(), changes=CHANGES)
    def rebuild(self, with_journal, changes):
        self.write(changes)
        outcome = self.train(*["--journal", self.journal] * with_journal)
        if self.went("rebuild", outcome, may_be_refused=self.is_hurt):
            self.published(State(self.expected, self.clock) if with_journal else self.source)

    @precondition(lambda self: not self.is_hurt)
    @rule(changes=CHANGES)
    def train_from_an_export(self, changes):
        """Into another model, which has no journal to make up for what is passed over."""
        self.write(changes)
        exported, _ = self.export()
        other = self.folder / "other"
        call = *self.source_files(), self.folder / "changes.parquet", "--model", other
        if self.went("export", self.cli("train", *call, "--engine", "local"), may_be_refused=True):
            if any(user == RETIRED for user, _, _ in exported):
                self.cli(
                    "update", "--items", self.folder / "changes-items.parquet", "--model", other
                )
            self.check(Predictor.open(other))

    @rule(times=st.integers(1, 2))
    def roll_back(self, times):
        for _ in range(times):
            if self.went("rollback", self.run("rollback"), may_be_refused=True):
                self.current = self.replaced[self.current]
                assert version_path(self.model).name == self.current
            self.restart()
            self.nothing_is_lost()

    @rule(choice=st.integers(0, 9))
    def roll_to(self, choice):
        name = sorted(self.versions)[choice % len(self.versions)]
        if self.went("rollback", self.run("rollback", "--to", name), may_be_refused=True):
            self.current = name
        self.restart()

    @rule(before=CHANGES, between=CHANGES, later=CHANGES)
    def trim(self, before, between, later):
        """By the runbook, while writes arrive."""
        self.update(before)
        self.write(between)
        (exported, last), time = self.export(), self.clock
        self.write(later)
        if last:
            outcome = self.run("journal", self.journal, "--trim", last)
            if self.went("trim", outcome, may_be_refused=self.is_hurt):
                self.source = State(after(self.source.ratings, exported), time)
        self.restart()

    @rule()
    def back_up(self):
        assert self.run(
            "journal", self.journal, "--backup", self.folder / "backup", "--overwrite"
        ).json
        self.backup = dict(self.entries)

    @precondition(lambda self: self.backup is not None)
    @rule(changes=CHANGES, folded=st.booleans())
    def restore(self, changes, folded):
        if folded or self.source.time > self.versions[self.current].time:
            self.update(changes)
        self.predictor.close()
        shutil.copy(self.folder / "backup", self.journal)
        self.entries, (ratings, time) = dict(self.backup), self.versions[self.current]
        self.expected = after(ratings, [c for at, c in self.entries.items() if at > time])
        self.start_after("restore")

    @precondition(
        lambda self: not self.is_hurt
    )  # The model knows only journals that a job has seen.
    @rule(emptied=st.booleans())
    def lose_the_journal(self, emptied):
        """The dict stays as it is, so a start must be refused unless the version has it all."""
        if self.source.time > self.versions[self.current].time:
            self.update([])
        self.predictor.close()
        self.journal.unlink()
        if emptied:
            self.journal.touch()
        self.entries, self.backup = {}, None
        assert "--start-afresh" in self.train("--journal", self.journal).error
        self.start_after("loss")

    def start_after(self, mishap):
        self.is_hurt = True
        try:
            self.restart()
            self.outcomes[mishap, True] += 1
        except ModelError:
            self.outcomes[mishap, False] += 1
            self.expected, self.entries = self.versions[self.current].ratings, {}
            self.journal.unlink()
            self.start_afresh()

    @precondition(lambda self: self.is_hurt)
    @rule()
    def start_afresh(self):
        """The source is brought up to date, as the message says, and then there is a rebuild."""
        self.predictor.close()
        self.source = State(deepcopy(self.expected), self.versions[self.current].time)
        assert self.run("journal", self.journal, "--start-afresh").json
        self.is_hurt, self.backup = False, None
        self.rebuild(with_journal=True, changes=[])

    @invariant()
    def nothing_is_lost(self):
        self.check(self.predictor)

    def check(self, predictor):
        expected = {user: self.expected.get(user, {}) for user in [*FOUR_USERS, "new"]}
        assert {user: predictor.ratings_of(user) for user in expected} == expected
        value, support = naive.predict(
            {u: r for u, r in expected.items() if r}, {"A": 4}, "B", "weighted"
        )
        [found] = predictor.predict({"A": 4}, ["B"])
        assert (found.unclipped, found.support) == pytest.approx((float(value), support))
        rated = {item for ratings in expected.values() for item in ratings}
        listed = {entry.item for entry in predictor.recommend({})}
        assert listed == rated - self.expected.get(RETIRED, {}).keys()

    def teardown(self):
        self.predictor.close()
        shutil.rmtree(self.folder)


@pytest.mark.parametrize(
    ("weeks", "spark_updates"), [(12, 1), pytest.param(150, 1, marks=pytest.mark.slow)]
)
def test_a_week_equals_a_plain_dict(spark, cli, weeks, spark_updates):
    chosen, outcomes = settings(FEW_EXAMPLES, max_examples=weeks, stateful_step_count=40), Counter()
    run_state_machine_as_test(lambda: Week(cli, spark_updates, outcomes), settings=chosen)
    went_through = {step for step, went in outcomes if went}
    refused = {step for step, went in outcomes if not went}
    assert went_through >= {"rebuild", "export", "rollback", "trim", "restore", "loss"}
    assert went_through >= {"retire", "unretire"}
    assert refused >= {"export", "rollback", "loss"}
