"""Policies that split the budget in proportion to weights: the study's heuristics, `file` and `random`."""

from typing import Annotated

import numpy as np
from pydantic import Field

from polya_cli.basics.arrays import Floats, Mask
from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import left_out
from polya_cli.files.input_paths import InputPath
from polya_cli.model.offers import Fixed, Weighted
from polya_cli.model.process import COLOURS
from polya_cli.networks import centrality
from polya_cli.networks.network import Network
from polya_cli.networks.targets import RANKED_BY_CLOSENESS, TARGET_SETS
from polya_cli.policies.registry import register
from polya_cli.policies.situation import Plan, Situation
from polya_cli.reading.amounts import read_amounts

_WEIGHTS = {
    "uniform": "evenly",
    "central": "by degree × closeness",
    "betweenness": "by degree × betweenness",
    "degree": "by degree",
}


def _weights(network: Network, kind: str) -> centrality.Centrality:
    if kind == "uniform":
        return centrality.Centrality(np.ones(network.nodes))
    if kind == "degree":
        return centrality.Centrality(network.degree.astype(float))
    values, notices = (centrality.closeness if kind == "central" else centrality.betweenness)(network)
    return centrality.Centrality(network.degree * values, notices)


def _split(situation: Situation, weights: Floats, follows_exposure: bool, notices: tuple[str, ...] = ()) -> Plan:
    if follows_exposure and situation.problem == "curing":
        return Plan(Weighted(weights, situation.budget), notices=notices)
    return Plan(Fixed(weights * (situation.budget / weights.sum())), notices=notices)


def _register_heuristic(name: str, targets: str, kind: str) -> None:
    summary = f"Over {'all' if targets == 'all' else f'the {targets}'} nodes, {_WEIGHTS[kind]}."

    @register(name, summary, lambda _: (), is_even=(targets, kind) == ("all", "uniform"))
    def heuristic(situation: Situation) -> Plan:
        network = situation.network
        targeted: Mask = TARGET_SETS[targets](network)
        values, notices = _weights(network, kind)
        if targets in RANKED_BY_CLOSENESS:
            notices = tuple(dict.fromkeys(notices + centrality.closeness(network).notices))
        weights = values * targeted
        if not weights.any():
            return _split(situation, targeted.astype(float), False, notices)
        return _split(situation, weights, kind != "uniform", notices)


_register_heuristic("uniform", "all", "uniform")
for _targets in TARGET_SETS:
    for _kind in _WEIGHTS:
        _register_heuristic(f"{_targets}-{_kind}", _targets, _kind)


@register("file", "By your own weights.", depends_on=None)
def from_file(
    situation: Situation,
    path: Annotated[InputPath, Field(description="a table of node, weight")],
    adaptive: Annotated[bool, Field(description="for curing, multiply by the exposure")] = False,
    encoding: Annotated[str | None, Field(description="of the file, if it cannot be told")] = None,
    header: Annotated[bool | None, Field(description="whether it has one, if that cannot be told")] = None,
) -> Plan:
    weights, missing = read_amounts(path, situation.network, encoding, header)
    if not weights.any():
        raise InputError(f"{path.name}: every weight is 0, so the budget cannot be split. Give a node some weight.")
    return _split(situation, weights / weights.max(), adaptive, left_out(path.name, missing))


@register("random", "One split, drawn uniformly from all splits.", lambda _: ("seed", "colour"))
def at_random(
    situation: Situation,
    seed: Annotated[int | None, Field(ge=0, description="default: the experiment's")] = None,
) -> Plan:
    stream = np.random.PCG64([situation.seed if seed is None else seed, COLOURS.index(situation.colour)])
    uniforms = ((stream.random_raw(situation.network.nodes) >> np.uint64(12)) + 0.5) * 2.0**-52
    return _split(situation, -np.log(uniforms), False)
