"""Find the column of times by its values, where no name or flag gives it."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from slopespark.core.arrays import Floats
from slopespark.errors import InputError
from slopespark.formats.columns import Shape
from slopespark.formats.first_rows import Sample
from slopespark.formats.names import names_an_id, plain
from slopespark.formats.timestamps import epoch_seconds
from slopespark.formats.values import number_in

VALUES_TRIED = 50
YEAR_1990 = 6.3e8
YEAR_2040 = 2.2e9
DAYS_BEFORE_1970 = 25_569
_LATER_ROW_WINS = ", so of two ratings of one item by one user, the later row wins"
_HINT = re.compile("dat|time|stamp|when|day|dt$|ts$|ed(at|on)$")
_OTHER_TIMES = re.compile("birth|dob|release|publish|sign|regist|join|since|ship|deliver|expir")


def could_name_times(name: str) -> bool:
    return bool(_HINT.search(plain(name)))


def with_times(sample: Sample, shape: Shape) -> tuple[Sample, list[str]]:
    """The sample with its roles corrected, and what is worth a warning."""
    doubts: list[str] = []
    if shape.of_events:
        sample = _with_ids_that_are_no_times(sample, doubts)
    taken = sample.columns.get("timestamp")
    by_position = shape.of_events and "timestamp" in sample.guessed
    if taken is not None:
        is_sound = _looks_like_times(sample, taken) if by_position else _can_be_read(sample, taken)
        if is_sound and _could_be_days(sample.numbers(taken)):
            doubts.append(
                f"{sample.name(taken)} could be a spreadsheet's numbers of days, and is read as "
                "seconds. That keeps their order. To join them with other times, save them as dates"
            )
        if is_sound or not sample.filled(taken):
            return sample, doubts
        sample = _without(sample, "timestamp")

    found = [at for at in sample.spare if _could_be_the_time(sample, at, shape)]
    if found:
        doubts.append(
            f"taking {sample.name(found[0])} for the timestamp, by its values. "
            "If another is, pass --timestamp-column"
        )
        return _with(sample, timestamp=found[0]), doubts
    if taken is not None and by_position and _counts_up(sample, taken):
        return _with(sample, timestamp=taken), doubts
    if taken is not None:
        effect = "" if shape.of_events else _LATER_ROW_WINS
        doubts.append(
            f"{sample.name(taken)} holds no timestamps{effect}. "
            "If that is wrong, or another does, pass --timestamp-column"
        )
    return sample, doubts


def _with_ids_that_are_no_times(sample: Sample, doubts: list[str]) -> Sample:
    """Numbers that could be times may be ids all the same. Dates may not."""
    for role in ("user", "item", "rating"):
        if role not in sample.guessed or not _looks_like_times(sample, at := sample.columns[role]):
            continue
        if role == "rating":
            return _with(_without(sample, role), timestamp=at)
        flag = f"--{role}-column"
        if not sample.numbers(at):
            raise InputError(
                f"{sample.place}: {sample.name(at)} holds {sample.filled(at)[0]}, which is a time "
                f"and no {role}. {_advice(sample, role)}"
            )
        if sum(_looks_like_times(sample, other) for other in sample.values) == 1:
            doubts.append(f"{sample.name(at)} could be times. If it is no {role}, pass {flag}")
    return sample


def _advice(sample: Sample, role: str) -> str:
    others = [at + 1 for at in sorted(sample.values) if at != sample.columns[role]]
    if len(others) < 2:
        return "An event needs a user and an item."
    if role == "item":
        return f"If the next column is the item, pass --item-column {others[1]}."
    return f"If the others are in order, pass --user-column {others[0]} --item-column {others[1]}."


def _could_be_the_time(sample: Sample, position: int, shape: Shape) -> bool:
    name = sample.names[position] if sample.names else ""
    if names_an_id(name) or _OTHER_TIMES.search(plain(name)):
        return False
    if not shape.of_events and not could_name_times(name):
        return False
    return _looks_like_times(sample, position)


def _readings(sample: Sample, position: int) -> list[Floats]:
    some = pa.array(sorted(set(sample.filled(position)))[:VALUES_TRIED], pa.string())
    return [epoch_seconds(some, order) for order in ("dmy", "mdy")]


def _could_be_days(numbers: list[float]) -> bool:
    """A spreadsheet counts them from 1900."""
    seconds = (np.array(numbers) - DAYS_BEFORE_1970) * 86_400
    return bool(numbers) and bool(((seconds > YEAR_1990) & (seconds < YEAR_2040)).all())


def _can_be_read(sample: Sample, position: int) -> bool:
    return any(np.isfinite(times).any() for times in _readings(sample, position))


def _looks_like_times(sample: Sample, position: int) -> bool:
    """Dates, or numbers that fall in our own decades."""
    texts = sample.filled(position)
    if not texts or len(texts[0]) > 40 or not re.search(r"\d", texts[0]):
        return False
    if number_in(texts[0]) is None:
        has_year = bool(re.search(r"\d{4}|\d[/.-]\d\d?[/.-]\d", texts[0]))
        readings = _readings(sample, position) if has_year else []
        return any(np.isfinite(times).mean() > 0.9 for times in readings)
    times, _ = _readings(sample, position)
    return bool(((times > YEAR_1990) & (times < YEAR_2040)).all())


def _counts_up(sample: Sample, position: int) -> bool:
    """As the steps of a log do for each user, and their quantities or ratings do not."""
    latest: dict[str, float] = {}
    has_risen = False
    for user, text in zip(sample.of("user"), sample.values[position], strict=True):
        if (number := number_in(text)) is None or number < latest.get(user, number):
            return False
        has_risen |= number > latest.get(user, number)
        latest[user] = number
    return has_risen


def _with(sample: Sample, **columns: int) -> Sample:
    return replace(sample, columns=sample.columns | columns)


def _without(sample: Sample, role: str) -> Sample:
    columns = {other: at for other, at in sample.columns.items() if other != role}
    return replace(sample, columns=columns)
