"""Spark's standalone master, workers and Connect server, as processes on loopback."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyspark

from tests.processes import wait_until

SPARK_HOME = Path(pyspark.__file__).parent
# The tests and their own Spark set these, and a cluster has none of them.
OURS = ("PYTHONPATH", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "SPARK_DRIVER_MEMORY")
ROOT = Path(__file__).parents[2]


def environment(**variables):
    inherited = {name: value for name, value in os.environ.items() if name not in OURS}
    scala = next(SPARK_HOME.glob("jars/scala-library-*")).name.split("-")[2][:4]
    return inherited | {"SPARK_HOME": str(SPARK_HOME), "SPARK_SCALA_VERSION": scala} | variables


@contextmanager
def daemon(folder, name, ready, *command, **variables):
    """Run one of Spark's programs in `folder` until its log says `ready`, and end it afterwards."""
    log = folder / f"{name}.log"
    with log.open("w") as file:
        process = psutil.Popen(
            [SPARK_HOME / "bin" / command[0], *map(str, command[1:])],
            cwd=folder,
            env=environment(**variables),
            stdout=file,
            stderr=subprocess.STDOUT,
        )
    try:
        wait_until(lambda: ready in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def bare_python(folder, libraries):
    """A Python without slopespark. A path file lends it the libraries, but no editable install."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    if libraries:
        (next(folder.glob("lib/*/site-packages")) / "libraries.pth").write_text(
            str(SPARK_HOME.parent)
        )
    return folder / "bin" / "python"
