"""CSV files for spreadsheets: whether one is asked for, and text that cannot run as a formula."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from slopespark.errors import InputError


def inert(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before text that starts like a formula, unless it is a whole number.

    Text that starts with an apostrophe gets one too, so that distinct ids stay distinct.
    """
    guarded = pc.replace_substring_regex(texts, r"^(\s*[=+@-]|['\t\r])", r"'\1")
    return pc.if_else(pc.match_substring_regex(texts, r"^-[0-9]+$"), texts, guarded)


def wants_csv(name: Path) -> bool:
    """Whether a user's name for a table asks for CSV. The other format is Parquet."""
    if name.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"{name}: the name gives no format. End it in .parquet or .csv.")
    return name.suffix.lower() == ".csv"
