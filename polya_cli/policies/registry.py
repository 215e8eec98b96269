"""The registry: each policy's name, options and function."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, create_model

from polya_cli.policies.situation import Plan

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


@dataclass(frozen=True)
class Policy:
    name: str
    summary: str
    # Takes a Situation, and the options as keywords.
    plan: Callable[..., Plan]
    # The fields of a Situation that the plan follows from, beyond the network, the problem and the budget.
    # Plans are stored and shared by these. None if it follows from more than can be named.
    depends_on: Callable[[str], tuple[str, ...]] | None
    # Whether it answers the rival's choice, and so must choose second.
    responds: bool = False
    # For a user's policy: their function, whose keywords are the options.
    users_function: Callable[..., Any] | None = None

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


def register(
    name: str, summary: str, depends_on: Callable[[str], tuple[str, ...]] | None, responds: bool = False
) -> Callable[[PlanFunction], PlanFunction]:
    def add(plan: PlanFunction) -> PlanFunction:
        POLICIES[name] = Policy(name, summary, plan, depends_on, responds)
        return plan

    return add
