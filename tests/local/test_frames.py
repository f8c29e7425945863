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


def test_a_frame_or_one_id_in_place_of_a_list_gets_a_clear_error(model):
    predictor = Predictor.open(model)
    with pytest.raises(InputError, match="its column of item ids"):
        predictor.recommend({}, candidates=FRAME)
    with pytest.raises(InputError, match="one id, not a list"):
        predictor.predict({}, np.int64(7))
