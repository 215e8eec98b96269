"""Writing files: atomic replacement, and CSV cells that a spreadsheet will not evaluate."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO


@contextmanager
def open_atomically(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file for writing, which replaces `path` only if the block ends without an error."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that it appears whole or not at all."""
    with open_atomically(path) as file:
        file.write(content)


# Leading apostrophes count too, so that a label which already looks guarded survives the round trip.
_FORMULA = re.compile(r"'*(?:[\t\r\n]| *[=+\-@])")
_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+)?")


def guard(text: str) -> str:
    """Return `text`, behind an apostrophe if a spreadsheet would evaluate it."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguard(cell: str) -> str:
    """Undo `guard`."""
    return cell[1:] if cell.startswith("'") and guard(cell[1:]) == cell else cell


def write_rows(write: Callable[[str], Any], rows: Iterable[Iterable[Any]]) -> None:
    """Pass each row to `write` as a line of CSV that ends in a line feed."""
    # Before Python 3.13 a carriage return is quoted only if rows end in one, so they do, and then lose it.
    lines = SimpleNamespace(write=lambda line: write(line[:-2] + "\n"))
    csv.writer(lines, lineterminator="\r\n").writerows(rows)
