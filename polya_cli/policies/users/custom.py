"""Policies that users write: the decorator, the state that it shows them, and the checks on their offers."""

from __future__ import annotations

import inspect
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError, PolyaError
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.offers import Adaptive, Decider, Decisions, Fixed, Pause, View
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.registry import POLICIES, Policy, canonical
from polya_cli.policies.situation import Plan, Situation

Function = TypeVar("Function", bound=Callable[..., Any])

# A hash of the source of each module that was loaded as a plug-in.
PLUGIN_SOURCES: dict[str, str] = {}


@dataclass(frozen=True, eq=False)
class State:
    """What a policy sees, from its own colour's side. Arrays follow the order of `network.labels`."""

    network: Network
    budget: float
    # The step that the offer is for, from 1. It is 0 when the urns are to be filled, and are still empty.
    step: int
    own: Floats
    rival: Floats

    @cached_property
    def exposure(self) -> Floats:
        """The rival's share of each super urn, or ½ where that is empty."""
        sums = graph_of(self.network).super_urns
        rival = sums(self.rival)
        size = rival + sums(self.own)
        return np.divide(rival, size, out=np.full(len(size), 0.5), where=size > 0)


def policy(name: str, *, adaptive: bool = False) -> Callable[[Function], Function]:
    """Registers a function from a `State` to one amount for each node, summing to at most the budget.

    It is called once, or with `adaptive=True` before every step of every trial. Its other parameters become the
    policy's options.
    """
    if not isinstance(name, str):
        raise InputError('@policy needs a name, as in @policy("my-policy").')
    name = canonical(name)

    def add(function: Function) -> Function:
        if name in POLICIES and POLICIES[name].users_function is None:
            raise InputError(f"'{name}' is a built-in policy. Give yours another name.")

        def plan(situation: Situation, /, **options: Any) -> Plan:
            rule = _UsersRule(name, function, options, situation.network, situation.budget)
            # A function from a notebook may read anything there, so its stored work is never trusted.
            code = PLUGIN_SOURCES.get(function.__module__) or uuid.uuid4().hex
            if situation.problem == "init":
                empty = np.zeros(situation.network.nodes)
                return Plan(Fixed(rule.offer(0, empty, empty.copy())), code=code)
            first = rule.offer(1, situation.own_initial.copy(), situation.rival_initial.copy())
            if not adaptive:
                return Plan(Fixed(first), code=code)
            return Plan(
                Adaptive(
                    rule, situation.budget, fingerprint(name, repr(options), first), by_trial=True, interpreted=True
                ),
                code=code,
            )

        summary = (inspect.getdoc(function) or "Your own policy.").splitlines()[0]
        POLICIES[name] = Policy(name, summary, plan, depends_on=None, users_function=function)
        return function

    return add


@dataclass(frozen=True, eq=False)
class _UsersRule:
    name: str
    function: Callable[..., Any]
    options: dict[str, Any]
    network: Network
    budget: float

    def start(self, trials: range, pause: Pause) -> Decider:
        def decide(view: View) -> Decisions:
            columns = (
                self.offer(view.step, view.own[:, at].copy(), view.rival[:, at].copy()) for at in range(len(trials))
            )
            return Decisions(np.column_stack(list(columns)) * view.effort)

        return decide

    def offer(self, step: int, own: Floats, rival: Floats) -> Floats:
        who = f"Policy '{self.name}'" + (f", at step {step}," if step else "")
        try:
            answer = self.function(State(self.network, self.budget, step, own, rival), **self.options)
        except (Exception, SystemExit) as error:
            raise PolyaError(f"{who} failed: {describe_failure(error, self.function.__code__.co_filename)}") from error
        try:
            offer = np.array(answer, dtype=np.float64)
        except (TypeError, ValueError):
            offer = np.empty(())
        if fault := self._fault(offer, answer):
            raise InputError(
                f"{who} {fault}. It must return {self.network.nodes:,} finite amounts, one for each node, "
                f"that are not negative and sum to at most the budget of {self.budget:g}."
            )
        return offer

    def _fault(self, offer: Floats, answer: Any) -> str | None:
        if offer.shape != (self.network.nodes,):
            return f"returned the wrong shape, {offer.shape if offer.ndim else type(answer).__name__}"
        for bad, what in (
            (~np.isfinite(offer), "an amount that is not finite"),
            (offer < 0, "a negative amount"),
        ):
            if bad.any():
                return f"offered node '{self.network.labels[bad.argmax()]}' {what} ({offer[bad][0]:g})"
        return f"went over budget, offering {offer.sum():.10g}" if offer.sum() > self.budget * (1 + 1e-9) else None


def describe_failure(error: BaseException, file: str) -> str:
    """The exception, and the last line of the user's `file` that it passed through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{type(error).__name__}: {error}" + (f" ({file}, line {lines[-1]})" if lines else "")
