"""Carry a DataFrame's ids to the text that a model holds, and back to their own type."""

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from slopespark.formats.values import id_text

HEX = "hex"  # In place of the type "binary", for ids that are not all UTF-8.


def named(name: str) -> Column:
    """A column whose name may hold dots."""
    return F.col(f"`{name.replace('`', '``')}`")


def id_column(frame: DataFrame, name: str) -> Column:
    """The column of exactly this name, or else what Spark makes of the name."""
    return named(name) if name in frame.columns else F.col(name)


def id_type(frame: DataFrame, name: str) -> str:
    ids = frame.select(id_column(frame, name).alias("id"))
    [(_, kind)] = ids.dtypes

    def is_text(value: bytes | None) -> bool:
        return value is None or value.decode(errors="ignore").encode() == value

    if kind == "binary" and ids.where(~F.udf(is_text, "boolean", useArrow=False)("id")).head():
        return HEX
    return kind


def for_training(frame: DataFrame, name: str, kind: str) -> DataFrame:
    """Spell out here the ids that the reader would spell otherwise than Spark does."""
    if kind == HEX or kind.startswith("timestamp"):
        return frame.withColumn(name, for_tasks(frame, name, kind))
    return frame


def for_tasks(frame: DataFrame, name: str, trained_as: str) -> Column:
    """Text, except for fractional types, which `as_text` spells as training does."""
    column = id_column(frame, name)
    [(_, kind)] = frame.select(column).dtypes
    if kind == "binary" and trained_as == HEX:
        return F.lower(F.hex(column))
    return column if kind.startswith(("float", "double", "decimal")) else column.cast("string")


def as_text(ids: pa.Array) -> pa.Array:
    """In a task. A missing id becomes the empty text, which no model knows."""
    return id_text(ids).fill_null("")


def from_text(text: Column, kind: str) -> Column:
    return F.unhex(text) if kind == HEX else text.cast(kind)
