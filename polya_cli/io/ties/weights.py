"""A tie's weight: reading it, and what it decides."""

import math
from dataclasses import replace

import numpy as np

from polya_cli.io.containers.source import Source, shown
from polya_cli.io.options import LARGEST_WEIGHT
from polya_cli.io.tables.numbers import UNCOMPUTED, parse_number
from polya_cli.io.ties.listing import Ties
from polya_cli.utils.text import counted


def read_weight(
    source: Source, cell: object, line: int | None, mark: str | None = ".", strictly: bool = False
) -> float:
    """NaN for a tie that has none, and 0 for a value that means no tie.

    Only a weight that is used can be at fault; or, `strictly`, one that tells whether there is a tie.
    """
    text = "" if cell is None else str(cell).strip()
    if text and text in (source.options.missing or ()):
        return 0.0
    try:
        if source.options.weighted and text.lower() == "nan":
            raise ValueError(f"{shown(text)} is not a number. Correct it.")
        weight = parse_number(text, mark)
    except ValueError as error:
        if strictly or source.options.uses_weights or text == UNCOMPUTED:
            raise source.error(f"the weight {error}", line) from None
        source.note("weights that are not numbers passed over")
        return math.nan
    return 0.0 if weight in source.missing_numbers else weight


def weighed(ties: Ties, source: Source) -> Ties:
    """Without the ties that are too light, and with a weight for each if any has one."""
    options, weights = source.options, ties.weights
    if weights is None:
        if options.min_weight is not None and len(ties.sources):
            raise source.error(
                f"the ties have no weights. Leave out {source.advice(min_weight=...)} or, in a table, name the "
                f"weight's column third, as in {source.advice(columns=('1', '2', '3'))}."
            )
        return ties
    if unweighted := int(np.isnan(weights).sum()):
        source.note(f"{counted(unweighted, 'tie')} with no weight given weight 1")
        weights = np.where(np.isnan(weights), 1.0, weights)
    keep = (weights != 0) | (ties.keeps_zeros and not options.weighted)
    if zeros := len(keep) - int(keep.sum()):
        source.note(f"{counted(zeros, 'tie')} of weight 0 dropped")
    if options.min_weight is not None:
        light = keep & (weights < options.min_weight)
        source.note(f"{counted(int(light.sum()), 'tie')} below weight {options.min_weight:g} dropped")
        keep &= ~light
    elif not options.weighted and (keep & (weights != 1)).any():
        source.note("weights ignored")
    ties = replace(ties, weights=weights)
    ties = ties if keep.all() else ties.only(keep)
    if options.weighted:
        _check_range(ties, source)
    return ties


def _check_range(ties: Ties, source: Source) -> None:
    weights = np.asarray(ties.weights)
    if (bad := (weights < 0) | (weights > LARGEST_WEIGHT)).any():
        tie = int(bad.argmax())
        one, other = map(shown, ties.ends(tie))
        weight = f"the weight {weights[tie]:g}" if math.isfinite(weights[tie]) else "a weight that is not finite"
        dropping = f", or drop such ties with {source.advice(min_weight=0)}" * bool(weights[tie] < 0)
        raise source.error(
            f"the tie from {one} to {other} has {weight}. A weight cannot be negative or above {LARGEST_WEIGHT:g}. "
            f"Correct it{dropping}.",
            ties.line(tie),
        )
