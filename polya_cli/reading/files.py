"""Reads a network from a file of any format.

Readers that need a heavy library are imported only when their format turns up.
"""

from importlib import import_module
from pathlib import Path

from polya_cli.basics.advice import Dialect, as_keys
from polya_cli.basics.errors import suggestion
from polya_cli.networks.network import Network
from polya_cli.reading.assembly import to_network
from polya_cli.reading.containers.compression import unpack
from polya_cli.reading.containers.detection import binary_format, heed_declared_encoding, text_format
from polya_cli.reading.containers.source import Source, open_source, shown
from polya_cli.reading.options import FORMATS, ReadOptions
from polya_cli.reading.readings.shape import read_table
from polya_cli.reading.tables.delimited import text_table
from polya_cli.reading.tables.table import Table

_SHAPES = ("edgelist", "contacts", "matrix", "adjlist")
# For each format, a module of `reading` and its function, which gives either Ties or a Table.
_READERS = {
    "mtx": ("formats.matrix_market", "read_matrix_market"),
    "gml": ("formats.gml", "read_gml"),
    "graphml": ("formats.xml_graphs", "read_xml_graph"),
    "gexf": ("formats.xml_graphs", "read_xml_graph"),
    "gdf": ("formats.gdf", "read_gdf"),
    "pajek": ("formats.pajek", "read_pajek"),
    "json": ("formats.node_link", "read_node_link"),
    "mat": ("formats.variables", "read_mat"),
    "npy": ("formats.variables", "read_npy"),
    "npz": ("formats.variables", "read_npz"),
    "parquet": ("tables.parquet", "parquet_table"),
    "xlsx": ("tables.workbook", "workbook_table"),
}
_TABLES = (*_SHAPES, "mat", "npy", "npz", "xlsx")
_APPLIES_TO = {
    "columns": (*_TABLES, "parquet"),
    "header": _TABLES,
    "sheet": ("xlsx",),
    "variable": ("mat", "npz"),
}


def read_file(source: Path | str, options: ReadOptions = ReadOptions(), dialect: Dialect = as_keys) -> Network:  # noqa: B008 (frozen)
    """`source` is a path, or "-" for standard input."""
    file = open_source(source, options, dialect)
    unpack(file)
    format = _format(file)
    if format is None:
        ties, format = read_table(text_table(file))
    else:
        module, function = _READERS[format]
        content = getattr(import_module(f"polya_cli.reading.{module}"), function)(file)
        ties = read_table(content)[0] if isinstance(content, Table) else content
    for option, formats in _APPLIES_TO.items():
        if getattr(options, option) is not None and format not in formats:
            file.notes.append(f"`{option}` ignored, as it does not apply to {format}")
    return to_network(ties, file, format)


def _format(file: Source) -> str | None:
    """None for a table in text."""
    asked = file.options.format
    if asked is not None and asked not in FORMATS:
        raise file.error(f"{shown(asked)} is not a `format`. {suggestion(asked, FORMATS)}")
    if not file.data:
        raise file.error("it is empty. Check that it was saved whole.")
    binary = binary_format(file)
    heed_declared_encoding(file)
    if asked in _SHAPES:
        return binary
    return asked or binary or text_format(file)
