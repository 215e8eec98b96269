"""`ranked`: score the nodes, keep the best, and split the budget among them.

`random`: a split drawn uniformly from all splits, once, for each trial or for each step.

The study's heuristics, which are cases of `ranked` as `acquaintance` is, and `file`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from polya_cli.errors import InputError, suggestion
from polya_cli.io.amounts import read_amounts
from polya_cli.io.paths import InputPath
from polya_cli.model.offers import Adaptive, CheckCancelled, Decider, Decisions, Fixed, Weighted
from polya_cli.model.process import COLOURS
from polya_cli.model.rng import SPACING, uniforms
from polya_cli.network.centrality import Centrality, closeness
from polya_cli.network.network import Network, column_amounts
from polya_cli.network.scores import SCORES
from polya_cli.network.targets import RANKED_BY_CLOSENESS, TARGET_SETS
from polya_cli.policies.base import Cost, Options, ProblemSize, register
from polya_cli.simulation.plan import Plan
from polya_cli.simulation.scenario import Scenario
from polya_cli.utils.arrays import Floats, Mask
from polya_cli.utils.text import counted, left_out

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


@register("ranked", "Over the nodes with the best scores.", check_network=_check_column)
def ranked(
    scenario: Scenario,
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
    network = scenario.network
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
        return in_proportion(scenario, chosen.astype(float), False, notices)
    return in_proportion(scenario, weights, adaptive, notices)


def best(scores: Floats, among: Mask, count: int) -> Mask:
    """Ties go to the earlier node."""
    last = np.partition(scores[among], -count)[-count]
    tied = among & (np.abs(scores - last) <= TIED_WITHIN * last)
    above = among & ~tied & (scores > last)
    return above | (tied & (tied.cumsum() <= count - above.sum()))


def in_proportion(scenario: Scenario, weights: Floats, adaptive: bool, notices: tuple[str, ...] = ()) -> Plan:
    if adaptive and scenario.problem == "curing":
        return Plan(Weighted(weights, scenario.budget.total), notices=notices)
    return Plan(Fixed(scenario.budget.split(weights)), notices=notices)


def _cost(options: Options, task: ProblemSize) -> Cost:
    if task.problem == "init" or options["redraw"] == "never":
        return Cost()
    return Cost(decision=4e-6 + task.nodes * (3e-8 if options["redraw"] == "step" else 1.5e-8))


def _option_faults(options: Options, steps: int, problem: str) -> dict[str, str]:
    is_moot = options["redraw"] == "step" and problem == "init"
    return {"redraw": "an init policy chooses once, so it cannot redraw at each step. Use 'trial'"} if is_moot else {}


@register(
    "random",
    "A split drawn uniformly from all splits.",
    option_faults=_option_faults,
    cost=_cost,
)
def at_random(
    scenario: Scenario,
    seed: Annotated[int | None, Field(ge=0, description="default: the experiment's")] = None,
    redraw: Annotated[
        str, word_among(("never", "trial", "step")), Field(description="never, or for each trial or step")
    ] = "never",
) -> Plan:
    nodes = scenario.network.nodes
    stream = np.random.PCG64([scenario.seed if seed is None else seed, COLOURS.index(scenario.colour)])
    if redraw == "never":
        draws = ((stream.random_raw(nodes) >> np.uint64(12)) + 0.5) * 2.0**-52
        return in_proportion(scenario, -np.log(draws), False)
    rule = _Redrawn(int(stream.random_raw()), nodes, scenario.budget.total, redraw == "step")
    return Plan(Adaptive(rule, scenario.budget.total))


@dataclass(frozen=True)
class _Redrawn:
    # Not the experiment's own, or the splits would follow the urns' draws.
    seed: int
    nodes: int
    budget: float
    every_step: bool

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        split = lru_cache(1)(lambda step: self._split(trials, step))
        # Step 0 fills the urns, and has a split of its own.
        return lambda view: Decisions(split(view.step if self.every_step else min(view.step, 1)) * view.effort)

    def _split(self, trials: range, step: int) -> Floats:
        """The pieces of a stick broken at random. Unlike logarithms, they are the same on every processor."""
        breaks = np.ascontiguousarray(uniforms(self.seed, trials, step, self.nodes - 1).T)
        breaks.sort()
        # Two breaks can coincide, and must not leave an urn empty.
        pieces = np.diff(breaks, prepend=0, append=1) + SPACING
        return np.multiply(pieces.T, self.budget / (1 + self.nodes * SPACING), order="C")


# The second part of a heuristic's name: the score that it stands for, and that in words.
_WEIGHTS = {
    "uniform": ("uniform", "evenly"),
    "central": ("central", "by degree × closeness"),
    "betweenness": ("degree-betweenness", "by degree × betweenness"),
    "degree": ("degree", "by degree"),
}
_SUGGESTED = {
    "uniform": {"init": 0, "curing": 0},
    "inner-central": {"init": 1, "curing": 1},
    "layered-central": {"init": 2},
    "dense-central": {"init": 3, "curing": 2},
}


def _register_heuristic(name: str, targets: str, weights: str) -> None:
    by, words = _WEIGHTS[weights]
    summary = f"Over {'all' if targets == 'all' else f'the {targets}'} nodes, {words}."
    is_even = (targets, by) == ("all", "uniform")

    @register(name, summary, is_even=is_even, suggested=_SUGGESTED.get(name, {}))
    def heuristic(scenario: Scenario) -> Plan:
        return ranked(scenario, by=by, targets=targets, adaptive=by != "uniform")


_register_heuristic("uniform", "all", "uniform")
for _targets in TARGET_SETS:
    for _weights in _WEIGHTS:
        _register_heuristic(f"{_targets}-{_weights}", _targets, _weights)


@register("acquaintance", "As if every node named a neighbour at random. It needs no map.")
def by_acquaintance(scenario: Scenario, top: Top = None, split: Split = "score", adaptive: Adapts = False) -> Plan:
    return ranked(scenario, by="acquaintance", top=top, split=split, adaptive=adaptive)


def _read_weights(network: Network, path: Path, encoding: str | None, header: bool | None) -> tuple[Floats, int]:
    weights, missing = read_amounts(path, network, encoding, header)
    if not weights.any():
        raise InputError(f"{path.name}: every weight is 0, so the budget cannot be split. Give a node some weight.")
    return weights / weights.max(), missing


def _check_file(options: Options, network: Network) -> None:
    _read_weights(network, options["path"], options["encoding"], options["header"])


@register("file", "By your own weights.", check_network=_check_file)
def from_file(
    scenario: Scenario,
    path: Annotated[InputPath, Field(description="a table of node, weight")],
    adaptive: Adapts = False,
    encoding: Annotated[str | None, Field(description="of the file, if it cannot be told")] = None,
    header: Annotated[bool | None, Field(description="whether it has one, if that cannot be told")] = None,
) -> Plan:
    weights, missing = _read_weights(scenario.network, path, encoding, header)
    return in_proportion(scenario, weights, adaptive, left_out(path.name, missing))
