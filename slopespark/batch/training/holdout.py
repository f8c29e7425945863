"""The error that the gate compares, measured on Spark."""

from pyspark.sql import SparkSession

from slopespark.batch.evaluation.evaluate_job import run_evaluation
from slopespark.filesystems.locations import Location
from slopespark.formats.columns import RATINGS
from slopespark.formats.readers.pieces import cut_source
from slopespark.formats.sources import Source
from slopespark.model.parts import parts_in
from slopespark.options import EvaluateOptions


def holdout_error(spark: SparkSession, scheme: str, version: Location) -> float:
    """The split goes by the ids, so a rating is on the same side in both versions."""
    options = EvaluateOptions(protocol="holdout", scheme=(scheme,))
    sources = (Source(str(part), part.absolute()) for part in parts_in(version / "ratings"))
    ratings = [piece for source in sources for piece in cut_source(source, RATINGS, options)]
    return float(run_evaluation(spark, ratings, None, options)["schemes"][scheme]["mae"])
