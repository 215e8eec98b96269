"""Prints the benchmarks as a Markdown table. Arguments name the groups to run; by default, all."""

import logging
import platform
import sys

from benchmarks import (
    centrality,
    commands,
    engine,
    fitting,
    formulas,
    limits,
    million,
    outputs,
    planning,
    reading,
    scaling,
    solvers,
    tuned,
    weights,
    workers,
)
from polya_cli.simulation.machine import available_cores

GROUPS = {
    "engine": engine.rows,
    "solvers": solvers.rows,
    "planning": planning.rows,
    "weights": weights.rows,
    "formulas": formulas.rows,
    "fitting": fitting.rows,
    "limits": limits.rows,
    "centrality": centrality.rows,
    "commands": commands.rows,
    "reading": reading.rows,
    "scaling": scaling.rows,
    "tuned": tuned.rows,
    "workers": workers.rows,
    "outputs": outputs.rows,
    "million": million.rows,
}

if unknown := set(sys.argv[1:]) - GROUPS.keys():
    sys.exit(f"There is no group {', '.join(unknown)}. Choose from: {', '.join(GROUPS)}.")
logging.getLogger("polya_cli").setLevel(logging.ERROR)
print(f"{platform.system()} on {platform.machine()}, {available_cores()} cores, Python {platform.python_version()}\n")
print("| What | Measured | Target | |\n|---|---|---|---|")
for group in sys.argv[1:] or GROUPS:
    for row in GROUPS[group]():
        verdict = "" if row.met is None else "met" if row.met else "**missed**"
        print(f"| {row.what} | {row.measured} | {row.target} | {verdict} |", flush=True)
