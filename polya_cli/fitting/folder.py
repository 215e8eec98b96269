"""The folder that a fit is saved in: fit.json, the page, and a spec that goes on from the last observation."""

import hashlib
import io
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from polya_cli.errors import InputError, PolyaError
from polya_cli.fitting.analysis import Analysis, memory_name
from polya_cli.utils.files import guard, write_atomically, write_rows
from polya_cli.utils.text import counted, listed, visible_json

SUMMARY, PAGE, SPEC = "fit.json", "fit.html", "spec.yaml"
# Copies of the inputs that have no file of their own.
_NETWORK, _OBSERVATIONS = "fit_network.json", "fit_observations.csv"
# The checksums of the files that fits wrote here. Only such a file is ever replaced.
_RECORD = ".polya-fit.json"


class FitInputs(NamedTuple):
    """A spec's `network` and `history`, with files as absolute paths. One that is None is copied into the folder.

    `red` is a sentence that says which observations count as red.
    """

    network: Mapping[str, Any] | None
    history: Mapping[str, Any] | None
    red: str


def check_folder(folder: Path, inputs: FitInputs) -> None:
    """Refuse a folder in which saving would replace a file that a fit did not write, or that was edited since."""
    names = [SUMMARY, PAGE, SPEC] + [_NETWORK] * (inputs.network is None) + [_OBSERVATIONS] * (inputs.history is None)
    try:
        if blocking := next((path for path in (folder, *folder.parents) if path.is_file()), None):
            raise InputError(f"{blocking} is a file. Name a folder to save the fit in.")
        record = _record(folder)
        present = [name for name in names if os.path.lexists(folder / name)]
        foreign = [
            name for name in present if not (folder / name).is_file() or _checksum(folder / name) != record.get(name)
        ]
    except OSError as error:
        raise InputError(f"{folder} cannot be used ({error.strerror}). Choose another folder.") from None
    if foreign:
        raise InputError(
            f"Saving the fit in {folder} would replace {listed(foreign)}, which you wrote or edited. "
            "Rename or move what you want to keep, or choose another folder."
        )


def _record(folder: Path) -> dict[str, str]:
    with suppress(FileNotFoundError, ValueError, TypeError):
        return dict(json.loads((folder / _RECORD).read_bytes()))
    return {}


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def save_folder(folder: Path, analysis: Analysis, inputs: FitInputs, summary: Mapping[str, Any]) -> None:
    """Write the folder. `summary` is the content of fit.json."""
    from polya_cli.fitting.page import fit_page
    from polya_cli.io.formats.node_link import kept_network_bytes

    files = {
        SUMMARY: (visible_json(json.dumps(summary, ensure_ascii=False, indent=2)) + "\n").encode(),
        PAGE: fit_page(analysis, folder.resolve().name, inputs.red, summary["notices"]).encode(),
        SPEC: _spec(analysis, inputs, folder.resolve()).encode(),
    }
    if inputs.network is None:
        files[_NETWORK] = kept_network_bytes(analysis.network)
    if inputs.history is None:
        files[_OBSERVATIONS] = _observations_csv(analysis)
    check_folder(folder, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        record = _record(folder)
        for name, content in files.items():
            write_atomically(folder / name, content)
            record[name] = _checksum(folder / name)
            write_atomically(folder / _RECORD, json.dumps(record).encode())
    except OSError as error:
        raise PolyaError(f"The fit could not be saved in {folder} ({error.strerror}). Choose another folder.") from None


def _observations_csv(analysis: Analysis) -> bytes:
    """Return the draws as a table with a column for each node. Its steps are numbered."""
    text = io.StringIO()
    write_rows(text.write, [["step", *map(guard, analysis.network.labels)]])
    values = analysis.observations.values
    formats = ["%d"] + ["%.17g"] * analysis.network.nodes
    np.savetxt(text, np.column_stack([np.arange(1, len(values) + 1), values]), formats, ",")
    return text.getvalue().encode()


_TEMPLATE = """\
# Written by `polya fit`. It goes on from the last observation.
#   polya run FILE                         compares ways to spend the budget
#   polya run FILE --set budget.black=0    gives the forecast, with no intervention
#   polya allocate --spec FILE --policy horizon --sites 10 --brief    lists where to spend it
# Paths are relative to this file.
name: {name}

# At every step, before the draw, black puts its budget of balls into the urns.
problem: injection

# The fitted model.{caution}
network:
{network}
initial: {initial}
delta: {delta}
memory: {memory}

# The observed steps, which the urns hold before step 1.
history:
{history}

# The observations do not tell what a ball costs or stands for: that is your assumption.
# In the model, one ball counts as much as one step in which the node was seen black (with no case).
# The budget below is only an example, for each step. Red spends nothing beyond what its draws add.
budget: {{red: 0, black: {budget}}}

# {horizon}
steps: {steps}

{importance}

trials: 1000
seed: 1
policies:
  - uniform       # It gives every node the same.
  - horizon       # It finds the best split that stays the same at every step.
  - all-degree    # It splits anew at each step, by degree times present risk.
"""


def _spec(analysis: Analysis, inputs: FitInputs, folder: Path) -> str:
    parameters, validation, network = analysis.estimate.parameters, analysis.validation, analysis.network
    steps = len(analysis.forecast.low)
    if validation is None:
        horizon = "The fit was not validated, so it is not known whether the forecast has skill this far ahead."
    elif validation.skilful_steps:
        horizon = f"The forecast beat a constant rate up to {counted(steps, 'step')} ahead, so plan no further."
    else:
        horizon = "On held-out steps the forecast did not beat a constant rate even one step ahead. Do not rely on it."
    skill = {"skilful_steps": validation.skilful_steps} if validation else {}
    unpinned = [name for name, interval in analysis.intervals.items() if not interval.is_bounded]
    columns = [name for name, values in network.attributes.items() if values.dtype.kind == "f"]
    column = min(columns, key=lambda name: not re.match("pop", name, re.IGNORECASE), default="population")
    advice = "remove the # below" if columns else "give the network a `node_table`, and remove the # below"

    def block(entry: Mapping[str, Any]) -> str:
        return "\n".join(f"  {key}: {_yaml(_portable(value, folder))}" for key, value in entry.items())

    return _TEMPLATE.format(
        name=_yaml(re.sub(r"[^\w.-]+", "_", folder.name).strip("._-")[:60] + "_plan"),
        caution=f" The data do not pin down {listed(unpinned)}." if unpinned else "",
        network=block({**(inputs.network or {"file": _NETWORK}), "self_weight": parameters.self_weight}),
        initial=_yaml({"red": parameters.initial_red, "black": parameters.initial_black}),
        delta=_yaml({"red": parameters.delta_red, "black": 1} if analysis.has_free_delta else 1),
        memory=memory_name(analysis.estimate.memory),
        history=block({**(inputs.history or {"file": _OBSERVATIONS}), **skill}),
        budget=max(1, round(network.nodes / 10)),
        horizon=horizon,
        steps=steps,
        importance=f"# Every node counts alike. To weigh them, {advice}.\n# importance: {_yaml({'column': column})}",
    )


def _yaml(value: Any) -> str:
    """Write a value on one line."""
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6).strip()[1:-1]


def _portable(value: Any, folder: Path) -> Any:
    """Write a path relative to the folder if it lies nearby, so that a project can be moved as a whole."""
    if not isinstance(value, Path):
        return value
    roots = (root for root in (folder.parent, Path.cwd().resolve()) if folder.is_relative_to(root))
    nearby = any(value.is_relative_to(root) for root in roots)
    return (Path(os.path.relpath(value, folder)) if nearby else value).as_posix()
