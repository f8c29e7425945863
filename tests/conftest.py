import json
import os
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

from slopespark.batch import partitions
from slopespark.cli import main
from slopespark.core.training import tiling
from slopespark.predictor.compaction.compactor import Compactor
from tests import loops
from tests.examples import FOUR_USERS, SEEDED, rows
from tests.models import write_model

# Set before Spark starts, so that no process of the tests ever looks for real credentials.
os.environ.update(
    AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="test", AWS_EC2_METADATA_DISABLED="true"
)
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"

settings.register_profile("seeded", SEEDED)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs all that needs Spark, in its one session, while another runs the rest."""
    for item in items:
        item.add_marker(
            pytest.mark.xdist_group("spark" if "spark" in item.fixturenames else "rest")
        )


@pytest.fixture(scope="session")
def spark():
    from slopespark.spark.session import spark_session

    with spark_session("local[2]", large_heap=True) as session:
        session.conf.set("spark.sql.shuffle.partitions", "4")
        yield session


@pytest.fixture(scope="session")
def frame_of(spark):
    return lambda training: spark.createDataFrame(
        rows(training), "user string, item string, rating double"
    )


@pytest.fixture(params=["compiled", "uncompiled"])
def either_way(request):
    """The loops as machine code, and as they run in a one-shot command."""
    with getattr(loops, request.param)():
        yield


@pytest.fixture
def no_compactor(monkeypatch):
    """Changes stay in the tail, unless the test itself compacts them."""
    monkeypatch.setattr(Compactor, "consider", lambda *_: None)


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "user-cache"))


@pytest.fixture(scope="session")
def data():
    """The folder of real ratings."""
    if "SLOPESPARK_DATA" not in os.environ:
        pytest.skip("SLOPESPARK_DATA names no folder of real ratings")
    return Path(os.environ["SLOPESPARK_DATA"])


@pytest.fixture
def model(tmp_path):
    """A model of FOUR_USERS, made without Spark."""
    return write_model(tmp_path / "model", FOUR_USERS, (1, 5), {"A": "Alien", "B": "Brazil"})


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one message of a failed command."""
        assert self.status == 1
        assert self.out == ""
        assert self.err.count("error: ") == 1
        return self.err.partition("error: ")[2]


@pytest.fixture
def cli(capsys):
    """Run a command in this process. With the `spark` fixture, jobs use the shared session."""

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def divided():
    """Force a number of parts of users, and of blocks of items."""

    @contextmanager
    def force(parts, blocks):
        with (
            mock.patch.object(partitions, "partition_count", return_value=parts),
            mock.patch.object(tiling, "block_count", return_value=blocks),
        ):
            yield

    return force
