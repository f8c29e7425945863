"""The commands, code and queries in the docs and in conf/ work as they are written."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import duckdb
import pytest
import yaml

from slopespark import Predictor
from tests import naive
from tests.examples import FOUR_USERS
from tests.logs import shop_log
from tests.models import version_path
from tests.processes import wait_until
from tests.service.process import serving, wait_for

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_sql_reproduces_a_weighted_prediction_from_the_files_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(version_path(ROOT / "tests" / "fixtures" / "format-1"))
    [query] = blocks("docs/model-format.md", "sql")
    for user, item in [("u2", "C"), ("u4", "A")]:
        [(found,)] = duckdb.execute(query, {"user": user, "item": item}).fetchall()
        assert found == float(naive.predict(FOUR_USERS, FOUR_USERS[user], item, "weighted")[0])


def test_the_readme_runs(spark, cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    commands = blocks("README.md", "sh")[1].replace("\\\n", "").splitlines()
    assert [cli(*shlex.split(line)[1:]).status for line in commands] == [0] * 7
    exec(blocks("README.md", "python")[0])
    assert capsys.readouterr().out.count("The ") == 3

    shutil.copytree("models/films", "models/demo")  # The demo trains on the same sample.
    command, *output = blocks("README.md", "console")[0].splitlines()
    assert cli(*shlex.split(command)[2:]).out.splitlines() == output


def test_the_schedules_run(spark, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "conf", "conf")
    cli("dataset", "--output", "data/demo", "--users", 100)
    rebuild, fold = re.findall(r"jobs.lock slopespark (.*?) >", Path("conf/crontab").read_text())
    first = rebuild.partition(" --journal")[0].split()
    assert str(["slopespark", *first]).replace("'", '"') in Path("conf/cronjob.yaml").read_text()
    assert cli(*first).status == 0
    predictor = Predictor.open("models/demo", "journal.sqlite")
    predictor.rate("new", 1, 5)
    predictor.close()
    assert cli(*fold.split()).status == 0
    assert Predictor.open("models/demo").ratings_of("new") == {"1": 5}
    assert cli(*rebuild.split(), "--engine", "local").status == 0
    assert Predictor.open("models/demo").ratings_of("new") == {"1": 5}

    for line in "".join(blocks("docs/serving.md", "sh")[1:]).splitlines():
        if line.startswith("slopespark"):
            last = cli("journal", "journal.sqlite", "--json").json["last_entry"]
            call = line.replace("films", "demo").replace("ENTRY", str(last))
            assert cli(*shlex.split(call, comments=True)[1:]).status == 0, line


def test_the_hourly_update_stands_back_while_the_nightly_training_runs(tmp_path):
    lines = re.findall(r"^\d.*\* (cd .*)", (ROOT / "conf/crontab").read_text(), re.MULTILINE)
    nightly, hourly = (line.replace("/opt/slopespark", str(tmp_path)) for line in lines)
    # In place of the jobs: a command that notes its name, and as a training waits for its input.
    (command := tmp_path / "slopespark").write_text(
        "#!/bin/sh\necho $1 >>started\nif [ $1 = train ]; then cat; fi\n"
    )
    command.chmod(0o755)
    shell = {"shell": True, "env": {"PATH": f"{tmp_path}:/usr/bin:/bin"}}
    with subprocess.Popen(nightly, stdin=subprocess.PIPE, **shell):
        wait_until((tmp_path / "started").exists)
        assert subprocess.check_output(hourly, **shell) == b""
        assert (tmp_path / "started").read_text().split() == ["train"]
    subprocess.run(hourly, check=True, **shell)
    assert (tmp_path / "started").read_text().split() == ["train", "update"]


def test_a_run_of_the_cronjob_ends_before_the_next_is_due():
    job = yaml.safe_load((ROOT / "conf/cronjob.yaml").read_text())["spec"]["jobTemplate"]["spec"]
    assert 0 < job["activeDeadlineSeconds"] < 24 * 3600


@pytest.mark.parametrize(
    "page", ["README.md", *sorted(f"docs/{p.name}" for p in ROOT.glob("docs/*.md"))]
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", (ROOT / page).read_text("utf-8")):
        file = (ROOT / page).parent / target if target else ROOT / page
        text = file.read_text("utf-8", errors="replace")
        headings = [
            h.lower().replace(" ", "-") for h in re.findall(r"^#+ (.*)", text, re.MULTILINE)
        ]
        assert not anchor or anchor in headings


def test_the_walk_through_a_shop_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header, line = (row.split("  ") for row in blocks("docs/shop.md", "text")[0].splitlines())
    sales = "".join(f"{t},{item},1,{t},{user[1:]}\n" for user, item, t in shop_log())
    products = "".join(f"i{n},Thing {n},{'Gifts' if n % 2 else 'Food'}\n" for n in range(60))
    Path("orders.csv").write_text(f"{header[0]}\n{line[0]}\n{sales}")
    Path("products.csv").write_text(f"{header[-1].strip()}\n{line[-1].strip()}\n{products}")
    *before, [serve], requests, after = (
        list(map(shlex.split, block.splitlines())) for block in blocks("docs/shop.md", "sh")
    )
    for command in (command for block in before for command in block):
        assert cli(*command[1:]).status == 0, command
    with serving(*serve[3:]) as (_, client):
        for _curl, url, *flags, body in requests:
            method = "PUT" if "PUT" in flags else "POST"
            assert client.request(
                method, url.partition(":8000")[2], json=json.loads(body)
            ).is_success
        assert cli(*after[0][1:]).status == 0
        wait_for(client, version="000002", backlog=0)
    predictor = Predictor.open("models/shop")
    assert predictor.ratings_of(17850).events == {"85123A": 2}
    assert "85123A" not in [entry.item for entry in predictor.recommend([], 99)]
