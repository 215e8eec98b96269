"""From an experiment to a scenario and a plan: both colours' amounts are settled, each policy seeing what it may."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polya_cli.errors import InputError
from polya_cli.model.budget import Budget
from polya_cli.model.offers import Adaptive, Fixed, Offer, even_offer, responds
from polya_cli.model.process import BLACK, COLOURS, RED, Process, first_offers, window_of
from polya_cli.network.network import Network
from polya_cli.policies.base import LAST
from polya_cli.policies.constraints import within_limits
from polya_cli.runner.blind import Matching, never_empty, played_blind
from polya_cli.runner.plan_store import PlanStore
from polya_cli.simulation.plan import Guarantee, Plan
from polya_cli.simulation.scenario import PROBLEMS, Problem, Scenario, nodes_without_urns, require_balls
from polya_cli.spec.schema import GIVEN_KEY, Amounts, AmountsSpec, Experiment, PolicySpec, Slot
from polya_cli.utils.arrays import Floats
from polya_cli.utils.hashing import content_hash

# The self weight that an optimiser is given, as a share of the smallest weight, where its assumed network leaves a
# node with no urn at all. That node then draws from its own, and the others hardly notice.
_SMALL_SELF_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Setup:
    """An experiment on its network, with all the amounts that no policy chooses worked out node by node.

    Attributes
    ----------
    experiment : Experiment
    network : Network
    given : dict of Slot to Plan
        The initial balls and the Δ that the spec gives outright.
    budget : Budget
        Black's, for the experiment's problem.
    notices : tuple of str
    matching : Matching or None
        For an experiment that a policy only assumes: which of its nodes are real.
    """

    experiment: Experiment
    network: Network
    given: dict[Slot, Plan]
    budget: Budget
    notices: tuple[str, ...] = ()
    matching: Matching | None = None

    @classmethod
    def real(cls, experiment: Experiment, network: Network, store: PlanStore) -> Setup:
        """Work out an experiment's amounts, and check that its budget can be spent."""
        given = {slot: _given(experiment, network, slot, store) for slot in _given_amounts(experiment)}
        budget, notices = _budget(experiment, network, BLACK), ()
        if limits := experiment.limits:
            cap = limits.cap and _fixed_plan(limits.cap, "limits.cap", experiment, network, store)
            budget = replace(budget, sites=limits.sites, cap=_amounts(cap) if cap else None, whole=limits.whole)
            budget.require_feasible()
        return cls(experiment, network, given, budget, cap.notices if limits and cap else notices)

    def assumed_by(self, choice: PolicySpec, store: PlanStore) -> Setup | None:
        """Return the experiment that a policy plans in, or None if it assumes nothing that is not so."""
        if (assumed := self.experiment.assumed.get(choice.place)) is None:
            return None
        network = store.networks.open(assumed.network, assumed.seed)
        if _content(assumed, network) == _content(self.experiment, self.network):
            return None
        if choice.policy.optimises and len(nodes_without_urns(network)):
            smallest = network.influence.data.min(initial=1.0)
            network = replace(network, self_weight=_SMALL_SELF_WEIGHT * smallest)
        matching, given, real = Matching.of(self.network, network), {}, _given_amounts(self.experiment)
        for slot, written in _given_amounts(assumed).items():
            # Amounts that it is right about may name nodes or columns that the assumed network lacks.
            if written == real.get(slot):
                amounts = _amounts(self.given[slot])
                elsewhere = written.others if isinstance(written, Amounts) else np.median(amounts)
                given[slot] = Plan(Fixed(matching.believed(amounts, elsewhere)))
            else:
                given[slot] = _given(assumed, network, slot, store)
        limits = self.budget
        cap = None if limits.cap is None else matching.believed(limits.cap, limits.cap.max())
        budget = replace(_budget(assumed, network, BLACK), sites=limits.sites, cap=cap, whole=limits.whole)
        return Setup(assumed, network, given, budget, matching=matching)


class Planner:
    """Settles the initial balls and then the offers of both colours, when black plays one of the compared policies.

    Faults in the spec are raised as the planner is made, and those of a policy only by `plan`.
    """

    def __init__(self, setup: Setup, black: PolicySpec, store: PlanStore) -> None:
        self._setup, self._black, self._store = setup, black, store
        self._experiment, self._network = setup.experiment, setup.network
        self._compared: Slot = (setup.experiment.problem, BLACK)
        sources = setup.experiment.sources(black)
        self._choices = {slot: one for slot, one in sources.items() if isinstance(one, PolicySpec)}
        self._assumed = {slot: setup.assumed_by(choice, store) for slot, choice in self._choices.items()}
        self._plans = dict(setup.given)
        # The scenario in which each policy chose.
        self._told: dict[Slot, Scenario] = {}
        for slot, choice in self._choices.items():
            choice.policy.check_network(choice.options, (self._assumed[slot] or setup).network)

    def plan(self) -> tuple[Scenario, Plan]:
        """Return black's scenario with everything else settled, and its plan there.

        The plan carries the notices and the guarantees of every policy in the process.
        """
        self._settle_through(PROBLEMS[-1])
        guarantees, notices = {}, list(self._setup.notices)
        for slot in sorted(self._plans, key=lambda slot: (PROBLEMS.index(slot[0]), slot[1])):
            notices += self._plans[slot].notices
            if guarantee := self._verified(slot):
                guarantees[slot] = guarantee
                notices += guarantee.caveats(self._who(slot))
        own = guarantees.pop(self._compared, None)
        plan = replace(self._plans[self._compared], guarantee=own, notices=tuple(notices))
        return self._scenario(self._compared), replace(plan, others=tuple(guarantees.values()))

    def opening_scenario(self) -> Scenario:
        """Return what black knows when it comes to the experiment's problem, before either colour has chosen."""
        for stage in PROBLEMS[: PROBLEMS.index(self._experiment.problem)]:
            self._settle(stage)
        return self._scenario(self._compared)

    def _settle_through(self, last: Problem) -> None:
        for stage in PROBLEMS[: PROBLEMS.index(last) + 1]:
            self._settle(stage)

    def _settle(self, stage: Problem) -> None:
        # Policies that answer the rival choose later. Two with the same turn do not see each other's choice.
        for turn in range(LAST + 1):
            due = [
                slot
                for slot, choice in self._choices.items()
                if slot[0] == stage and choice.policy.turn_of(choice.options) == turn
            ]
            self._told |= {slot: self._scenario(slot) for slot in due}
            self._plans |= {slot: self._ask(slot) for slot in due}
        if stage == "init" and not self._setup.matching:
            require_balls(self._network, np.add(*self._process().initial))

    def _ask(self, slot: Slot) -> Plan:
        scenario, assumed = self._told[slot], self._assumed[slot]
        try:
            if not (assumed and assumed.matching):
                return within_limits(self._store.plan(self._choices[slot], scenario), scenario)
            planner = Planner(assumed, self._black, self._store)
            planner._settle_through(slot[0])
            believed = planner._scenario(slot)
            plan = played_blind(planner._plans[slot], believed, scenario, assumed.matching, self._who(slot))
            return within_limits(plan, scenario.changed(budget=_on_known_nodes(scenario.budget, assumed.matching)))
        except InputError as error:
            if slot == self._compared or self._setup.matching:
                raise
            raise InputError(f"In {self._who(slot)}: {error}") from error

    def _verified(self, slot: Slot) -> Guarantee | None:
        """Return a plan's guarantee, with an assumption added for each input that has turned out otherwise."""
        plan = self._plans[slot]
        # A rule that answers the rival at every step does not rely on the offer that it first expected.
        if plan.guarantee is None or not plan.inputs or (slot != self._compared and responds(plan.offer)):
            return plan.guarantee
        told, final = self._told[slot], self._scenario(slot)
        wrong = {name for name in plan.inputs if not _is_same(getattr(told, name), getattr(final, name))}
        if plan.guarantee.gap is None:
            # Without a bound, the first offer served only as a place to start a search from.
            wrong.discard("rival_first")
        rivals = {"rival_first", "rival_initial" if slot[0] == "init" else "rival_offer"}
        guesses = {
            "the urns that are drawn for each trial": any(final.fillings) and "rival_initial" in plan.inputs,
            "its rival's choice": wrong & rivals and not any(final.fillings),
            "the offers at every step": wrong - rivals - {"fillings"},
        }
        return plan.guarantee.assuming(*(f"took {what} to be even" for what, made in guesses.items() if made))

    def _budget(self, slot: Slot) -> Budget:
        if slot == self._compared:
            return self._setup.budget
        nodes, efforts = self._network.nodes, self._experiment.efforts
        written = self._choices[slot].budget if slot in self._choices else None
        total = written.total(nodes) if written else self._plans[slot].offer.budget
        return Budget(total, nodes, efforts=None if efforts is None or slot[0] == "init" else efforts[slot[1]])

    def _process(self, unsettled: Slot | None = None) -> Process:
        """Return the process so far. Whatever is not yet settled is even."""

        def pair(stage: Problem) -> tuple[Offer, Offer]:
            red, black = (
                self._plans[slot].offer
                if slot in self._plans and slot != unsettled
                else Fixed(self._budget(slot).even())
                for slot in ((stage, RED), (stage, BLACK))
            )
            return red, black

        experiment, filling = self._experiment, pair("init")
        red, black = (even_offer(offer, self._network.nodes) for offer in filling)
        if self._setup.matching:
            red, black = never_empty(self._network.pooling, red, black)
        drawn = tuple(offer if isinstance(offer, Adaptive) else None for offer in filling)
        return Process((red, black), pair("curing"), experiment.steps, experiment.memory, experiment.efforts, drawn)

    def _scenario(self, slot: Slot) -> Scenario:
        (stage, own), rival = slot, 1 - slot[1]
        process = self._process(unsettled=slot)
        if stage == "init":
            rival_first = process.initial[rival]
        else:
            # A rival that responds is shown this colour's real offer, once there is one.
            rival_first = first_offers(self._network.pooling, replace(self._process(), schedule=None))[rival]
        return Scenario(
            network=self._network,
            problem=stage,
            colour=COLOURS[own],
            budget=self._budget(slot),
            rival_budget=self._budget((stage, rival)),
            steps=process.steps,
            window=process.window,
            seed=self._experiment.seed,
            own_initial=process.initial[own],
            rival_initial=process.initial[rival],
            own_offer=process.offers[own],
            rival_offer=process.offers[rival],
            rival_first=rival_first,
            schedule=None if process.schedule is None else process.schedule[[rival, own]],
            fillings=(process.fillings[rival], process.fillings[own]),
            resources=self._store.resources,
        )

    def _who(self, slot: Slot) -> str:
        return f"{COLOURS[slot[1]]}'s {slot[0]} policy '{self._choices[slot].label}'"


def _is_same(told: Any, final: Any) -> bool:
    if isinstance(told, Fixed) and isinstance(final, Fixed):
        told, final = told.amounts, final.amounts
    if isinstance(told, np.ndarray) and isinstance(final, np.ndarray):
        return bool(np.allclose(told, final, rtol=1e-9, atol=0))
    return told is final or content_hash(told) == content_hash(final)


def _budget(experiment: Experiment, network: Network, colour: int) -> Budget:
    efforts = None if experiment.efforts is None or experiment.problem == "init" else experiment.efforts[colour]
    return Budget(experiment.budget[colour].total(network.nodes), network.nodes, efforts=efforts)


def _on_known_nodes(budget: Budget, matching: Matching) -> Budget:
    """Return limits that pass nothing on to the nodes that a blind policy does not know of."""
    if not budget.is_limited or len(matching.real) == budget.nodes:
        return budget
    known = budget.only_at(matching.real)
    known.require_feasible()
    return known


def _given_amounts(experiment: Experiment) -> dict[Slot, Any]:
    pairs = experiment.given.items()
    return {
        (stage, colour): one
        for stage, pair in pairs
        for colour, one in enumerate(pair)
        if not isinstance(one, PolicySpec)
    }


def _given(experiment: Experiment, network: Network, slot: Slot, store: PlanStore) -> Plan:
    key = f"{GIVEN_KEY[slot[0]]}.{COLOURS[slot[1]]}"
    return store.given(_given_amounts(experiment)[slot], network, key, experiment.seed)


def _amounts(plan: Plan) -> Floats:
    assert isinstance(plan.offer, Fixed)
    return plan.offer.amounts


def _fixed_plan(amounts: AmountsSpec, key: str, experiment: Experiment, network: Network, store: PlanStore) -> Plan:
    """Work out amounts that stay the same all through a run. A policy gives what it would allocate, all else even."""
    if not isinstance(amounts, PolicySpec):
        return store.given(amounts, network, key, experiment.seed)
    assert amounts.budget
    amounts.policy.check_network(amounts.options, network)
    budget = Budget(amounts.budget.total(network.nodes), network.nodes)
    even = replace(budget, total=budget.total or 1.0).even()
    steps, window = experiment.steps, window_of(experiment.memory, experiment.steps)
    scenario = Scenario(
        network,
        "init",
        "black",
        budget,
        budget,
        steps,
        window,
        experiment.seed,
        even,
        even,
        Fixed(even),
        Fixed(even),
        even,
    )
    plan = store.plan(amounts, replace(scenario, resources=store.resources))
    if not isinstance(plan.offer, Fixed):
        raise InputError(
            f"{key}: this policy draws anew for each trial, and these amounts are fixed. Remove its `redraw`."
        )
    return plan


def _content(experiment: Experiment, network: Network) -> str:
    """Hash all that a policy could be wrong about, however the spec writes it."""
    window = window_of(experiment.memory, experiment.steps)
    resolved = {
        "network": network,
        "budget": [budget.total(network.nodes) for budget in experiment.budget],
        "schedule": experiment.efforts,
        "memory": window,
    }
    return content_hash(vars(replace(experiment, policies=(), assumed={})) | resolved)
