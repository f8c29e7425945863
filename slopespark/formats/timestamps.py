"""Read timestamps as seconds since 1970: in bulk where Arrow can, and else one by one."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slopespark.core.arrays import Floats

_DAY_AND_MONTH = r"^([0-9]{1,2})([/.-])([0-9]{1,2})[/.-]([0-9]{4}|[0-9]{2})\b"
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DATES = ("%Y/%m/%d", "%b %d, %Y", "%d %b %Y", "%d-%b-%Y")
_YEAR_1000 = -3.06e10  # strptime takes the year 24 for what it says.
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


def epoch_seconds(column: pa.Array, date_order: str | None = None) -> Floats:
    """NaN where a value is missing or cannot be read. One with no zone is taken for UTC."""
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        return _of_moments(column)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return _of_numbers(column.cast(pa.float64(), safe=False))
    texts = column.cast(pa.string())
    with suppress(pa.ArrowInvalid):
        texts[:1].cast(pa.float64())  # Failing on all of them takes long.
        return _of_numbers(texts.cast(pa.float64()))
    coded = texts.fill_null("").dictionary_encode()
    return np.asarray(_of_texts(coded.dictionary, date_order)[coded.indices.to_numpy()])


def _of_moments(moments: pa.Array) -> Floats:
    in_utc = moments.cast(pa.timestamp("us"), safe=False)
    return np.asarray(in_utc.cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6)


def _of_numbers(column: pa.Array) -> Floats:
    """Unless all of them spell dates, as 20240131 and 20240131235959 do."""
    numbers = column.to_numpy(zero_copy_only=False)
    known = numbers[~np.isnan(numbers)]
    for form, unit in [("%Y%m%d", 1e4), ("%Y%m%d%H%M%S", 1e10)]:
        if len(known) and 1900 * unit < known.min() <= known.max() < 2100 * unit:
            digits = pa.array(numbers, from_pandas=True).cast(pa.int64(), safe=False)
            dates = _by_form(digits.cast(pa.string()), form)
            if np.isfinite(dates).sum() == len(known):
                return dates
    return _in_seconds(numbers)


def _of_texts(texts: pa.Array, date_order: str | None) -> Floats:
    has_digit = pc.match_substring_regex(texts, "[0-9]").to_numpy(zero_copy_only=False)
    seconds = np.full(len(texts), np.nan)
    if has_digit.any():
        seconds[has_digit] = _in_bulk(texts.filter(pa.array(has_digit)), date_order)
    unread = has_digit & np.isnan(seconds)
    seconds[unread] = [
        _read(text, date_order) for text in texts.filter(pa.array(unread)).to_pylist()
    ]
    return seconds


def _in_bulk(texts: pa.Array, date_order: str | None) -> Floats:
    """By the form of the first."""
    iso = pc.replace_substring(texts, " UTC", "Z")
    # Nanoseconds come last, as they overflow past the year 2262, and pyarrow 15 does not say so.
    moments = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
    for kind in (pa.float64(), *moments):
        with suppress(pa.ArrowInvalid):
            iso[:1].cast(kind)
            return epoch_seconds(iso.cast(kind))
    for form in _forms(date_order or find_date_order(texts[:1000].to_pylist())):
        if np.isfinite(_by_form(texts[:1], form)).all():
            return _by_form(texts, form)
    return np.full(len(texts), np.nan)


def _forms(date_order: str | None) -> Iterator[str]:
    dates = list(_DATES)
    if date_order:
        parts = ["%d", "%m", "%Y"] if date_order == "dmy" else ["%m", "%d", "%Y"]
        dates += [separator.join(parts) for separator in "/.-"]
    yield from (date + clock for date in dates for clock in _CLOCKS)
    yield "%a %b %d %H:%M:%S %z %Y"


def _by_form(texts: pa.Array, form: str) -> Floats:
    seconds = _of_moments(pc.strptime(texts, form, "s", error_is_null=True))
    return np.where(seconds > _YEAR_1000, seconds, np.nan)


def _in_seconds(numbers: Floats) -> Floats:
    """As seconds, 10^11 is the year 5138, so larger numbers count thousandths, and so on."""
    size = np.abs(numbers)
    if (size < 1e11).all():
        return numbers
    units = np.select([size >= 1e17, size >= 1e14, size >= 1e11], [1e9, 1e6, 1e3], 1)
    return np.where(np.isfinite(numbers), numbers / units, np.nan)


def _read(text: str, date_order: str | None) -> float:
    with suppress(ValueError):
        return float(_in_seconds(np.array(float(text))))
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        if not (spelled := _spelled(text.strip(), date_order)):
            return np.nan
        moment = spelled
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()


def _spelled(text: str, date_order: str | None) -> datetime | None:
    from dateutil import parser  # Training has it through pandas.

    date = re.match(_DAY_AND_MONTH, text)
    order = (date_order or _order_shown(text)) if date else None
    if date and not order and int(date[1]) != int(date[3]):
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
