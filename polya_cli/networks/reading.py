"""Reads a network from a file of any format.

Readers that need a heavy library are imported only when their format turns up.
"""

from importlib import import_module
from pathlib import Path

from polya_cli.basics.errors import suggestion
from polya_cli.networks.formats.compression import unpack
from polya_cli.networks.formats.delimited import text_table
from polya_cli.networks.formats.detection import binary_format, heed_declared_encoding, text_format
from polya_cli.networks.formats.shape import read_table
from polya_cli.networks.formats.source import Source, open_source, shown
from polya_cli.networks.formats.table import Table
from polya_cli.networks.formats.ties import to_network
from polya_cli.networks.network import Network
from polya_cli.networks.options import FORMATS, ReadOptions

_SHAPES = ("edgelist", "contacts", "matrix", "adjlist")
# For each format, a module of `formats` and its function, which gives either Ties or a Table.
_READERS = {
    "mtx": ("matrix_market", "read_matrix_market"),
    "gml": ("gml", "read_gml"),
    "graphml": ("xml_graphs", "read_xml_graph"),
    "gexf": ("xml_graphs", "read_xml_graph"),
    "gdf": ("gdf", "read_gdf"),
    "pajek": ("pajek", "read_pajek"),
    "json": ("node_link", "read_node_link"),
    "mat": ("variables", "read_mat"),
    "npy": ("variables", "read_npy"),
    "npz": ("variables", "read_npz"),
    "parquet": ("parquet", "parquet_table"),
    "xlsx": ("workbook", "workbook_table"),
}
_TABLES = (*_SHAPES, "mat", "npy", "npz", "xlsx")
_APPLIES_TO = {
    "columns": (*_TABLES, "parquet"),
    "header": _TABLES,
    "sheet": ("xlsx",),
    "variable": ("mat", "npz"),
}


def read_file(source: Path | str, options: ReadOptions = ReadOptions()) -> Network:  # noqa: B008 (frozen)
    """`source` is a path, or "-" for standard input."""
    file = open_source(source, options)
    unpack(file)
    format = _format(file)
    if format is None:
        ties, format = read_table(text_table(file))
    else:
        module, function = _READERS[format]
        content = getattr(import_module(f"polya_cli.networks.formats.{module}"), function)(file)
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
