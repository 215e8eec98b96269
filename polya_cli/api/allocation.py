"""One policy on one network, asked about outside any run: at any budget, and with or without its limits.

Who gets how much under one policy, with all that is known of how good that is.

Answers outside any run: one policy's allocation, the least budget for a rate, and the equilibrium of a game.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from polya_cli.api.networks import as_network
from polya_cli.api.reach import Rate, Reach, least_budget, whole_unit
from polya_cli.errors import InputError
from polya_cli.model.batch import UNIT
from polya_cli.model.budget import room
from polya_cli.model.process import BLACK, RED, first_offers
from polya_cli.network.network import Network
from polya_cli.policies.base import FIRST
from polya_cli.policies.catalogue import find_policy
from polya_cli.policies.equilibrium import game_objective, solve_game
from polya_cli.policies.objectives import OBJECTIVE, expected_exposure
from polya_cli.policies.plugins import load_plugins
from polya_cli.runner.planning import Arm, Plans, Stage, World
from polya_cli.runner.statistics import exact_curve
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.machine import available_cores
from polya_cli.simulation.scenario import Resources
from polya_cli.spec.load import load_spec
from polya_cli.spec.schema import BudgetSpec, Experiment, LimitsSpec
from polya_cli.utils.arrays import Floats

Progress = Callable[[str, float], None]

# What the caller knows these keys of the spec as.
_ARGUMENTS = {"budget.black": "budget", "budget.red": "red budget", "policies.0": "policy"}
_ARGUMENTS |= {f"limits.{name}": name for name in ("sites", "cap", "whole")}


class Question:
    def __init__(self, called: str, network: Network, spec: Mapping[str, Any], progress: Progress | None) -> None:
        """Keys of `spec` that hold None are left to their defaults."""
        self._called, self._network, self._progress = called, network, progress or (lambda doing, share: None)
        self._spec = {key: value for key, value in {**spec, "network": network}.items() if value is not None}
        self.experiment = self._checked(self._spec)
        self._doing = f"Planning {self.experiment.policies[0].label}"
        self._plans = Plans(Checkpoints(), Resources(available_cores(), self._report))

    def _checked(self, spec: Mapping[str, Any]) -> Experiment:
        return load_spec(spec, called=self._called, names=_ARGUMENTS).cases[0].experiment

    def _report(self, words: str) -> None:
        self._progress(f"{self._doing}: {words}", 0)

    def at(self, budget: float) -> Experiment:
        return self._checked(self._spec | {"budget": self._spec["budget"] | {"black": budget}})

    def stage(self, experiment: Experiment) -> Stage:
        self._progress(self._doing, 0)
        return Stage(experiment, self._network, experiment.policies[0], self._plans)

    def value(self, arm: Arm) -> tuple[float | None, str | None]:
        """What is known of an arm without simulating, and what that measures."""
        pooling = self._network.pooling
        if self.experiment.problem == "curing":
            first = arm.process.of_trial(0)
            offers = first_offers(pooling, first)
            return expected_exposure(pooling, first.initial, offers[RED], offers[BLACK]), OBJECTIVE
        if arm.plan.value is None and (exact := exact_curve(self._network, arm.process)):
            return float(exact.rates[-1]), f"infection rate at step {self.experiment.steps}"
        return arm.plan.value, arm.plan.objective

    def reach(self, target: float) -> tuple[Reach, Arm]:
        experiment, arms = self.experiment, {}
        if experiment.trials < 2:
            raise InputError(f"{self._called}: trials: it takes 2 or more to tell how sure a simulated rate is.")
        unspent = replace(experiment, budget=(experiment.budget[RED], BudgetSpec(0, per_node=False)))
        limits, nodes = World.real(unspent, self._network, self._plans).limits, self._network.nodes
        efforts = (
            experiment.efforts[BLACK] if experiment.problem == "curing" and experiment.efforts is not None else None
        )
        peak = 1.0 if efforts is None else float(efforts.max()) or 1.0
        most = float("inf") if limits is None else room(limits, nodes) / peak

        def rate_at(budget: float) -> Rate:
            self._doing = f"Trying a budget of {budget:,.6g}"
            arms[budget], rate = self._played(self.at(budget))
            return rate

        start = experiment.budget[BLACK].total(nodes) or nodes
        found = least_budget(rate_at, target, start, most, whole_unit(efforts) if limits and limits.whole else None)
        return found, arms[found.budget]

    def _played(self, experiment: Experiment) -> tuple[Arm, Rate]:
        """Every budget meets the same luck."""
        from polya_cli.runner.experiment import Replicate, RunContext
        from polya_cli.runner.statistics import standard_error
        from polya_cli.simulation.executor import open_executor

        (choice,) = experiment.policies
        with closing(open_executor(None, None)) as pool:
            context = RunContext("numba", pool, available_cores(), True, Checkpoints())
            replicate = Replicate(
                experiment,
                self._network,
                context,
                lambda doing, share: self._progress(f"{self._doing}. {doing}", share),
            )
            replicate.plan([choice])
            played = replicate.played.get(choice.label)
            # In curing a curve is exact at one budget at most, and the rates must be of one kind.
            if played and played.predicted.exact and experiment.problem == "init":
                return played.arm, Rate(float(played.predicted.exact.rates[-1]))
            notices = replicate.simulate(None)
        if not (played and played.account) or replicate.failures:
            raise replicate.failures[choice.label]
        rates = played.account.tally.rows["expected"] / UNIT
        arm = replace(played.arm, notices=(*played.arm.notices, *notices))
        return arm, Rate(float(rates.mean()), float(standard_error(rates)))


log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Allocation:
    amounts: dict[str, float]
    # `objective` says what `value` is. Each field is None where it does not exist.
    value: float | None
    objective: str | None
    gap: float | None
    converged: bool | None
    approximate: bool
    problem: str = "init"
    # Black's. None if `reach` found none.
    budget: float | None = None
    names: dict[str, str] | None = None
    # What the policy minimised, if that is not `value`. Then the gap and the next three are in these terms.
    planned_value: float | None = None
    planned_objective: str | None = None
    lower_bound: float | None = None
    rounding_cost: float | None = None
    ball_worth: float | None = None
    # `value`, less the same policy's with no limits.
    cost_of_limits: float | None = None
    # With `reach`. The rate is the last step's, at `budget`, or else at `nearest_budget`.
    reached: bool | None = None
    rate: float | None = None
    rate_se: float | None = None
    budget_interval: tuple[float | None, float | None] | None = None
    nearest_budget: float | None = None


def allocation_of(question: Question, network: Network, experiment: Experiment, arm: Arm) -> Allocation:
    for notice in dict.fromkeys(arm.notices):
        log.warning(notice)
    plan, limits, (value, objective) = arm.plan, experiment.limits, question.value(arm)

    def cost_beside(looser: LimitsSpec | None) -> float | None:
        # A curing policy that plans for the whole run would take as long again, for a figure that is not its aim.
        if value is None or (experiment.problem == "curing" and experiment.policies[0].policy.turn != FIRST):
            return None
        other, _ = question.value(question.stage(replace(experiment, limits=looser)).arm())
        return None if other is None else value - other

    rounding_cost = plan.rounding_cost
    if limits and limits.whole and plan.value is None:
        rounding_cost = cost_beside(limits._replace(whole=False))
    return Allocation(
        by_label(network, arm.amounts),
        value,
        objective,
        plan.gap,
        arm.converged,
        arm.approximate,
        problem=experiment.problem,
        budget=experiment.budget[BLACK].total(network.nodes),
        names=dict(zip(network.labels, network.names, strict=True)) if network.names else None,
        planned_value=None if plan.objective == objective else plan.value,
        planned_objective=None if plan.objective == objective else plan.objective,
        lower_bound=plan.lower_bound,
        rounding_cost=rounding_cost,
        ball_worth=plan.ball_worth,
        cost_of_limits=cost_beside(None) if limits else None,
    )


def by_label(network: Network, amounts: Floats) -> dict[str, float]:
    return dict(zip(network.labels, amounts.tolist(), strict=True))


# As a spec would give it: 5, "10N", "gradient", {"red": 5, "black": 4}, {"policy": "horizon", "step": 10}.
Setting = float | str | Mapping[str, Any]


@dataclass(frozen=True)
class Equilibrium:
    black: dict[str, float]
    red: dict[str, float]
    value: float
    objective: str
    gap: float
    converged: bool


def allocate(
    network: Any,
    policy: str | Mapping[str, Any],
    budget: float | str = "10N",
    *,
    problem: str | None = None,
    red_budget: float | str = "10N",
    opponent: str | Mapping[str, Any] = "uniform",
    delta: Setting | None = None,
    initial: Setting | None = None,
    steps: int = 100,
    memory: int | None = None,
    seed: int = 1,
    plugins: Sequence[Path | str] = (),
    schedule: Mapping[Any, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    sites: int | None = None,
    cap: Any = None,
    whole: bool | None = None,
    reach: float | None = None,
    trials: int | None = None,
    progress: Progress | None = None,
) -> Allocation:
    """How black's policy splits its budget. For curing, that is the first step's offer.

    `sites`, `cap` and `whole` set those keys of `limits`. With `reach`, it splits the least budget that brings the
    rate at the last step down to that, and the search starts from `budget`.
    """
    if reach is not None and not (isinstance(reach, Real) and 0 < reach < 1):
        raise InputError(f"allocate: reach: expected a rate between 0 and 1, such as 0.25, but found {reach!r}.")
    load_plugins(plugins)
    given = {key: value for key, value in {"sites": sites, "cap": cap, "whole": whole}.items() if value is not None}
    spec: dict[str, Any] = {"problem": problem or _problem_for(policy), "budget": {"red": red_budget, "black": budget}}
    spec |= {"policies": [policy], "opponent": opponent, "delta": delta, "initial": initial, "schedule": schedule}
    spec |= {"limits": {**limits, **given} if isinstance(limits, Mapping) else limits or given or None}
    spec |= {"steps": steps, "memory": memory, "seed": seed, "trials": trials}
    network = as_network(network)
    question = Question("allocate", network, spec, progress)
    if reach is None:
        return allocation_of(question, network, question.experiment, question.stage(question.experiment).arm())
    found, arm = question.reach(float(reach))
    return replace(
        allocation_of(question, network, question.at(found.budget), arm),
        budget=found.budget if found.reached else None,
        nearest_budget=None if found.reached else found.budget,
        reached=found.reached,
        rate=found.rate.mean,
        rate_se=found.rate.se,
        budget_interval=found.interval,
    )


def _problem_for(policy: Any) -> str:
    name = policy.get("policy") if isinstance(policy, Mapping) else policy
    with suppress(InputError):  # The spec's check will say so.
        if "init" in find_policy(str(name)).refuses:
            return "curing"
    return "init"


def game(
    network: Any,
    budget: float | str = "10N",
    *,
    problem: str = "init",
    red_budget: float | str = "10N",
    delta: Setting | None = None,
    initial: Setting | None = None,
    steps: int = 100,
    memory: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    schedule: Mapping[Any, Any] | None = None,
    progress: Progress | None = None,
) -> Equilibrium:
    """The allocations, or first offers, from which neither colour gains more than `gap` by changing its own."""
    network = as_network(network)
    policy = {"policy": "equilibrium", "tolerance": tolerance, "max_iterations": max_iterations}
    spec = {"problem": problem, "budget": {"red": red_budget, "black": budget}, "policies": [policy]}
    settings = {"delta": delta, "initial": initial, "steps": steps, "memory": memory, "schedule": schedule}
    question = Question("game", network, spec | settings, progress)
    scenario = question.stage(question.experiment).scenario(BLACK)
    saddle = solve_game(scenario, **question.experiment.policies[0].options)
    if not saddle.converged:
        log.warning(f"Not converged: the solver stopped at a gap of {saddle.gap:.2g}. Allow it more iterations.")
    black, red = by_label(network, saddle.minimiser), by_label(network, saddle.maximiser)
    return Equilibrium(black, red, float(saddle.value), game_objective(scenario), saddle.gap, saddle.converged)
