"""What an experiment's policies are given, node by node: in the real experiment, or in one that a policy assumes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.model.offers import Fixed
from polya_cli.model.process import BLACK, COLOURS, RED, window_of
from polya_cli.networks.network import Network
from polya_cli.policies.limits.room import require_feasible
from polya_cli.policies.situation import Limits, Plan, Situation
from polya_cli.runner.setup.blind import Matching
from polya_cli.runner.setup.plans import Plans
from polya_cli.spec.amounts import Amounts
from polya_cli.spec.experiment import GIVEN_KEY, Choice, Experiment, Spending


@dataclass(frozen=True, eq=False)
class World:
    experiment: Experiment
    network: Network
    # By colour: the Δ or the initial balls, where no policy chooses them.
    given: dict[int, Plan]
    limits: Limits | None
    notices: tuple[str, ...] = ()
    is_assumed: bool = False

    @classmethod
    def real(cls, experiment: Experiment, network: Network, plans: Plans) -> World:
        given = {colour: plan for colour in (RED, BLACK) if (plan := _given(experiment, network, colour, plans))}
        if experiment.limits is None:
            return cls(experiment, network, given, None)
        sites, supply, whole = experiment.limits
        cap = None
        if isinstance(supply, Spending):
            cap = _chosen_caps(supply, experiment, network, plans)
        elif supply:
            cap = plans.given(supply, network, "limits.cap", experiment.seed)
        limits = Limits(sites, _amounts(cap) if cap else None, whole)
        efforts = experiment.efforts if experiment.problem == "curing" else None
        budget = experiment.budget[BLACK].total(network.nodes)
        require_feasible(limits, budget, None if efforts is None else efforts[BLACK], network.nodes)
        return cls(experiment, network, given, limits, cap.notices if cap else ())

    def belief(self, choice: Choice, plans: Plans) -> Belief | None:
        """None if the policy assumes nothing that is not so."""
        if (assumed := self.experiment.assumed.get(choice.place)) is None:
            return None
        network = plans.networks.open(assumed.network, assumed.seed)
        if _essence(assumed, network) == _essence(self.experiment, self.network):
            return None
        matching, given, limits = Matching.of(self.network, network), {}, self.limits
        for colour in (RED, BLACK):
            # Amounts that it is right about may name nodes or columns that the assumed network lacks.
            if colour in self.given and assumed.given[colour] == self.experiment.given[colour]:
                amounts, supply = _amounts(self.given[colour]), assumed.given[colour]
                elsewhere = supply.others if isinstance(supply, Amounts) else np.median(amounts)
                given[colour] = Plan(Fixed(matching.believed(amounts, elsewhere)))
            elif plan := _given(assumed, network, colour, plans):
                given[colour] = plan
        if limits and limits.cap is not None:
            limits = limits._replace(cap=matching.believed(limits.cap, limits.cap.max()))
        return Belief(World(assumed, network, given, limits, is_assumed=True), matching)


class Belief(NamedTuple):
    world: World
    matching: Matching

    def confined(self, real: Situation) -> Situation:
        """With limits that pass nothing on to the nodes that the policy does not know of."""
        nodes, known = real.network.nodes, self.matching.real
        if real.limits is None or len(known) == nodes:
            return real
        efforts = real.schedule[1] if real.schedule is not None and real.problem == "curing" else None
        cap = np.zeros(nodes)
        no_cap = np.ceil(real.budget * (1 if efforts is None else max(efforts.max(), 1)))
        cap[known] = no_cap if real.limits.cap is None else real.limits.cap[known]
        require_feasible(real.limits._replace(cap=cap), real.budget, efforts, nodes)
        return replace(real, limits=real.limits._replace(cap=cap))


def _given(experiment: Experiment, network: Network, colour: int, plans: Plans) -> Plan | None:
    supply, key = experiment.given[colour], f"{GIVEN_KEY[experiment.problem]}.{COLOURS[colour]}"
    return None if isinstance(supply, Spending) else plans.given(supply, network, key, experiment.seed)


def _amounts(plan: Plan) -> Floats:
    if not isinstance(plan.offer, Fixed):
        raise InputError("limits.cap: this policy draws anew for each trial, and caps stay put. Remove its `redraw`.")
    return plan.offer.amounts


def _chosen_caps(supply: Spending, experiment: Experiment, network: Network, plans: Plans) -> Plan:
    """What an init policy would allocate, with all else even."""
    supply.choice.policy.check_network(supply.choice.options, network)
    budget, steps = supply.budget.total(network.nodes), experiment.steps
    even, window = np.full(network.nodes, (budget or 1.0) / network.nodes), window_of(experiment.memory, steps)
    sizes = budget, budget, steps, window, experiment.seed
    situation = Situation(network, "init", COLOURS[BLACK], *sizes, even, even, even, even, Fixed(even))
    return plans.make(supply.choice, replace(situation, aids=plans.aids))


def _essence(experiment: Experiment, network: Network) -> list[Any]:
    """All that a policy's plan can follow from, however it was written."""
    efforts, steps = experiment.efforts, experiment.steps
    return [
        (network.digest, network.exact_centrality),
        {name: column.tobytes() for name, column in network.attributes.items() if column.dtype.kind == "f"},
        [budget.total(network.nodes) for budget in experiment.budget],
        [supply.written() for supply in experiment.given],
        (experiment.opponent.policy.name, experiment.opponent.options),
        (steps, window_of(experiment.memory, steps), None if efforts is None else efforts.tobytes()),
    ]
