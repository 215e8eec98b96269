"""Keeps users' text from acting as a formula when one of our CSVs is opened in a spreadsheet."""

import re

# Leading apostrophes count too, so that a label which already looks guarded survives the round trip.
_FORMULA = re.compile(r"'*(?:[\t\r\n]| *[=+\-@])")
_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+)?")


def guard(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would evaluate it."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguard(cell: str) -> str:
    """The inverse of `guard`."""
    return cell[1:] if cell.startswith("'") and guard(cell[1:]) == cell else cell
