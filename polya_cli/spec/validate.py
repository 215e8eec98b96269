"""Checks the keys of one experiment, and how they go together."""

import re
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from polya_cli.errors import InputError, suggestion
from polya_cli.formula.parser import Formula
from polya_cli.io.paths import InputPath
from polya_cli.model.process import COLOURS
from polya_cli.simulation.scenario import PROBLEMS, Problem
from polya_cli.spec import fields
from polya_cli.spec.document import Document, by_colour
from polya_cli.spec.fields import MAX_STEPS, Section, Text, attempt, checked, one_of, shown, whole, within
from polya_cli.spec.schema import (
    DEFAULT_STEPS,
    GIVEN_KEY,
    RECORDINGS,
    AmountsSpec,
    Experiment,
    HistorySpec,
    LimitsSpec,
    NetworkSource,
    PolicySpec,
    ScheduleSpec,
    Sis,
)
from polya_cli.spec.validate_amounts import check_amounts, check_budget, check_formula, check_policy
from polya_cli.spec.validate_network import check_network
from polya_cli.spec.yaml_reader import KeyPath

MAX_REPLICATES = 100_000
# Sums over trials are 64-bit integers, and this many cannot overflow them.
MAX_TRIALS = 8_000_000

# The study's settings.
DEFAULT_BUDGET = "10N"
DEFAULT_GIVEN = {"delta": 5, "initial": 10}
DEFAULT_TRIALS = {"init": 1000, "curing": 500, "injection": 500}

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
    "importance",
    "cost",
    "history",
    "groups",
    "measures",
)
# The columns and the figures of a result, which a measure's must not replace.
RESERVED_NAMES = frozenset(
    [
        "policy",
        "step",
        "trial",
        "replicate",
        "node",
        "group",
        "name",
        "rank",
        "targets",
        "gap",
        "converged",
        "approximate",
        "trials",
        "infection_rate",
        "exposure",
        "susceptibility",
        "wasted",
        "spent",
        "exact_rate",
        "expected_rate",
        "mean_field_rate",
        "sis_rate",
        "final_rate",
        "mean_rate",
        "diff_to_best",
        "exact_final_rate",
        "expected_diff",
        "exact_diff",
        "adjusted_rate",
        "adjusted_diff",
        "lower_bound",
        "rounding_cost",
        "ball_worth",
        "rate",
        "margin",
        "above",
        "above_margin",
        "allocation",
        "spending",
        "outcomes",
        "sweep",
        "groups",
        "group_curves",
    ]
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
    problem: Annotated[Problem, one_of(*PROBLEMS)]
    memory: Annotated[Annotated[int, whole(1, MAX_STEPS)] | None, BeforeValidator(_unlimited)] = None
    steps: Annotated[int, whole(1, MAX_STEPS)] = DEFAULT_STEPS
    trials: Annotated[int, whole(0, MAX_TRIALS)] = 0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 1
    replicates: Annotated[int, whole(1, MAX_REPLICATES)] = 1
    precision: Annotated[float, within(1e-9, 1)] | None = None
    record: Annotated[tuple[Annotated[str, one_of(*RECORDINGS)], ...], BeforeValidator(_listed)] = ()
    forget_initial: bool = False
    control_variate: bool = False


def check_experiment(document: Document) -> Experiment | None:
    data = document.data
    problem = str(data.get("problem")).strip().lower()
    network = check_network(document, data.get("network"))
    if (windows := _windows(document, network)) and "steps" not in data:
        # Set in the document, so that a policy which assumes another network still plans for as many steps.
        data["steps"] = windows
    scalars = checked(document, (), _Scalars, data, _STRUCTURED)
    budget = _for_both(document, "budget", DEFAULT_BUDGET, check_budget)
    amounts = {
        stage: _for_both(document, key, DEFAULT_GIVEN[key], partial(check_amounts, problem=stage))
        for stage, key in GIVEN_KEY.items()
    }
    given = {stage: pair for stage, pair in amounts.items() if pair and stage != problem}
    opponent = check_policy(document, ("opponent",), data.get("opponent", "uniform"), problem)
    policies = _policies(document, _listed(data.get("policies")), problem)
    schedule, repeat = _schedules(document)
    extras: dict[str, Any] = {key: _fixed_amounts(document, (key,), data.get(key)) for key in ("importance", "cost")}
    history, measures = _history(document, data.get("history")), _measures(document, data.get("measures"))
    groups = _groups(document, data.get("groups"))
    limits, sis = check_limits(document, data.get("limits")), check_sis(document, data.get("sis"))
    for stage, key in GIVEN_KEY.items():
        if key in data and stage == problem:
            document.fault((key,), _MISPLACED[key])
    if not (scalars and network and budget and opponent and policies and given.keys() == GIVEN_KEY.keys() - {problem}):
        return None
    settings: dict[str, Any] = dict(scalars) | {
        "trials": scalars.trials if "trials" in data else DEFAULT_TRIALS[problem],
        "record": tuple(name for name in RECORDINGS if name in scalars.record),
    }
    experiment = Experiment(
        network=network,
        budget=budget,
        given=given,
        opponent=opponent,
        policies=policies,
        schedule=schedule or ((), ()),
        limits=limits,
        sis=sis,
        repeat=repeat,
        history=history,
        groups=groups,
        measures=measures,
        **extras,
        **settings,
    )
    _check_trials(document, experiment)
    _check_combinations(document, experiment, bool(windows))
    return experiment


def _windows(document: Document, network: NetworkSource | None) -> int | None:
    """Return the number of steps in a network that changes, or None for one that does not."""
    if not (network and network.may_change and document.open_network):
        return None
    try:
        return document.open_network(network).windows
    except InputError as error:
        document.fault(("network",), str(error))
        return None


def _check_combinations(document: Document, experiment: Experiment, changes: bool) -> None:
    """Refuse by name the keys that do not work together."""
    if experiment.forget_initial and not experiment.memory:
        document.fault(("forget_initial",), "nothing is forgotten without `memory`. Set that, or remove this key")
    if experiment.history and experiment.problem == "init":
        why = "the urns are already filled by what was observed, so `problem: init` has nothing to choose"
        document.fault(("history",), f"{why}. Use `problem: injection` or `problem: curing`")
    if experiment.history and changes:
        why = "observed steps cannot be matched to the windows of a network that changes"
        document.fault(("history",), f"{why}. Remove this key, or `network.window`")
    used = {key for key in ("history", "forget_initial", "cost", "importance") if getattr(experiment, key)}
    for choice in experiment.choices:
        for key in sorted(
            (used | ({"network.window"} if changes else set())) & getattr(choice.policy, "unsupported", {}).keys()
        ):
            what = "on a network that changes (`window` or `sequence`)" if key == "network.window" else f"with `{key}`"
            document.fault(
                choice.place,
                f"'{choice.policy.name}' does not work {what}. {getattr(choice.policy, 'unsupported', {})[key]}",
            )


def _check_trials(document: Document, experiment: Experiment) -> None:
    if (total := experiment.trials * experiment.replicates) > MAX_TRIALS:
        document.fault(
            ("replicates",),
            f"each has {experiment.trials:,} trials, which makes {total:,}, and the limit is {MAX_TRIALS:,}. "
            "Lower one of the two",
        )
    for key in ("precision", "record", "measures"):
        if getattr(experiment, key) and not experiment.trials:
            document.fault((key,), "this is about trials, and `trials` is 0. Remove this key, or raise `trials`")


def _for_both(
    document: Document, key: str, default: Any, check: Callable[[Document, KeyPath, Any], T | None]
) -> tuple[T, T] | None:
    return _by_colour(document, (key,), document.data.get(key, default), default, check)


def _by_colour(
    document: Document, path: KeyPath, value: Any, default: Any, check: Callable[[Document, KeyPath, Any], T | None]
) -> tuple[T, T] | None:
    """Check one setting for both colours, or a mapping of one for each."""
    if not by_colour(value):
        red = black = check(document, path, value)
    else:
        for stray in value.keys() - set(COLOURS):
            document.fault((*path, stray), f"unknown key. {suggestion(stray, COLOURS)}")
        red, black = (check(document, (*path, colour), value.get(colour, default)) for colour in COLOURS)
    return None if red is None or black is None else (red, black)


def _policies(document: Document, entries: list[Any], problem: str) -> tuple[PolicySpec, ...] | None:
    if not entries:
        document.fault(("policies",), "name at least one policy, as in [uniform, inner-central]")
    choices: dict[str, PolicySpec] = {}
    for place, entry in enumerate(entries):
        choice = check_policy(document, ("policies", place), entry, problem)
        if choice and choices.setdefault(choice.label, choice) is not choice:
            document.fault(("policies", place), f"'{choice.label}' is listed twice. Remove one, or give it a label")
    return tuple(choices.values()) if len(choices) == len(entries) else None


# With the limits on amounts, these keep every offer's cube from overflowing or vanishing.
SMALLEST_EFFORT, LARGEST_EFFORT = 1e-9, 1e9


class _Limits(Section):
    sites: Annotated[int, whole(1, 2**31 - 1)] | None = None
    whole: bool = False


class _Sis(Section):
    beta: Annotated[float, within(0, 1)]
    recovery: Annotated[float, within(0, 1)]


def check_schedule(document: Document, path: KeyPath, value: Any) -> ScheduleSpec | None:
    """One colour's schedule."""
    if not _is_mapping(document, path, value, "steps and what to multiply by from each on, as in {1: 0, 20: 1}"):
        return ()
    changes: dict[int, float] = {}
    for key, factor in value.items():
        step = attempt(document, (*path, key), _step, key)
        effort = attempt(document, (*path, key), _effort, factor)
        if step in changes:
            document.fault((*path, key), f"step {step} is given twice. Keep one")
        if step is not None and effort is not None:
            changes[step] = effort
    return tuple(sorted(changes.items()))


def _step(key: str) -> int:
    try:
        return fields.steps(key)
    except ValueError:
        raise ValueError(
            f"expected a step, from 1 up, but found {shown(key)}. Write it as in {{black: {{1: 0, 20: 1}}}}"
        ) from None


def _effort(value: Any) -> float:
    value = fields.numeric(value)
    if type(value) not in (int, float) or (value and not SMALLEST_EFFORT <= value <= LARGEST_EFFORT):
        raise ValueError(
            f"expected what to multiply by: 0, or from {SMALLEST_EFFORT:g} to {LARGEST_EFFORT:g}. Found {shown(value)}"
        )
    return value


def check_limits(document: Document, value: Any) -> LimitsSpec | None:
    if not _is_mapping(document, ("limits",), value, "any of sites, cap and whole, as in {sites: 20, cap: 200}"):
        return None
    limits = checked(document, ("limits",), _Limits, value, ("cap",))
    cap = _fixed_amounts(document, ("limits", "cap"), value.get("cap"))
    return LimitsSpec(limits.sites, cap, limits.whole) if limits and (limits.sites or cap or limits.whole) else None


def check_sis(document: Document, value: Any) -> Sis | None:
    if not _is_mapping(document, ("sis",), value, "two chances, as in {beta: 0.15, recovery: 0.2}"):
        return None
    sis = checked(document, ("sis",), _Sis, value, ("start",))
    start = _fixed_amounts(document, ("sis", "start"), value.get("start"))
    return Sis(sis.beta, sis.recovery, start) if sis else None


def _is_mapping(document: Document, path: KeyPath, value: Any, expected: str) -> bool:
    if value is not None and not isinstance(value, dict):
        document.fault(path, f"expected {expected}, but found {shown(value)}")
    return isinstance(value, dict)


def _schedules(document: Document) -> tuple[tuple[ScheduleSpec, ScheduleSpec] | None, int | None]:
    """Check both colours' schedules, and the number of steps after which they start again."""
    value, repeat, path = document.data.get("schedule"), None, ("schedule", "repeat")
    if isinstance(value, dict) and "repeat" in value:
        repeat = None if value["repeat"] is None else attempt(document, path, fields.steps, value["repeat"])
        value = {key: item for key, item in value.items() if key != "repeat"}
    schedules = _by_colour(document, ("schedule",), value, None, check_schedule)
    if repeat and schedules and (last := max((step for one in schedules for step, _ in one), default=0)) > repeat:
        document.fault(
            path, f"the schedule starts again after step {repeat}, so it never reaches step {last}. Raise this"
        )
    return schedules, repeat


def _fixed_amounts(document: Document, path: KeyPath, value: Any) -> AmountsSpec | None:
    """Check optional amounts that stay the same all through a run."""
    return None if value is None else check_amounts(document, path, value, "init")


class _History(Section):
    file: InputPath
    threshold: Annotated[float, within(1e-300, 1e300)] | None = None
    per: Text | None = None
    cumulative: bool = False


def _history(document: Document, value: Any) -> HistorySpec | None:
    value = {"file": value} if isinstance(value, str) else value
    if not _is_mapping(document, ("history",), value, "a table of observations, as in {file: cases.csv, threshold: 1}"):
        return None
    history, delta = checked(document, ("history",), _History, value, ("delta",)), value.get("delta")
    delta = None if delta is None else _by_colour(document, ("history", "delta"), delta, 1, _fixed_amounts)
    return HistorySpec(history.file, history.threshold, history.per, history.cumulative, delta) if history else None


class _Groups(Section):
    column: Text


def _groups(document: Document, value: Any) -> str | None:
    value = {"column": value} if isinstance(value, str) else value
    if not _is_mapping(document, ("groups",), value, "a column of the nodes, as in {column: region}"):
        return None
    groups = checked(document, ("groups",), _Groups, value)
    return groups.column if groups else None


def _measures(document: Document, value: Any) -> dict[str, Formula]:
    if not _is_mapping(document, ("measures",), value, "names and formulas, as in {at_risk: sum(exposure > 0.6)}"):
        return {}
    measures: dict[str, Formula] = {}
    for name, text in value.items():
        path = ("measures", name)
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,63}", name):
            document.fault(path, "a measure's name is its column and its figure's file. Use letters, digits, _ and -")
        elif name.lower() in {*RESERVED_NAMES, *document.data, *map(str.lower, measures)} or name.endswith("_se"):
            document.fault(path, "the results already use this name, or would for a standard error. Choose another")
        elif formula := check_formula(document, path, text, "measure"):
            measures[name] = formula
        else:
            break  # If YAML has split the formula at a comma, the next keys are only its pieces.
    return measures
