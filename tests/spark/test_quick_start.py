"""A command's own Spark, from its start to its stop, in a process of its own."""

import json
import subprocess
import sys

import pytest

SESSION = """
import gc, json, socketserver, sys, threading
from slopespark.spark.quick_start import start_workers
from slopespark.spark.session import spark_session

def shutdown(server, real=socketserver.BaseServer.shutdown):
    seen["waits for the server"] = threading.current_thread() is threading.main_thread()
    real(server)
    is_down.set()

def state(numbers):
    list(numbers)
    return [["numba" in sys.modules, gc.isenabled()]]

seen, is_down = {}, threading.Event()
socketserver.BaseServer.shutdown = shutdown
with spark_session("local[1]", brief=True) as spark:
    start_workers(spark.sparkContext)
    [seen["worker"]] = spark.sparkContext.parallelize([0], 1).mapPartitions(state).collect()
seen["server is down"] = is_down.wait(60)
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def session():
    done = subprocess.run(
        [sys.executable, "-c", SESSION], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_started_worker_has_its_libraries_and_still_collects_garbage(session):
    assert json.loads(session.stdout)["worker"] == [True, True]


def test_the_accumulators_server_stops_quietly_and_holds_nothing_up(session):
    seen = json.loads(session.stdout)
    assert (seen["server is down"], seen["waits for the server"]) == (True, False)
    assert session.stderr == ""
