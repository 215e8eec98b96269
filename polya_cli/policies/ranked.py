"""`ranked`: score the nodes, keep the best, and split the budget among them."""

from collections.abc import Collection
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.basics.errors import InputError, suggestion
from polya_cli.basics.wording import counted, left_out
from polya_cli.model.offers import Fixed, Weighted
from polya_cli.networks.attributes import column_amounts
from polya_cli.networks.centrality import Centrality, closeness
from polya_cli.networks.network import Network
from polya_cli.networks.scores.table import SCORES
from polya_cli.networks.targets import RANKED_BY_CLOSENESS, TARGET_SETS
from polya_cli.policies.registry import Options, register
from polya_cli.policies.situation import Plan, Situation

# Scores that differ by less than this share are tied. Rounding parts those that are equal in theory by far less.
TIED_WITHIN = 1e-10


def _word(value: Any, words: Collection[str], or_else: str = "") -> str:
    word = str(value).strip().lower().replace("_", "-")
    if word not in words:
        raise ValueError(f"'{value}' is not allowed. {suggestion(word, words)}{or_else}")
    return word


def word_among(words: Collection[str]) -> BeforeValidator:
    return BeforeValidator(lambda value: _word(value, words))


def _score_or_column(value: Any) -> str | dict[str, str]:
    if not isinstance(value, dict):
        return _word(value, SCORES, " A score of your own is {column: NAME}.")
    if list(value) != ["column"] or type(value["column"]) not in (str, int, float):
        raise ValueError("a score of your own is {column: NAME}, with the name of one of the nodes' columns")
    return {"column": str(value["column"])}


def _count(value: Any) -> int | None:
    if value is not None and not (type(value) in (int, float) and value >= 1 and value % 1 == 0):
        raise ValueError(f"expected a number of nodes, 1 or more, but found {value!r}. Leave it out for no limit")
    return value and int(value)


Top = Annotated[int | None, BeforeValidator(_count), Field(description="how many nodes; default: no limit")]
Split = Annotated[str, word_among(("score", "even")), Field(description="by score, or even")]
Adapts = Annotated[bool, Field(description="for curing, multiply by the exposure")]


def _column(network: Network, name: str) -> Centrality:
    values, missing = column_amounts(network, name)
    if not values.any():
        raise InputError(f"the column '{name}' of {network.origin.name} is 0 or empty for every node. Choose another.")
    return Centrality(values / values.max(), left_out(f"The column '{name}'", missing))


def _check_column(options: Options, network: Network) -> None:
    if isinstance(options["by"], dict):
        _column(network, options["by"]["column"])


@register("ranked", "Over the nodes with the best scores.", lambda _: (), check_network=_check_column)
def ranked(
    situation: Situation,
    by: Annotated[
        str | dict[str, str],
        BeforeValidator(_score_or_column),
        Field(description=f"{', '.join(SCORES)}, or {{column: NAME}}"),
    ] = "degree",
    targets: Annotated[str, word_among(TARGET_SETS), Field(description=f"among {', '.join(TARGET_SETS)}")] = "all",
    top: Top = None,
    split: Split = "score",
    adaptive: Adapts = False,
) -> Plan:
    network = situation.network
    chosen = TARGET_SETS[targets](network)
    scores, notices = _column(network, by["column"]) if isinstance(by, dict) else SCORES[by](network)
    if targets in RANKED_BY_CLOSENESS:
        notices = tuple(dict.fromkeys(notices + closeness(network).notices))
    if top is not None and top > chosen.sum():
        notices += (f"top is {top:,}, but `targets: {targets}` holds only {counted(int(chosen.sum()), 'node')}.",)
    elif top is not None:
        chosen = best(scores, chosen, top)
    weights = np.where(chosen, scores if split == "score" else 1.0, 0.0)
    if not weights.any():
        return in_proportion(situation, chosen.astype(float), False, notices)
    return in_proportion(situation, weights, adaptive, notices)


def best(scores: Floats, among: Mask, count: int) -> Mask:
    """Ties go to the earlier node."""
    last = np.partition(scores[among], -count)[-count]
    tied = among & (np.abs(scores - last) <= TIED_WITHIN * last)
    above = among & ~tied & (scores > last)
    return above | (tied & (tied.cumsum() <= count - above.sum()))


def in_proportion(situation: Situation, weights: Floats, adaptive: bool, notices: tuple[str, ...] = ()) -> Plan:
    if adaptive and situation.problem == "curing":
        return Plan(Weighted(weights, situation.budget), notices=notices)
    return Plan(Fixed(weights * (situation.budget / weights.sum())), notices=notices)
