"""The registry: each policy's name, options and function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, create_model

from polya_cli.network.network import Network
from polya_cli.simulation.plan import Plan
from polya_cli.simulation.scenario import Problem

Options = Mapping[str, Any]
PlanFunction = TypeVar("PlanFunction", bound=Callable[..., Plan])

# The study's strategies, in its order.
NUMERALS = {
    "i": "gradient",
    "ii": "uniform",
    "iii": "inner-uniform",
    "iv": "inner-central",
    "v": "layered-uniform",
    "vi": "layered-central",
    "vii": "dense-uniform",
    "viii": "dense-central",
    "ix": "all-central",
}


# When a policy chooses. It is shown the choice of a rival whose turn comes earlier.
FIRST, RESPONDS, LAST = range(3)


class ProblemSize(NamedTuple):
    """The size of what a policy is asked to do."""

    problem: Problem
    nodes: int
    # The terms of all neighbour sums, counted dearer once the urns no longer fit in the cache.
    links: float
    steps: int
    window: int
    weighted: bool
    sites: int | None


class Cost(NamedTuple):
    # The fewest and the most seconds that the plan may take. None if that cannot be told.
    planning: tuple[float, float] | None = (0.0, 0.0)
    # Seconds for each step of each trial, beyond the engine's own.
    decision: float = 0.0
    # Bytes, while it plans.
    memory: float = 0.0


@dataclass(frozen=True)
class Policy:
    name: str
    summary: str
    # Takes a Situation, and the options as keywords.
    plan: Callable[..., Plan]
    turn: int = FIRST
    # Whether it runs a solver on the model, and so needs every super urn to be defined.
    optimises: bool = False
    # For a problem that it does not play: what to use instead.
    refuses: Mapping[str, str] = field(default_factory=dict)
    # From the options, the steps and the problem, as the spec is checked: what is wrong with each option at fault.
    option_faults: Callable[[Options, int, str], dict[str, str]] = lambda options, steps, problem: {}
    # Raises InputError if the options do not fit the network. It is asked before any policy plans.
    check_network: Callable[[Options, Network], object] = lambda options, network: None
    cost: Callable[[Options, ProblemSize], Cost] = lambda options, task: Cost()
    # Whether it spreads the budget evenly over all nodes, and so can stand for doing nothing clever.
    is_even: bool = False
    # Its place in the spec that `polya new` prints, for each problem where it is worth a newcomer's try.
    suggested: Mapping[str, int] = field(default_factory=dict)
    # For a user's policy: their function, whose keywords are the options.
    users_function: Callable[..., Any] | None = None

    def turn_of(self, options: Options) -> int:
        """Return the turn at which it chooses, which for some policies depends on the options."""
        return self.turn

    @property
    def content_hash(self) -> str:
        """Only built-in plans are stored, and the release covers their code, so the name is enough."""
        return self.name

    @cached_property
    def options(self) -> type[BaseModel]:
        """A model of the parameters after the first."""
        signature = inspect.signature(self.users_function or self.plan, eval_str=True)
        fields: dict[str, Any] = {
            option.name: (
                Any if option.annotation is option.empty else option.annotation,
                ... if option.default is option.empty else option.default,
            )
            for option in list(signature.parameters.values())[1:]
            if option.kind not in (option.VAR_KEYWORD, option.VAR_POSITIONAL)
        }
        return create_model(self.name, __config__=ConfigDict(extra="forbid", frozen=True), **fields)


POLICIES: dict[str, Policy] = {}


def canonical(name: str) -> str:
    name = name.strip().lower().replace("_", "-")
    return NUMERALS.get(name, name)


def register(name: str, summary: str, **traits: Any) -> Callable[[PlanFunction], PlanFunction]:
    """`traits` are the other fields of a Policy."""

    def add(plan: PlanFunction) -> PlanFunction:
        POLICIES[name] = Policy(name, summary, plan, **traits)
        return plan

    return add
