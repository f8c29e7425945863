"""Read a sheet of an .xlsx workbook as tab-separated text, with one line for each row."""

import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from slopespark.errors import InputError
from slopespark.formats.sources import Source

ROWS_PER_BLOCK = 2000
# A format that shows a whole number as a code, such as 00000, 000-00 or "U"000.
_CODE = re.compile(r'(?:"([^"]*)"|\\(.))?(0[-0\\ ]*0|0)(?:;@)?')


def sheet_names(source: Source) -> list[str]:
    """Those that are not hidden."""
    with _opened(source) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def sheet_blocks(source: Source) -> Generator[str, None, None]:
    with _opened(source) as book:
        sheet = book[source.sheet]
        width = 0
        sheet.reset_dimensions()  # Some writers state too small a size, which would cut rows off.
        rows = sheet.iter_rows()
        while some := list(islice(rows, ROWS_PER_BLOCK)):
            lines = [list(map(_shown, row)) for row in some]
            width = max(width, *map(len, lines))
            yield "".join("\t".join(line + [""] * (width - len(line))) + "\n" for line in lines)


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"{source.name}: this is a workbook. Install slopespark with the extra [xlsx], "
            "or save the sheet as CSV."
        ) from None
    # Its warnings are about styles and the like, which a program that saves the book would lose.
    warnings.filterwarnings("ignore", module="openpyxl")
    with source.path.open("rb") as file:
        try:
            yield load_workbook(file, read_only=True, data_only=True)
        except Exception as error:  # Those of zipfile, of XML parsers and of openpyxl itself.
            raise InputError(
                f"{source.name}: this workbook cannot be read ({str(error)[:100]}). "
                "Save it again, or save the sheet as CSV."
            ) from None


def _shown(cell: Any) -> str:
    """Numbers keep all their digits, and codes their zeros."""
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
    if type(value) is int and value >= 0 and (code := _CODE.fullmatch(cell.number_format or "")):
        text = (code[1] or code[2] or "") + _filled(code[3].replace("\\", ""), text)
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'["\t]', text) else text


def _filled(pattern: str, digits: str) -> str:
    """ "00-00" and "123" give "01-23"."""
    places = pattern.count("0")
    surplus = digits[:-places]
    digits = digits[-places:].zfill(places)
    return surplus + pattern.replace("0", "{}").format(*digits)
