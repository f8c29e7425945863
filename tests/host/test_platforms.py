"""Shipped as a zip, or on a platform that cannot work."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.examples import FOUR_USERS, write_csv

ROOT = Path(__file__).parents[2]


@pytest.fixture
def shipped(tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "slopespark.zip", "w") as package:
        for file in (ROOT / "slopespark").rglob("*.py"):
            package.write(file, file.relative_to(ROOT))
    return archive


def python(code, *arguments, **variables):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    command = [sys.executable, "-c", f"import sys; del sys.path[0]\n{code}", *arguments]
    return subprocess.run(command, env=inherited | variables, capture_output=True, text=True)


def test_kernels_compile_from_a_zip_with_no_writable_home(shipped):
    code = """
import pyarrow, slopespark
assert ".zip" in slopespark.__file__
table = pyarrow.table({"user": [1, 1], "item": [1, 2], "rating": [1, 4]})
print(slopespark.Predictor.fit(table).predict({1: 1})[0].rating)
"""
    done = python(code, PYTHONPATH=str(shipped), HOME="/dev/null/home")
    assert done.stdout == "4.0\n", done.stderr


@pytest.mark.parametrize(
    ("platform", "message"),
    [
        ("import pyspark; pyspark.__version__ = '3.4.4'", "Spark 3.4.4, and slopespark needs 3.5"),
        ("sys.modules['pyspark'] = None", "pip install pyspark"),
        ("import pyarrow; pyarrow.__version__ = '3.0.0'", "pip install --upgrade 'pyarrow>="),
        ("import pandas; pandas.__version__ = '1.0.0'", "pip install --upgrade 'pandas>="),
        (
            "import numpy; numpy.__version__ = '1.26.4'; sys.modules['pyarrow'] = None",
            "pip install --upgrade 'pyarrow<26'",
        ),
        ("sys.modules['fcntl'] = None", "Windows"),
        ("sys.version_info = (3, 9, 18)", "Python 3.9, and slopespark needs 3.10"),
    ],
)
def test_a_job_on_a_platform_that_cannot_work_gives_one_message(tmp_path, platform, message):
    code = (
        f"import runpy, sys; {platform}; runpy.run_path('{ROOT}/jobs/train.py', None, '__main__')"
    )
    done = python(code, write_csv(tmp_path / "r.csv", FOUR_USERS), "--model", tmp_path / "m")
    assert (done.returncode, done.stderr.count("error: ")) == (1, 1)
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_the_predictor_names_a_platform_without_file_locks(model):
    code = "import sys; sys.modules['fcntl'] = None; import slopespark\n"
    code += "slopespark.Predictor.open(sys.argv[1])"
    assert "SlopesparkError: slopespark needs POSIX" in python(code, model).stderr


@pytest.mark.slow
def test_a_real_spark_3_4_gives_one_message_through_py_files(shipped, tmp_path):
    install = "install", "--quiet", "--target", tmp_path / "old", "pyspark==3.4.4"
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    home = tmp_path / "old" / "pyspark"
    job = ROOT / "jobs/train.py", write_csv(tmp_path / "r.csv", FOUR_USERS), "--model", "m"
    done = subprocess.run(
        [home / "bin/spark-submit", "--py-files", shipped, *job],
        env=os.environ | {"SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stdout + done.stderr) == (1, False)
    assert "error: This is Spark 3.4.4" in done.stderr


def test_what_sparks_workers_import_leaves_sqlite_alone():
    code = "import sys, slopespark.spark.ml, slopespark.cli; print('sqlite3' in sys.modules)"
    assert python(code).stdout == "False\n"


@pytest.mark.parametrize(
    ("spark_version", "newest_java"),
    [("3.5.1", "17"), ("4.0.1", "22"), ("4.1.0", "22"), ("4.2.0", "25")],
)
def test_each_spark_takes_the_javas_that_it_runs_on(spark_version, newest_java):
    code = f"import pyspark; pyspark.__version__ = '{spark_version}'\n"
    code += "from slopespark.spark.compatibility import JAVA_VERSIONS\n"
    code += "print(min(JAVA_VERSIONS[-1], 25))"
    assert python(code).stdout.strip() == newest_java
