"""One policy on one network, asked about outside any run: at any budget, and with or without its limits."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from polya_cli.api.reach import Rate, Reach, least_budget, whole_unit
from polya_cli.basics.errors import InputError
from polya_cli.model.batch import UNIT
from polya_cli.model.process import BLACK, RED
from polya_cli.model.turns import first_offers
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.limits.room import room
from polya_cli.policies.optimising.stepwise.next_step import OBJECTIVE, expected_exposure
from polya_cli.policies.situation import Aids
from polya_cli.runner.checkpoints import Checkpoints
from polya_cli.runner.exact import exact_curve
from polya_cli.runner.setup.arms import Arm, Stage
from polya_cli.runner.setup.plans import Plans
from polya_cli.runner.setup.worlds import World
from polya_cli.runner.workers.machine import available_cores
from polya_cli.spec.experiment import Budget, Experiment
from polya_cli.spec.loading import load_spec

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
        self._plans = Plans(Checkpoints(), Aids(available_cores(), self._report))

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
        graph = graph_of(self._network)
        if self.experiment.problem == "curing":
            first = arm.process.of_trial(0)
            offers = first_offers(graph, first)
            return expected_exposure(graph, first.initial, offers[RED], offers[BLACK]), OBJECTIVE
        if arm.plan.value is None and (exact := exact_curve(self._network, arm.process)):
            return float(exact.rates[-1]), f"infection rate at step {self.experiment.steps}"
        return arm.plan.value, arm.plan.objective

    def reach(self, target: float) -> tuple[Reach, Arm]:
        experiment, arms = self.experiment, {}
        if experiment.trials < 2:
            raise InputError(f"{self._called}: trials: it takes 2 or more to tell how sure a simulated rate is.")
        unspent = replace(experiment, budget=(experiment.budget[RED], Budget(0, per_node=False)))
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
        from polya_cli.runner.measures.precision import standard_error
        from polya_cli.runner.replicate import Replicate
        from polya_cli.runner.workers.opening import open_workers
        from polya_cli.runner.workshop import Workshop

        (choice,) = experiment.policies
        with closing(open_workers(None, None)) as pool:
            shop = Workshop("numba", pool, available_cores(), True, Checkpoints())
            replicate = Replicate(
                experiment, self._network, shop, lambda doing, share: self._progress(f"{self._doing}. {doing}", share)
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
