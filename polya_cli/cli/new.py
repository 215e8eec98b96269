"""polya new"""

from pathlib import Path
from typing import Annotated, Any

import typer

import polya_cli
from polya_cli.cli.options import with_reading_options
from polya_cli.cli.terminal import tell

EXAMPLE = "polya new contacts.csv > my.yaml"

_GENERATED = {"generator": "barabasi-albert", "nodes": 100, "m": 1, "seed": 1}
_SPEC = """\
# Run this with `polya run FILE`. Paths are relative to this file.
network: {network}

# init: black places its budget once, and every draw then adds `delta` balls.
# curing: black spends its budget at every step. For that, replace `delta: 5`
# with `initial: 10`, the balls of each colour that every urn starts with.
problem: init
delta: 5              # or {{red: 5, black: 4}}

budget: 10N           # ten for each node, for each side; or {{red: 10N, black: 2000}}
opponent: uniform     # red's policy
memory: infinite      # or the number of steps that an urn remembers
steps: 100
trials: 1000          # 0 gives the exact curves alone
seed: 1

# `polya policies` lists them all, with their options.
policies:
  - uniform
  - inner-central
  - layered-central
  - dense-central
  - gradient
  - horizon

# sweep: {{budget.black: [5N, 10N, 20N]}}
"""


@with_reading_options
def new(
    net: Annotated[str | None, typer.Argument(metavar="[NET]", help="A network file, or a data set's name.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Print a commented spec to start from."""
    import yaml

    network: Any = _GENERATED
    if net is not None:
        polya_cli.read_network(net, **reading)
        if net == "-":
            tell("This spec reads standard input, so pipe the network into `polya run` too.")
        kind = "file" if net == "-" or Path(net).exists() else "dataset"
        network = {kind: Path(net).as_posix(), **reading} if reading else Path(net).as_posix()
    # In ASCII, which no shell's redirection can garble.
    flow = yaml.safe_dump([network], default_flow_style=True, sort_keys=False, width=10**6).strip()[1:-1]
    print(_SPEC.format(network=flow), end="")
