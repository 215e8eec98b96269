"""From delimited text to a Table: comments, quotes, and a header with a separator of its own."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from polya_cli.io.containers.source import Source, shown
from polya_cli.io.tables import arrow
from polya_cli.io.tables.arrow import Texts
from polya_cli.io.tables.cells import SPACES, find_separator, split, split_row
from polya_cli.io.tables.headers import names_columns
from polya_cli.io.tables.numbers import ABSENT, SPREADSHEET_ERROR, is_number
from polya_cli.io.tables.splitting import are_blank, are_regular, split_lines
from polya_cli.io.tables.table import Row, Table, table_of_rows
from polya_cli.utils.arrays import Mask

_SAMPLE_LINES = 100
# A header stands no lower than this.
_TOP_ROWS = 5
_TAG = re.compile(r"[#%][^\s#%]")


class _Habits:
    """How the text parts its cells and marks its comments, judged from its first lines."""

    def __init__(self, source: Source, is_node: Callable[[str], bool] | None, separator: str | None) -> None:
        self._source, self._is_node = source, is_node
        filled = (line for _, line in source.lines() if line.strip())
        sample = list(islice((line for line in filled if not _is_marked(line)), _SAMPLE_LINES))
        tagged = [line for _, line in islice(source.lines(), _SAMPLE_LINES) if _TAG.match(line)]
        self.separator = separator or find_separator(sample if len(sample) > 1 else sample + tagged)
        plain = [split(line, self.separator) or [""] for line in sample]
        self.width = len(plain[-1]) if plain else None
        seconds = (cell for line in sample + tagged for cell in (split(line, self.separator) or [])[1:2])
        self._has_tags = any(_TAG.match(cell) and not SPREADSHEET_ERROR.fullmatch(cell) for cell in seconds)
        # networkx writes the command that it was run by, and then the date.
        self._is_dated = any(line.startswith("# GMT ") for _, line in islice(source.lines(), 3))
        self._numbered = bool(plain) and all(is_number(cells[0]) for cells in plain[len(plain) // 2 :])

    def is_comment(self, number: int, line: str, at_top: bool) -> bool:
        if not _is_marked(line):
            return False
        cells, is_node = split(line, self.separator) or [""], self._is_node
        if (is_node and is_node(cells[0])) or SPREADSHEET_ERROR.fullmatch(cells[0]):
            return False
        if not _TAG.match(cells[0]) or (at_top and (self._is_dated or names_columns(cells))):
            return True
        if self._has_tags or (is_node and len(cells) == self.width and is_number(cells[-1])):
            return False
        if len(cells) != self.width or self._numbered or (at_top and self.separator == SPACES):
            return True
        raise self._source.error(
            f"{shown(cells[0])} may start a comment or be a node's name. "
            f"Put a name in double quotes, or a space after a comment's {cells[0][0]}.",
            number,
        )


def text_table(source: Source, is_node: Callable[[str], bool] | None = None, separator: str | None = None) -> Table:
    """`is_node`, where the nodes are known already, tells a name that starts with # from a comment."""
    habits, data = _Habits(source, is_node, separator), source.utf8
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = pc.split_pattern(arrow.from_bytes(data, np.array([0, len(data)])), "\n").flatten()
    filled = ~are_blank(lines, habits.separator)
    plain = filled & are_regular(lines, habits.separator, data)
    if b"#" in data or b"%" in data:
        plain &= ~arrow.matching(lines, " *[#%].*")
    plain[np.flatnonzero(plain)[:_TOP_ROWS]] = False
    odd_rows, odd_quoted = _split_odd_lines(source, habits, lines, filled & ~plain, plain)
    odd, (cells, lengths, quoted) = (
        table_of_rows(source, odd_rows, None),
        split_lines(arrow.take(lines, plain), habits.separator),
    )
    numbers = np.concatenate([np.flatnonzero(plain) + 1, odd.lines]).astype(np.int32)
    order = np.argsort(numbers, kind="stable")
    starts = np.concatenate([lengths.cumsum() - lengths, odd.starts + len(cells)])[order]
    lengths, cells = np.concatenate([lengths, odd.lengths])[order], pa.concat_arrays([cells, odd.cells])
    top = takewhile(lambda line: _is_marked(line) or not line.strip(), (line for _, line in source.lines()))
    comments = [line.strip() for line in top if line.strip()]
    table = Table(source, cells, starts, lengths, numbers[order], source.options.header, comments)
    return _as_r_writes(table, np.concatenate([quoted, odd_quoted, [False]]).astype(bool))


def _split_odd_lines(
    source: Source, habits: _Habits, lines: Texts, odd: Mask, plain: Mask
) -> tuple[list[Row], list[bool]]:
    """Their rows, and which cells were quoted. The lines that a quoted cell runs on into are taken out of `plain`."""
    rows: list[Row] = []
    quoted: list[bool] = []
    taken = 0
    for at, line in zip(np.flatnonzero(odd).tolist(), arrow.take(lines, odd).to_pylist(), strict=True):
        if at < taken or habits.is_comment(at + 1, line, not rows):
            continue
        following = ((later + 1, lines[later].as_py()) for later in range(at + 1, len(lines)))
        cells = split_row(source, at + 1, line, following, habits.separator)
        if '"' in line:
            taken = next(following, (len(lines) + 1, ""))[0] - 1
            plain[at:taken] = False
        if len(rows) < _TOP_ROWS and habits.width and len(cells) != habits.width:
            cells = _resplit_header(line, habits.width) or cells
        rows.append(Row(at + 1, cells))
        quoted += ['"' in line and (f'"{cell}"' in line or '"' in cell or "\n" in cell) for cell in cells]
    return rows, quoted


def _as_r_writes(table: Table, quoted: Mask) -> Table:
    """Where every word is quoted, a bare NA is a missing value, and a quoted one is a name."""
    if not quoted.any():
        return table
    in_body = np.ones(len(quoted), bool)
    first = next((row for row in table.used[:_TOP_ROWS] if quoted[table.starts[row] :][: table.lengths[row]].any()), 0)
    for row in range(first + (len(table.used) > first + 1 and names_columns(table.rows(np.array([first]))[0].cells))):
        in_body[table.starts[row] :][: table.lengths[row]] = False
    bare_words = ~arrow.matching(table.cells, r"[-+.0-9].*|NA|NaN|Inf|TRUE|FALSE|") & ~quoted & in_body
    needless = arrow.matching(arrow.take(table.cells, np.flatnonzero(quoted)[:1000]), r"[\pL\pN_.-]+")
    if bare_words.any() or not needless.any():
        return table
    absent = arrow.among(table.cells, ["NA"]) & ~quoted
    if not absent.any():
        return replace(table, quotes_words=True)
    cells = pa.concat_arrays([table.cells, arrow.texts([ABSENT])])
    return replace(
        table, cells=arrow.take(cells, np.where(absent, len(absent), np.arange(len(absent)))), quotes_words=True
    )


def _is_marked(line: str) -> bool:
    return line.lstrip(" ").startswith(("#", "%"))


def _resplit_header(line: str, width: int) -> list[str] | None:
    cells = split(line, find_separator([line])) or []
    return cells if len(cells) == width and names_columns(cells) else None
