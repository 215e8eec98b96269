"""Checks the keys of one experiment."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from polya_cli.basics.errors import suggestion
from polya_cli.model.process import COLOURS
from polya_cli.policies.situation import Problem
from polya_cli.spec.checks.conditions import check_changes, check_limits, check_sis
from polya_cli.spec.checks.fields import MAX_STEPS, Section, checked, one_of, whole, within
from polya_cli.spec.checks.network import check_network
from polya_cli.spec.checks.supplies import check_budget, check_choice, check_supply
from polya_cli.spec.document import Document
from polya_cli.spec.experiment import DEFAULT_STEPS, GIVEN_KEY, RECORDINGS, Choice, Experiment
from polya_cli.spec.plain import by_colour
from polya_cli.spec.yaml_reader import KeyPath

MAX_REPLICATES = 100_000
# Sums over trials are 64-bit integers, and this many cannot overflow them.
MAX_TRIALS = 8_000_000

# The study's settings.
DEFAULT_BUDGET = "10N"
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
    "schedule",
    "limits",
    "sis",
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


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [] if value is None else [value]


class _Scalars(Section):
    problem: Annotated[Problem, one_of("init", "curing")]
    memory: Annotated[Annotated[int, whole(1, MAX_STEPS)] | None, BeforeValidator(_unlimited)] = None
    steps: Annotated[int, whole(1, MAX_STEPS)] = DEFAULT_STEPS
    trials: Annotated[int, whole(0, MAX_TRIALS)] = 0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 1
    replicates: Annotated[int, whole(1, MAX_REPLICATES)] = 1
    precision: Annotated[float, within(1e-9, 1)] | None = None
    record: Annotated[tuple[Annotated[str, one_of(*RECORDINGS)], ...], BeforeValidator(_listed)] = ()


def check_experiment(document: Document) -> Experiment | None:
    data = document.data
    problem = str(data.get("problem")).strip().lower()
    scalars = checked(document, (), _Scalars, data, _STRUCTURED)
    network = check_network(document, data.get("network"))
    budget = _for_both(document, "budget", DEFAULT_BUDGET, check_budget)
    given = {
        "delta": _for_both(document, "delta", DEFAULT_GIVEN["delta"], partial(check_supply, problem="curing")),
        "initial": _for_both(document, "initial", DEFAULT_GIVEN["initial"], partial(check_supply, problem="init")),
    }
    opponent = check_choice(document, ("opponent",), data.get("opponent", "uniform"), problem)
    policies = _policies(document, _listed(data.get("policies")), problem)
    schedule = _for_both(document, "schedule", None, check_changes)
    limits, sis = check_limits(document, data.get("limits")), check_sis(document, data.get("sis"))
    for key in DEFAULT_GIVEN:
        if key in data and GIVEN_KEY.get(problem, key) != key:
            document.fault((key,), _MISPLACED[key])
    if not (scalars and network and budget and opponent and policies and (supplies := given[GIVEN_KEY[problem]])):
        return None
    settings: dict[str, Any] = dict(scalars) | {
        "trials": scalars.trials if "trials" in data else DEFAULT_TRIALS[problem],
        "record": tuple(name for name in RECORDINGS if name in scalars.record),
    }
    experiment = Experiment(
        network=network,
        budget=budget,
        given=supplies,
        opponent=opponent,
        policies=policies,
        schedule=schedule or ((), ()),
        limits=limits,
        sis=sis,
        **settings,
    )
    _check_trials(document, experiment)
    return experiment


def _check_trials(document: Document, experiment: Experiment) -> None:
    if (total := experiment.trials * experiment.replicates) > MAX_TRIALS:
        document.fault(
            ("replicates",),
            f"each has {experiment.trials:,} trials, which makes {total:,}, and the limit is {MAX_TRIALS:,}. "
            "Lower one of the two",
        )
    for key in ("precision", "record"):
        if getattr(experiment, key) and not experiment.trials:
            document.fault((key,), "this is about trials, and `trials` is 0. Remove this key, or raise `trials`")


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


def _policies(document: Document, entries: list[Any], problem: str) -> tuple[Choice, ...] | None:
    if not entries:
        document.fault(("policies",), "name at least one policy, as in [uniform, inner-central]")
    choices: dict[str, Choice] = {}
    for place, entry in enumerate(entries):
        choice = check_choice(document, ("policies", place), entry, problem)
        if choice and choices.setdefault(choice.label, choice) is not choice:
            document.fault(("policies", place), f"'{choice.label}' is listed twice. Remove one, or give it a label")
    return tuple(choices.values()) if len(choices) == len(entries) else None
