"""Run a step of a job: say what is going on, and bring a task's error back as it was raised."""

import json
import logging
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from slopespark import errors
from slopespark.progress import progress_bar

log = logging.getLogger(__name__)

_PACKED = re.compile(r"slopespark-error (\[.*\])")
_MISSING = re.compile(r"No module named '(\w+)|(\w+) >= [\d.]+ must be installed")


def cores(spark: SparkSession) -> int:
    return spark.sparkContext.defaultParallelism


@contextmanager
def step(spark: SparkSession, label: str) -> Iterator[None]:
    """Wrap a Spark action on the driver."""
    log.info(label)
    done = threading.Event()
    watcher = threading.Thread(target=_show_tasks, args=(spark, done), daemon=True)
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        watcher.start()
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if packed := _PACKED.search(str(error)):
            kind, message = json.loads(packed[1])
            raise getattr(errors, kind, errors.SlopesparkError)(message) from None
        if missing := _MISSING.search(str(error)):
            raise errors.SlopesparkError(
                f"Spark's Python workers cannot import {missing[1] or missing[2]}. Set "
                "PYSPARK_PYTHON to a Python that has slopespark installed, before Spark starts."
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


def _show_tasks(spark: SparkSession, done: threading.Event) -> None:
    tracker = spark.sparkContext.statusTracker()
    with progress_bar("Spark", None, "tasks") as bar:
        bar.unit_scale = False
        while not done.wait(0.2):
            if stages := [s for s in map(tracker.getStageInfo, tracker.getActiveStageIds()) if s]:
                bar.total = sum(stage.numTasks for stage in stages)
                bar.n = bar.last_print_n = sum(stage.numCompletedTasks for stage in stages)
            bar.update(0)
