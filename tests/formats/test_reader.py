import csv
import gzip
import io
import tempfile
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopespark import InputError
from slopespark.batch.duplicates import one_per_user_and_item
from slopespark.batch.reading.preview import likely_shape, preview
from slopespark.formats.columns import RATINGS
from slopespark.formats.readers import delimited
from slopespark.formats.readers.item_files import read_items
from slopespark.formats.readers.pieces import plan_pieces, read_in_order
from slopespark.options import ReadOptions, TrainOptions
from tests.formats.forms import READ, write


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        reading = ReadOptions(**options)
        pieces = plan_pieces([write(Path(folder, "file"), content)], RATINGS, reading)
        batches = list(read_in_order(pieces, reading))
    assert [fault for _, faults in batches for fault in faults] == []
    return pa.concat_tables(checked.good for checked, _ in batches)


ids = st.text("abc019éü'\",;|:\t\n -", min_size=1, max_size=6).filter(
    lambda text: text == text.strip()
)


@settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(ids, ids, st.integers(-40, 40).map(lambda n: n / 4)), min_size=1, max_size=25
    ),
    order=st.permutations(range(4)),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    above=st.sampled_from(["", "# a comment\n", "Exported ratings\n\n"]),
    pack=st.sampled_from([bytes, gzip.compress]),
    piece=st.sampled_from([120, 1 << 20]),
)
def test_ratings_written_in_any_layout_are_read_back(
    rows, order, separator, quoting, newline, encoding, above, pack, piece
):
    file = io.StringIO(newline="")
    file.write(above)
    writer = csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=newline)
    for row in [("userId", "item_id", "Rating"), *rows]:
        writer.writerow([[*row, "note"][position] for position in order])
    with mock.patch.object(delimited, "BYTES_PER_PIECE", piece):
        found = read(pack(file.getvalue().encode(encoding)))
    assert [tuple(row.values())[:3] for row in found.to_pylist()] == rows


FILES = [
    form if isinstance(form, bytes) else form.encode()
    for form in READ.values()
    if not isinstance(form, dict)
]
if int(pa.__version__.partition(".")[0]) < 16:  # A damaged ORC file ends the process there.
    FILES = [file for file in FILES if not file.startswith(b"ORC")]


@st.composite
def mangled(draw):
    content = bytearray(draw(st.sampled_from(FILES))[-3000:])
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.integers(0, 9))] = draw(
            st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b","])
        )
    return bytes(content)


@settings(max_examples=700)
@given(st.binary(max_size=300) | st.text('a1,;" \n#:{}\\', max_size=40) | mangled())
def test_any_bytes_are_read_or_refused_with_the_files_name(content):
    with tempfile.TemporaryDirectory() as folder:
        file = str(write(Path(folder, "file"), content))
        try:
            outcome = preview([file], likely_shape([file]), ReadOptions()).layouts[0].source.name
        except InputError as error:
            outcome = str(error)
    assert outcome.startswith((file, "The user"))


def winner(*times, **options):
    content = "user;item;rating;time\n" + "".join(
        f"u;A;{n};{time}\n" for n, time in enumerate(times)
    )
    return one_per_user_and_item(read(content, **options), "latest")[0]["rating"][0].as_py()


@pytest.mark.parametrize(
    "times",
    [
        ("1700000001", "1700000000"),
        ("1700000001", "1700000000500"),
        ("2024-02-01", "2024-01-31T23:59:59Z"),
        ("2024-01-01 10:00:00+00:00", "2024-01-01 11:00:00+02:00"),
        ("2024/10/01", "2024/9/30"),
        ("01.02.2024", "02.01.2024"),
        ("01/02/2024", "13/01/2024"),
        ("2/1/2024 1:00 PM", "1/13/2024 11:00 AM"),
        ("Feb 1, 2024", "31 January 2024"),
    ],
)
def test_the_latest_timestamp_wins(times):
    assert (winner(*times), winner(*times[::-1])) == (0, 1)


def test_the_later_row_wins_on_a_tie_or_without_a_timestamp():
    assert (winner(5, 5, 4), winner(5, "")) == (1, 1)


def test_a_timestamp_in_doubt_is_refused_where_it_decides():
    for times in [("01/02/2024", "02/01/2024"), ("soon", "1")]:
        with pytest.raises(InputError, match=r"cannot be read.*--date-order"):
            winner(*times)
    assert [winner("01/02/2024", "02/01/2024", date_order=o) for o in ("dmy", "mdy")] == [0, 1]


@pytest.mark.parametrize(
    "content",
    [
        'movieId,title,genres\n1,"Up, Up",A|B\n2,Amélie,C\n',
        "1::Up, Up::A|B\n2::Amélie::C|D\n",
        "1|Up, Up|01-Jan-1995||0\n2|Amélie|||1\n".encode("latin-1"),
        "name\tid\nUp, Up\t1\nAmélie\t2\n\t3\n",
    ],
)
def test_titles_are_read_in_their_usual_forms(tmp_path, content):
    titles = read_items(TrainOptions(items=write(tmp_path / "f", content)))
    assert titles.select(["item", "title"]).to_pydict() == {
        "item": ["1", "2"],
        "title": ["Up, Up", "Amélie"],
    }


def test_spaces_after_a_quote_inside_a_field_are_kept():
    found = read('user,item,rating\nu,"a"" ,b",1\nu,"c" ,2\n')
    assert found["item"].to_pylist() == ['a" ,b', "c"]
