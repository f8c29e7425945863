import random

import pytest
import surprise

from slopespark import Predictor
from tests.models import read_table


def test_basic_equals_surprise_on_ml_100k(spark, cli, data, tmp_path):
    ratings, titles = data / "ml-100k" / "u.data", data / "ml-100k" / "u.item"
    assert cli("train", ratings, "--items", titles, "--model", tmp_path).status == 0
    predictor = Predictor.open(tmp_path)
    trainset = surprise.Dataset.load_from_file(str(ratings), surprise.Reader("ml-100k"))
    peer = surprise.SlopeOne().fit(trainset.build_full_trainset())
    for user in map(str, random.Random(0).sample(range(1, 944), 40)):
        ours = predictor.predict(predictor.ratings_of(user), scheme="basic")
        theirs = [peer.predict(user, result.item, clip=False).est for result in ours]
        assert len(ours) > 900
        assert [result.unclipped for result in ours] == pytest.approx(theirs, abs=1e-9, rel=0)
    assert predictor.predict({}, [543])[0].title == "Misérables, Les (1995)"


def test_the_engines_write_equal_tables_on_ml_latest_small(spark, cli, data, tmp_path):
    ratings = data / "ml-latest-small" / "ratings.csv"
    for engine in ("tiles", "self-join"):
        assert cli("train", ratings, "--engine", engine, "--model", tmp_path / engine).status == 0
    for name, keys in [("items", "id"), ("ratings", "user item"), ("deviations", "item_a item_b")]:
        order = [(key, "ascending") for key in keys.split()]
        tiles, joined = (
            read_table(tmp_path / e, name).sort_by(order) for e in ("tiles", "self-join")
        )
        assert tiles.num_rows > 9000
        assert tiles.equals(joined)


@pytest.mark.parametrize(
    ("file", "counts", "observed"),
    [
        ("ml-100k/u.data", (100_000, 943, 1_682), [1, 5]),
        ("ml-1m/ratings.dat", (1_000_209, 6_040, 3_706), [1, 5]),
        ("ml-latest-small/ratings.csv", (100_004, 671, 9_066), [0.5, 5]),
        ("eachmovie/ratings.tsv", (1_009_402, 5_055, 1_619), [0, 1]),
        ("movietweetings/ratings.dat", (100_000, 16_554, 10_506), [0, 10]),
    ],
)
def test_real_files_are_read_with_no_flags(spark, cli, data, tmp_path, file, counts, observed):
    checked = cli("check", data / file, "--json").json
    assert tuple(checked["counts"][name] for name in ("used", "users", "items")) == counts
    titles = [t for p in ("movies.*", "u.item") for t in (data / file).parent.glob(p)]
    trained = cli(
        "train", data / file, "--model", tmp_path, "--json", *(f"--items={t}" for t in titles)
    ).json
    assert tuple(trained["counts"][name] for name in ("ratings", "users", "items")) == counts
    assert checked["range"] == trained["scale"] == observed
    for title_file in titles:
        assert cli("check", title_file, "--json").json["holds"] == "titles"
        assert read_table(tmp_path, "items")["title"].null_count == 0
