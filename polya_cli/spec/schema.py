"""The forms in which a spec gives an amount for each node outright.

Where an experiment's network comes from, and how it is read.

A checked experiment. `written()` gives each part back as a spec would write it, with nothing left to default.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polya_cli.formula.parser import Formula
from polya_cli.io.options import ReadOptions
from polya_cli.model.process import BLACK, RED
from polya_cli.network.generators import Generator
from polya_cli.network.network import Network
from polya_cli.policies.base import Policy
from polya_cli.simulation.scenario import PROBLEMS, Problem
from polya_cli.spec.document import spec_text, without_none
from polya_cli.spec.yaml_reader import KeyPath
from polya_cli.utils.arrays import Floats


@dataclass(frozen=True)
class Amounts:
    """An amount for each named node, and one for all the others."""

    nodes: dict[str, float]
    others: float

    def written(self) -> float | dict[str, Any]:
        return {"nodes": self.nodes, "others": self.others} if self.nodes else self.others


@dataclass(frozen=True)
class AmountsFile:
    file: Path
    encoding: str | None
    header: bool | None

    def written(self) -> dict[str, Any]:
        return without_none(asdict(self)) | {"file": str(self.file)}


@dataclass(frozen=True)
class InOrder:
    """One amount for each node, in the order of the network's labels."""

    amounts: tuple[float, ...]

    def written(self) -> list[float]:
        return list(self.amounts)


@dataclass(frozen=True)
class Column:
    """An attribute of the nodes, scaled."""

    column: str
    times: float

    def written(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Between:
    """Drawn evenly, for each node."""

    low: float
    high: float
    # By default the experiment's, so that each replicate draws anew.
    seed: int | None = None

    def written(self) -> dict[str, Any]:
        return without_none({"between": [self.low, self.high], "seed": self.seed})


@dataclass(frozen=True)
class FormulaAmounts:
    """Worked out for each node by a formula, whose `random()` follows from `seed` or else the experiment's."""

    formula: Formula
    constants: dict[str, Any]
    seed: int | None = None

    def written(self) -> dict[str, Any]:
        return without_none({"formula": self.formula.text, "with": self.constants or None, "seed": self.seed})


GivenAmounts = Amounts | AmountsFile | InOrder | Column | Between | FormulaAmounts

# A network that has no file of its own is kept in the result folder, under this name.
KEPT_NETWORK = "kept_network.json"
STANDARD_INPUT = "-"


@dataclass(frozen=True)
class NetworkSource:
    # A tuple is a sequence of networks, one for each step.
    origin: Path | str | Generator | Network | tuple[Path | Network, ...]
    # If set, `origin` is this data set's file, or the generator that stands in for it.
    dataset: str | None
    reading: ReadOptions
    largest_component: bool
    exact_centrality: bool

    @property
    def is_in_memory(self) -> bool:
        origins = self.origin if isinstance(self.origin, tuple) else (self.origin,)
        return any(isinstance(one, Network) or one == STANDARD_INPUT for one in origins)

    @property
    def may_change(self) -> bool:
        """Whether the network may differ from step to step. Only opening it tells how many steps it has."""
        if isinstance(self.origin, Network):
            return self.origin.windows is not None
        is_kept = isinstance(self.origin, Path) and self.has_no_file
        return is_kept or isinstance(self.origin, tuple) or getattr(self.reading, "window", None) is not None

    @property
    def has_no_file(self) -> bool:
        return self.origin.name == KEPT_NETWORK if isinstance(self.origin, Path) else self.is_in_memory

    def written(self) -> dict[str, Any]:
        reading = {
            key: list(value) if isinstance(value, tuple) else str(value) if isinstance(value, Path) else value
            for key, value in without_none(asdict(self.reading)).items()
        }
        switches = {"largest_component": self.largest_component, "exact_centrality": self.exact_centrality}
        if self.has_no_file:
            # The kept copy says all else of itself.
            return {"file": KEPT_NETWORK} | without_none({"missing_ties": self.reading.missing_ties}) | switches
        if isinstance(self.origin, tuple):
            return {"sequence": list(map(str, self.origin))} | reading | switches
        if isinstance(self.origin, Generator):
            generator = {"generator": self.origin.name} | without_none(self.origin.model_dump(mode="json"))
            stand_in = {"dataset": self.dataset, "stand_in": generator, "use_stand_in": True}
            return (stand_in if self.dataset else generator) | reading | switches
        return ({"dataset": self.dataset} if self.dataset else {"file": str(self.origin)}) | reading | switches


DEFAULT_STEPS = 100
RECORDINGS = ("trial_curves", "node_curves")


@dataclass(frozen=True)
class BudgetSpec:
    amount: float
    per_node: bool

    def total(self, nodes: int) -> float:
        return float(self.amount * nodes if self.per_node else self.amount)

    def written(self) -> str | float:
        return f"{self.amount}N" if self.per_node else self.amount


@dataclass(frozen=True)
class PolicySpec:
    """A policy as a spec names it, with its options filled in."""

    policy: Policy
    options: dict[str, Any]
    label: str = field(compare=False)
    # The overrides under which it plans.
    assumes: dict[str, Any] = field(default_factory=dict)
    # Where the spec gives it.
    place: KeyPath = field(default=(), compare=False)
    # For a policy that stands in place of amounts. The compared policies and the opponent spend `Experiment.budget`.
    budget: BudgetSpec | None = None

    def written(self) -> dict[str, Any]:
        options = self.policy.options.model_construct(**self.options).model_dump(mode="json", by_alias=True)
        extras = {"assumes": self.assumes or None, "budget": self.budget and self.budget.written()}
        return {"policy": self.policy.name, "label": self.label, **options} | without_none(extras)


# How one colour's initial balls, or its offers, come about.
AmountsSpec = GivenAmounts | PolicySpec
# A set of amounts that the process needs: the problem that would choose it, and the colour.
Slot = tuple[Problem, int]
# One colour's schedule: from each step on, what its offers are multiplied by.
ScheduleSpec = tuple[tuple[int, float], ...]


class LimitsSpec(NamedTuple):
    sites: int | None
    cap: AmountsSpec | None
    whole: bool

    def written(self) -> dict[str, Any]:
        return without_none({"sites": self.sites, "cap": self.cap and self.cap.written(), "whole": self.whole})


class Sis(NamedTuple):
    beta: float
    recovery: float
    # Each node's chance of being infected at step 1. By default it is the node's first exposure.
    start: AmountsSpec | None = None

    def written(self) -> dict[str, Any]:
        return without_none(self._asdict() | {"start": self.start and self.start.written()})


class HistorySpec(NamedTuple):
    """Observed steps, which the urns hold before step 1."""

    file: Path
    threshold: float | None
    per: str | None
    cumulative: bool
    # What an observed draw of each colour added, if that is not the experiment's `delta`.
    delta: tuple[AmountsSpec, AmountsSpec] | None

    def written(self) -> dict[str, Any]:
        return without_none(self._asdict() | {"file": str(self.file), "delta": self.delta and _by_colour(self.delta)})


def _by_colour(pair: tuple[Any, Any]) -> dict[str, Any]:
    return {"red": pair[RED].written(), "black": pair[BLACK].written()}


@dataclass(frozen=True)
class Experiment:
    """Pairs hold red's item first."""

    network: NetworkSource
    problem: Problem
    budget: tuple[BudgetSpec, BudgetSpec]
    # What the compared policies do not choose, under the problem that would choose it.
    given: dict[Problem, tuple[AmountsSpec, AmountsSpec]]
    opponent: PolicySpec
    memory: int | None
    steps: int
    trials: int
    seed: int
    policies: tuple[PolicySpec, ...]
    schedule: tuple[ScheduleSpec, ScheduleSpec] = ((), ())
    limits: LimitsSpec | None = None
    replicates: int = 1
    precision: float | None = None
    record: tuple[str, ...] = ()
    sis: Sis | None = None
    # The number of steps after which the schedule starts again.
    repeat: int | None = None
    importance: AmountsSpec | None = None
    cost: AmountsSpec | None = None
    forget_initial: bool = False
    history: HistorySpec | None = None
    # The attribute that divides the nodes into groups.
    groups: str | None = None
    measures: dict[str, Formula] = field(default_factory=dict)
    control_variate: bool = False
    # The experiment that each policy with `assumes` plans in, by the policy's place.
    assumed: dict[KeyPath, Experiment] = field(default_factory=dict)

    @property
    def choices(self) -> list[PolicySpec]:
        """Every policy that has a part in it."""
        amounts = [*chain(*self.given.values()), self.limits and self.limits.cap, self.importance, self.cost]
        amounts += [self.sis and self.sis.start, *((self.history and self.history.delta) or ())]
        return [*self.policies, self.opponent, *(one for one in amounts if isinstance(one, PolicySpec))]

    @property
    def efforts(self) -> Floats | None:
        """The schedule, step by step: (2, steps). None if it changes nothing."""
        if all(effort == 1 or step > self.steps for changes in self.schedule for step, effort in changes):
            return None
        efforts = np.ones((2, self.steps))
        for colour, changes in enumerate(self.schedule):
            for step, effort in changes:
                efforts[colour, step - 1 :] = effort
        return efforts[:, np.arange(self.steps) % self.repeat] if self.repeat else efforts

    @property
    def scheduled(self) -> Problem:
        """The amounts that the schedule multiplies: the injections if there are any, and else what a draw adds."""
        return "injection" if self.problem == "injection" else "curing"

    def sources(self, black: PolicySpec) -> dict[Slot, AmountsSpec]:
        """Return where each set of amounts comes from when black plays `black`, in the order of settling."""
        chosen = replace(self.opponent, budget=self.budget[RED]), replace(black, budget=self.budget[BLACK])
        pairs = self.given | {self.problem: chosen}
        return {(stage, colour): one for stage in PROBLEMS for colour, one in enumerate(pairs.get(stage, ()))}

    def written(self) -> dict[str, Any]:
        red, black = map(dict, self.schedule)
        optional = {
            "schedule": without_none({"red": red, "black": black, "repeat": self.repeat}) if red or black else None,
            "limits": self.limits and self.limits.written(),
            "replicates": self.replicates if self.replicates > 1 else None,
            "precision": self.precision,
            "record": list(self.record) or None,
            "sis": self.sis and self.sis.written(),
            "importance": self.importance and self.importance.written(),
            "cost": self.cost and self.cost.written(),
            "forget_initial": self.forget_initial or None,
            "history": self.history and self.history.written(),
            "groups": self.groups and {"column": self.groups},
            "measures": {name: formula.text for name, formula in self.measures.items()} or None,
            "control_variate": self.control_variate or None,
        }
        return {
            "network": self.network.written(),
            "problem": self.problem,
            "budget": _by_colour(self.budget),
            **{GIVEN_KEY[stage]: _by_colour(pair) for stage, pair in self.given.items()},
            "opponent": self.opponent.written(),
            "memory": self.memory or "infinite",
            "steps": self.steps,
            "trials": self.trials,
            "seed": self.seed,
            **without_none(optional),
            "policies": [choice.written() for choice in self.policies],
        }


# The key that gives the amounts which a problem would choose, where another problem is studied.
GIVEN_KEY: dict[Problem, str] = {"init": "initial", "curing": "delta"}


@dataclass(frozen=True)
class Case:
    # Each swept key's value, as the tables show it.
    values: dict[str, Any]
    experiment: Experiment

    @property
    def title(self) -> str:
        return case_title(self.values)


def case_title(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


@dataclass(frozen=True)
class Spec:
    name: str
    cases: tuple[Case, ...]
    resolved: dict[str, Any]
    file: Path | None
    # Every file that it names.
    inputs: tuple[Path, ...] = ()
    # The `sources.Networks` in which checking it has opened any networks that change.
    networks: Any = None

    def text(self, folder: Path | None = None) -> str:
        """The resolved spec, to be read from `folder`."""
        return spec_text(self.resolved, folder)

    @property
    def swept(self) -> list[str]:
        return list(self.cases[0].values)
