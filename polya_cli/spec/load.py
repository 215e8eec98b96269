"""Checks `assumes`: for each policy that has it, the experiment that the policy believes it is in.

From a file or a dict, and overrides, to a Spec. Everything is resolved here, once, before any work.
"""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from polya_cli.errors import suggestion
from polya_cli.spec.document import Document, files_named, plain_copy
from polya_cli.spec.fields import shown
from polya_cli.spec.overrides import Axis, assign, combinations, key_parts, read_axes, written_sweep
from polya_cli.spec.schema import KEPT_NETWORK, Case, Experiment, PolicySpec, Spec
from polya_cli.spec.sources import Networks
from polya_cli.spec.validate import check_experiment

# What a policy can be wrong about.
_ASSUMABLE: tuple[str, ...] = ("network", "opponent", "budget", "delta", "initial", "schedule", "memory", "steps")
_ASSUMABLE += ("importance", "cost", "history", "forget_initial")
_AFTER_READING = ("network.missing_ties", "network.self_weight")


def with_assumptions(
    document: Document, experiment: Experiment, check: Callable[[Document], Experiment | None]
) -> Experiment:
    assumed = {
        choice.place: believed
        for choice in experiment.choices
        if choice.assumes and (believed := _believed(document, experiment, choice, check))
    }
    return replace(experiment, assumed=assumed)


def _believed(
    document: Document, real: Experiment, choice: PolicySpec, check: Callable[[Document], Experiment | None]
) -> Experiment | None:
    place, faults = (*choice.place, "assumes"), len(document.faults)
    for key in choice.assumes:
        section = key_parts(key)[0]
        if section not in _ASSUMABLE:
            document.fault((*place, key), f"a policy cannot assume this. {suggestion(section, _ASSUMABLE)}")
        elif section == choice.place[0]:
            document.fault((*place, key), f"this policy is part of `{section}`, so it cannot assume another. Remove it")
    if choice.place[0] not in ("policies", "opponent", "initial", "delta"):
        what = "the caps" if choice.place[0] == "limits" else f"`{choice.place[0]}`"
        document.fault(place, f"a policy that sets {what} cannot plan blind. Remove this key")
    if len(document.faults) > faults:
        return None
    changed = document.within(place)
    if choice.place[0] == "policies":
        changed.data["policies"] = [_entry(changed.data["policies"], int(choice.place[1]))]
    for key, value in sorted(choice.assumes.items(), key=lambda item: item[0].count(".")):
        assign(changed, key, value, document.line_of((*place, key)))
    believed = check(changed)
    if believed is None or not believed.network.is_in_memory:
        return believed
    # The result keeps one copy of a network that has no file, so only what can be done to that copy may differ.
    if other := [key for key in choice.assumes if key_parts(key)[0] == "network" and key not in _AFTER_READING]:
        document.fault((*place, other[0]), "a network from Python or standard input is read once. Save it to a file")
    return replace(believed, network=replace(believed.network, origin=real.network.origin))


def _entry(policies: Any, place: int) -> Any:
    return policies[place] if isinstance(policies, list) else policies


log = logging.getLogger(__name__)

_FOLDER_NAME = re.compile(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]{0,119}")


def load_spec(
    source: Path | str | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    called: str = "spec",
    names: Mapping[str, str] | None = None,
    networks: Networks | None = None,
) -> Spec:
    """Messages call a spec that is not a file `called`, and the dotted keys in `names` by those names."""
    if isinstance(source, Mapping):
        document, default_name = Document(called, plain_copy(source), Path(), names=names or {}), "experiment"
    else:
        document, default_name = Document.read(Path(source)), Path(source).stem.lstrip(".").replace(":", "-")
    networks = networks or Networks()
    document.open_network = networks.whole
    for key, value in (overrides or {}).items():
        assign(document, key, value, line=None)
    document.follow_relative_to()
    name = _name(document, default_name)
    # An override says what a key is to be, so that key is no longer swept.
    axes = [axis for axis in read_axes(document) if axis.key not in (overrides or {})]
    _warn_if_swept_over(overrides or {}, axes)
    checked = [(values, _check(case)) for values, case in combinations(document, axes)]
    # The result keeps one copy of a network that has no file, so the cases must share it.
    if any(key_parts(axis.key)[0] == "network" for axis in axes) and any(
        experiment and experiment.network.is_in_memory for _, experiment in checked
    ):
        document.fault(("sweep",), "a network from standard input or from Python cannot be swept. Save it to a file")
    document.raise_faults()
    cases = tuple(Case(values, experiment) for values, experiment in checked if experiment)
    resolved = {"name": name} | _resolved(document, axes, cases)
    named = files_named(resolved, document.folders(()))
    if any(not Path(text).is_absolute() and text != KEPT_NETWORK for text in named):
        resolved["relative_to"] = str(document.folder.resolve())
    inputs = tuple(dict.fromkeys(path for text, path in named.items() if text != KEPT_NETWORK))
    return Spec(name, cases, resolved, None if isinstance(source, Mapping) else Path(source), inputs, networks)


def _warn_if_swept_over(overrides: Mapping[str, Any], axes: list[Axis]) -> None:
    for key, axis in product(overrides, axes):
        parts, swept = key_parts(key), key_parts(axis.key)
        if len(swept) <= len(parts) and all(one in (part, "*") for one, part in zip(swept, parts, strict=False)):
            log.warning(f"Setting {key} changes nothing: the sweep replaces it. Set {axis.key} instead.")


def _check(document: Document) -> Experiment | None:
    faults = len(document.faults)
    experiment = check_experiment(document)
    if experiment is None or len(document.faults) > faults:
        return None
    return with_assumptions(document, experiment, check_experiment)


def _name(document: Document, default: str) -> str:
    name = document.data.get("name", default)
    if type(name) not in (str, int) or not _FOLDER_NAME.fullmatch(str(name).strip()):
        document.fault(
            ("name",),
            f"expected one folder's name, but found {shown(name)}. Use no slash, colon or leading dot; "
            "--out chooses a place",
        )
    return str(name).strip()


def _resolved(document: Document, axes: list[Axis], cases: tuple[Case, ...]) -> dict[str, Any]:
    """A spec that gives the same curves. What the sweep changes stays as it was written."""
    written = [case.experiment.written() for case in cases]
    swept = {key_parts(axis.key)[0] for axis in axes}
    resolved = {}
    for key in dict.fromkeys(key for one in written for key in one):
        if key not in swept and all(other.get(key) == written[0].get(key) for other in written):
            resolved[key] = written[0][key]
        elif key in document.data:
            resolved[key] = document.data[key]
    if axes:
        resolved["sweep"] = written_sweep(axes)
    return resolved
