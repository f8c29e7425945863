"""Timestamps travel as text, and are read only for the rows where their order matters."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import Floats

_DAY_AND_MONTH = r"^([0-9]{1,2})([/.-])([0-9]{1,2})[/.-]([0-9]{4}|[0-9]{2})\b"
_MARKED = re.compile(r"(dmy|mdy) (.*)")
ADVICE = "Write it as 2024-01-31 or as epoch seconds; for one like 01/02/2024, pass --date-order."


def find_date_order(texts: Iterable[str]) -> str | None:
    """Whether dates like 01/02/2024 put the day or the month first, if any of them shows it."""
    orders = {_order_shown(text) for text in texts} - {None}
    return orders.pop() if len(orders) == 1 else None


def _order_shown(text: str) -> str | None:
    if not (date := re.match(_DAY_AND_MONTH, text)):
        return None
    if int(date[3]) > 12:
        return "mdy"
    return "dmy" if int(date[1]) > 12 or date[2] == "." else None


def timestamp_text(column: pa.Array, date_order: str | None) -> pa.Array:
    """The column as text that can be read later, far from the file that it came from."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # In UTC.
    text = column.cast(pa.string())
    if date_order:
        return pc.replace_substring_regex(text, _DAY_AND_MONTH, rf"{date_order} \0")
    return text


def epoch_seconds(texts: pa.Array) -> Floats:
    """Seconds since 1970; NaN where a text is missing or cannot be read."""
    try:
        numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        coded = texts.fill_null("").dictionary_encode()
        distinct = np.array([_read(text) for text in coded.dictionary.to_pylist()], np.float64)
        return np.asarray(distinct[coded.indices.to_numpy()])
    return _in_seconds(numbers)


def _in_seconds(numbers: Floats) -> Floats:
    """As seconds, 10^11 is the year 5138, so larger numbers count thousandths, and so on."""
    size = np.abs(numbers)
    units = np.select([size >= 1e17, size >= 1e14, size >= 1e11], [1e9, 1e6, 1e3], 1)
    return np.where(np.isfinite(numbers), numbers / units, np.nan)


def _read(text: str) -> float:
    with suppress(ValueError):
        return float(_in_seconds(np.array(float(text))))
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        if not (spelled := _spelled(text.strip())):
            return np.nan
        moment = spelled
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()


def _spelled(text: str) -> datetime | None:
    from dateutil import parser  # Training has it through pandas.

    order = _order_shown(text)
    if marked := _MARKED.fullmatch(text):
        order, text = marked.groups()
    if (date := re.match(_DAY_AND_MONTH, text)) and not order and int(date[1]) != int(date[3]):
        return None
    try:
        # dateutil fills in what a text leaves out, so a whole date is one that ignores the filler.
        one, other = (
            parser.parse(text, default=filler, dayfirst=order == "dmy")
            for filler in (datetime(2000, 1, 1), datetime(2004, 3, 2))
        )
    except (ValueError, OverflowError):
        return None
    return one if one == other else None
