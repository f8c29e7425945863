import csv

import pyarrow.parquet as pq

from tests.examples import users
from tests.models import write_model


def test_export_has_the_users_own_ids_with_deviations_and_counts(cli, tmp_path):
    model = write_model(tmp_path / "m", users("007=5 7=4 é=1", "007=4 7=1"))
    assert cli("export", "--model", model, "--output", tmp_path / "x.parquet").status == 0
    rows = {tuple(row.values()) for row in pq.read_table(tmp_path / "x.parquet").to_pylist()}
    assert rows == {
        ("007", "7", 2.0, 2, 1.0, 1, None, 0),
        ("007", "é", 4.0, 1, None, 0, None, 0),
        ("7", "é", 3.0, 1, None, 0, None, 0),
    }


def test_ids_in_csv_are_no_formulas_and_stay_distinct(cli, tmp_path):
    ids = ["=1+1", "'=1+1", "@x", "+1", "-5", "-a", 'a,"b']
    model = write_model(tmp_path / "m", {"u": dict.fromkeys(ids, 1)})
    assert cli("export", "--model", model, "--output", tmp_path / "x.csv").status == 0
    with (tmp_path / "x.csv").open() as file:
        found = {row[side] for row in csv.DictReader(file) for side in ("item_a", "item_b")}
    assert found == {"'=1+1", "''=1+1", "'@x", "'+1", "-5", "'-a", 'a,"b'}


def test_export_overwrites_only_when_asked(cli, model, tmp_path):
    (output := tmp_path / "x.csv").write_text("mine")
    assert "--overwrite" in cli("export", "--model", model, "--output", output).error
    assert output.read_text() == "mine"
    assert (
        cli("export", "--model", model, "--output", output, "--overwrite", "--json").json["rows"]
        == 6
    )
    assert ".parquet or .csv" in cli("export", "--model", model, "--output", tmp_path / "x").error
