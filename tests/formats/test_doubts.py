"""Files that invite a misreading get the right result, or a message whose advice works.

Each is tried in `check` and in `train`. All files of one kind then go through one Spark job.
"""

import io
import json
import re
import shlex
import sys

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from slopespark.spark import train
from tests.formats.forms import columnar, write
from tests.models import read_table, stored_ratings

RIGHT = [("7", "10", 3.0), ("7", "20", 5.0), ("8", "10", 4.0), ("8", "20", 1.0)]
AVERAGE = {"10": 3.5, "20": 3.25}


def lines(row, above="", rows=RIGHT):
    filled = (
        row.format(u=u, i=i, r=f"{r:g}", n=n, avg=AVERAGE.get(i))
        for n, (u, i, r) in enumerate(rows, 1)
    )
    return "".join(f"{line}\n" for line in [above] * bool(above) + list(filled))


def workbook(formats=None, **sheets):
    book, sink = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, shown in (formats or {}).items():
            sheet[cell].number_format = shown
    book.save(sink)
    return sink.getvalue()


SHEET = [("user", "item", "rating"), *((int(u), float(i), r) for u, i, r in RIGHT)]
PLAIN, JSON = "{u},{i},{r}", '{{"user": "{u}", "item": "{i}", "rating": {r}}}'

# name: (content, a part of what the run says). Each reads as RIGHT.
READ = {
    "R": (lines(PLAIN, '"V1","V2","V3"'), "only numbers the columns"),
    "R, row index": (lines('"{n}",' + PLAIN, '"","V1","V2","V3"'), 'user = "V1"'),
    "R, row names": (lines("r{n} {u} {i} {r}", "X1 X2 X3"), 'user = "X1"'),
    "R, timestamps": (lines(PLAIN + ",88125094{n}", "X1,X2,X3,X4"), 'timestamp = "X4"'),
    "pandas": (lines(PLAIN, "0,1,2"), "taken for a header"),
    "pandas, row index": (lines("{n}," + PLAIN, ",0,1,2"), 'user = "0"'),
    "Spark": (lines(PLAIN, "_c0,_c1,_c2"), 'user = "_c0"'),
    "Spark, row index": (lines("{n}," + PLAIN, ",_c0,_c1,_c2"), 'user = "_c0"'),
    "Matrix Market": (
        lines("{u} {i} {r}", "%%MatrixMarket matrix coordinate real general\n%\n8 20 4"),
        "no header",
    ),
    "Spanish": (lines("{r},{i},{u}", "calificación,id_película,ID del usuario"), "película"),
    "Portuguese": (lines("{i};{u};{r},0", "filme;usuario;nota"), 'user = "usuario"'),
    "French": (lines("{i};{r};{u}", "Livre;Évaluation;Utilisateur"), 'item = "Livre"'),
    "German": (lines("{r};{u};{i}", "Bewertung;Kunden-Nr.;Artikelnummer"), "Kunden"),
    "own score": (lines("{n}," + PLAIN, ",user,title,user_score"), 'item = "title"'),
    "average beside": (lines(PLAIN + ",{avg}", "user,item,rating,avg_rating"), ""),
    "rival": (lines(PLAIN + ",{n}", "user,item,rating,my_score"), "could both be the rating"),
    "no dates": (
        lines(PLAIN + ",Weekend", "user,item,rating,Time\n7,10,1,Weekday"),
        "the later row wins",
    ),
    "JSON under a comment": (lines(JSON, "# exported"), "json lines"),
    "workbook": (workbook(notes=[["Read me"]], data=SHEET), 'the sheet "data"'),
}

# name: (content, the flags that mend it). The run must name each, in a refusal or a warning.
ADVISED = {
    "average first": (
        lines(PLAIN + ",{avg}", "user_id,anime_id,user_rating,rating"),
        "--rating-column user_rating",
    ),
    "average as score": (
        lines(PLAIN + ",{avg}", "username,anime_id,my_score,score"),
        "--rating-column my_score",
    ),
    "average in Parquet": (
        columnar(
            pq.write_table,
            [(*row, AVERAGE[row[1]]) for row in RIGHT],
            ("user", "item", "stars", "rating"),
        ),
        "--rating-column stars",
    ),
    "average, no rival": (lines(PLAIN + ",{avg}", "user,item,x,rating"), "--rating-column x"),
    "dates": (lines("{u},{i},2024012{n},{r}"), "--rating-column 4"),
    "years": (lines("{u},{i},199{n},{r}"), "--rating-column 4"),
    "named years": (lines("{u},{i},199{n},{r}", "user,item,value,x"), "--rating-column x"),
    "-1": (lines(PLAIN, "user,item,rating\n7,30,-1\n8,30,-1"), "--missing -1"),
    "99": (lines(PLAIN, "user,item,rating\n7,30,99\n8,30,99"), "--missing 99"),
    "two sheets": (workbook(old=SHEET[:2], new=SHEET), "--sheet new"),
    "other separator": (lines("{u}^{i}^{r}"), "--separator ^"),
    "cp932": (
        lines(JSON[:-2] + ', "note": "表"}}').encode("cp932"),
        "--encoding cp932",
    ),
    "unknown names": (
        lines("{r},{i},{u},x", "a,b,c,d"),
        "--user-column c --item-column b --rating-column a",
    ),
    "bad row": (lines(PLAIN, "user,item,rating\n7,30,four"), "--bad-rows skip"),
}


def both(cli, file, *flags):
    """What `check` says and reads. `train` must say the same, and store the same."""
    checked = cli("check", file, "--json", *flags)
    model = file.with_name("model")
    trained = cli("train", file, "--model", model, "--engine", "local", *flags)
    assert trained.status == checked.status
    said = [re.findall(r"(?:warning|error): (?!Skipping).*", one.err) for one in (checked, trained)]
    assert said[0] == said[1]
    return checked.err, None if checked.status else stored_ratings(model)


@pytest.mark.parametrize("name", READ)
def test_a_file_is_read_rightly_with_no_flags(cli, tmp_path, name):
    content, words = READ[name]
    said, rows = both(cli, write(tmp_path / "file.csv", content))
    assert rows == RIGHT
    assert words in said
    assert words or "warning" not in said


def test_spark_reads_them_all_alike(spark, cli, tmp_path):
    files = [write(tmp_path / f"{n}.csv", content) for n, (content, _) in enumerate(READ.values())]
    headed = [file for file in files if not file.read_bytes().startswith(b"%%")]
    for some in (headed, set(files) - set(headed)):
        counts = cli("train", *some, "--model", tmp_path / "m", "--json").json["counts"]
        assert (stored_ratings(tmp_path / "m"), counts["skipped"]) == (RIGHT, 0)


@pytest.mark.parametrize("name", ADVISED)
def test_the_flags_that_a_message_names_give_the_right_result(cli, tmp_path, name):
    content, flags = ADVISED[name]
    said, rows = both(cli, file := write(tmp_path / "file", content))
    assert rows != RIGHT
    assert [flag for flag in re.findall(r"--[a-z-]+", flags) if flag not in said] == []
    said, rows = both(cli, file, *shlex.split(flags))
    assert (rows, "warning" in said) == (RIGHT, False)


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ([(n // 3, n % 7, 0 if n % 3 else 5 + n % 5) for n in range(90)], "--missing=0"),
        ([(f"B{n // 3}", f"A{n}", 1 + n % 5) for n in range(9)], "--item-column 1 --user-column 2"),
        ([(n % 9, 1 + n * n % 5, 200 + n % 7) for n in range(60)], "--rating-column"),
        ([(n // 3, n % 7, 1) for n in range(30)], "--implicit"),
    ],
)
def test_the_shape_of_the_data_speaks_up(cli, tmp_path, rows, flags):
    said, _ = both(cli, write(tmp_path / "file", "".join("{},{},{}\n".format(*r) for r in rows)))
    assert flags in said


def test_spark_judges_files_and_dataframes_too(spark, cli, tmp_path):
    file = write(tmp_path / "file", ADVISED["-1"][0])
    assert "--missing=-1" in cli("train", file, "--model", tmp_path / "m").err
    rows = [(*row, AVERAGE[row[1]]) for row in RIGHT]
    with pytest.raises(ValueError, match="--rating-column my_score"):
        train(spark.createDataFrame(rows, ["user", "item", "my_score", "score"]), tmp_path / "m")


def test_a_first_row_that_could_be_pandas_header_stays_a_row_if_its_user_recurs(cli, tmp_path):
    said, rows = both(cli, write(tmp_path / "file", "0,1,2\n0,2,5\n1,1,4\n"))
    assert (len(rows), "pass --header" in said) == (3, True)


def test_ids_that_differ_only_by_spaces_get_a_warning(cli, tmp_path):
    rows = [{"user": user, "item": "x", "rating": len(user)} for user in ("ann ", "ann")]
    said, _ = both(cli, write(tmp_path / "file", "\n".join(map(json.dumps, rows))))
    assert 'the user id "ann " has spaces around it' in said


@pytest.mark.parametrize(
    "file",
    [
        "ml-100k/u.data",
        "ml-1m/ratings.dat",
        "ml-latest-small/ratings.csv",
        "eachmovie/ratings.tsv",
        "movietweetings/ratings.dat",
        "jester/ratings.csv",
        "lastfm/user_artists.dat --implicit",
    ],
)
def test_real_files_get_no_warning(cli, data, file):
    outcome = cli("check", *f"{data}/{file}".rsplit(" ", " --" in file))
    assert (outcome.status, "warning" in outcome.err) == (0, False)


def test_a_workbook_keeps_ids_as_they_are_shown(cli, tmp_path):
    rows = [SHEET[0], (7, 123, 4.25), ("007", 9780306406157, 2), (8, 'a\t"b"', 1), (9, 1)]
    formats = {"A2": "00000", "B2": r"00\-00", "C2": "0.0", "A4": '"U"000'}
    _, found = both(cli, write(tmp_path / "f.xlsx", workbook(formats, s=rows)))
    assert found == [("00007", "01-23", 4.25), ("007", "9780306406157", 2), ("U008", 'a\t"b"', 1)]


def test_a_workbook_without_the_extra_names_it(cli, tmp_path, monkeypatch):
    file = write(tmp_path / "f.xlsx", workbook(s=SHEET))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "[xlsx]" in cli("check", file).error


TITLES = {"10": "Blue Garden", "20": "Night Train, Part Two"}


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ('anime_ids,name,genre\n10,Blue Garden,x\n20,"Night Train, Part Two",y\n', ""),
        ("10,Blue Garden\n20,Night Train, Part Two\n", ""),
        ("20,Night Train, Part Two\n10,Blue Garden\n30,Orbit, The\n", ""),
        ("10,Blue Garden,Drama\n20,Night Train, Part Two,Crime\n", ""),
        ("10,2003,Blue Garden\n20,NULL,Night Train, Part Two\n", ""),
        ("código;título\n10;Blue Garden\n20;Night Train, Part Two\n", ""),
        ("10^Blue Garden\n20^Night Train, Part Two\n", "--title-separator ^"),
        (
            "sku;asin;title\n1;10;Blue Garden\n2;20;Night Train, Part Two\n",
            "--title-id-column asin",
        ),
        (
            "id;a;b\n10;x;Blue Garden\n20;y;Night Train, Part Two\n",
            "--title-column b --title-header",
        ),
        (
            workbook(a=[("id", "title"), (1, "x")], b=[("id", "title"), *TITLES.items()]),
            "--title-sheet b",
        ),
    ],
    ids=range(10),
)
def test_titles_are_read_alike_by_check_and_train(cli, tmp_path, content, flags):
    titles, flags = write(tmp_path / "titles", content), flags.split()
    found = cli("check", titles, "--as", "titles", "--json", *flags).json["first_rows"]
    assert TITLES.items() <= {row["item"]: row["title"] for row in found}.items()
    call = "train", write(tmp_path / "r", lines(PLAIN)), "--items", titles, "--engine", "local"
    if flags and flags[0] in ("--title-id-column", "--title-sheet"):
        assert flags[0] in cli(*call, "--model", tmp_path / "m").error
    assert cli(*call, "--model", tmp_path / "m", *flags).status == 0
    assert read_table(tmp_path / "m", "items")["title"] == pa.chunked_array([list(TITLES.values())])
