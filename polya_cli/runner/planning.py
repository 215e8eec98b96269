"""Asks policies for their plans, and reads files of amounts, once for all the cases that share one.

What an experiment's policies are given, node by node: in the real experiment, or in one that a policy assumes.

What must be said of a plan: that it is approximate, rests on a guess, or stopped short.

An arm of an experiment: one compared policy, and the whole process in which it plays.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from polya_cli.errors import InputError
from polya_cli.model.budget import require_feasible
from polya_cli.model.offers import Adaptive, Fixed, Offer, Weighted, even_offer
from polya_cli.model.process import BLACK, COLOURS, PROCESS_VERSION, RED, Process, first_offers, window_of
from polya_cli.network.network import Network
from polya_cli.policies.base import FIRST, LAST
from polya_cli.policies.constraints import limited
from polya_cli.runner.blind import Matching, never_empty, played_blind
from polya_cli.runner.inputs import Networks, given_plan
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.simulation.scenario import Limits, Plan, Problem, Resources, Scenario, require_balls
from polya_cli.spec.schema import (
    GIVEN_KEY,
    Amounts,
    AmountsFile,
    AmountsSpec,
    Experiment,
    GivenAmounts,
    PolicySpec,
    Spending,
)
from polya_cli.utils.arrays import Floats
from polya_cli.utils.hashing import fingerprint

# Plans are held in memory up to about this many amounts in all, since replicates may bring new ones without end.
_HELD_AMOUNTS = 20_000_000


class Plans:
    def __init__(self, checkpoints: Checkpoints, resources: Resources | None = None) -> None:
        self._checkpoints, self.resources = checkpoints, resources or Resources()
        self.networks = Networks()
        self._made: dict[Any, Plan] = {}

    def given(self, supply: GivenAmounts, network: Network, key: str, seed: int) -> Plan:
        if not isinstance(supply, AmountsFile):
            return given_plan(supply, network, key, seed)
        name = supply, network.digest, key
        return self._made.get(name) or self._hold(name, given_plan(supply, network, key, seed), network)

    def make(self, choice: PolicySpec, scenario: Scenario) -> Plan:
        policy, network = choice.policy, scenario.network
        if policy.depends_on is None:
            return policy.plan(scenario, **choice.options)
        causes = [getattr(scenario, name) for name in policy.depends_on(scenario.problem)]
        key = "plan-" + fingerprint(
            PROCESS_VERSION,
            network.digest,
            network.exact_centrality,
            scenario.problem,
            scenario.budget,
            scenario.limits,
            policy.name,
            choice.options,
            causes,
        )
        if key in self._made:
            return self._made[key]
        plan = self._recall(key, scenario) or self._keep(key, policy.plan(scenario, **choice.options))
        return self._hold(key, plan, network)

    def _hold(self, key: Any, plan: Plan, network: Network) -> Plan:
        self._made[key] = plan
        while len(self._made) > max(32, _HELD_AMOUNTS // (1000 + network.nodes + network.edges)):
            del self._made[next(iter(self._made))]
        return plan

    def _recall(self, key: str, scenario: Scenario) -> Plan | None:
        if (stored := self._checkpoints.get(key)) is None:
            return None
        facts: dict[str, Any] = json.loads(stored["facts"].item())
        offer = Fixed(stored["amounts"]) if "amounts" in stored else Weighted(stored["weights"], scenario.budget)
        return Plan(offer, notices=tuple(facts.pop("notices")), **facts)

    def _keep(self, key: str, plan: Plan) -> Plan:
        facts = {field.name: getattr(plan, field.name) for field in fields(plan) if field.name != "offer"}
        if isinstance(plan.offer, Fixed):
            self._checkpoints.put(key, amounts=plan.offer.amounts, facts=json.dumps(facts))
        elif isinstance(plan.offer, Weighted):
            self._checkpoints.put(key, weights=plan.offer.weights, facts=json.dumps(facts))
        return plan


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

    def belief(self, choice: PolicySpec, plans: Plans) -> Belief | None:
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

    def confined(self, real: Scenario) -> Scenario:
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
    scenario = Scenario(network, "init", COLOURS[BLACK], *sizes, even, even, even, even, Fixed(even))
    return plans.make(supply.choice, replace(scenario, resources=plans.resources))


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


# The two stages at which a colour spends: once on its urns, and at every step on its offers.
INITIAL, OFFERS = range(2)

# A stage and a colour.
Slot = tuple[int, int]


def guess(slot: Slot, supplies: dict[Slot, AmountsSpec], plans: dict[Slot, Plan]) -> str | None:
    """What an optimising policy took to be even, though it is not."""
    (stage, colour), supply, plan = slot, supplies[slot], plans[slot]
    if not isinstance(supply, Spending) or plan.gap is None:
        return None
    if any(isinstance(one.offer, Adaptive) for (when, _), one in plans.items() if when == INITIAL):
        return "the urns that are drawn for each trial"
    if isinstance(plan.offer, Adaptive):
        return None
    policy, rival = supply.choice.policy, supplies[stage, 1 - colour]
    if isinstance(rival, Spending) and FIRST < policy.turn <= rival.choice.policy.turn:
        return "its rival's choice"
    looks_ahead = stage == INITIAL and policy.depends_on and "own_offer" in policy.depends_on("init")
    offers = [one.offer for at, one in plans.items() if at[0] == OFFERS and isinstance(supplies[at], Spending)]
    if looks_ahead and not all(isinstance(offer, Fixed) and np.ptp(offer.amounts) == 0 for offer in offers):
        return "the offers at every step"
    return None


def caveats(who: str, plan: Plan, guessed: str | None) -> list[str]:
    notices = []
    if plan.approximate and plan.gap is not None:
        notices.append(f"Approximation: {who} is a mean-field plan, and its gap certifies nothing.")
    if guessed:
        notices.append(f"Approximation: {who} took {guessed} to be even, and its gap holds only for that.")
    if plan.converged is False:
        stopped = "stopped short" if plan.gap is None else f"stopped at a gap of {plan.gap:.2g}"
        notices.append(f"Not converged: the solver of {who} {stopped}. Raise its max_iterations, or its tolerance.")
    return notices


_STAGES: tuple[Problem, Problem] = ("init", "curing")


@dataclass(frozen=True, eq=False)
class Arm:
    label: str
    process: Process
    # Black's plan for the experiment's problem, and its allocation or first offer.
    plan: Plan
    amounts: Floats
    # Whether every solver behind the process converged; None if there was none.
    converged: bool | None
    approximate: bool
    notices: tuple[str, ...]
    # Everything that decides the draws, apart from the network and the seed.
    key: str


class Stage:
    """Settles both colours' initial balls and then their offers, each policy seeing what it may know.

    Faults in the spec are raised as it is made, and a policy's own only when it is asked for its arm.
    """

    def __init__(
        self, experiment: Experiment, network: Network, black: PolicySpec, plans: Plans, world: World | None = None
    ) -> None:
        self._experiment, self._network, self._plans, self._black = experiment, network, plans, black
        self._world = world or World.real(experiment, network, plans)
        self._problem = _STAGES.index(experiment.problem)
        self._supplies = {
            (stage, colour): supply
            for stage, pair in enumerate(experiment.supplies(black))
            for colour, supply in enumerate(pair)
        }
        self._settled = {(1 - self._problem, colour): plan for colour, plan in self._world.given.items()}
        self._choices = {slot: one.choice for slot, one in self._supplies.items() if isinstance(one, Spending)}
        self._beliefs = {slot: self._world.belief(choice, plans) for slot, choice in self._choices.items()}
        for slot, choice in self._choices.items():
            belief = self._beliefs[slot]
            choice.policy.check_network(choice.options, belief.world.network if belief else network)

    def arm(self) -> Arm:
        self._settle(INITIAL)
        self._settle(OFFERS)
        process, plans = self._process(), list(self._settled.values())
        verdicts = [plan.converged for plan in plans if plan.converged is not None]
        guesses = {slot: guess(slot, self._supplies, self._settled) for slot in sorted(self._settled)}
        first = process.of_trial(0)
        return Arm(
            label=self._black.label,
            process=process,
            plan=self._settled[self._problem, BLACK],
            amounts=(first.initial if self._problem == INITIAL else first_offers(self._network.pooling, first))[BLACK],
            converged=all(verdicts) if verdicts else None,
            approximate=any(plan.approximate for plan in plans) or any(guesses.values()),
            notices=(*self._world.notices, *(told for slot in guesses for told in self._notices(slot, guesses[slot]))),
            key=fingerprint(
                PROCESS_VERSION,
                process.initial,
                [offer and offer.key for offer in (*process.offers, *process.fillings)],
                process.steps,
                process.window,
                process.schedule,
                sorted(plan.code for plan in plans if plan.code),
            ),
        )

    def scenario(self, colour: int) -> Scenario:
        """What a colour knows when it comes to the experiment's problem, before either has chosen."""
        if self._problem == OFFERS:
            self._settle(INITIAL)
        return self._scenario(self._problem, colour)

    def _settle(self, stage: int) -> None:
        # Policies that answer the rival choose later. Two of the same turn do not see each other.
        for turn in range(LAST + 1):
            due = [slot for slot, choice in self._choices.items() if slot[0] == stage and choice.policy.turn == turn]
            for slot, scenario in [(slot, self._scenario(*slot)) for slot in due]:
                self._settled[slot] = self._plan(slot, scenario)
        if stage == INITIAL and not self._world.is_assumed:
            require_balls(self._network, np.add(*self._process().initial))

    def _plan(self, slot: Slot, scenario: Scenario) -> Plan:
        try:
            if belief := self._beliefs[slot]:
                return self._plan_blind(slot, scenario, belief)
            return limited(self._plans.make(self._choices[slot], scenario), scenario)
        except InputError as error:
            if self._choices[slot] is self._black or self._world.is_assumed:
                raise
            raise InputError(f"In {self._who(slot)}: {error}") from error

    def _plan_blind(self, slot: Slot, real: Scenario, belief: Belief) -> Plan:
        imagined = Stage(belief.world.experiment, belief.world.network, self._black, self._plans, belief.world)
        for stage in range(slot[0] + 1):
            imagined._settle(stage)
        made = imagined._settled[slot]
        plan = played_blind(made, imagined._scenario(*slot), real, belief.matching)
        proof = ["No gap that it found holds for this one."] if made.gap is not None else []
        told = " ".join([f"Blind: {self._who(slot)} planned in another experiment.", *proof, *belief.matching.notices])
        notices = (*made.notices, told) if proof or belief.matching.notices else made.notices
        return limited(replace(plan, notices=notices), belief.confined(real))

    def _offer(self, stage: int, colour: int) -> Offer:
        if (stage, colour) in self._settled:
            return self._settled[stage, colour].offer
        nodes = self._network.nodes
        return Fixed(np.full(nodes, self._budget(stage, colour) / nodes))

    def _budget(self, stage: int, colour: int) -> float:
        supply = self._supplies[stage, colour]
        if isinstance(supply, Spending):
            return supply.budget.total(self._network.nodes)
        return self._settled[stage, colour].offer.budget

    def _process(self) -> Process:
        """The process so far, in which whatever is not yet settled is even."""
        experiment, filling = self._experiment, [self._offer(INITIAL, colour) for colour in (RED, BLACK)]
        red, black = (even_offer(offer, self._network.nodes) for offer in filling)
        if self._world.is_assumed:
            red, black = never_empty(self._network.pooling, red, black)
        offers = self._offer(OFFERS, RED), self._offer(OFFERS, BLACK)
        drawn = tuple(offer if isinstance(offer, Adaptive) else None for offer in filling)
        return Process((red, black), offers, experiment.steps, experiment.memory, experiment.efforts, drawn)

    def _scenario(self, stage: int, colour: int) -> Scenario:
        process, rival, pooling = self._process(), 1 - colour, self._network.pooling
        if stage == OFFERS:
            offers = first_offers(pooling, replace(process, schedule=None))
        else:
            offers = [even_offer(offer, self._network.nodes) for offer in process.offers]
        return Scenario(
            network=self._network,
            problem=_STAGES[stage],
            colour=COLOURS[colour],
            budget=self._budget(stage, colour),
            rival_budget=self._budget(stage, rival),
            steps=process.steps,
            window=process.window,
            seed=self._experiment.seed,
            own_initial=process.initial[colour],
            rival_initial=process.initial[rival],
            own_offer=offers[colour],
            rival_offer=offers[rival],
            rival_play=process.offers[rival],
            schedule=None if process.schedule is None else process.schedule[[rival, colour]],
            limits=self._world.limits if (stage, colour) == (self._problem, BLACK) else None,
            resources=self._plans.resources,
        )

    def _who(self, slot: Slot) -> str:
        return f"{COLOURS[slot[1]]}'s {_STAGES[slot[0]]} policy '{self._choices[slot].label}'"

    def _notices(self, slot: Slot, guessed: str | None) -> list[str]:
        plan = self._settled[slot]
        return [*plan.notices, *(caveats(self._who(slot), plan, guessed) if slot in self._choices else ())]
