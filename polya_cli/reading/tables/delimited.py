"""From delimited text to a Table: comments, quotes, and a header with a separator of its own."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, takewhile

from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.tables import bulk
from polya_cli.reading.tables.cells import SPACES, find_separator, split
from polya_cli.reading.tables.headers import names_columns
from polya_cli.reading.tables.numbers import SPREADSHEET_ERROR, is_number
from polya_cli.reading.tables.table import Row, Table

Lines = Iterator[tuple[int, str]]

_SAMPLE_LINES = 100
_MAX_LINES_IN_A_CELL = 20
_MARKS = ("#", "%")
_TAG = re.compile(r"[#%][^\s#%]")


def text_table(source: Source, is_node: Callable[[str], bool] | None = None) -> Table:
    """`is_node`, where the nodes are known already, tells a name that starts with # from a comment."""
    filled = (line for _, line in source.lines() if line.strip())
    sample = list(islice((line for line in filled if not _is_marked(line)), _SAMPLE_LINES))
    tagged = [line for _, line in islice(source.lines(), _SAMPLE_LINES) if _TAG.match(line)]
    separator = find_separator(sample if len(sample) > 1 else sample + tagged)
    plain = [split(line, separator) or [""] for line in sample]
    width = len(plain[-1]) if plain else None
    has_tags = any(
        _TAG.match(cell) and not SPREADSHEET_ERROR.fullmatch(cell)
        for line in sample + tagged
        for cell in (split(line, separator) or [])[1:2]
    )
    numbered = bool(plain) and all(is_number(cells[0]) for cells in plain[len(plain) // 2 :])

    def is_comment(number: int, line: str, at_top: bool) -> bool:
        cells = split(line, separator) or [""]
        if (is_node and is_node(cells[0])) or SPREADSHEET_ERROR.fullmatch(cells[0]):
            return False
        if not _TAG.match(cells[0]) or (at_top and names_columns(cells)):
            return True
        if has_tags or (is_node and len(cells) == width and is_number(cells[-1])):
            return False
        if len(cells) != width or numbered or (at_top and separator == SPACES):
            return True
        raise source.error(
            f"{shown(cells[0])} may start a comment or be a node's name. "
            f"Put a name in double quotes, or a space after a comment's {cells[0][0]}.",
            number,
        )

    def rows() -> Iterator[Row]:
        lines, seen = source.lines(), 0
        for number, line in lines:
            if (not line.strip() and separator not in line.replace(" ", "")) or (
                _is_marked(line) and is_comment(number, line, not seen)
            ):
                continue
            cells = split_row(source, number, line, lines, separator)
            if seen < 5 and width and len(cells) != width:
                cells = _resplit_header(line, width) or cells
            seen += 1
            yield Row(number, cells)

    top = takewhile(lambda line: _is_marked(line) or not line.strip(), (line for _, line in source.lines()))
    comments = [line.strip() for line in top if line.strip()]
    return Table(source, rows, source.options.header, partial(bulk.from_text, source, separator), comments)


def split_row(source: Source, number: int, line: str, lines: Lines, separator: str, quotes: str = '"') -> list[str]:
    """The cells of `line`, which runs on into `lines` if a quoted cell holds a line break."""
    for _ in range(_MAX_LINES_IN_A_CELL):
        if (cells := split(line, separator, quotes)) is not None:
            return cells
        if (following := next(lines, None)) is None:
            break
        line += "\n" + following[1]
    raise source.error("a quote is opened and not closed. Close it, and double any quote in a name.", number)


def _is_marked(line: str) -> bool:
    return line.lstrip(" ").startswith(_MARKS)


def _resplit_header(line: str, width: int) -> list[str] | None:
    cells = split(line, find_separator([line])) or []
    return cells if len(cells) == width and names_columns(cells) else None
