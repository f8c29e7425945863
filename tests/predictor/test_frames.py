"""pandas and Polars, as people use them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from slopespark import InputError, Predictor
from tests.examples import FOUR_USERS, rows, write_csv

FRAME = pd.DataFrame(rows(FOUR_USERS), columns=["user", "item", "rating"])
FORMS = {
    "user in the index": lambda _: FRAME.assign(spare=range(14)).set_index("user"),
    "series": lambda _: FRAME.set_index(["item", "user"])["rating"],
    "named row numbers": lambda _: FRAME.set_axis(list("abc"), axis=1).rename_axis("row"),
    "sparse": lambda _: FRAME.astype({"rating": pd.SparseDtype(float, 1.0)}),
    "polars": lambda _: pl.DataFrame(FRAME.to_dict("list")),
    "path": lambda folder: write_csv(folder / "ratings.csv", FOUR_USERS),
}


@pytest.mark.parametrize("form", FORMS)
def test_fit_reads_each_form(form, tmp_path, caplog):
    predictor = Predictor.fit(FORMS[form](tmp_path))
    assert {user: predictor.ratings_of(user) for user in FOUR_USERS} == FOUR_USERS
    assert caplog.text.count("Taking the column") == 3 * (form == "named row numbers")


def test_fit_judges_the_values_as_the_jobs_do(caplog):
    averaged = FRAME.assign(
        score=FRAME.rating, rating=FRAME.groupby("item").rating.transform("mean")
    )
    with pytest.raises(InputError, match='"rating" and "score"'):
        Predictor.fit(averaged)
    with pytest.raises(InputError, match="found no user column"):
        Predictor.fit(FRAME.assign(spare=0).set_index("user").rename_axis("who"))
    Predictor.fit(FRAME.replace({"rating": {1: -1}}))
    assert "--missing=-1" in caplog.text


def test_queries_take_a_series_and_the_float_ids_of_iterrows():
    frame = pd.DataFrame({"user": [1, 1, 2], "item": [10, 20, 10], "rating": [1, 2.5, 2]})
    predictor, row = Predictor.fit(frame), next(frame.iterrows())[1]
    assert predictor.ratings_of(row.user) == {"10": 1, "20": 2.5}
    matrix = frame.pivot(index="user", columns="item", values="rating")
    assert [(p.item, p.unclipped) for p in predictor.predict(matrix.loc[2])] == [("20", 3.5)]
    for inexact in (1.5, 2.0**60, np.float32(2**25)):
        with pytest.raises(InputError, match="Pass text or an integer"):
            predictor.ratings_of(inexact)


def test_events_are_a_series_of_ids_or_of_counts_by_id():
    predictor = Predictor.fit(FRAME, implicit=True)
    for events in (pd.Series(["A", "B"]), pd.Series({"A": 3, "B": 1})):
        assert {entry.item for entry in predictor.recommend(events)} == {"C", "D"}


def test_a_frame_or_one_id_in_location_of_a_list_gets_a_clear_error(model):
    predictor = Predictor.open(model)
    with pytest.raises(InputError, match="its column of item ids"):
        predictor.recommend({}, candidates=FRAME)
    with pytest.raises(InputError, match="one id, not a list"):
        predictor.predict({}, np.int64(7))


# Small whole numbers, so that row numbers, counts and users could all pass for items.
LOG = pd.DataFrame(
    [(1, 4), (1, 5), (1, 5), (2, 0), (2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (3, 4)],
    columns=["user", "item"],
)
OWN = LOG[LOG.user == 1].drop_duplicates()
EVENTS = {
    "a column": (OWN["item"], "45"),
    "a column by row": (OWN.rename_axis("row")["item"], "45"),
    "a column by order": (OWN.set_axis(pd.Index([7, 8], name="order"))["item"], "45"),
    "a column by time": (
        OWN.set_axis(pd.date_range("2024-01-01", periods=2, name="t"))["item"],
        "45",
    ),
    "a column by user": (LOG.set_index("user").loc[[3], "item"], "4"),
    "a list": (pd.Series([4, 5]), "45"),
    "counts": (LOG[LOG.user == 1].groupby("item").size(), "45"),
    "counts of a dict": (pd.Series({4: 70, 5: 1}), "45"),
    "a crosstab's row": (pd.crosstab(LOG.user, LOG["item"]).loc[1], "45"),
    "its truths": (pd.crosstab(LOG.user, LOG["item"]).loc[1] > 0, "45"),
    "its dict": (pd.crosstab(LOG.user, LOG["item"]).loc[1].to_dict(), "45"),
    "a pivot's row": (OWN.assign(n=1).pivot_table("n", "user", "item").loc[1], "45"),
}


@pytest.mark.parametrize("form", EVENTS)
def test_each_form_of_events_gives_the_users_items(form):
    events, own = EVENTS[form]
    listed = Predictor.fit(LOG, implicit=True).recommend(events)
    assert {entry.item for entry in listed} == set("012345") - set(own)


def test_a_series_that_could_be_read_both_ways_is_refused():
    events = pd.Series([4, 5], pd.Index([1, 2], name="line"), name="code")
    with pytest.raises(InputError, match=r"series.tolist\(\)"):
        Predictor.fit(LOG, implicit=True).recommend(events)


def test_the_zeros_that_fill_a_row_of_ratings_are_refused():
    row = FRAME.pivot_table("rating", "user", "item", fill_value=0).loc["u2"]
    with pytest.raises(InputError, match="holds zeros"):
        Predictor.fit(FRAME).recommend(row)
