"""Logs as people have them: which columns are taken, and which rows count."""

from datetime import datetime, timezone

import pandas as pd
import pyarrow as pa
import pytest

from slopespark import InputError, Predictor
from slopespark.formats.timestamps import epoch_seconds
from tests.models import stored_ratings

SALES = """Receipt No,SKU Code,Label,Qty,Sold On,Member No
71,s1,Pot,2,2025-03-01 10:00,8.0
71,s2,Lid,1,2025-03-01 10:00,8.0
72,s1,Pot,1,2025-03-02 11:30,
73,s3,Pan,5,2025-03-04 09:00,9.0
74,s2,Lid,-1,2025-03-05 16:00,9.0
"""
ACTIONS = """ts,visitorid,event,itemid
1700000000000,1,view,a
1700000001000,1,Purchase,b
1700000002000,2,cart,a
1700000003000,2,view,c
"""


@pytest.fixture
def check(cli, tmp_path):
    def run(text, *flags):
        (tmp_path / "log.csv").write_text(text)
        return cli("check", tmp_path / "log.csv", "--json", *flags)

    return run


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("VisitId,ProductKey,Time\n1,5,1.5\n", {"user": 1, "item": 2, "timestamp": 3}),
        ("order_id,session_id,item\n1,2,3\n", {"user": 2, "item": 3}),
        ("session_id,item,buyer_id\n1,2,3\n", {"user": 3, "item": 2}),
        ("basket_id,sku,position\n1,2,1\n1,3,2\n", {"user": 1, "item": 2}),
        ("household_id,basket_id,thing\n1,2,3\n", {"user": 1, "item": 3}),
        ("who,what\nann,7\nbob,8\n", {"user": 1, "item": 2}),
        ("user,item,born,seen\n1,2,x,2025-01-02\n", {"user": 1, "item": 2, "timestamp": 4}),
        ("user,item,birth_date\n1,2,1999-01-02\n", {"user": 1, "item": 2}),
        ("user,item,order_no\n1,2,1700000000\n", {"user": 1, "item": 2}),
        ("1,2,5,881250949\n1,3,4,881250950\n", {"user": 1, "item": 2, "timestamp": 4}),
        ("1,2,50\n1,3,7\n2,3,9\n", {"user": 1, "item": 2}),
        ("1,2,1\n1,3,2\n2,3,1\n", {"user": 1, "item": 2, "timestamp": 3}),
        ("1,2,9,pv,1511544070\n", {"user": 1, "item": 2, "timestamp": 5, "event_type": 4}),
    ],
)
def test_the_columns_of_a_log(check, text, columns):
    seen = check(text, "--implicit").json
    assert seen["files"][0]["columns"] == columns
    assert seen["counts"]["rows_read"] == text.count("\n") - text[0].isalpha()


def test_a_stand_in_for_the_user_is_told(check):
    assert 'each "cart_id" stands for a user' in check("cart_id,sku\n1,2\n", "--implicit").err


@pytest.mark.parametrize(
    ("text", "flags", "advice"),
    [
        ("1,2025-01-02T03:04:05Z,7\n", ["--implicit"], ["--item-column 3"]),
        ("2025-01-02,1,7\n", ["--implicit"], ["--user-column 2 --item-column 3"]),
        ("user,quantity\n1,2\n", ["--implicit"], ["--item-column"]),
        ("user,item\n1,2\n", ["--implicit", "--event-types", "buy"], ["--event-type-column"]),
        (ACTIONS, [], ["--implicit", "--event-types"]),
        (ACTIONS, ["--event-types", "cart"], ["--implicit"]),
        ("user,item,po_number\n1,2,5001\n1,3,5002\n", [], ["--implicit", "--item-column"]),
        ("1,2,8800123\n1,3,8800456\n", [], ["--implicit", "--item-column"]),
        ("Book Id,Title,My Rating\n1,Emma,4\n", [], ["one person's", "many people"]),
    ],
)
def test_a_refusal_names_the_way_out(check, text, flags, advice):
    error = check(text, *flags).error
    assert [words for words in advice if words not in error] == []


@pytest.mark.parametrize("engine", ["spark", "local"])
def test_returns_and_rows_without_a_user(spark, cli, tmp_path, engine):
    (log := tmp_path / "sales.csv").write_text(SALES)
    call = "train", log, "--model", tmp_path / "model", "--implicit", "--engine", engine
    warnings = cli(*call).err
    assert "leaving out 1 row without a user" in warnings
    assert "Qty is 0 or less in 1 row" in warnings
    assert "--rating-column Qty" in warnings
    assert "0 or less" not in cli(*call, "--rating-column", "Qty").err
    assert stored_ratings(tmp_path / "model") == [("8", "s1", 1), ("8", "s2", 1), ("9", "s3", 1)]


@pytest.mark.parametrize("engine", ["spark", "local"])
def test_types_of_events(spark, cli, tmp_path, engine):
    (log := tmp_path / "actions.csv").write_text(ACTIONS)
    call = "train", log, "--model", tmp_path / "model", "--implicit", "--engine", engine
    assert '2 "view", 1 "Purchase", 1 "cart". Choose with --event-types' in cli(*call).err
    warnings = cli(*call, "--event-types", "purchase,cart,wish").err
    assert 'no event has the type "wish"' in warnings
    assert stored_ratings(tmp_path / "model") == [("1", "b", 1), ("2", "a", 1)]


def test_a_dislike_is_no_event_in_any_kind_of_table(spark, tmp_path):
    from slopespark.spark import SlopeOne, read_ratings

    table = pd.DataFrame({"user": 1, "item": ["a", "b"], "liked": [True, False]})
    table.to_json(tmp_path / "log.json", orient="records", lines=True)
    table.to_parquet(tmp_path / "log.parquet")
    options = {"implicit": True, "rating_column": "liked"}
    for source in (table, tmp_path / "log.json", tmp_path / "log.parquet"):
        assert Predictor.fit(source, **options).ratings_of(1) == {"a": 1}
    frame = spark.createDataFrame([(1, "a", True), (1, "b", False)], list(table))
    assert [row.item for row in read_ratings(spark, frame, **options).collect()] == ["a"]
    SlopeOne(implicitPrefs=True, ratingCol="liked", modelPath=str(tmp_path / "model")).fit(frame)
    assert stored_ratings(tmp_path / "model") == [("1", "a", 1)]


def test_a_quantity_that_is_no_number_is_a_bad_row():
    table = pa.table({"user": [1, 1], "item": ["a", "b"], "qty": ["1", "some"]})
    with pytest.raises(InputError, match=r'row 2: the rating "some"'):
        Predictor.fit(table, implicit=True, rating_column="qty")


@pytest.mark.parametrize(
    ("flags", "users", "warning"),
    [
        ([], 5, "3 rows may be without a user"),
        (["--anonymous", "0"], 4, "leaving out 1 row"),
        (["--implicit"], 2, "leaving out 3 rows"),
        (["--implicit", "--anonymous", ""], 5, None),
    ],
)
def test_markers_for_nobody_are_not_users(check, flags, users, warning):
    outcome = check("user,item,rating\nann,a,1\nNULL,a,2\n\\N,a,3\nNA,b,4\n0,b,5\n", *flags)
    assert outcome.json["counts"]["users"] == users
    assert warning in outcome.err if warning else "without a user" not in outcome.err


def test_a_user_named_like_a_marker_can_be_updated_and_forgotten(cli, tmp_path):
    def job(name, rows, *flags):
        (file := tmp_path / "rows.csv").write_text(f"user,item,rating\n{rows}")
        assert cli(name, file, "--model", tmp_path / "m", "--engine", "local", *flags).status == 0
        return stored_ratings(tmp_path / "m")

    job("train", "NA,a,1\nann,a,1\n", "--implicit", "--anonymous", "")
    assert job("update", "NA,b,1\n") == [("NA", "a", 1), ("NA", "b", 1), ("ann", "a", 1)]
    assert job("update", "NA,*,\n", "--anonymous", "NA") == [("ann", "a", 1)]


@pytest.mark.parametrize(
    "value",
    [
        1706745540,
        1706745540000,
        20240131235900,
        "20240131235900",
        "2024-01-31 23:59",
        "2024-01-31 23:59:00 UTC",
        "2024-02-01T01:59:00+02:00",
        "1/31/2024 23:59",
        "1/31/24 23:59",
        "31.01.2024 23:59:00",
        "01/31/2024 11:59 PM",
        "Wed Jan 31 23:59:00 +0000 2024",
        "January 31, 2024, 23:59",
        datetime(2024, 1, 31, 23, 59, tzinfo=timezone.utc),
    ],
)
def test_forms_of_one_moment(value):
    first, missing = epoch_seconds(pa.array([value, None]))
    assert first == datetime(2024, 1, 31, 23, 59, tzinfo=timezone.utc).timestamp()
    assert missing != missing


def test_a_timestamp_that_cannot_be_read_is_counted(check):
    outcome = check("user,item,date\n1,a,2024-01-01\n1,b,soon\n1,c,\n", "--implicit")
    assert 'such as "soon" cannot be read, in 1 row' in outcome.err
    assert "no timestamp in 1 row" in outcome.err


@pytest.mark.parametrize(
    ("text", "titles"),
    [
        ("Handle,Title,Feed / Product Kind,Feed / Label 1\npot,Red Pot,,\npot,,,\n", ["pot"]),
        ("votes,name,catalog_id\n99,Red Pot,4\n", ["4"]),
        ("item,title\n4,Red Pot\n4,Tin Pot\n", ["4"]),
    ],
)
def test_files_of_titles(check, text, titles):
    outcome = check(text, "--as", "titles")
    assert outcome.json["first_rows"] == [{"item": item, "title": "Red Pot"} for item in titles]
    assert ('the item "4" has several titles' in outcome.err) == ("Tin" in text)


def test_a_spreadsheets_days_are_not_taken_for_seconds_in_silence(check):
    assert "numbers of days" in check("user,item,date\na,x,45302.5\nb,x,45309\n", "--implicit").err
    assert "warning" not in check("user,item,date\na,x,3\nb,x,45309\n", "--implicit").err
