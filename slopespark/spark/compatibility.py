"""All that differs between the versions of Spark, and between classic Spark and Spark Connect."""

import re
import sys
import uuid
import warnings
from typing import TYPE_CHECKING, Any

from slopespark.errors import SlopesparkError
from slopespark.host.installation import pip_command

if TYPE_CHECKING:
    from typing_extensions import TypeIs

OLDEST = (3, 5)

try:
    import pyspark
except ModuleNotFoundError:
    raise SlopesparkError(
        "This needs Spark, and there is no pyspark here. Run `pip install pyspark`."
    ) from None

VERSION = tuple(map(int, re.findall(r"\d+", pyspark.__version__)[:2]))
if VERSION < OLDEST:
    raise SlopesparkError(
        f"This is Spark {pyspark.__version__}, and slopespark needs 3.5 or newer. "
        "Use a newer cluster, or run `pip install --upgrade pyspark`."
    )

from pyspark.errors import AnalysisException  # noqa: E402 - an older Spark may lack these
from pyspark.sql import DataFrame, SparkSession  # noqa: E402

if VERSION < (4, 0):
    JAVA_VERSIONS = range(8, 18)  # Its Arrow library cannot reach the memory of Java 21.
elif VERSION < (4, 2):
    JAVA_VERSIONS = range(17, 23)  # Its Hadoop calls a method that Java 23 turned off.
else:
    JAVA_VERSIONS = range(17, sys.maxsize)

# PySpark 4 warns of pandas 3 at every job. Ours pass it no more than a Series of ids or ratings.
PANDAS_WARNING = "PySpark does not yet fully support pandas"


def require_libraries() -> None:
    """Each PySpark has lower bounds of its own, which it checks only once a job has begun."""
    from pyspark.sql.pandas import utils

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", PANDAS_WARNING)
            utils.require_minimum_pandas_version()
            utils.require_minimum_pyarrow_version()
    except ImportError as error:
        if bound := re.search(r"(\w+) >= ([\d.]+) must be installed", str(error)):
            needed = f"{bound[1].lower()}>={bound[2]}"
        elif error.name == "distutils":  # Python 3.12 dropped it, and setuptools brings it back.
            needed = "setuptools"
        else:
            raise
        raise SlopesparkError(
            f"PySpark {pyspark.__version__} needs {needed}. Run: {pip_command(needed)}"
        ) from None


if pyspark.TaskContext.get() is None:  # On the driver.
    require_libraries()


def is_classic(spark: SparkSession) -> bool:
    return isinstance(spark, SparkSession)  # A session of Spark Connect is of another class.


def is_frame(value: object) -> "TypeIs[DataFrame]":
    """Before Spark 4.0, a frame of Spark Connect is no instance of DataFrame."""
    remote = type(value).__module__ == "pyspark.sql.connect.dataframe"
    return isinstance(value, DataFrame) or remote


def metadata_reader(spark: SparkSession) -> Any:
    """What Spark ML's `loadMetadata` reads with."""
    return spark if VERSION >= (4, 0) else spark.sparkContext


def qualified(spark: SparkSession, path: str) -> str:
    """The URL that Spark takes a path for, by its default file system and its working folder."""
    if is_classic(spark):
        classic: Any = spark
        hadoop_path = classic._jvm.org.apache.hadoop.fs.Path(path)
        system = hadoop_path.getFileSystem(classic._jsparkSession.sessionState().newHadoopConf())
        return str(system.makeQualified(hadoop_path).toString())
    # Spark Connect tells only in the error for a file that is not there.
    absent = uuid.uuid4().hex
    try:
        spark.read.option("__globPaths__", "false").text(f"{path}/{absent}").inputFiles()
    except AnalysisException as error:
        if found := re.search(rf"does not exist: (.*?)/{absent}", str(error)):
            return found[1]
        raise
    return path
