import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from slopespark import ModelError, Predictor
from slopespark.model.draft import new_draft
from slopespark.model.version import published
from tests.examples import FOUR_USERS, users
from tests.models import fill, read_table, snapshot, version_path, write_model

FIXTURES = Path(__file__).parent.parent / "fixtures"


def test_readers_see_the_old_version_until_the_new_one_is_published(model):
    with new_draft(model) as draft:
        manifest = fill(draft, users("X=1 Y=2"))
        assert Predictor.open(model).ratings_of("u1") == FOUR_USERS["u1"]
        draft.publish(manifest)
    assert Predictor.open(model).ratings_of("u1") == {"X": 1, "Y": 2}


def test_runs_that_publish_at_once_each_leave_a_whole_version(model):
    def publish_and_read(number):
        write_model(model, users(f"A=0 B={number}"))
        with published(model) as version:
            version.verify()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(publish_and_read, range(24)))
    seen = []
    for path in sorted(model.glob("versions/*"))[1:]:
        (model / "CURRENT").write_text(path.name)
        seen.append(Predictor.open(model).ratings_of("u1")["B"])
    assert sorted(seen) == list(range(24))


def fail_halfway(folder):
    with new_draft(folder) as draft:
        fill(draft, FOUR_USERS)
        raise KeyboardInterrupt


def test_a_failed_run_leaves_nothing_behind(model, tmp_path):
    before = snapshot(tmp_path)
    for folder in (model, tmp_path / "new"):
        with pytest.raises(KeyboardInterrupt):
            fail_halfway(folder)
    assert snapshot(tmp_path) == before


def test_a_retried_task_leaves_one_copy_and_a_late_one_cannot_write(tmp_path):
    part = pa.table({"user": ["u"], "item": ["i"], "rating": [1.0], "polarity": [0]})
    with new_draft(tmp_path) as draft:
        draft.attempt("ratings", 0, [part])
        draft.attempt("ratings", 0, [part])
        draft.commit("ratings", 1)
        assert pq.read_table(draft.path / "ratings").num_rows == 1
        draft.writer.close()
        with pytest.raises(ModelError):
            draft.attempt("ratings", 1, [part])


@pytest.mark.parametrize(
    "file", ["notes.txt", "CURRENT", "cache/x", "versions", "versions/1.0/x", "versions/000001/x"]
)
def test_a_folder_that_holds_something_else_is_left_alone(tmp_path, file):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(ModelError, match="not a model"):
        write_model(tmp_path, FOUR_USERS)
    assert snapshot(tmp_path) == before


def test_a_note_beside_a_model_does_not_stop_the_next_version(model):
    (model / "notes.txt").write_text("mine")
    assert version_path(write_model(model, FOUR_USERS)).name == "000002"
    assert (model / "notes.txt").read_text() == "mine"


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("harm", [Path.unlink, flip_a_byte, lambda file: file.write_bytes(b"[]")])
@pytest.mark.parametrize("name", ["manifest.json", "items/*", "ratings/*", "deviations/*"])
def test_a_damaged_model_is_named_and_training_mends_it(cli, model, name, harm, cached):
    if cached:
        Predictor.open(model)
    [file] = version_path(model).glob(name)
    harm(file)
    for command in (["info"], ["predict", "--rate", "A=1"]):
        assert f"{file}: the model is damaged" in cli(*command, "--model", model).error
    assert Predictor.open(write_model(model, FOUR_USERS)).ratings_of("u1")


@pytest.mark.parametrize("content", [b"", b"../../x", b"\xff", b"000009"])
def test_a_damaged_pointer_is_refused(model, content):
    (model / "CURRENT").write_bytes(content)
    with pytest.raises(ModelError, match="damaged"):
        Predictor.open(model)


def test_a_newer_format_is_neither_read_nor_replaced(cli, model):
    manifest = version_path(model) / "manifest.json"
    manifest.write_text(json.dumps({"format_version": 99}))
    before = snapshot(model)
    for command in (["info"], ["recommend", "--user", "u1"], ["train", "ratings.csv"]):
        assert "version 99, which is newer" in cli(*command, "--model", model).error
    assert snapshot(model) == before


def test_a_model_of_format_1_opens_whole(tmp_path):
    model = shutil.copytree(FIXTURES / "format-1", tmp_path / "model")
    predictor = Predictor.open(model)
    assert {user: predictor.ratings_of(user) for user in FOUR_USERS} == FOUR_USERS
    b, d = predictor.predict({"A": 4, "C": 1}, scheme="bipolar")
    assert (b.title, b.rating, d.rating) == ("Brazil", 4, 2)
    assert read_table(model, "deviations").num_rows == 6
