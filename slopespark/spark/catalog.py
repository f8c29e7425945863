"""Find a table in Spark's catalog."""

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from slopespark.errors import InputError, quoted


def catalog_table(spark: SparkSession, name: str) -> DataFrame:
    try:
        table = spark.table(name)
        _ = table.schema
    except AnalysisException:
        raise InputError(
            f"Spark's catalog has no table {quoted(name)}. Check the name, and that spark-submit "
            "sets up the catalog, as with --conf spark.sql.catalogImplementation=hive."
        ) from None
    return table
