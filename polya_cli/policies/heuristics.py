"""The study's heuristics, which are cases of `ranked` as `acquaintance` is, and `file`."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.basics.wording import left_out
from polya_cli.files.input_paths import InputPath
from polya_cli.networks.network import Network
from polya_cli.networks.targets import TARGET_SETS
from polya_cli.policies import chance  # noqa: F401 (it registers itself)
from polya_cli.policies.ranked import Adapts, Split, Top, in_proportion, ranked
from polya_cli.policies.registry import Options, register
from polya_cli.policies.situation import Plan, Situation
from polya_cli.reading.amounts import read_amounts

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

    @register(name, summary, lambda _: (), is_even=is_even, suggested=_SUGGESTED.get(name, {}))
    def heuristic(situation: Situation) -> Plan:
        return ranked(situation, by=by, targets=targets, adaptive=by != "uniform")


_register_heuristic("uniform", "all", "uniform")
for _targets in TARGET_SETS:
    for _weights in _WEIGHTS:
        _register_heuristic(f"{_targets}-{_weights}", _targets, _weights)


@register("acquaintance", "As if every node named a neighbour at random. It needs no map.", lambda _: ())
def by_acquaintance(situation: Situation, top: Top = None, split: Split = "score", adaptive: Adapts = False) -> Plan:
    return ranked(situation, by="acquaintance", top=top, split=split, adaptive=adaptive)


def _read_weights(network: Network, path: Path, encoding: str | None, header: bool | None) -> tuple[Floats, int]:
    weights, missing = read_amounts(path, network, encoding, header)
    if not weights.any():
        raise InputError(f"{path.name}: every weight is 0, so the budget cannot be split. Give a node some weight.")
    return weights / weights.max(), missing


def _check_file(options: Options, network: Network) -> None:
    _read_weights(network, options["path"], options["encoding"], options["header"])


@register("file", "By your own weights.", depends_on=None, check_network=_check_file)
def from_file(
    situation: Situation,
    path: Annotated[InputPath, Field(description="a table of node, weight")],
    adaptive: Adapts = False,
    encoding: Annotated[str | None, Field(description="of the file, if it cannot be told")] = None,
    header: Annotated[bool | None, Field(description="whether it has one, if that cannot be told")] = None,
) -> Plan:
    weights, missing = _read_weights(situation.network, path, encoding, header)
    return in_proportion(situation, weights, adaptive, left_out(path.name, missing))
