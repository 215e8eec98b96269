"""Adjacency lists: a node, then its neighbours, in each row."""

from polya_cli.reading.tables.table import Row, Table, commonest
from polya_cli.reading.ties import TieList, Ties


def read_adjlist(table: Table) -> Ties:
    ties = TieList(table.source)
    for row in table.rows_from(table.head[0].line + bool(table.header)):
        node, *neighbours = _names(row)
        ties.position(node, row.line)
        for neighbour in neighbours:
            ties.add(node, neighbour, row.line)
    return ties.ties()


def is_adjlist(table: Table) -> bool:
    """Whether the rows cannot be a damaged edge list: every node has one row, and their lengths vary."""
    if len({row.cells[0] for row in table.head}) < len(table.head):
        return False
    lengths = [len(row.filled()) for row in table.head]
    # networkx dates the adjacency lists that it writes.
    marked = table.head[0].cells[0].endswith(":") or any(line.startswith("# GMT ") for line in table.comments)
    if max(lengths) < 3 and not marked and lengths.count(1) < 2:
        return False
    ragged = marked or lengths.count(1) > 1 or len(lengths) - lengths.count(commonest(lengths)) > 1
    # A long edge list must not be read to its end only to learn that it is one.
    if not ragged and not _is_mutual([_names(row) for row in table.head]):
        return False
    rows = [_names(row) for row in table.rows_from(0)]
    lists = {row[0]: set(row[1:]) for row in rows}
    if len(lists) < len(rows) or any(len(lists[row[0]]) < len(row) - 1 for row in rows):
        return False
    closed = any(lists.values()) and all(lists.keys() >= neighbours for neighbours in lists.values())
    return closed and (ragged or _is_mutual(rows))


def _is_mutual(rows: list[list[str]]) -> bool:
    """Whether there are ties among the nodes that head these rows, and each is listed from both ends."""
    heads = {row[0] for row in rows}
    ties = {(node, other) for node, *others in rows for other in heads.intersection(others)}
    return bool(ties) and all(node != other and (other, node) in ties for node, other in ties)


def _names(row: Row) -> list[str]:
    """A colon may follow the node."""
    node, *neighbours = row.filled()
    node, _, first = node.partition(": ")
    return [
        node.removesuffix(":"),
        *filter(None, [first.strip()]),
        *(name for name in neighbours if name != ":"),
    ]
