"""Checks one experiment's keys, and notes every fault rather than stopping at the first."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from polya_cli.basics.errors import InputError, suggestion
from polya_cli.files.input_paths import InputPath
from polya_cli.model.process import COLOURS
from polya_cli.policies.catalogue import find_policy
from polya_cli.policies.registry import Policy
from polya_cli.policies.situation import Problem
from polya_cli.spec import fields
from polya_cli.spec.document import Document, by_colour
from polya_cli.spec.experiment import (
    GIVEN_KEY,
    Amounts,
    AmountsFile,
    Budget,
    Choice,
    Experiment,
    Spending,
    Supply,
)
from polya_cli.spec.fields import Amount, Section, Text, checked, one_of, shown, whole
from polya_cli.spec.network_section import check_network
from polya_cli.spec.yaml_reader import KeyPath

MAX_STEPS = 10_000_000
# Sums over trials are 64-bit integers, and this many cannot overflow them.
MAX_TRIALS = 8_000_000

# The study's settings.
DEFAULT_BUDGET = "10N"
DEFAULT_STEPS = 100
DEFAULT_GIVEN = {"delta": 5, "initial": 10}
DEFAULT_TRIALS = {"init": 1000, "curing": 500}

_STRUCTURED = (
    "name",
    "network",
    "budget",
    "delta",
    "initial",
    "opponent",
    "policies",
    "sweep",
    "relative_to",
)
_MISPLACED = {
    "initial": "the init problem fills the urns from `budget`. To place red's balls, use "
    "`opponent: {policy: file, path: …}`; otherwise remove this key, or set `problem: curing`",
    "delta": "the curing problem makes its offers from `budget`, and a Δ of 5 is `budget: 5N`. "
    "Remove this key, or set `problem: init`",
}

T = TypeVar("T")


def _unlimited(value: Any) -> Any:
    return None if str(value).lower() in ("infinite", "infinity", "inf", "none") else value


class _Scalars(Section):
    problem: Annotated[Problem, one_of("init", "curing")]
    memory: Annotated[Annotated[int, whole(1, MAX_STEPS)] | None, BeforeValidator(_unlimited)] = None
    steps: Annotated[int, whole(1, MAX_STEPS)] = DEFAULT_STEPS
    trials: Annotated[int, whole(0, MAX_TRIALS)] = 0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 1


class _File(Section):
    file: InputPath
    encoding: Text | None = None
    header: bool | None = None


class _Listed(Section):
    nodes: dict[str, Amount]
    others: Amount = 0


class _Label(Section):
    label: Text | None = None


def check_experiment(document: Document) -> Experiment | None:
    data = document.data
    scalars = checked(document, (), _Scalars, data, _STRUCTURED)
    network = check_network(document, data.get("network"))
    budget = _for_both(document, "budget", DEFAULT_BUDGET, _budget)
    given = {key: _for_both(document, key, default, _supply) for key, default in DEFAULT_GIVEN.items()}
    opponent = _choice(document, ("opponent",), data.get("opponent", "uniform"))
    policies = _policies(document, data.get("policies"))
    problem = str(data.get("problem")).strip().lower()
    for key in DEFAULT_GIVEN:
        if key in data and GIVEN_KEY.get(problem, key) != key:
            document.fault((key,), _MISPLACED[key])
    if not (scalars and network and budget and opponent and policies and (supplies := given[GIVEN_KEY[problem]])):
        return None
    trials = scalars.trials if "trials" in data else DEFAULT_TRIALS[problem]
    return Experiment(
        network,
        scalars.problem,
        budget,
        supplies,
        opponent,
        scalars.memory,
        scalars.steps,
        trials,
        scalars.seed,
        policies,
    )


def _for_both(
    document: Document, key: str, default: Any, check: Callable[[Document, KeyPath, Any], T | None]
) -> tuple[T, T] | None:
    value = document.data.get(key, default)
    if not by_colour(value):
        red = black = check(document, (key,), value)
    else:
        for stray in value.keys() - set(COLOURS):
            document.fault((key, stray), f"unknown key. {suggestion(stray, COLOURS)}")
        red, black = (check(document, (key, colour), value.get(colour, default)) for colour in COLOURS)
    return None if red is None or black is None else (red, black)


def _attempt(document: Document, path: KeyPath, convert: Callable[[Any], T], value: Any) -> T | None:
    try:
        return convert(value)
    except ValueError as error:
        document.fault(path, str(error))
        return None


def _budget(document: Document, path: KeyPath, value: Any) -> Budget | None:
    return _attempt(document, path, fields.budget, value)


def _supply(document: Document, path: KeyPath, value: Any) -> Supply | None:
    if not isinstance(value, dict):
        amount = _attempt(document, path, fields.amount, value)
        return None if amount is None else Amounts({}, amount)
    if "policy" in value:
        choice = _choice(document, path, value, ("budget",))
        budget = _budget(document, (*path, "budget"), value.get("budget"))
        return Spending(choice, budget) if choice and budget else None
    if "nodes" in value:
        listed = checked(document, path, _Listed, value)
        return Amounts(listed.nodes, listed.others) if listed else None
    file = checked(document, path, _File, value)
    return AmountsFile(file.file, file.encoding, file.header) if file else None


def _choice(document: Document, path: KeyPath, value: Any, siblings: tuple[str, ...] = ()) -> Choice | None:
    entry = value if isinstance(value, dict) else {"policy": value}
    if not isinstance(entry.get("policy"), str):
        document.fault(path, f"expected a policy's name, or {{policy: name, …}}, but found {shown(value)}")
        return None
    try:
        policy = find_policy(entry["policy"])
    except InputError as error:
        document.fault(path, str(error))
        return None
    named = checked(document, path, _Label, {"label": entry.get("label")})
    options = checked(document, path, policy.options, entry, ("policy", "label", *siblings))
    if options:
        _check_options(document, path, policy, dict(options))
    return Choice(policy, dict(options), named.label or policy.name) if named and options else None


def _check_options(document: Document, path: KeyPath, policy: Policy, options: dict[str, Any]) -> None:
    with suppress(ValueError):  # A fault in `steps` is reported as such.
        steps = _Scalars(problem="init", steps=document.data.get("steps", DEFAULT_STEPS)).steps
        for option, why in policy.option_faults(options, steps).items():
            document.fault((*path, option), why)


def _policies(document: Document, value: Any) -> tuple[Choice, ...] | None:
    entries = value if isinstance(value, list) else [] if value is None else [value]
    if not entries:
        document.fault(("policies",), "name at least one policy, as in [uniform, inner-central]")
    choices: dict[str, Choice] = {}
    for place, entry in enumerate(entries):
        choice = _choice(document, ("policies", place), entry)
        if choice and choices.setdefault(choice.label, choice) is not choice:
            document.fault(("policies", place), f"'{choice.label}' is listed twice. Remove one, or give it a label")
    return tuple(choices.values()) if len(choices) == len(entries) else None
