"""For formats that declare how many nodes there are, and number them from 1."""

from polya_cli.io.containers.source import Source, shown


def count_of(source: Source, cell: str, line: int | None, nodes: bool = True) -> int:
    if not (cell.isdecimal() and len(cell) < 100):
        raise source.error(f"{shown(cell)} stands where a count should. Correct it.", line)
    if nodes:
        source.check_node_count(int(cell), line)
    return int(cell)


def node_number(source: Source, cell: str, count: int, line: int) -> int:
    if not (cell.isdecimal() and len(cell) < 100 and 1 <= int(cell) <= count):
        raise source.error(f"{shown(cell)} is not a node's number, from 1 to {count:,}. Correct it.", line)
    return int(cell)
