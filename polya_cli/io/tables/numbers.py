"""Numbers as people write them in cells: decimal points or commas, thousands marks, NA."""

import math
import re
from collections.abc import Iterable

from polya_cli.io.containers.source import shown

SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE|FORMULA)!)")
# Stands in a table for a value that is missing beyond doubt, and for a formula whose value was never stored.
ABSENT = "<NA>"
UNCOMPUTED = "#FORMULA!"
UNCOMPUTED_ADVICE = "is a formula with no stored value. Open the workbook in a spreadsheet program, and save it."
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "."})
_TRUTH = {"true": 1.0, "false": 0.0}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
# For each decimal mark, the shape of a number that uses it.
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’\xa0\u202f]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT
    )
    for mark, thousands in ((".", ","), (",", "."))
}
_WHOLE = re.compile(r"-?(?:(?:0|[1-9][0-9]*)(?:\.0+)?|[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2})")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    # A trailing mark is legal in a number, but far more often punctuation.
    return not cell.endswith(",") and any(shape.fullmatch(cell) for shape in _SHAPES.values())


def is_value(cell: str) -> bool:
    """Whether a matrix could hold this cell."""
    return is_number(cell) or is_missing(cell) or cell.lower() in _TRUTH


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cell proves, as 1,5 does and 1,500 does not."""
    for cell in cells:
        fitting = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(cell)]
        if len(fitting) == 1:
            return fitting[0]
    return None


def parse_number(cell: str, mark: str | None = ".") -> float:
    """NaN for a missing value. `mark` settles cells such as 1,500. A ValueError's text is for the user."""
    if (cell.replace(".", "", 1) if mark == "." else cell).isdecimal() and len(cell) < 300:
        return float(cell)
    if is_missing(cell):
        return math.nan
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    fitting = [option for option, shape in _SHAPES.items() if shape.fullmatch(cell)]
    if not fitting and cell == UNCOMPUTED:
        raise ValueError(UNCOMPUTED_ADVICE)
    if not fitting:
        raise ValueError(f"{shown(cell)} is not a number. Correct it.")
    if len(fitting) > 1 and mark is None and "," in cell:
        raise ValueError(
            f"{shown(cell)} has a comma that may mark decimals or thousands. "
            "Write it with a decimal point and no thousands mark."
        )
    mark = mark if mark in fitting else fitting[0]
    value = float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
    if math.isinf(value):
        raise ValueError(f"{shown(cell)} is too large. Correct it.")
    return value


def whole_number(label: str) -> str | None:
    """The plain digits of 5, 5.0 or 5e+00, as programs write ids; None for anything else, such as 007."""
    if not _WHOLE.fullmatch(label):
        return None
    if "+" not in label:
        return label.partition(".")[0]
    value = float(label)
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else None


def cell_text(value: object) -> str:
    """A typed value, from a workbook or an array, as a text file would hold it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return (value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)).strip()
