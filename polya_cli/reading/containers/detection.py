"""Tells a file's format from its content, and from its name where the content has no mark."""

import re
from dataclasses import replace

from polya_cli.reading.containers.compression import ZIP_MAGIC, zipped_format
from polya_cli.reading.containers.source import Source

_MAGIC = {rb"\x93NUMPY": "npy", rb"PAR1\x15": "parquet", rb"MATLAB \d\.\d MAT-file": "mat"}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "it is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.",
    rb"\x80[\x02-\x05]": "it is a pickle, and pickles are never loaded. Save it as an edge list or GraphML.",
    rb"(?s).{257}ustar[\x00 ]": "it is a tar archive. Unpack it, and name the network's file.",
    rb"%PDF-\d|\x89PNG|\xff\xd8\xff": "it is a document or a picture. Name the network's file.",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "only gz, bz2, xz and zip are unpacked. Unpack it first.",
}
_COMMENTS = r"(?:\s*+[#%][^\n]*+)*+\s*+"
_XML_PROLOGUE = r"\s*+<(?=[?!])(?s:.*?)<|\s*+<"
_OPENINGS = {
    r"\s*%+\s*MatrixMarket": "mtx",
    rf"(?:{_XML_PROLOGUE})(?:\w+:)?graphml[\s>]": "graphml",
    rf"(?:{_XML_PROLOGUE})(?:\w+:)?gexf[\s>]": "gexf",
    rf"{_COMMENTS}(?:node|edge)def>": "gdf",
    rf"{_COMMENTS}\*(?:vertices|network)\b": "pajek",
    rf'{_COMMENTS}(?:[a-z]\w*+\s++(?:"[^"]*+"|[\d.]++){_COMMENTS}){{0,9}}graph\s*\[': "gml",
    r'\s*(?:\{\s*["}]|\[\s*[\[{]|\[\s*\]\s*$)': "json",
}
_REFUSED_OPENINGS = {
    r"\s*<(?:!doctype html|html[\s>])": "it is a web page. Download the raw file instead.",
    r"\s*<\?xml": "it is XML, but neither GraphML nor GEXF. Export it as one of those.",
    r"version https://git-lfs": "it is a Git LFS pointer. Fetch the real file with `git lfs pull`.",
    r"\s*(?:strict\s+)?(?:di)?graph\b[^\n,;{]*+\s*+\{\s": "DOT is not read. Export it as GraphML.",
    r"\s*dl[\s,]+n\s*=": "UCINET's DL is not read. Export it as an edge list or as Pajek.",
}
# Other endings prove nothing: people name plain edge lists .net, .mat or .mtx as well.
_ENDINGS = {".gml": "gml", ".graphml": "graphml", ".gexf": "gexf", ".gdf": "gdf", ".json": "json"}


def binary_format(source: Source) -> str | None:
    if source.data.startswith(ZIP_MAGIC):
        return zipped_format(source)
    for magic, why in _REFUSED.items():
        if re.match(magic, source.data):
            raise source.error(why)
    # MATLAB's oldest format has no mark.
    unmarked = "mat" if source.inner_name.endswith(".mat") and b"\0\0\0" in source.data[:20] else None
    return next((format for magic, format in _MAGIC.items() if re.match(magic, source.data)), unmarked)


def text_format(source: Source) -> str | None:
    """None for a table, whose shape is yet to be told."""
    start = source.text().read(2**16)
    for opening, format in _OPENINGS.items():
        if re.match(opening, start, re.IGNORECASE):
            return format
    for opening, why in _REFUSED_OPENINGS.items():
        if re.match(opening, start, re.IGNORECASE):
            raise source.error(why)
    # Matrix Market without its banner still has the size line: rows, as many columns, entries.
    if source.inner_name.endswith(".mtx") and re.match(rf"{_COMMENTS}(\d+)[ \t]+\1[ \t]+\d+\s*\n", start):
        return "mtx"
    return next((format for ending, format in _ENDINGS.items() if source.inner_name.endswith(ending)), None)


def heed_declared_encoding(source: Source) -> None:
    """XML names its encoding, though an editor may since have saved it as UTF-8."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w\-]+)""", source.data)
    if declared and not source.options.encoding and source.data.decode(errors="ignore").encode() != source.data:
        source.options = replace(source.options, encoding=declared[1].decode())
