"""Run a step of a job: say what is going on, and bring a task's error back as it was raised."""

import gc
import json
import logging
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from slopespark import errors
from slopespark.progress import progress_bar
from slopespark.spark.compatibility import is_classic

log = logging.getLogger(__name__)

MOST_CORES_AWAITED = 256  # Some platforms set their limit to thousands of executors.
_PACKED = re.compile(r"slopespark-error (\[.*\])")
_MISSING = re.compile(r"No module named '(\w+)|(\w+) >= [\d.]+ must be installed")


def cores(spark: SparkSession) -> int:
    """How many tasks can run at once. It may change between two calls, as executors come and go."""
    if not is_classic(spark):
        # Spark Connect does not tell, but it cuts a range into one part for each core.
        return spark.range(1 << 16).select(F.spark_partition_id()).distinct().count()
    setting = spark.sparkContext.getConf().get
    granted = 0
    if setting("spark.dynamicAllocation.enabled", "false").lower() == "true":
        # Executors come only for tasks that wait, so plan for all that the job may have.
        executors = int(setting("spark.dynamicAllocation.maxExecutors", "0"))
        granted = min(executors * int(setting("spark.executor.cores", "1")), MOST_CORES_AWAITED)
    return max(spark.sparkContext.defaultParallelism, granted)


@contextmanager
def step(spark: SparkSession, label: str) -> Iterator[None]:
    """Wrap a Spark action on the driver."""
    log.info(label)
    done = threading.Event()
    watcher = threading.Thread(target=_show_tasks, args=(spark, done), daemon=True)
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty() and is_classic(spark):
        watcher.start()
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if packed := _PACKED.search(str(error)):
            kind, message = json.loads(packed[1])
            raise getattr(errors, kind, errors.SlopesparkError)(message) from None
        if broken := re.search(r"InstallationError: (.*)", str(error)):
            raise errors.SlopesparkError(f"On Spark's Python workers, {broken[1]}") from error
        if missing := _MISSING.search(str(error)):
            raise errors.SlopesparkError(
                f"Spark's Python workers cannot import {missing[1] or missing[2]}. Point "
                "PYSPARK_PYTHON to a Python that has it, or ship the files of `make dist` with "
                "--py-files and --archives, as docs/cluster.md shows."
            ) from error
        raise
    finally:
        done.set()
        if watcher.is_alive():
            watcher.join()


@contextmanager
def in_task() -> Iterator[None]:
    """Wrap a task's work. Spark returns only the text of an exception, so pack ours into it."""
    try:
        yield
    except (errors.SlopesparkError, OSError) as error:
        message = errors.explain_os_error(error) if isinstance(error, OSError) else str(error)
        packed = json.dumps([type(error).__name__, message])
        raise RuntimeError("slopespark-error " + packed) from None
    finally:
        _spare_the_collector(len(sys.modules))


@cache
def _spare_the_collector(modules_loaded: int) -> None:
    """A worker collects garbage after every task, and need not walk the libraries' objects."""
    gc.collect()
    gc.freeze()


def _show_tasks(spark: SparkSession, done: threading.Event) -> None:
    tracker = spark.sparkContext.statusTracker()
    with progress_bar("Spark", None, "tasks") as bar:
        bar.unit_scale = False
        while not done.wait(0.2):
            if stages := [s for s in map(tracker.getStageInfo, tracker.getActiveStageIds()) if s]:
                bar.total = sum(stage.numTasks for stage in stages)
                bar.n = bar.last_print_n = sum(stage.numCompletedTasks for stage in stages)
            bar.update(0)
