import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import httpx
import pytest

from slopespark import Predictor
from slopespark.index.catalogue.item_search import search
from tests.examples import FOUR_USERS, users, write_csv
from tests.models import fitted, version_path, write_model
from tests.service.process import rate, ratings_of, serving, wait_for


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(write_model(tmp_path_factory.mktemp("model"), FOUR_USERS, (1, 5))) as (_, client):
        yield client


def test_the_routes_answer_as_the_predictor_does(client):
    query = {"ratings": {"A": 4, "C": 1}}
    found = client.post("/predict", json=query | {"scheme": "bipolar"}).json()
    assert [(p["item"], p["rating"]) for p in found["predictions"]] == [("B", 4), ("D", 2)]
    found = client.post("/recommend", json={"user": "u2", "top": 1, "rank_by": "rating"}).json()
    assert (found["version"], found["recommendations"][0]["rating"]) == ("000001", 3.625)
    found = client.post("/explain", json=query | {"item": "D"}).json()
    assert (found["prediction"]["rating"], len(found["reasons"])) == (1.5, 2)
    assert (
        'slopespark_requests_total{route="explain",status="200"} 1' in client.get("/metrics").text
    )
    assert "/ratings" in client.get("/openapi.json").json()["paths"]


def test_a_rating_changes_the_next_answer(client):
    def support():
        found = client.post("/predict", json={"ratings": {"A": 4}, "items": ["x/y"]})
        return found.json()["predictions"][0]["support"]

    assert (
        client.put("/ratings", json={"user": "u1", "item": "x/y", "rating": 2}).status_code == 204
    )
    assert support() == 1
    assert client.delete("/ratings", params={"user": "u1", "item": "x/y"}).status_code == 204
    assert support() == 0


@pytest.mark.parametrize(
    ("route", "body", "status", "field"),
    [
        ("POST /predict", '{"ratings": {"A": NaN}}', 422, "ratings.A"),
        ("POST /predict", '{"user": "u", "scheme": "best"}', 422, "scheme"),
        ("POST /predict", '{"user": "\\ud800"}', 422, "user"),
        ("POST /predict", "{", 422, "body"),
        ("POST /recommend", '{"user": "u", "tpo": 1}', 422, "tpo"),
        ("PUT /ratings", '{"user": "u", "item": "A", "rating": 9}', 422, "rating"),
        ("DELETE /ratings?user=u&item=", "", 422, "item"),
        ("DELETE /users", "", 422, "user"),
        ("GET /nowhere", "", 404, "request"),
        ("GET /predict", "", 405, "request"),
        pytest.param("POST /predict", "[" * 100_000, 422, "body", id="deep"),
        pytest.param("POST /predict", b"\xff{}", 422, "body", id="bytes"),
        pytest.param("POST /similar", '{"item": %s}' % ("9" * 5000), 422, "body", id="number"),
        pytest.param(
            "POST /predict", '{"items": [%s0]}' % ("1," * 100_000), 422, "items", id="ids"
        ),
        pytest.param("POST /predict", " " * (1 << 20) + "{}", 413, "body", id="large"),
    ],
)
def test_a_bad_request_names_the_field(client, route, body, status, field):
    answer = client.request(
        *route.split(), content=body, headers={"content-type": "application/json"}
    )
    assert (answer.status_code, answer.json()["detail"][0]["field"]) == (status, field)


def test_items_are_found_by_their_words_and_an_exact_id_comes_first():
    training = users("1=1 12=2 x=3", "12=1 x=2", "x=1")
    index = fitted(training)._live.index
    index.items = index.items.drop_columns("title").append_column(
        "title", [["One", "Léon (1994)", "LEON 2, 1"]]
    )
    found = {
        text: search(index, text, 5)["id"].to_pylist() for text in ("", "leon", "94 lé", "1", ".*")
    }
    assert found == {
        "": ["x", "12", "1"],
        "leon": ["x", "12"],
        "94 lé": ["12"],
        "1": ["1", "x", "12"],
        ".*": [],
    }


def test_a_users_ratings_are_read_and_forgotten(client):
    rate(client, "a/b", "A", 3)
    assert ratings_of(client, "a/b") == {"A": 3}
    assert client.delete("/users", params={"user": "a/b"}).status_code == 204
    assert ratings_of(client, "a/b") == {}


def test_a_model_that_cannot_follow_changes_starts_and_refuses_more(cli, model, tmp_path):
    with closing(Predictor.open(model, journal := tmp_path / "journal")) as predictor:
        predictor.forget("u1")
        predictor.rate("u1", "new", 3)
    cli(
        "train",
        write_csv(tmp_path / "r.csv", FOUR_USERS),
        "--model",
        model,
        "--min-count",
        2,
        "--engine=local",
    )
    assert (
        "train --journal"
        in cli("recommend", "--model", model, "--journal", journal, "--user", "u1").err
    )
    with serving(model, "--journal", journal) as (_, client):
        assert ratings_of(client, "u1") == {"new": 3}
        answer = client.delete("/ratings", params={"user": "u1", "item": "A"})
    assert (answer.status_code, "--min-count" in answer.text) == (422, True)


def test_without_a_token_only_loopback_is_served(cli, client, model):
    assert client.get("/health", headers={"host": "pages.example"}).status_code == 403
    assert "needs a token" in cli("serve", "--model", model / "absent", "--host", "0.0.0.0").error


def test_a_token_is_required_and_never_logged(model):
    with serving(model, SLOPESPARK_TOKEN="s3cret") as (process, client):
        offered = [{}, {"authorization": "Bearer wrong"}, {"authorization": "Bearer s3cret"}]
        assert [client.get("/metrics", headers=h).status_code for h in offered] == [401, 401, 200]
        assert client.get("/health").status_code == 200
        process.terminate()
        assert "s3cret" not in process.stderr.read()


def test_no_request_fails_and_no_rating_is_lost_through_three_swaps(model):
    stop = threading.Event()

    def work(number):
        written = 0
        with httpx.Client(base_url=client.base_url, trust_env=False, timeout=30) as own:
            while not stop.is_set() and written < 1000:
                body = {"user": f"{number}/{written}", "item": "new", "rating": 5}
                own.put("/ratings", json=body).raise_for_status()
                own.put("/ratings", json=body | {"item": "A"}).raise_for_status()
                own.post("/recommend", json={"user": body["user"]}).raise_for_status()
                written += 1
        return written

    with serving(model) as (_, client), ThreadPoolExecutor(16) as pool:
        results = pool.map(work, range(16))
        try:
            for _ in range(3):
                wait_for(client, version=version_path(write_model(model, FOUR_USERS, (1, 5))).name)
        finally:
            stop.set()
        written = sum(results)
        found = client.post("/predict", json={"ratings": {"A": 1}, "items": ["new"]}).json()
    assert (found["version"], found["predictions"][0]["support"]) == ("000004", written)
    assert written >= 16


def test_a_damaged_version_is_not_taken_up(model, tmp_path):
    with serving(model) as (_, client):
        other = write_model(tmp_path / "other", users("A=1 B=2"))
        next(version_path(other).glob("deviations/*")).write_bytes(b"broken")
        version_path(other).rename(model / "versions" / "000002")
        (model / "CURRENT").write_text("000002\n")
        wait_for(client, version="000001", stale=True)
        assert client.post("/predict", json={"user": "u2"}).json()["predictions"][0]["item"] == "C"
        write_model(model, users("A=1 B=2"))
        wait_for(client, version="000003", stale=False)


@pytest.mark.parametrize("kills", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_every_acknowledged_rating_survives_sigkill(model, tmp_path, kills):
    journal, acknowledged, moments = tmp_path / "journal", [], random.Random(0)
    for life in range(kills + 1):
        with serving(model, "--journal", journal) as (process, client):
            for user in acknowledged[-3:]:
                asked = client.post("/explain", json={"user": user, "item": "B"}).json()
                assert [reason["rating"] for reason in asked["reasons"]] == [2]
            client.get("/health")
            threading.Timer(moments.uniform(0.05, 0.4), process.kill).start()
            with suppress(httpx.TransportError):
                for number in range(10_000):
                    body = {"user": f"{life}/{number}", "item": "A", "rating": 2}
                    client.put("/ratings", json=body).raise_for_status()
                    acknowledged.append(body["user"])
    with closing(Predictor.open(model, journal)) as predictor:
        assert [user for user in acknowledged if predictor.ratings_of(user) != {"A": 2}] == []
    assert len(acknowledged) > kills


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(model, tmp_path):
    with serving(model) as (_, client):
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{client.base_url}/openapi.json",
        ]
        flags = ["--checks", "not_a_server_error", "--max-examples", "100", "--seed", "0"]
        done = subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_lists_that_are_asked_for_at_once_are_each_their_askers(tmp_path):
    draw = random.Random(0)
    training = {
        f"u{n}": {f"i{item}": draw.randint(1, 5) for item in draw.sample(range(40), 12)}
        for n in range(60)
    }
    predictor = Predictor.open(write_model(tmp_path, training, (1, 5)))
    variants = [{}] * 6 + [{"top": 3}, {"scheme": "bipolar"}, {"rank_by": "rating"}]
    variants += [{"min_support": 40}, {"exclude": ["i1", "i2"]}, {"candidates": ["i3", "i4"]}]
    asked = [(user, draw.choice(variants)) for user in list(training) * 4]
    slowed = """
import time
from slopespark.service.work import pool
pool.rank = lambda *terms, real=pool.rank: time.sleep(0.01) or real(*terms)
"""

    def own(user, options):
        found = predictor.recommend(predictor.ratings_of(user), **options)
        return [(entry.item, entry.score) for entry in found]

    def listed(question):
        found = client.post("/recommend", json={"user": question[0]} | question[1]).json()
        return [(entry["item"], entry["score"]) for entry in found["recommendations"]]

    with serving(tmp_path, before=slowed) as (_, client), ThreadPoolExecutor(32) as pool:
        assert list(pool.map(listed, asked)) == [own(*question) for question in asked]


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("DELETE /users?user=u3&user=u4", "", "user"),
        ("DELETE /users?user=u4&item=B", "", "item"),
        ("DELETE /users?user=u4", '{"item": "B"}', "body"),
        ("DELETE /ratings?user=u4&item=B&item=C", "", "item"),
        ("DELETE /ratings?user=u4&item=B&rating=1", "", "rating"),
        ("PUT /ratings?user=u3", '{"user": "u4", "item": "B", "rating": 1}', "user"),
        ("PUT /ratings", '{"user": "u3", "user": "u4", "item": "B", "rating": 1}', "user"),
        ("POST /predict", '{"ratings": {"A": 1, "A": 5}}', "A"),
        ("GET /ratings?user=u3&user=u4", "", "user"),
        ("DELETE /ratings?user=u4&item=*", "", "request"),
        ("POST /recommend", '{"ratings": {"A": 80}}', "request"),
        ("GET /items?search=A&search=B", "", "search"),
    ],
)
def test_a_request_that_would_be_done_in_part_is_refused(client, route, body, field):
    answer = client.request(
        *route.split(), content=body, headers={"content-type": "application/json"}
    )
    assert answer.status_code == 422
    assert answer.json()["detail"][0]["field"] == field
    assert ratings_of(client, "u4") == FOUR_USERS["u4"]


def test_a_route_that_only_reads_passes_over_unknown_parameters(client):
    assert client.get("/ratings?user=u4&_=1&_=2").status_code == 200
    assert client.post("/predict?trace=1", json={"user": "u4"}).status_code == 200
