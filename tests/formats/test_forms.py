"""Each form gives the clean result or the stated message, from `check` and `train` alike."""

import csv

import pytest

from slopespark import Predictor
from slopespark.formats.readers import delimited
from tests.formats.forms import CLEAN, READ, REFUSED, text, write
from tests.models import stored_ratings, stored_sums, version_path


def checked_rows(outcome):
    return sorted(tuple(row.values()) for row in outcome.json["first_rows"])


@pytest.mark.parametrize("form", READ)
def test_an_ordinary_file_reads_as_the_clean_one(cli, tmp_path, form):
    assert checked_rows(cli("check", write(tmp_path / "my données", READ[form]), "--json")) == CLEAN


@pytest.mark.parametrize("headed", [True, False])
def test_training_reads_every_form_as_check_does(spark, cli, tmp_path, headed):
    """Many forms in one run: a misread one would add a rating, or shift a mean of duplicates."""
    files = [write(tmp_path / f"{number}", form) for number, form in enumerate(READ.values())]
    files = [
        f for f in files if bool(cli("check", f, "--json").json["files"][0]["header"]) == headed
    ]
    call = "--model", tmp_path / "m", "--duplicates", "mean", "--json"
    assert cli("train", *files, *call).json["counts"]["duplicates"] == 4 * len(files) - 4 > 0
    assert stored_ratings(tmp_path / "m") == CLEAN


@pytest.mark.parametrize("form", REFUSED)
def test_a_doubtful_or_bad_file_is_refused_alike_by_check_and_train(spark, cli, tmp_path, form):
    content, message = REFUSED[form]
    file = write(tmp_path / "data", content)
    error = cli("check", file).error
    assert error.startswith(str(file))
    assert message in error
    assert cli("train", file, "--model", tmp_path / "m").error == error
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (text("{r},x,{i},{u}\n", ""), "--user-column 4 --item-column 3 --rating-column 1"),
        (
            text("{u},{i},1,{r}\n", "a,b,rating,mine\n"),
            "--user-column a --item-column b --rating-column MINE",
        ),
        (text(above="1,2,3\n"), "--header"),
        (text().replace(",", "^"), "--separator ^"),
        (text().encode("cp437"), "--encoding cp437"),
        (text(below="8,Up,99\n8,A,?\n"), "--missing 99 --missing ?"),
        (text(below="8,Up,99\n"), "--scale -1 5 --bad-rows skip"),
    ],
)
def test_flags_override_each_guess(cli, tmp_path, content, flags):
    assert (
        checked_rows(cli("check", write(tmp_path / "f", content), "--json", *flags.split()))
        == CLEAN
    )


def test_a_glob_and_the_order_without_a_header(cli, tmp_path):
    write(tmp_path, {"a.csv": "u,A,1\n", "b.csv": "v,A,2\n", "c.txt": "w,A,3\n"})
    outcome = cli("check", tmp_path / "*.csv", "--json")
    assert checked_rows(outcome) == [("u", "A", 1), ("v", "A", 2)]
    assert "no header, so user = column 1, item = column 2, rating = column 3" in outcome.err


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        ("7.0,A,1\n12.0,A,1\n", ["12", "7"]),
        ("1.0,A,1\n1.10,A,1\n1,A,1\n", ["1", "1.0", "1.10"]),
        ("NA,A,1\nnull,A,1\n#1,A,1\n", ["#1", "NA", "null"]),
        (
            '{"user": 7.0, "item": 1, "rating": 1}\n'
            '{"user": 9007199254740993, "item": 1, "rating": 1}',
            ["7", "9007199254740993"],
        ),
    ],
)
def test_ids_stay_text_but_for_whole_numbers_from_a_float_column(cli, tmp_path, content, ids):
    assert [
        row[0] for row in checked_rows(cli("check", write(tmp_path / "f", content), "--json"))
    ] == ids


@pytest.mark.parametrize(
    ("kind", "content", "first"),
    [
        ("ratings", "alice,book,5\nbob,film,3\n", ["alice", "book", 5]),
        ("ratings", "reader,Up,5\nbob,Up,3\n", ["reader", "Up", 5]),
        ("pairs", "alice,book\nbob,film\n", ["alice", "book"]),
        ("pairs", "customer,ref\nbob,film\n", ["bob", "film"]),
        ("titles", "1,Name\n2,Up\n", ["1", "Name"]),
        ("titles", "code,name\n2,Up\n", ["2", "Up"]),
    ],
)
def test_a_word_that_could_name_a_column_does_not_make_a_header(
    cli, tmp_path, kind, content, first
):
    found = cli("check", write(tmp_path / "f", content), "--as", kind, "--json").json
    assert list(found["first_rows"][0].values()) == first


@pytest.mark.parametrize(("rule", "expected"), [("latest", 1), ("mean", 3)])
def test_an_item_rated_twice_counts_once(spark, cli, tmp_path, rule, expected):
    file, model = write(tmp_path / "f", "u1,A,1\nu1,A,5\nu1,B,3\n"), tmp_path / "m"
    outcome = cli("train", file, "--model", model, "--scale", 1, 5, "--duplicates", rule)
    assert "3 = 2 used + 1 duplicates" in outcome.out
    assert Predictor.open(model).predict({"A": 3}, ["B"])[0].rating == expected
    assert stored_sums(model)["A", "B"][0] == 1


def test_pieces_keep_the_order_and_the_line_numbers_of_the_file(spark, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BYTES_PER_PIECE", 300)
    lines = [f"u{n % 7},A,{n}" for n in range(400)]
    lines[250], lines[390] = "=cmd(),A,x", "u1,A"
    file, model = (
        write(tmp_path / "f", "\r\n".join(["user,item,rating", *lines, "v,A,"])),
        tmp_path / "m",
    )
    assert "line 252" in cli("train", file, "--model", model).error
    counts = cli("train", file, "--model", model, "--bad-rows", "skip", "--json").json["counts"]
    assert sorted(rating for _, _, rating in stored_ratings(model)) == list(range(393, 400))
    assert [counts[n] for n in ("rows_read", "ratings", "duplicates", "unrated", "skipped")] == [
        401,
        7,
        391,
        1,
        2,
    ]
    with (version_path(model) / "skipped.csv").open() as saved:
        assert sorted(row[1:] for row in csv.reader(saved))[:2] == [
            ["line 252", 'the rating "x" is not a finite number', "'=cmd(),A,x"],
            ["line 392", "the row has 2 fields instead of 3", "u1,A"],
        ]
