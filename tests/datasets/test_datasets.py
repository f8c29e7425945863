import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest


@pytest.mark.parametrize(("users", "items", "ratings"), [(50, 20, 333), (5, 4, 20), (9, 2000, 9)])
def test_the_sample_has_the_size_asked_for(cli, tmp_path, users, items, ratings):
    sizes = "--users", users, "--items", items, "--ratings", ratings
    paths = cli("dataset", *sizes, "--format", "parquet", "--output", tmp_path, "--json").json
    table = pd.read_parquet(paths["ratings"])
    assert len(table) == len(table.drop_duplicates(["user", "item"])) == ratings
    assert table["user"].nunique() == users
    assert pd.read_csv(paths["items"])["title"].nunique() == items


def test_the_seed_decides_the_sample(cli, tmp_path):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        cli("dataset", "--users", 30, "--seed", seed, "--output", tmp_path / name)
    a, b, c = ((tmp_path / name / "ratings.csv").read_bytes() for name in "abc")
    assert a == b != c
    assert "--overwrite" in cli("dataset", "--output", tmp_path / "a").error


def test_fans_of_a_genre_like_its_neighbour_and_not_its_opposite(cli, tmp_path):
    paths = cli("dataset", "--output", tmp_path, "--json").json
    table = pd.read_csv(paths["ratings"]).merge(pd.read_csv(paths["items"]))
    table["genre"] = table["title"].str.extract(r"\((.*)\)")
    together = table.pivot_table("rating", "user", "genre").corr()["sci-fi"]
    assert together["fantasy"] > 0.3
    assert together["romance"] < 0


def test_an_impossible_size_is_a_wrong_call(cli, tmp_path):
    outcome = cli("dataset", "--users", 2, "--items", 2, "--ratings", 5, "--output", tmp_path)
    assert (outcome.status, "from 2 to 4" in outcome.err) == (2, True)


@pytest.fixture
def mirror(tmp_path):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    (folder := tmp_path / "mirror").mkdir()
    with zipfile.ZipFile(folder / "ml-1m.zip", "w") as archive:
        for name in ("ml-1m/ratings.dat", "ml-1m/movies.dat", "ml-1m/README", "../escape"):
            archive.writestr(name, f"content of {name}")
    (folder / "ml-100k.zip").write_text("<html>moved</html>")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_download_unpacks_the_ratings_titles_and_terms_alone(cli, mirror, tmp_path):
    assert cli("dataset", "ml-1m", "--mirror", mirror, "--output", tmp_path / "out").status == 0
    assert {p.name for p in tmp_path.glob("out/*")} == {"ratings.dat", "movies.dat", "README"}
    assert (tmp_path / "out" / "ratings.dat").read_text() == "content of ml-1m/ratings.dat"
    assert not (tmp_path / "escape").exists()


@pytest.mark.parametrize(("name", "message"), [("ml-100k", "not a whole"), ("ml-25m", "404")])
def test_a_failed_download_leaves_no_file(cli, mirror, tmp_path, name, message):
    assert message in cli("dataset", name, "--mirror", mirror, "--output", tmp_path / "out").error
    assert not list(tmp_path.glob("out/*"))
