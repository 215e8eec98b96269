"""Works out an edge list's header, ends and weight from its first rows."""

import re

from polya_cli.basics.errors import suggestion
from polya_cli.reading.containers.source import listed, shown
from polya_cli.reading.readings.doubts import refuse_doubtful_ends
from polya_cli.reading.readings.roles import Column, counts_rows, guess_ends, is_numeric, is_time
from polya_cli.reading.tables import headers
from polya_cli.reading.tables.headers import find_column, find_ends, is_named
from polya_cli.reading.tables.numbers import decimal_mark, is_number, is_value
from polya_cli.reading.tables.table import Layout, Row, Table, commonest, extent, parts_of

_RAGGED_ADVICE = " If each row lists a node's neighbours, set `format` to adjlist."
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")


def konect_kind(table: Table) -> str | None:
    """KONECT files say on their first line what they are: sym, asym or bip."""
    match = _KONECT.match(table.comments[0]) if table.comments else None
    return match[1] if match else None


def find_layout(table: Table, head: list[Row]) -> tuple[Layout, str]:
    """The layout, and whether the table is an "edgelist" or "contacts". `head` has no titles."""
    source = table.source
    has_header = _starts_with_header(table, head) if table.header is None else table.header
    body = head[has_header:]
    if not body:
        raise source.error("there is a header and no ties. If it is a tie, set `header` (--no-header).")
    names = head[0].cells if has_header else []
    if names and all(len(row.cells) == len(names) + 1 for row in body) and counts_rows(_column(body, 0)):
        names = ["", *names]  # R gives its column of row numbers no header.
    width = len(names) or commonest(len(row.cells) for row in body)
    width = min(width, max(extent(row.cells) for row in [Row(0, names), *body]))
    for row in body:
        table.check_width(row, width, _RAGGED_ADVICE)
    columns = [_column(body, at) for at in range(width)]
    titles = names[:width] or _names_in_comments(table, width)
    ends, weight = _chosen(table, titles, width) if source.options.columns else _found(table, titles, columns)
    if not source.options.columns:
        refuse_doubtful_ends(source, titles, columns, ends)
    if has_header and table.header is None and not headers.surely_names_ends(names):
        source.notes.append(f"{source.line_word} {head[0].line} taken as a header")
    _note_columns(table, titles, columns, ends, weight)
    mark = None if weight is None else decimal_mark(columns[weight])
    # Only a threshold makes it matter whether 1,500 is large or small.
    mark = mark or ("." if source.options.min_weight is None else None)
    timed = source.options.format == "contacts" or any(
        is_named(titles[at], headers.TIME)
        if titles
        else (any(columns[at]) and is_numeric(columns[at])) or is_time(columns[at])
        for at in range(min(ends))
    )
    kind = "contacts" if timed and source.options.format != "edgelist" else "edgelist"
    return Layout(body[0].line, width, ends, weight, mark, names), kind


def _column(rows: list[Row], at: int) -> Column:
    return [row.cells[at] if at < len(row.cells) else "" for row in rows]


def _starts_with_header(table: Table, head: list[Row]) -> bool:
    first, rest = head[0].cells, head[1:]
    asked = [name.casefold() for name in table.source.options.columns or () if not name.isdecimal()]
    if headers.surely_names_ends(first) or set(asked) & {cell.casefold() for cell in first}:
        return True
    if rest and not first[0] and counts_rows(_column(rest, 0)):
        return True  # pandas leaves the header of its index empty.
    below = {cell for row in rest for cell in row.cells}
    words = [cell for cell in first if cell and not is_number(cell)]
    if len(first) == 1 < len(head[-1].cells) or len(words) < len(head[0].filled()) or below.intersection(words):
        return False
    # Among names such as node3 and node4, node1 and node2 are two more.
    stems = {cell.rstrip("0123456789") for cell in below}
    if not stems.intersection(word.rstrip("0123456789") for word in words) and (
        find_ends(first) or all(is_named(word, headers.PLACEHOLDER) for word in words)
    ):
        return True
    columns = [_column(rest, at) for at, cell in enumerate(first) if cell and (at < 2 or not is_value(cell))]
    return any(is_numeric(column) and all(map(is_value, column)) for column in columns)


def _names_in_comments(table: Table, width: int) -> list[str]:
    for comment in reversed(table.comments):
        names = parts_of(comment.lstrip("#% \t"))
        if len(names) == width and find_ends(names):
            return names
    return []


def _chosen(table: Table, names: list[str], width: int) -> tuple[tuple[int, int], int | None]:
    """The columns that the user asked for."""
    folded = [name.casefold() for name in names]
    chosen = []
    for asked in table.source.options.columns or ():
        asked = asked.strip()
        if asked.isdecimal() and len(asked) < 10 and 1 <= int(asked) <= width:
            chosen.append(int(asked) - 1)
        elif folded.count(asked.casefold()) == 1:
            chosen.append(folded.index(asked.casefold()))
        else:
            hint = f" {suggestion(asked, filter(None, names))}" if any(names) else ""
            raise table.source.error(
                f"`columns` asks for {shown(asked)}, and no one column has that name or position (1 to {width}).{hint}"
            )
    if len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen):
        raise table.source.error("`columns` takes two different ends and an optional weight, such as 1,2,3.")
    return (chosen[0], chosen[1]), chosen[2] if len(chosen) == 3 else None


def _found(table: Table, names: list[str], columns: list[Column]) -> tuple[tuple[int, int], int | None]:
    source, weight = table.source, find_column(names, headers.WEIGHT)
    used = [at for at, column in enumerate(columns) if any(column) or (names and names[at])]
    if names and len(used) > 2 and is_named(names[used[0]], headers.ROW_NUMBER):
        used = used[not names[used[0]] or counts_rows(columns[used[0]]) :]
    used = [at for at in used if at != weight and not (names and is_named(names[at], headers.TIME))]
    if ends := find_ends(names):
        spare = [at for at in used if at not in ends and is_numeric(columns[at])]
        if weight is None and len(spare) == 1 and source.options.min_weight is not None:
            weight = spare[0]
        return ends, weight
    if len(used) < 2:
        among = f" among {listed(names)}" if names else ""
        raise source.error(
            f"a tie has two ends, and two columns of nodes were not found{among}. "
            "Part the ends with a comma, a semicolon, a tab or spaces, or set `columns` or `format`."
        )
    pair = guess_ends([columns[at] for at in used])
    if (
        source.options.format == "contacts"
        and len(used) > 2
        and not any(is_named(name, headers.TIME) for name in names)
    ):
        pair = 1, 2
    elif konect_kind(table) or (source.options.format == "edgelist" and pair in (None, (1, 2))):
        pair = 0, 1
    if pair is None:
        one, two, three = (at + 1 for at in used[:3])
        raise source.error(
            "it is not clear which columns hold the two ends: the rows may be `i j w` (ends, then a weight) "
            f"or `t i j` (a time, then ends). Set `columns` (--columns {one},{two},{three} or --columns "
            f"{two},{three}), or `format` if it is a matrix or an adjacency list."
        )
    if weight is None and pair == (0, 1) and len(used) > 2:
        third = columns[used[2]]
        weighs = is_numeric(third) or all(map(is_value, third)) or third[0].startswith("{")
        weight = used[2] if weighs and not is_time(third) else None
    return (used[pair[0]], used[pair[1]]), weight


def _note_columns(
    table: Table, names: list[str], columns: list[Column], ends: tuple[int, int], weight: int | None
) -> None:
    def title(at: int) -> str:
        return shown(names[at]) if names and names[at] else str(at + 1)

    others = [at for at, column in enumerate(columns) if any(column) and at not in (*ends, weight)]
    if (others or weight is not None) and not (table.source.options.columns or find_ends(names)):
        weighed = "" if weight is None else f", {title(weight)} as the weight"
        table.source.notes.append(f"columns {title(ends[0])} and {title(ends[1])} taken as the ends{weighed}")
    if others:
        titles = ", ".join(map(title, others[:5])) + ", ..." * (len(others) > 5)
        table.source.notes.append(f"column{'s' * (len(others) > 1)} {titles} ignored")
