"""A checked experiment. `written()` gives each part back as a spec would write it, with nothing left to default."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from polya_cli.networks.generators import Generator
from polya_cli.networks.network import Network
from polya_cli.policies.registry import Policy
from polya_cli.policies.situation import Problem
from polya_cli.reading.options import ReadOptions

# A network that has no file of its own is kept in the result folder, under this name.
KEPT_NETWORK = "kept_network.json"
STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Budget:
    amount: float
    per_node: bool

    def total(self, nodes: int) -> float:
        return float(self.amount * nodes if self.per_node else self.amount)

    def written(self) -> str | float:
        return f"{self.amount}N" if self.per_node else self.amount


@dataclass(frozen=True)
class Choice:
    """A policy, with its options filled in."""

    policy: Policy
    options: dict[str, Any]
    label: str

    def written(self) -> dict[str, Any]:
        options = self.policy.options.model_construct(**self.options).model_dump(mode="json")
        return {"policy": self.policy.name, "label": self.label, **options}


@dataclass(frozen=True)
class Spending:
    choice: Choice
    budget: Budget

    def written(self) -> dict[str, Any]:
        return self.choice.written() | {"budget": self.budget.written()}


@dataclass(frozen=True)
class AmountsFile:
    file: Path
    encoding: str | None
    header: bool | None

    def written(self) -> dict[str, Any]:
        return _given(asdict(self) | {"file": str(self.file)})


@dataclass(frozen=True)
class Amounts:
    """An amount for each named node, and one for all the others."""

    nodes: dict[str, float]
    others: float

    def written(self) -> float | dict[str, Any]:
        return asdict(self) if self.nodes else self.others


# How one colour's initial balls, or its offers, come about.
Supply = Amounts | AmountsFile | Spending


@dataclass(frozen=True)
class NetworkSource:
    origin: Path | str | Generator | Network
    # If set, `origin` is this data set's file, or the generator that stands in for it.
    dataset: str | None
    reading: ReadOptions
    largest_component: bool
    exact_centrality: bool

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.origin, Network) or self.origin == STANDARD_INPUT

    @property
    def has_no_file(self) -> bool:
        return self.origin.name == KEPT_NETWORK if isinstance(self.origin, Path) else self.is_in_memory

    def written(self) -> dict[str, Any]:
        switches = {"largest_component": self.largest_component, "exact_centrality": self.exact_centrality}
        if self.has_no_file:
            return {"file": KEPT_NETWORK} | switches
        if isinstance(self.origin, Generator):
            generator = {"generator": self.origin.name} | _given(self.origin.model_dump())
            stand_in = {"dataset": self.dataset, "stand_in": generator, "use_stand_in": True}
            return (stand_in if self.dataset else generator) | switches
        reading = _given(asdict(self.reading) | {"columns": self.reading.columns and list(self.reading.columns)})
        return ({"dataset": self.dataset} if self.dataset else {"file": str(self.origin)}) | reading | switches


@dataclass(frozen=True)
class Experiment:
    """Pairs hold red's item first."""

    network: NetworkSource
    problem: Problem
    budget: tuple[Budget, Budget]
    # What the compared policies do not choose: `delta` for init, and `initial` for curing.
    given: tuple[Supply, Supply]
    opponent: Choice
    memory: int | None
    steps: int
    trials: int
    seed: int
    policies: tuple[Choice, ...]

    def supplies(self, black: Choice) -> tuple[tuple[Supply, Supply], tuple[Supply, Supply]]:
        """The initial balls and the offers, when black plays `black`."""
        chosen = Spending(self.opponent, self.budget[0]), Spending(black, self.budget[1])
        return (chosen, self.given) if self.problem == "init" else (self.given, chosen)

    def written(self) -> dict[str, Any]:
        return {
            "network": self.network.written(),
            "problem": self.problem,
            "budget": {"red": self.budget[0].written(), "black": self.budget[1].written()},
            GIVEN_KEY[self.problem]: {"red": self.given[0].written(), "black": self.given[1].written()},
            "opponent": self.opponent.written(),
            "memory": self.memory or "infinite",
            "steps": self.steps,
            "trials": self.trials,
            "seed": self.seed,
            "policies": [choice.written() for choice in self.policies],
        }


GIVEN_KEY = {"init": "delta", "curing": "initial"}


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

    @property
    def swept(self) -> list[str]:
        return list(self.cases[0].values)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}
