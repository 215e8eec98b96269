"""Finds what separates the cells of a text file, and splits its lines."""

import re
from collections.abc import Iterator
from functools import cache

from polya_cli.io.containers.source import Source
from polya_cli.io.tables.numbers import is_number

# Any run of spaces or tabs; and a run of two or more, which leaves names their single spaces.
SPACES = " "
GAPS = "  "
_MARKS = "\t;,|"
_MAX_LINES_IN_A_CELL = 20
# networkx names the nodes of a grid (0, 0), (0, 1), ...
_TUPLE = r"\([^()]*,[^()]*\)"
_QUOTED = re.compile(rf"^{_TUPLE}(?: {_TUPLE})+|" r'"[^"]*"|\{.*\}\s*$|\s#\s.*')


def find_separator(lines: list[str]) -> str:
    """The separator of most of `lines`, which hold no comments."""
    # The start of a line tells as much as all of it, and a matrix has long ones.
    bare = [
        _QUOTED.sub(
            lambda found: "q q" if found[0][0] == "(" else "q", line if len(line) < 2000 or '"' in line else line[:2000]
        )
        for line in lines
    ]
    parted = [line for line in bare if re.search(r"[\t;,|]|\S +\S", line)]
    rows = parted[1:] or parted
    # The first line may be a title in prose; without spaces it is a header or a row, and has a vote.
    voters = rows + [line for line in parted[:1] if " " not in line]
    votes = {mark: sum(mark in line for line in voters) for mark in _MARKS}
    if all(re.search(r"[,;] *\t|\t *[,;]|^[^\t]*\t*$", line) for line in rows) and votes[","] + votes[";"]:
        votes["\t"] = min(votes["\t"], max(votes[","], votes[";"]) - 1)
    best = max(votes, key=votes.__getitem__)
    marked = [line for line in rows if best in line]
    if not marked or 2 * len(marked) < len(rows):
        return GAPS if _has_spaced_names(rows) else SPACES
    if best == "," and all(map(_has_decimal_commas, marked)):
        return "\t" if all("\t" in line for line in marked) else SPACES
    if best == "\t" and any(map(_mixes_blanks, rows)):
        return SPACES
    return best


def _has_decimal_commas(line: str) -> bool:
    words = line.split()
    values = words if all(map(is_number, words)) else words[2:]
    return len(words) > 1 and line.count(",") == sum("," in word and is_number(word) for word in values)


def _mixes_blanks(line: str) -> bool:
    """Whether numbers are parted by spaces in a file of tabs."""
    return bool(re.search(r"\S +\S", line)) and all(map(is_number, line.split()))


def _has_spaced_names(lines: list[str]) -> bool:
    rows = [re.split(r"\s{2,}", line.strip()) for line in lines]
    return (
        len(set(map(len, rows))) == 1
        and all(len(row) > 1 and not is_number(row[1].split()[0]) for row in rows)
        and any(" " in cell for row in rows for cell in row[:2])
    )


def split(line: str, separator: str, quotes: str = '"') -> list[str] | None:
    """The cells, trimmed and unquoted; None if a quote is left open."""
    if separator == SPACES:
        if not ('"' in line or "#" in line or "{" in line or "(" in line):
            return line.split()
    elif separator != GAPS and not any(map(line.__contains__, quotes)):
        cells = line.split(separator)
        return list(map(str.strip, cells)) if " " in line or not line.isprintable() else cells
    spaced = separator in (SPACES, GAPS)
    line = line.strip() if spaced else line
    pattern, cells, at = _cell_pattern(separator, quotes), [], 0
    while match := pattern.match(line, at):
        quote = match["quote"]
        cells.append((match["quoted"].replace(2 * quote, quote) if quote else match["bare"]).strip())
        if not match["separator"] or (spaced and line.startswith("# ", match.end())):
            return cells
        at = match.end()
    return None


def split_row(
    source: Source, number: int, line: str, lines: Iterator[tuple[int, str]], separator: str, quotes: str = '"'
) -> list[str]:
    """The cells of `line`, which runs on into `lines` if a quoted cell holds a line break."""
    for _ in range(_MAX_LINES_IN_A_CELL):
        if (cells := split(line, separator, quotes)) is not None:
            return cells
        if (following := next(lines, None)) is None:
            break
        line += "\n" + following[1]
    raise source.error("a quote is opened and not closed. Close it, and double any quote in a name.", number)


@cache
def _cell_pattern(separator: str, quotes: str) -> re.Pattern[str]:
    between = {SPACES: r"\s+", GAPS: r"\s{2,}"}.get(separator, re.escape(separator))
    padding = "" if separator in (SPACES, GAPS) else rf"[^\S{between}]*+"
    # networkx ends each line of an edge list with a dictionary of attributes.
    attributes = rf"\{{.*\}}$|{_TUPLE}(?!\S)|" if separator == SPACES else ""
    # A bare cell may open with a quoted word, as in: "Big" Joe.
    bare = rf'{attributes}(?:"[^"{separator[0]}\n]*"|(?!"))[^\n]*?'
    quoted = rf"(?P<quote>[{quotes}])(?P<quoted>(?:(?!(?P=quote)).|(?P=quote){{2}})*+)(?P=quote){padding}"
    return re.compile(rf"{padding}(?:{quoted}|(?P<bare>{bare}))(?:(?P<separator>{between})|\Z)", re.DOTALL)
