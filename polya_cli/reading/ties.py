"""What every reader gives: named nodes, and ties between them that are not yet merged or filtered."""

import math
import re
import unicodedata
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polya_cli.basics.arrays import Floats, Ints, Mask
from polya_cli.basics.wording import counted
from polya_cli.networks.build import build_network
from polya_cli.networks.network import Network
from polya_cli.networks.structure import Origin
from polya_cli.reading.containers.source import Source, shown
from polya_cli.reading.tables.numbers import parse_number

# A network with more names than this was not typed by hand.
_MAX_TYPED_NAMES = 20_000


@dataclass(frozen=True)
class Ties:
    # An array of integers stands for their decimal labels.
    labels: list[str] | Ints
    sources: Ints
    targets: Ints
    # None if the file has no weights; NaN for a tie that has none.
    weights: Floats | None = None

    def names(self) -> list[str]:
        return self.labels if isinstance(self.labels, list) else list(map(str, self.labels.tolist()))

    def only(self, keep: Mask) -> "Ties":
        weights = None if self.weights is None else self.weights[keep]
        return Ties(self.labels, self.sources[keep], self.targets[keep], weights)

    def renamed(self, names: Sequence[str]) -> "Ties":
        """Nodes that are given the same name become one."""
        if len(set(names)) == len(names):
            return replace(self, labels=list(names))
        positions: dict[str, int] = {}
        moved = np.array([positions.setdefault(name, len(positions)) for name in names], np.int32)
        return Ties(list(positions), moved[self.sources], moved[self.targets], self.weights)


class TieList:
    """Collects nodes and ties one at a time. Nodes may be declared before or after their ties."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._positions: dict[str, int] = {}
        self._declared: dict[str, str | None] = {}
        self._first_lines: list[int | None] = []
        self._ends = array("i")
        self._weights = array("d")

    def position(self, key: str, line: int | None = None) -> int:
        position = self._positions.get(key)
        if position is None:
            if not key.strip():
                raise self._source.error("a node's name is missing. Fill it in or delete the entry.", line)
            position = self._positions[key] = len(self._positions)
            self._first_lines.append(line)
        return position

    def declare(self, key: str, line: int | None = None, label: str | None = None) -> None:
        if key in self._declared:
            raise self._source.error(f"the node {shown(key)} is declared twice. Remove or rename one.", line)
        self.position(key, line)
        self._declared[key] = label and label.strip()

    def add(self, first: str, second: str, line: int | None = None, weight: float = math.nan) -> None:
        self._ends.append(self.position(first, line))
        self._ends.append(self.position(second, line))
        self._weights.append(weight)

    def ties(self) -> Ties:
        """Named by the declared labels if every node has its own, and otherwise by the keys."""
        keys = list(self._positions)
        if self._declared and len(self._declared) < len(keys):
            stranger = next(key for key in keys if key not in self._declared)
            raise self._source.error(
                f"a tie names the node {shown(stranger)}, which is not declared. Declare or correct it.",
                self._first_lines[self._positions[stranger]],
            )
        if any(self._declared.values()):
            labels = [self._declared[key] or key for key in keys]
            if len(set(labels)) == len(labels):
                keys = labels
            else:
                self._source.notes.append("nodes named by id, since their labels repeat")
        ends, weights = np.array(self._ends, np.int32), np.array(self._weights)
        return Ties(keys, ends[::2], ends[1::2], None if np.isnan(weights).all() else weights)


def read_weight(source: Source, cell: object, line: int | None, mark: str | None = ".", advice: str = "") -> float:
    try:
        return math.nan if cell is None else parse_number(str(cell).strip(), mark)
    except ValueError as error:
        raise source.error(f"the weight {error}{advice}", line) from None


def matrix_ties(source: Source, matrix: Any, labels: list[str] | None = None, first: int = 0) -> Ties:
    """From a numpy array or a scipy sparse matrix. Without labels, nodes are numbered from `first`."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        shape = " x ".join(map(str, matrix.shape)) or "a single value"
        raise source.error(f"an adjacency matrix is square, and this is {shape}. Give a square one.")
    if matrix.dtype.kind not in "biuf":
        raise source.error(f"the matrix holds {matrix.dtype} values. Give one of real numbers.")
    source.check_node_count(matrix.shape[0])
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        values = np.asarray(matrix)[rows, columns]
    else:
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        rows, columns, values = entries.row, entries.col, entries.data
    weights = values.astype(np.float64)
    ties = Ties(labels or np.arange(matrix.shape[0]) + first, rows, columns, weights)
    keep = (weights != 0) & ~np.isnan(weights)
    mirror = np.lexsort((rows, columns))
    if np.array_equal((columns[mirror], rows[mirror], weights[mirror]), (rows, columns, weights), True):
        # The second half of a symmetric matrix is no repeat to tell the user about.
        keep &= rows <= columns
    return ties.only(keep)


def to_network(ties: Ties, source: Source, format: str) -> Network:
    if len(ties.labels) == 0:
        raise source.error("it holds no nodes. Check that it is the right file and was saved whole.")
    ties = _apply_weights(_compose_accents(ties, source), source)
    _note_lookalikes(ties, source)
    origin = Origin(source.name, format, tuple(source.notes))
    return build_network(ties.labels, ties.sources, ties.targets, origin)


def _compose_accents(ties: Ties, source: Source) -> Ties:
    """An accent may be part of its letter or a character of its own; either way it is the same name."""
    if not isinstance(ties.labels, list) or (joined := "\n".join(ties.labels)).isascii():
        return ties
    with source.parsing("text"):
        joined.encode()  # An escape in JSON can spell half a character, which nothing could print.
    composed = ties.renamed([unicodedata.normalize("NFC", label) for label in ties.labels])
    if merged := len(ties.labels) - len(composed.labels):
        source.notes.append(f"{counted(merged, 'name')} merged with the same name in another Unicode form")
    return composed


def _note_lookalikes(ties: Ties, source: Source) -> None:
    """Names that differ only in case, spacing or punctuation are often one node, typed twice."""
    if not isinstance(ties.labels, list) or len(ties.labels) > _MAX_TYPED_NAMES:
        return
    seen: dict[str, str] = {}
    for label in sorted(ties.labels):
        # Digits keep their punctuation: 1.10 is not like 11.0.
        key = re.sub(r"(?<!\d)[\s._\-](?!\d)", "", unicodedata.normalize("NFKC", label).casefold())
        if seen.setdefault(key, label) != label:
            source.notes.append(f"similar names such as {shown(seen[key])} and {shown(label)} kept apart")
            return


def _apply_weights(ties: Ties, source: Source) -> Ties:
    least, weights = source.options.min_weight, ties.weights
    if weights is None:
        if least is not None and len(ties.sources):
            raise source.error(
                "`min_weight` is set, but the ties have no weights. Leave it out or, in a table, name the "
                "weight's column third in `columns` (such as --columns 1,2,3)."
            )
        return ties
    if unweighted := int(np.isnan(weights).sum()):
        source.notes.append(f"{counted(unweighted, 'tie')} with no weight given weight 1")
        weights = np.where(np.isnan(weights), 1.0, weights)
    keep = weights != 0
    if zeros := len(keep) - int(keep.sum()):
        source.notes.append(f"{counted(zeros, 'tie')} of weight 0 dropped")
    if least is not None:
        light = keep & (weights < least)
        source.notes.append(f"{counted(int(light.sum()), 'tie')} below weight {least:g} dropped")
        keep &= ~light
    elif (keep & (weights != 1)).any():
        source.notes.append("weights ignored")
    return ties if keep.all() else ties.only(keep)
