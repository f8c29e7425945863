"""What must hold on every store."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest

from slopespark import ModelError, Predictor
from slopespark.index import cache
from slopespark.model.draft import new_draft
from slopespark.model.folder import roll_back
from slopespark.model.version import published
from tests import naive
from tests.examples import FOUR_USERS, rated, rows, users
from tests.models import fill, stored_sums, write_model

ADDED = {"u5": rated("A=1 E=2")}


def text_of(training):
    return "".join(f"{user},{item},{rating}\n" for user, item, rating in rows(training)).encode()


def test_a_model_is_trained_updated_pruned_scored_and_rolled_back(
    spark, cli, store, tmp_path, monkeypatch
):
    store.write("ratings/r.csv", text_of(FOUR_USERS))
    store.write("changes.csv", text_of(ADDED))
    model = "--model", f"{store.url}/model"
    write_model(model[1], users("X=1"))
    assert cli("train", f"{store.url}/ratings", *model, "--json").json
    assert cli("update", f"{store.url}/changes.csv", *model, "--keep", 2, "--json").json
    copy = store.download("model", tmp_path / "model")
    assert stored_sums(copy) == naive.pair_sums(FOUR_USERS | ADDED)
    assert {path.name for path in copy.glob("versions/*")} == {"000002", "000003"}
    assert {path.name for path in copy.glob("versions/*/*")} == {
        *("manifest.json", "items", "ratings", "deviations")
    }

    for earlier in ("_SUCCESS", "part-00007.parquet"):
        store.write(f"lists/{earlier}", b"")
    assert cli(
        "score", *model, "--top", 1, "--output", f"{store.url}/lists", "--overwrite", "--json"
    ).json
    assert store.files("lists") == ["_SUCCESS", "part-00000.parquet"]
    assert pq.read_table(store.download("lists", tmp_path / "lists")).num_rows == 5

    assert Predictor.open(model[1]).predict({"A": 4}, ["E"])[0].rating == 5
    with monkeypatch.context() as patch:
        patch.setattr(cache, "build_index", None)  # The cache now serves it.
        assert Predictor.open(model[1]).ratings_of("u5") == ADDED["u5"]
    assert cli("rollback", *model, "--json").json["version"] == "000002"
    assert Predictor.open(model[1]).ratings_of("u5") == {}
    assert [method for method, _ in store.trespasses if method not in ("GET", "HEAD")] == []


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("ratings", "ABC"),
        ("ratings/", "ABC"),
        ("ratings/day=1/b.csv", "B"),
        ("ratings/day=1/*.csv", "AB"),
        ("ratings/*/[ac].csv", "AC"),
        ("rat*/day=?", "ABC"),
    ],
)
def test_a_folder_and_a_glob_are_read(cli, store, pattern, expected):
    for name, item in {"day=1/a": "A", "day=1/b": "B", "day=2/c": "C", "day=1/_x": "X"}.items():
        store.write(f"ratings/{name}.csv", text_of({"u": {item: 1}}))
    found = cli("check", f"{store.url}/{pattern}", "--json").json["first_rows"]
    assert "".join(row["item"] for row in found) == expected


def test_a_glob_that_fits_nothing_is_named(cli, store):
    store.write("r.csv", text_of(FOUR_USERS))
    assert "no such file" in cli("check", f"{store.url}/*.tsv").error


@pytest.mark.parametrize(
    ("marker", "kind"),
    [
        ("_delta_log/00000000000000000000.json", "Delta"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/00001-5f2a.metadata.json", "Iceberg"),
    ],
)
def test_every_path_inside_a_table_is_refused(cli, store, marker, kind):
    store.write(f"lake/table/{marker}", b"{}")
    for folder in ("table/data/day=1", "plain/metadata"):
        store.write(f"lake/{folder}/r.csv", text_of(FOUR_USERS))
    for inside in ("", "/table", "/table/data", "/table/data/day=1/r.csv", "/table/*/*/*.csv"):
        error = cli("check", f"{store.url}/lake{inside}").error
        assert kind in error
        assert "--table" in error
    assert cli("check", f"{store.url}/lake/plain").status == 0


def test_runs_that_publish_at_once_each_get_a_whole_version(store):
    model = f"{store.url}/model"
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda number: write_model(model, users(f"A=0 B={number}")), range(3)))
    seen = set()
    for name in "123":
        roll_back(model, name)
        seen.add(Predictor.open(model).ratings_of("u1")["B"])
    assert seen == {0, 1, 2}


def test_a_reader_always_finds_a_version_while_others_are_made_current(store):
    model, done = write_model(f"{store.url}/model", FOUR_USERS), threading.Event()
    write_model(model, FOUR_USERS)

    def read():
        seen = set()
        while not done.is_set():
            with published(model) as version:
                seen.add(version.name)
        return seen

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            for name in "12":
                roll_back(model, name)
        finally:
            done.set()
    assert set() < reading.result() <= {"000001", "000002"}


def test_a_failed_run_leaves_no_file(store):
    def fail_halfway():
        with new_draft(f"{store.url}/model") as draft:
            fill(draft, FOUR_USERS)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_halfway()
    assert store.files("model") == []


def test_a_folder_that_holds_something_else_is_left_alone(store):
    store.write("mine/notes.txt", b"x")
    with pytest.raises(ModelError, match="not a model"):
        write_model(f"{store.url}/mine", FOUR_USERS)
    with pytest.raises(ModelError, match="no model here"):
        Predictor.open(f"{store.url}/nothing")
    assert (store.files("mine"), store.files("nothing")) == (["notes.txt"], [])
