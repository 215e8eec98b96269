"""polya new"""

from pathlib import Path
from typing import Annotated, Any

import typer

import polya_cli
from polya_cli.cli.options import Problem, with_reading_options
from polya_cli.cli.terminal import tell
from polya_cli.errors import InputError, suggestion

EXAMPLE = "polya new contacts.csv > my.yaml"

_GENERATED = {"generator": "barabasi-albert", "nodes": 100, "m": 1, "seed": 1}
_SPEC = """\
# Run this with `polya run FILE`. Paths are relative to this file.
network: {network}

{problem}

budget: 10N           # ten for each node, for each side; or {{red: 10N, black: 2000}}
opponent: uniform     # red's policy
memory: infinite      # or the number of steps that an urn remembers
steps: 100
trials: 1000          # 0 gives the exact curves alone
seed: 1

# `polya policies` lists them all, with their options.
policies:
{policies}

# sweep: {{budget.black: [5N, 10N, 20N]}}
"""
_PROBLEMS = {
    "init": """\
# Black places its budget once, and every draw then adds `delta` balls.
# To spend a budget at every step instead, start from `polya new --problem curing`.
problem: init
delta: 5              # or {red: 5, black: 4}""",
    "curing": """\
# Black spends its budget at every step, and every urn starts with `initial` balls of each colour.
# To place a budget once instead, start from `polya new --problem init`.
problem: curing
initial: 10           # or {red: 10, black: 20}""",
}


@with_reading_options
def new(
    net: Annotated[str | None, typer.Argument(metavar="[NET]", help="A network file, or a data set's name.")] = None,
    problem: Problem = "init",
    *,
    reading: dict[str, Any],
) -> None:
    """Print a commented spec to start from."""
    import yaml

    from polya_cli.policies.catalogue import all_policies

    if problem not in _PROBLEMS:
        raise InputError(f"--problem: there is no problem '{problem}'. {suggestion(problem, _PROBLEMS)}")
    suggested = sorted(
        (policy.suggested[problem], policy.name) for policy in all_policies() if problem in policy.suggested
    )
    network: Any = _GENERATED
    if net is not None:
        polya_cli.read_network(net, **reading)
        if net == "-":
            tell("This spec reads standard input, so pipe the network into `polya run` too.")
        kind = "file" if net == "-" or Path(net).exists() else "dataset"
        network = {kind: Path(net).as_posix(), **reading} if reading else Path(net).as_posix()
    # In ASCII, which no shell's redirection can garble.
    flow = yaml.safe_dump([network], default_flow_style=True, sort_keys=False, width=10**6).strip()[1:-1]
    policies = "\n".join(f"  - {name}" for _, name in suggested)
    print(_SPEC.format(network=flow, problem=_PROBLEMS[problem], policies=policies), end="")
