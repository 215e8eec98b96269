"""Cytoscape's SIF: a node, a relation, and any number of targets in each row."""

from polya_cli.io.containers.source import Source
from polya_cli.io.tables.cells import SPACES
from polya_cli.io.tables.delimited import text_table
from polya_cli.io.tables.headers import plainly_named_ends
from polya_cli.io.ties.listing import TieList, Ties


def read_sif(source: Source) -> Ties:
    # Names may hold spaces only in a file that has tabs.
    table = text_table(source, separator="\t" if b"\t" in source.utf8 else SPACES)
    ties, rows = TieList(source), table.rows(table.used)
    for row in rows[(0, 2) in plainly_named_ends(rows[0].cells) and not rows[0].cells[0][-1:].isdigit() :]:
        node, *rest = row.filled()
        if len(rest) == 1:
            raise source.error(
                "a row of SIF is a node alone, or a node, a relation and its targets. Correct it.", row.line
            )
        ties.position(node, row.line)
        for target in rest[1:]:
            ties.add(node, target, row.line, relation=rest[0])
    return ties.ties()
