"""A shop's service: `next`, filters and retired items, on several workers."""

import time

import pytest

from slopespark import Predictor
from tests.logs import START, shop_log, table_of
from tests.service.process import client_of, serving

ODD = '<b>"=1+1'


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    rows = "".join(f"i{n},Item {n},c{n % 3}\n" for n in range(60))
    (folder / "items.csv").write_text(f'item,title,category\n{rows}x,Xylophone,"<b>""=1+1"\n')
    options = {"implicit": True, "rank_by": "next", "items": folder / "items.csv"}
    Predictor.fit(table_of(shop_log()), **options).save(folder / "model")
    with serving(folder / "model", "--journal", folder / "journal", "--workers", 2) as (_, client):
        yield Predictor.open(folder / "model"), client


def listed(client, route="recommend", **body):
    found = client.post(f"/{route}", json=body).json()
    return [entry["item"] for entry in found.get("recommendations") or found["similar"]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"again": True},
        {"categories": ["c1", ODD], "top": 30},
        {"max_per_category": 1, "exclude_categories": ["c0"]},
    ],
)
def test_lists_are_the_predictors(shop, options):
    predictor, client = shop
    for body, events in [
        ({"user": "u3"}, predictor.ratings_of("u3")),
        ({"events": ["i9", "i2", "i9"]},) * 2,
        ({"events": []}, []),
    ]:
        events = events["events"] if events is body else events
        found = client.post("/recommend", json=body | options).json()["recommendations"]
        expected = predictor.recommend(events, **options)
        assert [
            (e["item"], e["score"], e["again"], e["fallback"], tuple(e["categories"]))
            for e in found
        ] == [(e.item, e.score, e.again, e.fallback, e.categories) for e in expected]
    filters = {name: value for name, value in options.items() if name != "again"}
    similar = predictor.similar("i4", exclude=["i5"], **filters)
    assert listed(client, "similar", item="i4", exclude=["i5"], **filters) == [
        n.item for n in similar
    ]


def test_the_catalogue_is_searched_and_a_name_reaches_no_metric(shop):
    _, client = shop
    [found] = client.get("/items", params={"search": "xylo"}).json()["items"]
    assert found == {
        "item": "x",
        "title": "Xylophone",
        "raters": 0,
        "categories": [ODD],
        "retired": False,
    }
    assert client.get("/model").json()["categories"] == ["c0", "c1", "c2", ODD]
    assert listed(client, events=[], categories=[ODD]) == ["x"]
    refused = client.post("/recommend", json={"events": [], "categories": [ODD + "!"]})
    assert (refused.status_code, "The nearest" in refused.text) == (422, True)
    assert "=1+1" not in client.get("/metrics").text


def test_a_retired_item_leaves_every_workers_lists_within_a_second(shop):
    _, client = shop

    def on_every_worker():
        time.sleep(1)
        for _ in range(12):
            with client_of(client.base_url) as fresh:
                yield best in listed(fresh, events=["i4"]) + listed(
                    fresh, "similar", item="i4", top=99
                )

    [best] = listed(client, "similar", item="i4", top=1)
    assert client.put("/retired", json={"item": best}).status_code == 204
    assert not any(on_every_worker())
    assert client.get("/items", params={"search": best}).json()["items"][0]["retired"]
    assert client.delete("/retired", params={"item": best}).status_code == 204
    assert all(on_every_worker())


def test_an_event_is_of_now_unless_it_has_a_time(shop):
    _, client = shop
    assert (
        client.put("/ratings", json={"user": "a", "item": "old", "time": START}).status_code == 204
    )
    assert client.put("/ratings", json={"user": "a", "item": "fresh"}).status_code == 204
    trending = listed(client, events=[], top=20)
    assert (trending[0], "old" in trending) == ("fresh", False)
    refused = client.put("/ratings", json={"user": "a", "item": "i1", "time": "soon"})
    assert refused.json()["detail"][0]["field"] == "time"
    client.delete("/users", params={"user": "a"})
