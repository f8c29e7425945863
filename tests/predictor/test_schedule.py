"""When a round of compaction is due, by a clock that the test sets."""

from types import SimpleNamespace

import pytest

from slopespark.predictor.compaction import schedule


@pytest.fixture
def rounds(monkeypatch):
    """The rounds of two seconds each that a 1 GB index gets, as their times and their tails."""

    def simulate(arrivals, seconds):
        clock = SimpleNamespace(now=1.0)
        monkeypatch.setattr(schedule, "time", SimpleNamespace(monotonic=lambda: clock.now))
        plan, tail, found = schedule.Schedule(10**9), 0, []
        for second in range(1, seconds):
            clock.now = float(second)
            if arrived := arrivals(second):
                tail += arrived
                plan.note_change()
            if plan.will_be_due(tail, False) and plan.is_due(tail, False):
                found.append((second, tail))
                plan.note_round(2, 0, tail, False)
                tail = 0
        return found

    return simulate


def test_a_trickle_waits_for_a_change_for_every_two_megabytes(rounds):
    assert rounds(lambda _: 1, 1200) == [(500, 500), (1000, 500)]


def test_a_flood_leaves_the_thread_its_rest_and_the_end_of_it_no_tail(rounds):
    arrivals = {1: 900, 2: 900, 3: 900, 4: 7}
    assert rounds(arrivals.get, 100) == [(1, 900), (3, 1800), (6, 7)]


def test_a_few_changes_after_a_burst_has_been_cleared_start_no_round(rounds):
    assert rounds({1: 900, 2: 7, 50: 7}.get, 100) == [(1, 900), (4, 7)]
