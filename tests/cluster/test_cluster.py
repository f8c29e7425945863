"""The jobs by spark-submit, on executors that have neither slopespark nor the checkout."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pyspark
import pytest

from slopespark.datasets.sample import Sample
from tests.cluster.standalone import (
    ROOT,
    SPARK_HOME,
    bare_python,
    daemon,
    environment,
)
from tests.models import read_table
from tests.processes import free_port, wait_until

pytestmark = pytest.mark.cluster

DEPLOY = "org.apache.spark.deploy"
ZIP = "--py-files", "dist/slopespark.zip"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@dataclass
class Cluster:
    url: str
    workers: list
    with_libraries: Path
    without_libraries: Path
    folder: Path

    def start(self, job, *arguments, spark=ZIP, python=None):
        settings = {
            "spark.pyspark.python": python or self.with_libraries,
            "spark.pyspark.driver.python": sys.executable,
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
        }
        if "--properties-file" not in spark:
            settings |= {"spark.executor.cores": 1, "spark.executor.memory": "2g"}  # One a worker.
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
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    master = "spark-class", f"{DEPLOY}.master.Master", *where, "--port", port
    worker = "spark-class", f"{DEPLOY}.worker.Worker", *where, "--cores", 2, "--memory", "3g"
    pythons = bare_python(folder / "full", True), bare_python(folder / "bare", False)
    with ExitStack() as stack:

        def start(name, ready, *command):
            return stack.enter_context(daemon(folder, name, ready, *command, **variables))

        start("master", "ALIVE", *master)
        workers = [
            start(name, "Successfully registered", *worker, "--work-dir", folder / name, url)
            for name in "ab"
        ]
        yield Cluster(url, workers, *pythons, folder)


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
        "eventLog.rolling.enabled=true",
    ]
    flags = *ZIP, *(f"--conf=spark.{setting}" for setting in eager)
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


def event_log(folder):
    """The flags that make a job write one, and a function that reads it."""
    folder.mkdir()
    settings = "enabled=true", f"dir={folder}", "compress=false", "rolling.enabled=true"

    def read():
        return list(map(json.loads, next(folder.glob("*/events*")).read_text().splitlines()))

    return [f"--conf=spark.eventLog.{setting}" for setting in settings], read


def test_the_profile_waits_for_all_its_executors(cluster, ratings, tmp_path):
    flags, events = event_log(tmp_path / "events")
    profile = "--properties-file", "conf/spark-cluster.conf", "--conf=spark.archives="
    cluster.workers[1].suspend()
    try:
        process = cluster.start(
            "train", ratings, "--model", tmp_path / "m", spark=[*profile, *flags]
        )
        wait_until(lambda: cluster.workers[0].children())
        time.sleep(20)  # Time enough for the one executor to register.
    finally:
        cluster.workers[1].resume()
    result_of(process)
    kinds = [event["Event"] for event in events()]
    assert kinds[: kinds.index("SparkListenerJobStart")].count("SparkListenerExecutorAdded") == 2


def test_dynamic_allocation_plans_for_the_executors_to_come(spark, cli, cluster, ratings, tmp_path):
    settings = "enabled=true", "shuffleTracking.enabled=true", "minExecutors=0", "maxExecutors=4"
    flags = [f"--conf=spark.dynamicAllocation.{setting}" for setting in settings]
    ours, local = tmp_path / "cluster", tmp_path / "local"
    trained = cluster.run("train", ratings, "--model", ours, spark=[*ZIP, *flags])
    assert trained["user_parts"] == 4
    assert cli("train", ratings, "--model", local).status == 0
    (changes := tmp_path / "changes.csv").write_text("1,1,5\n2,new,1\n3,7,\n")
    for model in (ours, local):
        assert cli("update", changes, "--model", model).status == 0
    assert tables(ours) == tables(local)


def test_the_driver_runs_on_a_worker(spark, cli, cluster, ratings, tmp_path):
    """Spark has this mode for Python on YARN and Kubernetes only, where it starts PythonRunner."""
    jar = next(SPARK_HOME.glob("jars/spark-tags*"))  # A standalone master wants one.
    settings = {
        "spark.pyspark.python": cluster.with_libraries,
        "spark.submit.pyFiles": ROOT / "dist/slopespark.zip",
        "spark.ui.enabled": "false",
        # On YARN and Kubernetes, Spark sees to these two itself.
        "spark.files": ROOT / "dist/slopespark.zip",
        "spark.driver.extraJavaOptions": " ".join(
            f"--add-opens=java.base/{package}=ALL-UNNAMED"
            for package in ("sun.nio.ch", "java.nio", "java.lang.invoke", "java.util")
        ),
        "spark.standalone.submit.waitAppCompletion": "true",
        "spark.executor.cores": 1,
        "spark.cores.max": 2,
    }
    submit = SPARK_HOME / "bin/spark-submit", "--master", cluster.url, "--deploy-mode", "cluster"
    flags = "--class", f"{DEPLOY}.PythonRunner", *(f"--conf={k}={v}" for k, v in settings.items())
    job = ROOT / "jobs/train.py", ROOT / "dist/slopespark.zip", ratings, "--model", tmp_path / "m"
    subprocess.run([*submit, *flags, jar, *job], env=environment(), timeout=400, **PIPES)
    [log] = cluster.folder.glob("*/driver-*/stderr")
    assert (tmp_path / "m" / "CURRENT").exists(), log.read_text()
    assert cli("train", ratings, "--model", tmp_path / "local").status == 0
    assert tables(tmp_path / "m") == tables(tmp_path / "local")


SAVING = """
import sys
from pyspark.sql import SparkSession
from slopespark.spark import SlopeOne, SlopeOneModel

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
ratings = spark.createDataFrame([(1, 1, 1), (1, 2, 4), (2, 1, 2)], ["user", "item", "rating"])
for _ in range(2):
    SlopeOne().write().overwrite().save("estimator")
SlopeOne.load("estimator").setScale([1, 5]).fit(ratings).save("saved")
SlopeOneModel.load("saved").write().overwrite().save("saved")
model = SlopeOneModel.load("saved")
asked = spark.createDataFrame([(2, 2)], ["user", "item"])
lists = model.recommendForAllUsers(1), model.recommendForItemSubset(asked, 1)
print([model.transform(asked).first().prediction, *(f.first()[1][0].rating for f in lists)])
"""


@pytest.mark.skipif(pyspark.__version__ < "4", reason="PySpark 3.5 has no Connect server")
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
        (client := tmp_path / "client").mkdir()
        script = sys.executable, "-c", SAVING, f"sc://127.0.0.1:{port}"
        assert result_of(subprocess.Popen(script, cwd=client, **PIPES)) == [5, 5, 5]
    assert (list(client.iterdir()), (tmp_path / "saved/model/CURRENT").exists()) == ([], True)
    local = [cli(*call, "--json").json for call in calls("local")]
    assert tables(tmp_path / "remote") == tables(tmp_path / "local")
    assert remote[2]["rows"] == local[2]["rows"] == 6000
    assert remote[3]["schemes"]["weighted"]["mae"] == pytest.approx(
        local[3]["schemes"]["weighted"]["mae"]
    )
