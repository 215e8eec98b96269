"""Checks the values that say where balls go: a policy, or amounts in any of their forms.

Checks `schedule`, `limits` and `sis`.

Checks the `network` key of a spec.

Checks the keys of one experiment.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator

from polya_cli.errors import InputError, as_keys, suggestion
from polya_cli.io import datasets
from polya_cli.io.catalogue import FORMATS
from polya_cli.io.opening import check_read_already
from polya_cli.io.options import LARGEST_WEIGHT, ReadOptions
from polya_cli.io.paths import InputPath, existing_file
from polya_cli.model.process import COLOURS
from polya_cli.network.generators import GENERATORS, Generator
from polya_cli.network.network import Network
from polya_cli.policies.catalogue import find_policy
from polya_cli.simulation.scenario import Problem
from polya_cli.spec import fields
from polya_cli.spec.document import AMOUNT_FORMS, Document, Labelled, by_colour
from polya_cli.spec.fields import MAX_STEPS, Amount, Section, Text, attempt, checked, one_of, shown, whole, within
from polya_cli.spec.schema import (
    DEFAULT_STEPS,
    GIVEN_KEY,
    RECORDINGS,
    STANDARD_INPUT,
    Amounts,
    AmountsFile,
    AmountsSpec,
    Between,
    BudgetSpec,
    Column,
    Experiment,
    InOrder,
    LimitsSpec,
    NetworkSource,
    PolicySpec,
    ScheduleSpec,
    Sis,
)
from polya_cli.spec.yaml_reader import KeyPath


def _ends(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"expected the least and the most, as in [1, 20], but found {shown(value)}")
    low, high = map(fields.amount, value)
    if low > high:
        raise ValueError(f"the least comes first. Write [{high}, {low}]")
    return low, high


class _File(Section):
    file: InputPath
    encoding: Text | None = None
    header: bool | None = None


class _Named(Section):
    nodes: dict[str, Amount]
    others: Amount = 0


class _Column(Section):
    column: Text
    times: Amount = 1


class _Between(Section):
    between: Annotated[tuple[float, float], PlainValidator(_ends)]


class _Entry(Section):
    label: Text | None = None


def check_budget(document: Document, path: KeyPath, value: Any) -> BudgetSpec | None:
    return attempt(document, path, fields.budget, value)


def check_amounts(document: Document, path: KeyPath, value: Any, problem: Problem) -> AmountsSpec | None:
    """`problem` is the one that a policy would play here."""
    if isinstance(value, Labelled):
        return _series(document, path, value)
    if isinstance(value, list):
        return _in_order(document, path, value)
    if not isinstance(value, dict):
        amount = attempt(document, path, fields.amount, value)
        return None if amount is None else Amounts({}, amount)
    match next((form for form in AMOUNT_FORMS if form in value), None):
        case "policy":
            choice = check_policy(document, path, value, problem, ("budget",))
            budget = check_budget(document, (*path, "budget"), value.get("budget"))
            return dataclasses.replace(choice, budget=budget) if choice and budget else None
        case "file":
            file = checked(document, path, _File, value)
            return AmountsFile(file.file, file.encoding, file.header) if file else None
        case "nodes":
            named = checked(document, path, _Named, value)
            return Amounts(named.nodes, named.others) if named else None
        case "column":
            column = checked(document, path, _Column, value)
            return Column(column.column, column.times) if column else None
        case "between":
            drawn = checked(document, path, _Between, value)
            return Between(*drawn.between) if drawn else None
    return _by_label(document, path, value)


def _in_order(document: Document, path: KeyPath, values: list[Any]) -> InOrder | None:
    amounts = []
    for place, value in enumerate(values):
        if (amount := attempt(document, (*path, place), fields.amount, value)) is None:
            return None
        amounts.append(amount)
    return InOrder(tuple(amounts))


def _series(document: Document, path: KeyPath, values: Labelled) -> Amounts | None:
    if len(set(values.labels)) < len(values):
        document.fault(path, "the Series names a node twice. Add those rows up, or drop one")
        return None
    return _by_label(document, path, dict(zip(values.labels, values, strict=True)))


def _by_label(document: Document, path: KeyPath, values: dict[str, Any]) -> Amounts | None:
    if not any(type(value) in (int, float) for value in values.values()):
        key = next(iter(values), "")
        fault = "unknown key" if values else "no amounts are given"
        document.fault((*path, key) if values else path, f"{fault}. {suggestion(key, AMOUNT_FORMS)}")
        return None
    amounts = {}
    for label, value in values.items():
        if (amount := attempt(document, (*path, label), fields.amount, value)) is None:
            return None
        amounts[label] = amount
    return Amounts(amounts, 0)


def check_policy(
    document: Document, path: KeyPath, value: Any, problem: str, siblings: tuple[str, ...] = ()
) -> PolicySpec | None:
    entry = value if isinstance(value, dict) else {"policy": value}
    if not isinstance(entry.get("policy"), str):
        document.fault(path, f"expected a policy's name, or {{policy: name, …}}, but found {shown(value)}")
        return None
    try:
        policy = find_policy(entry["policy"])
    except InputError as error:
        document.fault(path, str(error))
        return None
    if problem in policy.refuses:
        document.fault(path, f"'{policy.name}' does not play the {problem} problem. {policy.refuses[problem]}")
    # A plug-in may have an option of its own by this name.
    blind = () if "assumes" in policy.options.model_fields else ("assumes",)
    named = checked(document, path, _Entry, {"label": entry.get("label")})
    options = checked(document, path, policy.options, entry, ("policy", "label", *blind, *siblings))
    if not (named and options):
        return None
    with suppress(ValueError):  # A fault in `steps` is reported as such.
        steps = fields.steps(document.data.get("steps", DEFAULT_STEPS))
        for option, why in policy.option_faults(dict(options), steps, problem).items():
            document.fault((*path, option), why)
    assumes = entry.get("assumes") if blind else None
    if assumes is not None and not isinstance(assumes, dict):
        example = "{network.missing_ties: 0.3}"
        document.fault((*path, "assumes"), f"expected keys and values, as in {example}, but found {shown(assumes)}")
        return None
    return PolicySpec(policy, dict(options), named.label or policy.name, assumes or {}, path)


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
    cap = None if value.get("cap") is None else check_amounts(document, ("limits", "cap"), value["cap"], "init")
    return LimitsSpec(limits.sites, cap, limits.whole) if limits and (limits.sites or cap or limits.whole) else None


def check_sis(document: Document, value: Any) -> Sis | None:
    if not _is_mapping(document, ("sis",), value, "two chances, as in {beta: 0.15, recovery: 0.2}"):
        return None
    sis = checked(document, ("sis",), _Sis, value)
    return Sis(sis.beta, sis.recovery) if sis else None


def _is_mapping(document: Document, path: KeyPath, value: Any, expected: str) -> bool:
    if value is not None and not isinstance(value, dict):
        document.fault(path, f"expected {expected}, but found {shown(value)}")
    return isinstance(value, dict)


_PATH = ("network",)
_KINDS = ("file", "dataset", "generator")
_DIRECTIONS: dict[str, bool | str] = {"true": True, "yes": True, "false": False, "no": False, "reverse": "reverse"}
# What is left to do once a graph from Python has become a Network.
_AFTER_READING = ("self_weight", "missing_ties", "node_table")


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if type(value) in (int, float) else value


def _direction(value: Any) -> bool | str:
    word = str(value).strip().lower()
    if word not in _DIRECTIONS:
        raise ValueError(f"expected true, false or reverse, but found {shown(value)}")
    return _DIRECTIONS[word]


def _missing_value(value: Any) -> str:
    if type(value) not in (str, int, float):
        raise ValueError(f"expected a value such as NA or -99, but found {shown(value)}. Put it in quotes")
    return str(value).strip()


def _number(highest: float) -> PlainValidator:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not 0 <= value <= highest:
            raise ValueError(f"expected a number from 0 to {highest:g}, but found {shown(value)}")
        return value

    return PlainValidator(check)


class _AnyNetwork(Section):
    largest_component: bool = False
    exact_centrality: bool = False
    weighted: bool | None = None
    directed: Annotated[Any, PlainValidator(_direction)] | None = None
    self_weight: Annotated[float, _number(LARGEST_WEIGHT)] | None = None
    missing_ties: Annotated[float, _number(1)] | None = None
    node_table: Any = None


class _Reading(_AnyNetwork):
    format: Annotated[str, one_of(*FORMATS)] | None = None
    columns: Annotated[tuple[Text, ...], BeforeValidator(_listed)] | None = None
    header: bool | None = None
    sheet: Text | None = None
    variable: Text | None = None
    encoding: Text | None = None
    min_weight: Annotated[float, Field(allow_inf_nan=False)] | None = None
    two_mode: bool | None = None
    missing: Annotated[tuple[Annotated[str, PlainValidator(_missing_value)], ...], BeforeValidator(_listed)] | None = (
        None
    )
    relation: Text | None = None
    fill_down: bool | None = None


class _Dataset(_Reading):
    stand_in: dict[str, Any] | None = None
    use_stand_in: bool = False


def check_network(document: Document, value: Any) -> NetworkSource | None:
    if value is None or isinstance(value, list | int | float):
        document.fault(_PATH, f"expected a file, a data set or a generator, but found {shown(value)}")
        return None
    if not isinstance(value, dict):
        is_dataset = isinstance(value, str) and value in datasets.DATASETS and not (document.folder / value).is_file()
        value = {"dataset" if is_dataset else "file": value}
    kinds = [kind for kind in _KINDS if kind in value]
    if len(kinds) != 1:
        for key in value.keys() - _Dataset.model_fields.keys() if not kinds else ():
            document.fault((*_PATH, key), f"unknown key. {suggestion(key, _KINDS)}")
        document.fault(_PATH, "give exactly one of file, dataset and generator")
        return None

    settings = _settings(document, kinds[0], value)
    given: dict[str, Any] = {
        field.name: getattr(settings, field.name, None) for field in dataclasses.fields(ReadOptions)
    }
    given["node_table"] = _node_table(document, given["node_table"])
    reading = ReadOptions(**given)
    origin: Path | str | Generator | Network | None
    if kinds == ["generator"]:
        origin = _generator(document, _PATH, value, tuple(_AnyNetwork.model_fields))
    elif kinds == ["dataset"]:
        origin = _dataset(document, value, getattr(settings, "use_stand_in", False))
    else:
        origin = _file(document, value["file"], reading)
    if origin is None or settings is None:
        return None
    if isinstance(origin, Network) and origin is not value["file"]:
        reading = ReadOptions(**{name: given[name] for name in _AFTER_READING})
    return NetworkSource(origin, value.get("dataset"), reading, settings.largest_component, settings.exact_centrality)


def _settings(document: Document, kind: str, value: dict[str, Any]) -> _AnyNetwork | None:
    if kind == "generator":
        shared = {key: value[key] for key in _AnyNetwork.model_fields if key in value}
        return checked(document, _PATH, _AnyNetwork, shared)
    return checked(document, _PATH, _Dataset if kind == "dataset" else _Reading, value, (kind,))


def _node_table(document: Document, value: Any) -> Path | str | None:
    """What is no file may be a sheet or an archive's member, which only reading can tell."""
    if value is None:
        return None
    if type(value) not in (str, int) and not isinstance(value, Path):
        document.fault((*_PATH, "node_table"), f"expected a file or a sheet's name, but found {shown(value)}")
        return None
    try:
        return existing_file(value, document.folders((*_PATH, "node_table")))
    except ValueError:
        return str(value)


def _file(document: Document, value: Any, reading: ReadOptions) -> Path | str | Network | None:
    try:
        if isinstance(value, Network):
            check_read_already(value, reading)
            return value
        if value is not None and not isinstance(value, str | int | float | list | dict):
            from polya_cli.io.opening import from_object

            return from_object(value, reading, as_keys)
        return value if value == STANDARD_INPUT else existing_file(value, document.folders((*_PATH, "file")))
    except ValueError as error:
        document.fault(_PATH, str(error))
        return None


def _dataset(document: Document, value: dict[str, Any], use_stand_in: bool) -> Path | Generator | None:
    name, described = str(value["dataset"]), value.get("stand_in")
    stand_in = _generator(document, (*_PATH, "stand_in"), described) if isinstance(described, dict) else None
    try:
        found = datasets.find(name)
        if use_stand_in and described is None:
            raise InputError("use_stand_in is set, but there is no stand_in. Add one")
        if found is None and described is None:
            raise datasets.absent(name)
    except InputError as error:
        document.fault((*_PATH, "dataset"), str(error))
        return None
    return stand_in if use_stand_in or found is None else found


def _generator(
    document: Document, path: KeyPath, value: dict[str, Any], siblings: tuple[str, ...] = ()
) -> Generator | None:
    name = str(value.get("generator")).lower().replace("_", "-")
    if name not in GENERATORS:
        found = shown(value.get("generator"))
        document.fault((*path, "generator"), f"expected a generator, but found {found}. {suggestion(name, GENERATORS)}")
        return None
    whole = {key: int(item) if isinstance(item, float) and item.is_integer() else item for key, item in value.items()}
    return checked(document, path, GENERATORS[name], whole, ("generator", *siblings))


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


def _keys_listed(value: Any) -> Any:
    return value if isinstance(value, list) else [] if value is None else [value]


class _Scalars(Section):
    problem: Annotated[Problem, one_of("init", "curing")]
    memory: Annotated[Annotated[int, whole(1, MAX_STEPS)] | None, BeforeValidator(_unlimited)] = None
    steps: Annotated[int, whole(1, MAX_STEPS)] = DEFAULT_STEPS
    trials: Annotated[int, whole(0, MAX_TRIALS)] = 0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 1
    replicates: Annotated[int, whole(1, MAX_REPLICATES)] = 1
    precision: Annotated[float, within(1e-9, 1)] | None = None
    record: Annotated[tuple[Annotated[str, one_of(*RECORDINGS)], ...], BeforeValidator(_keys_listed)] = ()


def check_experiment(document: Document) -> Experiment | None:
    data = document.data
    problem = str(data.get("problem")).strip().lower()
    scalars = checked(document, (), _Scalars, data, _STRUCTURED)
    network = check_network(document, data.get("network"))
    budget = _for_both(document, "budget", DEFAULT_BUDGET, check_budget)
    amounts = {
        stage: _for_both(document, key, DEFAULT_GIVEN[key], partial(check_amounts, problem=stage))
        for stage, key in GIVEN_KEY.items()
    }
    given = {stage: pair for stage, pair in amounts.items() if pair and stage != problem}
    opponent = check_policy(document, ("opponent",), data.get("opponent", "uniform"), problem)
    policies = _policies(document, _keys_listed(data.get("policies")), problem)
    schedule = _for_both(document, "schedule", None, check_schedule)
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


def _policies(document: Document, entries: list[Any], problem: str) -> tuple[PolicySpec, ...] | None:
    if not entries:
        document.fault(("policies",), "name at least one policy, as in [uniform, inner-central]")
    choices: dict[str, PolicySpec] = {}
    for place, entry in enumerate(entries):
        choice = check_policy(document, ("policies", place), entry, problem)
        if choice and choices.setdefault(choice.label, choice) is not choice:
            document.fault(("policies", place), f"'{choice.label}' is listed twice. Remove one, or give it a label")
    return tuple(choices.values()) if len(choices) == len(entries) else None
