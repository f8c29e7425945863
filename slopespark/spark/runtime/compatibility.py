"""All that differs between the versions of Spark, and between classic Spark and Spark Connect."""

import re
import sys
import uuid
from typing import TYPE_CHECKING, Any

from slopespark.errors import SlopesparkError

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

# The Arrow library inside Spark 3.5 cannot reach the memory of Java 21.
JAVA_VERSIONS = range(8, 18) if VERSION < (4, 0) else range(17, sys.maxsize)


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
