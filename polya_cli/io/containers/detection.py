"""Tells a file's format from its content, and from its name where the content has no mark."""

import re
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

from polya_cli.io.catalogue import READ, UNREAD, Format, Unread
from polya_cli.io.containers.compression import ZIP_MAGIC, zipped_format
from polya_cli.io.containers.source import Source


def binary_format(source: Source) -> str | None:
    if source.data.startswith(ZIP_MAGIC):
        return _by_opening(source, source.data[:512]) or zipped_format(source)
    # MATLAB's oldest format has no mark.
    unmarked = "mat" if source.inner_name.endswith(".mat") and b"\0\0\0" in source.data[:20] else None
    return _by_opening(source, source.data[:512]) or unmarked


def refuse_by_ending(source: Source) -> None:
    """For a file that is not text. A zip, for one, may be a program's own file and no archive of a network."""
    if source.data.startswith(ZIP_MAGIC) or b"\0\0\0\0" in source.data[:4096]:
        _by_opening(source, source.data[:512])
        _by_ending(source)


def text_format(source: Source) -> str | None:
    """None for a table, whose shape is yet to be told."""
    return _by_opening(source, source.text().read(2**16)) or _by_ending(source)


def function_of(format: Format, name: str | None = None) -> Callable[[Source], Any]:
    """The format's reader, or another function of its module."""
    module, _, reader = format.reader.rpartition(".")
    return getattr(import_module(f"polya_cli.io.{module}"), name or reader)


def _by_opening(source: Source, start: Any) -> str | None:
    def fits(known: Format | Unread) -> bool:
        flags = re.IGNORECASE if isinstance(start, str) else 0
        return type(known.opening) is type(start) and bool(re.match(known.opening, start, flags))  # type: ignore[arg-type]

    return _first(source, fits, confirm=True)


def _by_ending(source: Source) -> str | None:
    return _first(source, lambda known: source.inner_name.endswith(tuple(known.endings.split())), confirm=False)


def _first(source: Source, fits: Callable[[Format | Unread], bool], confirm: bool) -> str | None:
    as_a_table = source.options.columns or source.options.header is not None
    for format in filter(fits, (format for format in READ if not (format.is_tabular and as_a_table))):
        if not (confirm and format.confirmed_by) or function_of(format, format.confirmed_by)(source):
            return format.name
    for unread in filter(fits, UNREAD):
        raise source.error(f"it is {unread.what}. That is not read. {unread.remedy}")
    return None


def heed_declared_encoding(source: Source) -> None:
    """XML names its encoding, though an editor may since have saved it as UTF-8."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w\-]+)""", source.data)
    if declared and not source.options.encoding and source.data.decode(errors="ignore").encode() != source.data:
        source.options = replace(source.options, encoding=declared[1].decode())
