"""Splits many lines into cells at once, with Arrow. `cells.split` is the definition, and takes the odd lines."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from polya_cli.io.tables import arrow
from polya_cli.io.tables.arrow import Texts
from polya_cli.io.tables.cells import GAPS, SPACES
from polya_cli.utils.arrays import Ints, Mask

# What Python counts as white space, in RE2's words.
_BLANKS = r"\pZ\t-\r\x1c-\x1f\x{85}"
# Decoding has made sure that no text holds this.
_CUT = "\0"


class Cells(NamedTuple):
    cells: Texts
    # How many each line has.
    lengths: Ints
    quoted: Mask


def are_regular(lines: Texts, separator: str, data: bytes) -> Mask:
    """The lines whose quotes enclose whole cells. With SPACES, networkx's attributes may end one.

    `data` holds them all.
    """
    if separator == GAPS:
        return np.zeros(len(lines), bool)
    marks = b'"#{}(\x0b\x0c\x1c\x1d\x1e\x1f' if separator == SPACES else b'"'
    if not any(mark in data for mark in marks) and (separator != SPACES or data.isascii()):
        return np.ones(len(lines), bool)
    quoted = r'"(?:[^"]|"")*"'
    if separator == SPACES:
        cell = rf'(?:{quoted}|[^"#{{}}({_BLANKS}]+)'
        return arrow.matching(lines, rf'[ \t]*{cell}(?:[ \t]+{cell})*(?:[ \t]+\{{[^"{{}}]*\}})?[ \t]*')
    cell = rf'(?: *{quoted} *|[^"{separator}]*)'
    return arrow.matching(lines, rf"{cell}(?:[{separator}]{cell})*")


def are_blank(lines: Texts, separator: str) -> Mask:
    """A line of tabs, where they part the cells, is a row of empty ones."""
    blank = np.diff(arrow.offsets(lines)) == 0
    spaces = np.flatnonzero(arrow.to_numpy(pc.utf8_is_space(lines)))
    blank[spaces] = arrow.matching(arrow.take(lines, spaces), r"[^\t]*") if separator == "\t" else True
    return blank


def split_lines(lines: Texts, separator: str) -> Cells:
    """`lines` are regular."""
    offsets = arrow.offsets(lines)
    data = np.frombuffer(lines.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    cuts, quotes = data == ord(separator[0]), data == ord('"')
    if separator == SPACES:
        cuts |= data == ord("\t")
    if has_quotes := quotes.any():
        cuts &= ~(inside := np.logical_xor.accumulate(quotes))
    if separator == SPACES and (braces := (data == ord("{")) | (data == ord("}"))).any():
        cuts &= ~np.logical_xor.accumulate(braces & ~inside if has_quotes else braces)
    marked = data * ~cuts
    parts = pc.split_pattern(arrow.from_bytes(marked, offsets - offsets[0]), _CUT)
    cells, bounds = parts.flatten(), arrow.to_numpy(parts.offsets).astype(np.int64)
    if separator == SPACES and not (filled := np.diff(arrow.offsets(cells)) > 0).all():
        cells, bounds = arrow.take(cells, filled), np.concatenate([[0], filled.cumsum()])[bounds]
    # As signed bytes, all that could be white space lie here.
    if ((marked.view(np.int8) <= ord(" ")) & ~cuts).any():
        cells = pc.utf8_trim_whitespace(cells)
    quoted = arrow.to_numpy(pc.starts_with(cells, '"')) if has_quotes else np.zeros(len(cells), bool)
    if has_quotes:
        inner = pc.replace_substring(pc.utf8_slice_codeunits(cells, 1, -1), '""', '"')
        cells = pc.if_else(pc.starts_with(cells, '"'), pc.utf8_trim_whitespace(inner), cells)
    return Cells(cells, np.diff(bounds), quoted)
