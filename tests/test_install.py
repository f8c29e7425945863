"""The product as a user gets it: installed into a new environment, away from the checkout."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from slopespark.service.page_routes import PAGE_FILES
from tests.examples import FOUR_USERS, write_csv
from tests.local.service import serving

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_trains_queries_and_serves_the_page(tmp_path, source):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    package = f"git+{ROOT.as_uri()}".replace("://", "://localhost")  # An older pip wants a host.
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        [package] = map(Path.as_uri, tmp_path.glob("*.whl"))
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--quiet", f"slopespark[serve] @ {package}")
    run("env/bin/slopespark", "train", write_csv(tmp_path / "r.csv", FOUR_USERS), "--model", "m")
    answer = run("env/bin/slopespark", "predict", "--model", "m", "--rate", "A=4", "C=1", "--json")
    assert [entry["rating"] for entry in json.loads(answer)["predictions"]] == [2, 1.5]
    with serving("m", python=tmp_path / "env/bin/python", cwd=tmp_path) as (_, client):
        assert {client.get(path).status_code for path in PAGE_FILES} == {200}


def test_each_lower_bound_is_the_version_that_the_oldest_environment_runs():
    tomllib = import_module("tomllib" if sys.version_info >= (3, 11) else "tomli")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"].values()
    groups = project["build-system"]["requires"], project["project"]["dependencies"], *extras
    bounds = {
        needed.name: Version(bound.version)
        for needed in (Requirement(line) for group in groups for line in group)
        for bound in needed.specifier
        if bound.operator == ">="
    }
    pins = [line.split("==") for line in (ROOT / "constraints-oldest.txt").read_text().splitlines()]
    assert bounds == {name: Version(version) for name, version in pins[1:]}
    assert (bounds["pyspark"], bounds["numpy"]) == (Version("3.5"), Version("1.26"))
