"""One source, run as machine code and as it stands, gives the same answers."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from slopespark import Predictor
from tests import loops
from tests.examples import FOUR_USERS, SCHEMES, SEEDED
from tests.models import fitted

USERS = st.sampled_from(["u1", "u2", "u3", "u4", "new"])
ITEMS = st.sampled_from(["A", "B", "C", "D", "E", "live", "later"])
RATINGS = st.sampled_from([1, 2, 3, 4, 5, 2.5, 10 / 3])
CHANGES = st.lists(st.tuples(USERS, st.none() | ITEMS, st.none() | RATINGS), max_size=25)
QUERIES = st.dictionaries(ITEMS | st.sampled_from(["?", "??"]), RATINGS, max_size=5)


def answers(index, changes, query):
    """A change without an item forgets its user, and one without a rating removes it."""
    predictor, found = Predictor(index), []
    for user, item, rating in changes:
        if item is None:
            predictor.forget(user)
        elif rating is None:
            predictor.unrate(user, item)
        else:
            predictor.rate(user, item, rating)
        found.append(predictor.recommend(query, 2))  # It leaves sums for the next to correct.
    for scheme in SCHEMES:
        found.append(predictor.predict(query, scheme=scheme))
        found.append(predictor.predict(query, ["live"], scheme=scheme))
        found.append(predictor.predict(query, ["A", "?", "A"], scheme=scheme))
        found.append(predictor.explain(query, "live", scheme=scheme))
        for by in ("neighbours", "relevance", "rating"):
            found.append(predictor.recommend(query, 5, scheme=scheme, rank_by=by, min_support=1))
    return [*found, predictor.similar("live"), predictor.similar("A")]


@pytest.mark.parametrize("strangers", [0, 40], ids=["dense rows", "sparse rows"])
@settings(SEEDED, max_examples=60)
@given(changes=CHANGES, query=QUERIES)
@example(changes=[("u1", "live", 5), ("u2", "live", 4)], query={"A": 4})
def test_both_ways_agree_to_the_last_bit_over_live_changes(strangers, changes, query):
    training = FOUR_USERS | {f"s{n}": {f"item {n}": 3} for n in range(strangers)}
    index = fitted(training, scale=(1, 5))._live.index
    with loops.compiled():
        compiled = answers(index, changes, query)
    with loops.uncompiled():
        assert answers(index, changes, query) == compiled


def test_a_live_items_pull_is_divided_by_its_raters_other_items(either_way):
    predictor = fitted(FOUR_USERS, implicit=True)
    for user in ("u1", "u2"):
        predictor.rate(user, "live")
    [entry] = predictor.recommend(["A"], candidates=["live"], min_support=1)
    co_raters, raters_of_a, other_items = 2, 3, (4 + 3) / 2
    assert entry.score == pytest.approx(co_raters / (2.5 * raters_of_a + 80) / other_items)
