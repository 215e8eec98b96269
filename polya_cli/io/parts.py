"""Which sheet of a workbook, or member of an archive, holds the ties and which the nodes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from polya_cli.errors import InputError
from polya_cli.io.containers.compression import unpack
from polya_cli.io.containers.detection import binary_format, refuse_by_ending, text_format
from polya_cli.io.containers.doubt import Candidate, Doubt
from polya_cli.io.containers.source import Source, listed, shown
from polya_cli.io.readings.choice import rank_readings
from polya_cli.io.readings.lists import nodes
from polya_cli.io.tables.any_table import open_table
from polya_cli.io.tables.headers import mentions

_TIES, _NODES = "edges?|edgelist|links?|ties|arcs", "nodes?|nodelist|vertices|vertex|attributes"
# An archive of more parts than this is a collection, and is not looked through.
_MOST_PARTS = 12


def choose_parts(file: Source) -> tuple[Source, Source | None]:
    """Unpacks the file. Gives the source of the ties, and that of the nodes if the file holds a table of them."""
    refuse_by_ending(file)
    members, options = unpack(file), file.options
    names = likely = list(members)
    if not members and binary_format(file) == "xlsx":
        from polya_cli.io.tables.workbook import sheet_titles

        names, likely = sheet_titles(file)

    def part(name: str) -> Source:
        inner_name = PurePosixPath(name).name.lower() if members else file.inner_name
        return replace(file, data=members.get(name, file.data), inner_name=inner_name, part=name, notes=[], warnings=[])

    node_part = _find(file, names, options.node_table, "node_table") if isinstance(options.node_table, str) else None
    if not names or (len(names) == 1 and options.sheet is None):
        return file, None
    likely = [name for name in likely if name != node_part] or likely
    if options.sheet is not None:
        tie_part = _find(file, names, options.sheet, "sheet")
    else:
        node_parts = [name for name in likely if _is_called(name, _NODES, _TIES)]
        tie_parts = [name for name in likely if _is_called(name, _TIES, _NODES)]
        if not (node_parts and tie_parts) and 1 < len(likely) <= _MOST_PARTS:
            node_parts = node_parts or [name for name in likely if name not in tie_parts and _holds_nodes(part(name))]
        tie_part = _only(file, tie_parts or [name for name in likely if name not in node_parts] or likely, node_parts)
        if options.node_table is None and len(node_parts) == 1 and tie_part not in node_parts:
            node_part = node_parts[0]
    chosen = part(tie_part)
    if options.sheet is None:
        chosen.note(f"{'sheet ' * (not members)}{shown(tie_part)} read")
    if members and unpack(chosen):
        raise chosen.error("it is an archive of several files itself. Unpack it, and name the network's file.")
    return chosen, None if node_part is None else part(node_part)


def _is_called(name: str, words: str, not_words: str) -> bool:
    stem = PurePosixPath(name).name
    return mentions(stem, words) and not mentions(stem, f"{not_words}|groups?")


def _holds_nodes(part: Source) -> bool:
    part.options = replace(part.options, format=None, columns=None, header=None, two_mode=None)
    try:
        if not unpack(part) and not binary_format(part) and text_format(part):
            return False
        return [reading.what for reading in rank_readings(open_table(part))[0][:1]] == [nodes.WHAT]
    except InputError:
        return False


def _only(file: Source, names: list[str], node_parts: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    beside = {"node_table": node_parts[0]} if len(node_parts) == 1 and file.options.node_table is None else {}
    candidates = [Candidate({"sheet": name, **beside}, shown(name)) for name in names]
    why = f"the network may be any of {listed(names)}. Name one with {file.advice(sheet=...)}."
    raise Doubt(file.error(why), candidates)


def _find(file: Source, names: Sequence[str], asked: str, option: str) -> str:
    spellings = (
        [name.strip().casefold() for name in names],
        [PurePosixPath(name).name.casefold() for name in names],
        [PurePosixPath(name).stem.casefold() for name in names],
        [str(at + 1) for at in range(len(names))],
    )
    for spelt in spellings:
        if asked.strip().casefold() in spelt:
            return names[spelt.index(asked.strip().casefold())]
    lacks = "no sheet" if option == "sheet" else "no file, and no sheet,"
    remedy = f"Give {file.advice(**{option: ...})} one of {listed([*names])}." if names else "Check the path."
    raise file.error(f"there is {lacks} {shown(asked)}. {remedy}")
