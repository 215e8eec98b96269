"""One trial again, with every urn, draw and offer. Its draws follow from the seed, so nothing need be stored.

Replaying one trial of a result.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from polya_cli.errors import InputError, suggestion
from polya_cli.model.batch import EXPOSURE, INFECTED, Snapshot
from polya_cli.model.process import BLACK, RED
from polya_cli.network.network import Network
from polya_cli.policies.plugins import load_plugins
from polya_cli.results.folder import SPEC
from polya_cli.results.provenance import file_hashes, warn_of_changed_files
from polya_cli.results.result import Result
from polya_cli.results.storage import read_result
from polya_cli.runner.experiment import Progress, planner
from polya_cli.runner.inputs import replicate_of
from polya_cli.runner.planning import Stage
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.machine import available_cores
from polya_cli.simulation.tasks import Job, engine_for
from polya_cli.spec.load import load_spec
from polya_cli.spec.schema import Case, PolicySpec, Spec
from polya_cli.spec.yaml_reader import YamlReader
from polya_cli.utils.arrays import Floats, Mask
from polya_cli.utils.text import counted

MAX_ROWS = 50_000_000


class Replay(NamedTuple):
    rows: pd.DataFrame
    # The whole trial's row of `trials`.
    rates: dict[str, float]


def replay(job: Job, trial: int, only_step: int | None) -> Replay:
    network, process = job.network, job.process.of_trial(trial)
    steps = range(process.steps + 1) if only_step is None else range(only_step, only_step + 1)
    if (rows := len(steps) * network.nodes) > MAX_ROWS:
        raise InputError(f"The whole trace has {rows:,} rows, and the limit is {MAX_ROWS:,}. Ask for one step of it.")
    columns = {
        name: np.zeros((len(steps), network.nodes), int if name == "drew_red" else float)
        for name in ("red", "black", "exposure", "drew_red", "offer", "red_offer")
    }

    def keep(step: int, *values: Floats | Mask) -> None:
        for column, value in zip(columns.values(), values if step in steps else (), strict=False):
            column[step - steps.start] = value.ravel()

    def watch(now: Snapshot) -> None:
        keep(now.step, *now.urns, now.exposure, now.drew_red, now.offers[BLACK], now.offers[RED])

    red, black = map(network.pooling.super_urns, process.initial)
    keep(0, *process.initial, red / (red + black))
    batch = engine_for(job, trial)(range(trial, trial + 1), lambda: None, watch=watch)
    labels = pd.array(network.labels, dtype=str).take(np.tile(np.arange(network.nodes), len(steps)))
    index = {"step": np.repeat(steps, network.nodes), "node": labels}
    frame = pd.DataFrame(index | {name: column.ravel() for name, column in columns.items()})
    drawn = batch.curves[INFECTED, :, 0] / network.nodes
    expected = batch.curves[EXPOSURE, -2, 0] if process.steps > 1 else np.mean(red / (red + black))
    return Replay(frame, {"expected_rate": float(expected), "final_rate": drawn[-1], "mean_rate": drawn.mean()})


WhichCase = int | Mapping[str, Any] | None


class Traced(NamedTuple):
    rows: pd.DataFrame
    network: Network
    title: str


def trace(
    result: Result | Path | str,
    policy: str | None = None,
    trial: int = 0,
    *,
    step: int | None = None,
    case: WhichCase = None,
    plugins: Sequence[Path | str] = (),
) -> pd.DataFrame:
    """Replays one trial of a result, or of a result folder: a row for each step and node, with step 0 for the start.

    `policy` is a label. In a sweep, `case` is a number from 1, or the swept keys' values.
    """
    load_plugins(plugins)
    return traced(result, policy, trial, step, case, lambda doing, share: None).rows


def traced(
    source: Result | Path | str, policy: str | None, trial: int, step: int | None, which: WhichCase, progress: Progress
) -> Traced:
    result = source if isinstance(source, Result) else read_result(Path(source), needed=("curves", "summary"))
    spec = _spec(result)
    place = _place(spec, which)
    case, stored = spec.cases[place], result.manifest["cases"][place]
    choice = _choice(case, policy, stored)
    if not (stored["trials"] and case.experiment.trials):
        raise InputError("This result has exact curves alone, and no trials. Run it with trials of 1 or more.")
    _require_within("trial", trial, stored["trials"] - 1)
    _require_within("step", step or 0, case.experiment.steps)

    number, within = divmod(int(trial), case.experiment.trials)
    experiment = replicate_of(case.experiment, number)
    checkpoints = Checkpoints(result.folder and result.folder / ".polya" / "checkpoints", read_only=True)
    plans = planner(checkpoints, available_cores(), lambda words: progress(f"Planning {choice.label}: {words}", 0))
    network = plans.networks.open(experiment.network, experiment.seed)
    if number == 0 and network.digest != stored["network"]["hash"]:
        raise InputError(f"{network.origin.name} is not the network that it was in the run. Put that one back.")
    process = Stage(experiment, network, choice, plans).arm().process
    rows, rates = replay(Job(network, process, experiment.seed, result.manifest.get("engine", "numba")), within, step)
    if result.trials is not None:
        _require_same(rates, _rows_of(result.trials, case, choice.label).query("trial == @trial"))
    warn_of_changed_files(result.manifest, file_hashes(spec), "the run", "the trace")
    return Traced(rows, network, ", ".join(filter(None, [case.title, f"{choice.label}, trial {trial}"])))


def _spec(result: Result) -> Spec:
    if result.folder is not None:
        spec = load_spec(result.folder / SPEC)
    else:
        kept = {"network.file": result._kept_network} if result._kept_network else {}
        spec = load_spec(YamlReader(result.spec, "spec", extra_values=len(result.spec)).data, kept)
    values = [case["values"] for case in result.manifest["cases"]]
    if SPEC in result._changed and [case.values for case in spec.cases] != values:
        raise InputError(f"{spec.file} no longer has the cases that were run. Undo the edit, or run it again.")
    # A swept path follows its project when that moves, but the tables keep the one that was run.
    return replace(spec, cases=tuple(replace(case, values=one) for case, one in zip(spec.cases, values, strict=True)))


def _place(spec: Spec, which: WhichCase) -> int:
    if isinstance(which, Integral):
        places = [int(which) - 1] if 1 <= which <= len(spec.cases) else []
    else:
        wanted = which.items() if isinstance(which, Mapping) else ()
        places = [
            place
            for place, case in enumerate(spec.cases)
            if all(key in case.values and _is_same(case.values[key], value) for key, value in wanted)
        ]
    if len(places) == 1:
        return places[0]
    if not spec.swept:
        raise InputError("This result is no sweep, so it has no cases to choose from. Leave the case out.")
    listed = [f"{place + 1}: {spec.cases[place].title}" for place in places or range(len(spec.cases))]
    fault = f"{counted(len(places), 'case')} of this sweep could be meant" if places else "The sweep has no such case"
    more = ["…"] if len(listed) > 12 else []
    raise InputError("\n  ".join([f"{fault}. Choose a `case`, by its number or its values:", *listed[:12], *more]))


def _is_same(cell: Any, wanted: Any) -> bool:
    try:
        return str(cell) == str(wanted) or float(cell) == float(wanted)
    except (TypeError, ValueError):
        return False


def _choice(case: Case, label: str | None, stored: dict[str, Any]) -> PolicySpec:
    choices = {choice.label: choice for choice in case.experiment.policies}
    if label is None and len(choices) == 1:
        (label,) = choices
    if label is None:
        raise InputError(f"Say which policy to trace. Choose from: {', '.join(choices)}.")
    if label not in choices:
        raise InputError(f"This result has no policy labelled '{label}'. {suggestion(label, choices)}")
    if failure := stored["failure"] or stored.get("failed_policies", {}).get(label):
        raise InputError(f"'{label}' has no trials, since it failed: {failure}")
    return choices[label]


def _rows_of(table: pd.DataFrame, case: Case, label: str) -> pd.DataFrame:
    for column, value in (case.values | {"policy": label}).items():
        table = table[table[column] == value]
    return table


def _require_same(rates: dict[str, float], counted_as: pd.DataFrame) -> None:
    """A small change may leave every draw as it was, but not the expected rate."""
    for row in counted_as.to_dict("records"):
        for name, rate in rates.items():
            if not math.isclose(row[name], rate, abs_tol=1e-9):
                raise InputError(
                    f"Trial {row['trial']} of '{row['policy']}' does not come out as it was counted: its {name} was "
                    f"{row[name]:.9g}, and is now {rate:.9g}. Undo what has changed in the spec, a plug-in or "
                    "a file of amounts since the run, or run the experiment again."
                )


def _require_within(name: str, value: Any, last: int) -> None:
    if not isinstance(value, Integral) or not 0 <= int(value) <= last:
        raise InputError(f"There is no {name} {value}. Choose a whole number from 0 to {last:,}.")
