"""`polya run --dry-run`: what a run would need. It imports the runner, so it is loaded only when asked for."""

import math
import shutil

from polya_cli.cli.output import print_paragraph, print_table
from polya_cli.runner.estimates import estimate, recorded_bytes, require_recordable
from polya_cli.runner.planning import Planner
from polya_cli.runner.replicate import RunContext
from polya_cli.runner.setup import Setup
from polya_cli.simulation.executor import Engine, Resources
from polya_cli.simulation.machine import available_cores, machine_memory
from polya_cli.spec.schema import Experiment, Spec
from polya_cli.utils.text import counted, duration, size


def print_estimates(spec: Spec, engine: Engine, workers: int | None) -> None:
    """Print the time and the memory that each case of a spec would need."""
    context, workers = RunContext(Resources()), workers or available_cores()
    rows, fewest, most, recorded = [], 0.0, 0.0, 0
    for case in spec.cases:
        experiment = case.experiment
        network = context.open_network(experiment)
        context.announce(network)
        # Making a planner finds the faults that depend on the network. In a sweep they fail their own case alone.
        for choice in () if spec.swept else experiment.policies:
            Planner(Setup.real(experiment, network, context.store), choice)
        needs = estimate(experiment, network, engine, workers)
        fewest, most, recorded = (
            fewest + needs.fewest_seconds,
            most + needs.most_seconds,
            recorded + needs.recorded_rows,
        )
        require_recordable(experiment, needs.recorded_rows * len(spec.cases), shutil.disk_usage(".").free)
        rows.append(
            {
                "case": case.title or spec.name,
                "nodes": f"{network.nodes:,}",
                "policies": f"{len(experiment.policies):,}",
                "trials": _trials(experiment),
                "time": _span(needs.fewest_seconds, needs.most_seconds),
                "memory": size(needs.memory) + (" (too much)" if needs.memory > machine_memory() else ""),
            }
        )
    print_table(rows)
    time = f"{_span(fewest, most)} on {counted(workers, 'worker')}"
    unknown = " How long the planning will take cannot be told beforehand." if math.isinf(most) else ""
    disk = f" It records {counted(recorded, 'row')}, in about {size(recorded_bytes(recorded))}." if recorded else ""
    print_paragraph(f"{spec.name}: {counted(len(rows), 'case')}, {time}.{unknown}{disk} Nothing was run.")


def _trials(experiment: Experiment) -> str:
    replicates = f"{experiment.replicates:,} × " if experiment.replicates > 1 else ""
    return f"{'up to ' if experiment.precision else ''}{replicates}{experiment.trials:,}"


def _span(fewest: float, most: float) -> str:
    # Starting up and drawing take a few seconds of their own.
    least = duration(fewest + 0.5)
    return f"{least} or more" if math.isinf(most) else f"{least} to {duration(most + 5)}"
