"""Tables that would pass for an edge list, and are likely to be something else."""

import re

from polya_cli.reading.containers.source import Source, listed, shown
from polya_cli.reading.readings.roles import Column, is_numeric, is_time
from polya_cli.reading.tables import headers
from polya_cli.reading.tables.headers import find_ends, is_named

_SPAN = "from|to|start|end"


def refuse_doubtful_ends(source: Source, names: list[str], columns: list[Column], ends: tuple[int, int]) -> None:
    """`ends` were found, not asked for. `names` is empty if there is no header."""
    first, second = (columns[at][0] for at in ends)
    if first[:1] + second[-1:] in ("()", "[]") and first[-1] not in ")]":
        raise source.error(f"brackets stand around each tie, as in {shown(f'{first}, {second}')}. Remove them.")
    if attributes := next((cell for cell in columns[ends[1]] if re.fullmatch(r"\{(['\"].*)?\}", cell)), None):
        raise source.error(
            f"{shown(attributes)} stands where a node should, as in networkx's multiline adjacency lists. "
            "Save the network as an edge list or GraphML."
        )
    if not names:
        return
    chosen = [names[at] for at in ends]
    settle = f"Set `columns` to the two ends (such as --columns {ends[0] + 1},{ends[1] + 1})"
    if is_named(chosen[0], "id") and is_named(chosen[1], "label"):
        raise source.error(
            f"{listed(chosen)} head a table of nodes, not of ties. Give the file of ties, or set `columns`."
        )
    if _may_be_a_span(names, columns, ends):
        raise source.error(f"{listed(chosen)} may be the ends of each tie, or when it began and ended. {settle}.")
    if _may_list_neighbours(names, ends):
        raise source.error(
            f"under {listed(names)}, a row may hold one tie or a node's neighbours. {settle}, "
            "or `format` to adjlist with `header` (--format adjlist --header)."
        )


def _may_be_a_span(names: list[str], columns: list[Column], ends: tuple[int, int]) -> bool:
    if len(names) < 4 or not all(is_named(names[at], _SPAN) for at in ends):
        return False
    rest = ["" if re.search(_SPAN, name.lower()) else name for name in names]
    words_before = sum(not (is_numeric(column) or is_time(column)) for column in columns[: min(ends)] if any(column))
    numbers = all(is_numeric(columns[at]) for at in ends)
    return all(is_time(columns[at]) for at in ends) or bool(find_ends(rest)) or (numbers and words_before > 1)


def _may_list_neighbours(names: list[str], ends: tuple[int, int]) -> bool:
    """As in a survey: id, friend1, friend2, …"""
    last = names[ends[1]]
    if not last[-1:].isdigit() or last.isdigit() or is_named(last, headers.PLACEHOLDER):
        return False
    stem = last.rstrip("0123456789")
    series = {at for at, name in enumerate(names) if name != stem == name.rstrip("0123456789")}
    follows_a_node = min(series) > 0 and is_named(names[0], headers.NODE) and not find_ends(names)
    return not series <= set(ends) or (len(series) > 1 and follows_a_node)
