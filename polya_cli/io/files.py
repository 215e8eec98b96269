"""Reads a network from a file of any format."""

from pathlib import Path

from polya_cli.errors import Dialect, as_keys, suggestion
from polya_cli.io.catalogue import FORMATS, READ, SHAPES
from polya_cli.io.containers.detection import binary_format, function_of, heed_declared_encoding, text_format
from polya_cli.io.containers.doubt import Doubt
from polya_cli.io.containers.source import Source, open_source, shown
from polya_cli.io.node_table import with_node_table
from polya_cli.io.offers import refusal
from polya_cli.io.options import ReadOptions
from polya_cli.io.parts import choose_parts
from polya_cli.io.readings.choice import read_table
from polya_cli.io.tables.delimited import text_table
from polya_cli.io.tables.table import Table
from polya_cli.io.ties.assembly import to_network
from polya_cli.io.ties.listing import Ties
from polya_cli.network.network import Network

_TABLES = (*SHAPES, "mat", "npy", "npz", "xlsx")
_APPLIES_TO = {
    "columns": (*_TABLES, "parquet"),
    "header": _TABLES,
    "two_mode": (*_TABLES, "parquet", "mtx", "dl", "pajek", "json"),
    "variable": ("mat", "npz"),
    "fill_down": ("edgelist", "contacts", "xlsx", "parquet"),
}


def read_file(source: Path | str, options: ReadOptions = ReadOptions(), dialect: Dialect = as_keys) -> Network:  # noqa: B008 (frozen)
    """`source` is a path, or "-" for standard input."""
    file = open_source(source, options, dialect)
    try:
        return _read(file.afresh(options))[0]
    except Doubt as doubt:
        raise refusal(file, doubt, _read) from None


def _read(file: Source) -> tuple[Network, Ties]:
    source, nodes = choose_parts(file)
    options, format = source.options, _format(source)
    if format is None:
        ties, format = read_table(text_table(source))
    else:
        content = function_of(next(known for known in READ if known.name == format))(source)
        ties = read_table(content)[0] if isinstance(content, Table) else content
    idle = [option for option, formats in _APPLIES_TO.items() if format not in formats] + ["sheet"] * (not source.part)
    for option in idle:
        if getattr(options, option) is not None:
            source.note(f"`{option}` ignored, as it does not apply to {format}")
    network, ties = to_network(ties, source, format)
    if isinstance(options.node_table, Path):
        nodes = open_source(options.node_table, options, source.dialect)
    return network if nodes is None else with_node_table(network, nodes), ties


def _format(file: Source) -> str | None:
    """None for a table in text."""
    asked = file.options.format
    if asked is not None and asked not in FORMATS:
        raise file.error(f"{shown(asked)} is not a `format`. {suggestion(asked, FORMATS)}")
    if not file.data:
        raise file.error("it is empty. Check that it was saved whole.")
    binary = binary_format(file)
    heed_declared_encoding(file)
    if asked in SHAPES:
        return binary or ("json" if file.inner_name.endswith(".json") and file.data.lstrip()[:1] == b"[" else None)
    return asked or binary or text_format(file)
