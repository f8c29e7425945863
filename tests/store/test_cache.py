import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from slopespark import Predictor
from slopespark.store import cache, version
from tests.examples import FOUR_USERS, users
from tests.models import snapshot, write_model


def answer(model):
    return Predictor.open(model).predict({"A": 4, "C": 1}, ["B"])[0].rating


def test_the_cache_is_built_once_and_outside_the_version(model, monkeypatch):
    before = snapshot(model / "versions")
    assert answer(model) == 2
    monkeypatch.setattr(cache, "build_index", None)
    assert answer(model) == 2
    assert snapshot(model / "versions") == before


@pytest.mark.parametrize("keep", [0, 10, 130, None])
def test_a_damaged_or_deleted_cache_is_rebuilt(model, keep):
    answer(model)
    [file] = model.glob("cache/*/dense_cells.npy")
    whole = file.read_bytes()
    if keep is None:
        shutil.rmtree(model / "cache")
    else:
        file.write_bytes(whole[:keep])
    assert answer(model) == 2
    assert file.read_bytes() == whole


def test_a_model_that_cannot_hold_a_cache_uses_the_users_and_then_none(
    model, tmp_path, monkeypatch
):
    (model / "cache").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert answer(model) == 2
    assert list(tmp_path.glob("home/slopespark/*/000001-*"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(model / "cache"))
    assert answer(model) == 2


def test_a_model_made_anew_under_the_same_name_is_not_served_from_the_old_cache(model):
    answer(model)
    shutil.rmtree(model / "versions")
    (model / "CURRENT").unlink()
    (model / "cache").rename(model.parent / "cache")
    write_model(model, users("A=1 B=2"), (1, 5))
    (model.parent / "cache").rename(model / "cache")
    assert answer(model) == 5
    assert len(list(model.glob("cache/0*"))) == 1


def test_readers_that_start_together_all_get_an_index(model):
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(answer, [model] * 16)) == [2] * 16


def test_users_whose_ratings_span_batches_are_indexed_whole(model, monkeypatch):
    monkeypatch.setattr(version, "ROWS_PER_BATCH", 2)
    predictor = Predictor.open(model)
    assert {user: predictor.ratings_of(user) for user in FOUR_USERS} == FOUR_USERS


def test_the_index_grows_with_the_pairs_and_not_with_items_squared(tmp_path):
    write_model(tmp_path, users(*(f"a{n}=1 b{n}=2" for n in range(400))))
    assert Predictor.open(tmp_path).predict({"a7": 1}, ["b7"])[0].rating == 2
    assert sum(file.stat().st_size for file in tmp_path.glob("cache/*/*")) < 800 * 100
