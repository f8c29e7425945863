"""The jobs by spark-submit, on executors that have neither slopespark nor the checkout."""

import json
import subprocess
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest

from slopespark.datasets.sample import Sample
from tests.cluster.standalone import (
    ROOT,
    SPARK_HOME,
    bare_python,
    daemon,
    environment,
    free_port,
    wait_until,
)
from tests.models import read_table

pytestmark = pytest.mark.cluster

DEPLOY = "org.apache.spark.deploy"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@dataclass
class Cluster:
    url: str
    workers: list
    with_libraries: Path
    without_libraries: Path

    def start(self, job, *arguments, spark=("--py-files", "dist/slopespark.zip"), python=None):
        settings = {
            "spark.pyspark.python": python or self.with_libraries,
            "spark.pyspark.driver.python": sys.executable,
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.executor.cores": 1,
            "spark.cores.max": 2,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
        }
        flags = [f"--conf={key}={value}" for key, value in settings.items()]
        submit = SPARK_HOME / "bin/spark-submit", "--master", self.url, *flags, *spark
        command = *submit, f"jobs/{job}.py", *map(str, arguments), "--json"
        return subprocess.Popen(command, cwd=ROOT, env=environment(), **PIPES)

    def run(self, *arguments, **options):
        return result_of(self.start(*arguments, **options))


def result_of(process):
    out, err = process.communicate(timeout=400)
    assert process.returncode == 0, err
    return json.loads(out)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    url, where = f"spark://127.0.0.1:{port}", ("--host", "127.0.0.1", "--webui-port", 0)
    # Not even root can write below /dev/null, so this home is read-only for any user.
    variables = {
        "HOME": "/dev/null/home",
        "XDG_CACHE_HOME": "",
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    master = "spark-class", f"{DEPLOY}.master.Master", *where, "--port", port
    worker = "spark-class", f"{DEPLOY}.worker.Worker", *where, "--cores", 1, "--memory", "2g"
    pythons = bare_python(folder / "full", True), bare_python(folder / "bare", False)
    with ExitStack() as stack:

        def start(name, ready, *command):
            return stack.enter_context(daemon(folder, name, ready, *command, **variables))

        start("master", "ALIVE", *master)
        workers = [
            start(name, "Successfully registered", *worker, "--work-dir", folder / name, url)
            for name in "ab"
        ]
        yield Cluster(url, workers, *pythons)


@pytest.fixture(scope="module")
def ratings(tmp_path_factory):
    sample = Sample(users=3000, items=1500, ratings=200_000, seed=0)
    return sample.write(tmp_path_factory.mktemp("ratings"))[0]


def tables(model):
    keys = {"items": ["id"], "ratings": ["user", "item"], "deviations": ["item_a", "item_b"]}
    return [
        read_table(model, name).sort_by([(key, "ascending") for key in by])
        for name, by in keys.items()
    ]


def test_the_four_jobs_give_the_results_of_local_mode(spark, cli, cluster, ratings, tmp_path):
    ours, local = tmp_path / "cluster", tmp_path / "local"
    # The profile ships the libraries too, so a Python with nothing installed will do.
    profile = "--properties-file", "conf/spark-cluster.conf"
    cluster.run("train", ratings, "--model", ours, spark=profile, python=cluster.without_libraries)
    assert cli("train", ratings, "--model", local).status == 0
    assert tables(ours) == tables(local)

    (changes := tmp_path / "changes.csv").write_text("1,1,5\n2,new,1\n3,7,\n")
    assert cluster.run("update", changes, "--model", ours)["version"] == "000002"
    assert cli("update", changes, "--model", local).status == 0
    assert tables(ours) == tables(local)

    cluster.run("score", "--model", ours, "--top", 3, "--output", tmp_path / "a")
    assert cli("score", "--model", local, "--top", 3, "--output", tmp_path / "b").status == 0
    a, b = (
        pq.read_table(tmp_path / n).sort_by([("user", "ascending"), ("rank", "ascending")])
        for n in "ab"
    )
    assert (a.num_rows, a) == (9000, b)

    call = "evaluate", ratings, "--scheme", "all"
    a, b = (
        {n: s["mae"] for n, s in r["schemes"].items()}
        for r in (cluster.run(*call), cli(*call, "--json").json)
    )
    assert a == pytest.approx(b, abs=1e-12)


def test_a_killed_executor_and_speculation_change_no_row(spark, cli, cluster, ratings, tmp_path):
    (events := tmp_path / "events").mkdir()
    eager = [
        "speculation=true",
        "speculation.multiplier=0.01",
        "speculation.quantile=0.01",
        "speculation.minTaskRuntime=1ms",
    ]
    eager += [
        "speculation.efficiency.enabled=false",
        "eventLog.enabled=true",
        f"eventLog.dir={events}",
        "eventLog.compress=false",
    ]
    flags = "--py-files", "dist/slopespark.zip", *(f"--conf=spark.{setting}" for setting in eager)
    process = cluster.start("train", ratings, "--model", tmp_path / "m", spark=flags)
    wait_until(
        lambda: (
            list(tmp_path.glob("m/versions/*/items/*"))
            and list(tmp_path.glob("m/versions/*/_scratch*/*"))
        )
    )
    for member in cluster.workers[0].children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            member.kill()
    result_of(process)
    assert "SparkListenerExecutorRemoved" in next(events.glob("*/events*")).read_text()
    assert cli("train", ratings, "--model", tmp_path / "local").status == 0
    assert tables(tmp_path / "m") == tables(tmp_path / "local")


@pytest.mark.parametrize("fault", ["no slopespark", "no libraries", "no shared folder"])
def test_executors_that_lack_something_give_one_message_and_no_model(
    cluster, ratings, tmp_path, fault
):
    # Each process finds its own working directory under /proc/self/cwd.
    model = (
        f"/proc/self/cwd/build/{tmp_path.name}" if fault == "no shared folder" else tmp_path / "m"
    )
    options, message = {
        "no slopespark": ({"spark": ()}, "cannot import slopespark"),
        "no libraries": ({"python": cluster.without_libraries}, "make dist"),
        "no shared folder": ({}, "do not see the same files"),
    }[fault]
    process = cluster.start("train", ratings, "--model", model, **options)
    _, err = process.communicate(timeout=400)
    assert (process.returncode, err.count("error: "), "Traceback" in err) == (1, 1, False), err
    assert message in err
    assert not Path(model).exists()


def test_the_jobs_run_over_spark_connect(spark, cli, ratings, tmp_path):
    port = free_port()
    settings = [
        f"connect.grpc.binding.port={port}",
        "connect.grpc.binding.address=127.0.0.1",
        "ui.enabled=false",
    ]
    main_class = "org.apache.spark.sql.connect.service.SparkConnectServer"
    server = "spark-submit", "--class", main_class, "--master", "local[2]"
    (changes := tmp_path / "changes.csv").write_text("1,1,5\n2,new,x\n2,new,1\n")

    def calls(name):
        model = "--model", tmp_path / name
        yield "train", ratings, *model
        yield "update", changes, *model, "--bad-rows", "skip"
        yield "score", *model, "--top", 2, "--output", tmp_path / f"{name}-lists"
        yield "evaluate", ratings, "--protocol", "paper", "--repeats", 1, "--scheme", "weighted"

    def remotely(call):
        arguments = *map(str, call), "--json", "--master", f"sc://127.0.0.1:{port}"
        return result_of(
            subprocess.Popen([sys.executable, "-m", "slopespark", *arguments], **PIPES)
        )

    command = *server, *(f"--conf=spark.{setting}" for setting in settings)
    with daemon(tmp_path, "connect", "server started", *command, PYSPARK_PYTHON=sys.executable):
        remote = list(map(remotely, calls("remote")))
    local = [cli(*call, "--json").json for call in calls("local")]
    assert tables(tmp_path / "remote") == tables(tmp_path / "local")
    assert remote[2]["rows"] == local[2]["rows"] == 6000
    assert remote[3]["schemes"]["weighted"]["mae"] == pytest.approx(
        local[3]["schemes"]["weighted"]["mae"]
    )
