"""From the ties that a reader gives to a Network."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polya_cli.io.containers.source import Source, listed, shown
from polya_cli.io.tables.numbers import ABSENT, cell_text, decimal_mark, parse_number
from polya_cli.io.ties.listing import Ties
from polya_cli.io.ties.suspicions import look_over
from polya_cli.io.ties.weights import weighed
from polya_cli.network.build import Flow, build_network
from polya_cli.network.network import Network, Origin
from polya_cli.utils.text import counted


def to_network(ties: Ties, source: Source, format: str) -> tuple[Network, Ties]:
    """Also gives the ties that went into it."""
    if len(ties.labels) == 0:
        raise source.error("it holds no nodes. Check that it is the right file and was saved whole.")
    options, ties = source.options, weighed(_of_one_relation(_compose_accents(ties, source), source), source)
    every = np.ones(len(ties.sources), bool)
    flow = Flow(
        (every.astype(np.float64) if ties.weights is None else ties.weights) if options.weighted else None,
        (every if ties.one_way is None else ties.one_way) if options.directed else None,
    )
    ends = (ties.targets, ties.sources) if options.directed == "reverse" else (ties.sources, ties.targets)
    attributes = {
        _printable(name): attribute_column(values, len(ties.labels), source) for name, values in ties.attributes.items()
    }
    network = build_network(ties.labels, *ends, Origin(source.name, format), flow, attributes)
    look_over(network, ties, source)
    notes = (*source.notes, *network.origin.notes)
    origin = replace(network.origin, notes=notes, warnings=tuple(source.warnings))
    return replace(
        network, origin=origin, self_weight=1.0 if options.self_weight is None else float(options.self_weight)
    ), ties


def _of_one_relation(ties: Ties, source: Source) -> Ties:
    asked, (names, codes) = source.options.relation, ties.relations or ([], None)
    if asked is None and len(names) > 1:
        source.warn(
            f"{len(names):,} relations are united ({listed(names)}). Choose one, as in "
            f"{source.advice(relation=names[0])}, or confirm this with {source.advice(relation='all')}."
        )
    if asked is None:
        return ties
    for spelt in (names, [name.casefold() for name in names], [str(at + 1) for at in range(len(names))]):
        if (word := asked if spelt is names else asked.casefold()) in spelt:
            source.note(f"only the relation {shown(names[spelt.index(word)])} read")
            return ties.only(np.asarray(codes) == spelt.index(word))
    if asked == "all":
        return ties
    remedy = (
        f"Choose from {listed(names)}."
        if names
        else f"It tells none apart, so leave out {source.advice(relation=...)}."
    )
    raise source.error(f"it has no relation {shown(asked)}. {remedy}")


def _compose_accents(ties: Ties, source: Source) -> Ties:
    """An accent may be part of its letter or a character of its own; either way it is the same name."""
    if not isinstance(ties.labels, list) or (joined := "\n".join(ties.labels)).isascii():
        return ties
    with source.parsing("text"):
        joined.encode()  # An escape in JSON can spell half a character, which nothing could print.
    composed = ties.renamed([unicodedata.normalize("NFC", label) for label in ties.labels])
    if merged := len(ties.labels) - len(composed.labels):
        source.note(f"{counted(merged, 'name')} merged with the same name in another Unicode form")
    return composed


def attribute_column(values: Mapping[int, Any], nodes: int, source: Source) -> NDArray[Any]:
    """Numbers if every value is one, and otherwise text."""
    texts = {node: text for node, value in values.items() if (text := cell_text(value))}
    texts = {node: text for node, text in texts.items() if text not in (ABSENT, *(source.options.missing or ()))}
    distinct = dict.fromkeys(texts.values())
    try:
        # Where no cell tells, 1,500 is a population and not one and a half.
        mark = decimal_mark(distinct) or "."
        numbers = {text: parse_number(text, mark) for text in distinct}
    except ValueError:
        column = np.full(nodes, None, object)
        column[list(texts)] = list(map(_printable, texts.values()))
    else:
        column = np.full(nodes, math.nan)
        column[list(texts)] = list(map(numbers.__getitem__, texts.values()))
    return column


def _printable(text: str) -> str:
    return text if text.isascii() else text.encode(errors="replace").decode()
