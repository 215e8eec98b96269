"""Checks `assumes`: for each policy that has it, the experiment that the policy believes it is in."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from polya_cli.basics.errors import suggestion
from polya_cli.spec.document import Document
from polya_cli.spec.experiment import Choice, Experiment
from polya_cli.spec.overrides import assign, key_parts

# What a policy can be wrong about.
_ASSUMABLE = ("network", "opponent", "budget", "delta", "initial", "schedule", "memory", "steps")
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
    document: Document, real: Experiment, choice: Choice, check: Callable[[Document], Experiment | None]
) -> Experiment | None:
    place, faults = (*choice.place, "assumes"), len(document.faults)
    for key in choice.assumes:
        section = key_parts(key)[0]
        if section not in _ASSUMABLE:
            document.fault((*place, key), f"a policy cannot assume this. {suggestion(section, _ASSUMABLE)}")
        elif section == choice.place[0]:
            document.fault((*place, key), f"this policy is part of `{section}`, so it cannot assume another. Remove it")
    if choice.place[0] == "limits":
        document.fault(place, "a policy that sets the caps cannot plan blind. Remove this key")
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
