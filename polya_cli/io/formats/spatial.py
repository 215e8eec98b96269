"""Spatial weights, as GeoDa, PySAL and spdep write them: GAL lists each area's neighbours, and GWT weighed pairs."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from polya_cli.errors import InputError
from polya_cli.io.containers.source import Source, shown, warn_if_fewer
from polya_cli.io.formats.numbered import count_of
from polya_cli.io.ties.listing import TieList, Ties
from polya_cli.io.ties.weights import read_weight

Rows = Iterator[tuple[int, list[str]]]


def is_gal(source: Source) -> bool:
    trial = source.afresh(source.options)
    try:
        ties = read_gal(trial)
        return (ties.sources != ties.targets).sum() > 1 and not trial.warnings
    except InputError:
        return False


def read_gal(source: Source) -> Ties:
    count, rows = _opened(source)
    words = ((number, word) for number, cells in rows for word in cells)
    ties, areas = TieList(source), 0
    for line, area in words:
        areas += 1
        ties.declare(area, line)
        wanted = count_of(source, next(words, (line, ""))[1], line)
        neighbours = list(islice(words, wanted))
        if len(neighbours) < wanted or areas > count:
            raise source.error(
                f"the entry of {shown(area)} does not fit the counts. Get the whole file, or correct them.", line
            )
        for number, neighbour in neighbours:
            ties.add(area, neighbour, number)
    warn_if_fewer(source, count, areas, "area")
    return ties.ties()


def read_gwt(source: Source) -> Ties:
    count, rows = _opened(source)
    ties = TieList(source)
    for line, cells in rows:
        if len(cells) != 3:
            raise source.error("a row of GWT is two areas and a weight. Correct it.", line)
        ties.add(cells[0], cells[1], line, read_weight(source, cells[2], line))
    found = ties.ties()
    if len(found.labels) < count:
        source.warn(f"{count - len(found.labels):,} of its {count:,} areas are in no pair, and so are left out.")
    # The weight is often a distance.
    return replace(found, keeps_zeros=True)


def _opened(source: Source) -> tuple[int, Rows]:
    """The first line is the number of areas; or 0, that number, the map's name and its key."""
    rows = ((number, line.split()) for number, line in source.lines() if line.strip())
    line, cells = next(rows, (1, [""]))
    return count_of(source, cells[1] if cells[1:] and cells[0] == "0" else cells[0], line), rows
