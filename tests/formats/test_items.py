import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from slopespark import InputError
from slopespark.formats.readers.item_files import read_items
from slopespark.options import TrainOptions

TWO = {"1": ["Comedy", "Sci-Fi"], "2": ["Drama"], "3": []}


def flags(*places):
    return "|".join("01"[at in places] for at in range(19))


@pytest.fixture
def read(tmp_path):
    def read_one(content, column="categories", **options):
        file = tmp_path / "items"
        if isinstance(content, str):
            file.write_text(content)
        else:
            pq.write_table(pa.table(content), file)
        table = read_items(TrainOptions(items=file, **options))
        return column in table.column_names and dict(
            zip(table["item"].to_pylist(), table[column].to_pylist(), strict=True)
        )

    return read_one


@pytest.mark.parametrize(
    "content",
    [
        "1::Up (2009)::Comedy|Sci-Fi\n2::Heat (1995)::Drama\n3::Odd (1990)::\n",
        "movieId,title,genres\n1,Up,Comedy|Sci-Fi\n2,Heat,Drama\n3,Odd,(no genres listed)\n",
        "".join(
            f"{n}|Film {n} (1995)|01-Jan-1995||http://x|{f}\n"
            for n, f in [(1, flags(5, 15)), (2, flags(8)), (3, flags(0))]
        ),
        'id,name,category\n1,Up,"Comedy, Sci-Fi"\n2,Heat, Drama \n3,Odd,\n',
        "id,name,category\n1,Up,Comedy;Sci-Fi;Comedy\n2,Heat,Drama;\n3,Odd,NULL\n",
        "item,category\n1,Comedy\n2,Drama\n1,Sci-Fi\n3,\n",
        "item,price,stock,genre\n1,9.5,3,Comedy|Sci-Fi\n2,4,0,Drama\n3,1,1,\n",
        "id,title,genres\n1,Up,\"['Comedy', 'Sci-Fi']\"\n"
        "2,Heat,\"[{'id': 18, 'name': 'Drama'}]\"\n3,Odd,[]\n",
        "".join(
            json.dumps({"id": int(i), "title": "T", "genres": g or None}) + "\n"
            for i, g in TWO.items()
        ),
        {
            "item": [1, 2, 3],
            "title": ["Up", "Heat", "Odd"],
            "categories": [*list(TWO.values())[:2], None],
        },
    ],
)
def test_categories_are_read_in_the_forms_that_people_have(read, content):
    assert read(content) == TWO


def test_a_comma_is_part_of_a_name_where_the_file_has_another_separator_or_a_flag_says_so(read):
    assert read('id,name,category\n1,Pot,"Home, Garden|Tools"\n')["1"] == ["Home, Garden", "Tools"]
    content = 'id,name,shelf\n1,Pot,"Home, Garden"\n'
    assert read(content) is False
    assert read(content, category_column="shelf", category_separator="")["1"] == ["Home, Garden"]


def test_a_name_like_a_formula_or_a_tag_stays_as_it_is(read):
    assert read('id,name,category\n1,Pot,"<b>""=1+1"\n')["1"] == ['<b>"=1+1']


def test_other_columns_are_neither_titles_nor_categories(read):
    assert read("1,Up,2009\n2,Heat,1995\n") is False
    assert read("item,price,category\n1,9.5,Toys\n2,4,Toys\n", "title") == {"1": None, "2": None}


def test_a_column_says_which_items_are_retired(read):
    expected = {"1": True, "2": False, "3": False}
    assert read("item,retired\n1,Yes\n2,0\n3,\n", "retired") == expected
    assert read({"item": [1, 2, 3], "retired": [True, False, None]}, "retired") == expected
    assert read('{"item": 1, "gone": true}\n{"item": 2}\n', "retired", retired_column="gone")["1"]
    with pytest.raises(InputError, match=r'line 3: whether the item is retired is "soon"'):
        read("item,retired\n1,true\n2,soon\n")


def test_check_shows_what_was_found(cli, tmp_path):
    (file := tmp_path / "i.csv").write_text("id,title,genres,retired\n1,Up,A|B,1\n2,Heat,B,0\n")
    lines = [" ".join(line.split()) for line in cli("check", file).out.splitlines()]
    assert {'categories 2: "B" 2, "A" 1', "retired 1", "1 Up A | B True"} <= set(lines)


@pytest.mark.parametrize(
    ("file", "comedies"),
    [("ml-100k/u.item", 505), ("ml-1m/movies.dat", 1200), ("ml-latest-small/movies.csv", 3315)],
)
def test_the_files_of_movielens_work_as_they_are(cli, data, file, comedies):
    assert cli("check", data / file, "--json").json["categories"]["Comedy"] == comedies
