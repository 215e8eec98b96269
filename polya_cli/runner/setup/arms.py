"""An arm of an experiment: one compared policy, and the whole process in which it plays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.errors import InputError
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.offers import Adaptive, Fixed, Offer, even_offer
from polya_cli.model.process import BLACK, COLOURS, PROCESS_VERSION, RED, Process
from polya_cli.model.turns import first_offers
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.limits.obeying import limited
from polya_cli.policies.registry import LAST
from polya_cli.policies.situation import Plan, Problem, Situation, require_balls
from polya_cli.runner.setup.blind import never_empty, played_blind
from polya_cli.runner.setup.caveats import INITIAL, OFFERS, Slot, caveats, guess
from polya_cli.runner.setup.plans import Plans
from polya_cli.runner.setup.worlds import Belief, World
from polya_cli.spec.experiment import Choice, Experiment, Spending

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
        self, experiment: Experiment, network: Network, black: Choice, plans: Plans, world: World | None = None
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
            amounts=(first.initial if self._problem == INITIAL else first_offers(graph_of(self._network), first))[
                BLACK
            ],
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

    def situation(self, colour: int) -> Situation:
        """What a colour knows when it comes to the experiment's problem, before either has chosen."""
        if self._problem == OFFERS:
            self._settle(INITIAL)
        return self._situation(self._problem, colour)

    def _settle(self, stage: int) -> None:
        # Policies that answer the rival choose later. Two of the same turn do not see each other.
        for turn in range(LAST + 1):
            due = [slot for slot, choice in self._choices.items() if slot[0] == stage and choice.policy.turn == turn]
            for slot, situation in [(slot, self._situation(*slot)) for slot in due]:
                self._settled[slot] = self._plan(slot, situation)
        if stage == INITIAL and not self._world.is_assumed:
            require_balls(self._network, np.add(*self._process().initial))

    def _plan(self, slot: Slot, situation: Situation) -> Plan:
        try:
            if belief := self._beliefs[slot]:
                return self._plan_blind(slot, situation, belief)
            return limited(self._plans.make(self._choices[slot], situation), situation)
        except InputError as error:
            if self._choices[slot] is self._black or self._world.is_assumed:
                raise
            raise InputError(f"In {self._who(slot)}: {error}") from error

    def _plan_blind(self, slot: Slot, real: Situation, belief: Belief) -> Plan:
        imagined = Stage(belief.world.experiment, belief.world.network, self._black, self._plans, belief.world)
        for stage in range(slot[0] + 1):
            imagined._settle(stage)
        made = imagined._settled[slot]
        plan = played_blind(made, imagined._situation(*slot), real, belief.matching)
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
            red, black = never_empty(graph_of(self._network), red, black)
        offers = self._offer(OFFERS, RED), self._offer(OFFERS, BLACK)
        drawn = tuple(offer if isinstance(offer, Adaptive) else None for offer in filling)
        return Process((red, black), offers, experiment.steps, experiment.memory, experiment.efforts, drawn)

    def _situation(self, stage: int, colour: int) -> Situation:
        process, rival, graph = self._process(), 1 - colour, graph_of(self._network)
        if stage == OFFERS:
            offers = first_offers(graph, replace(process, schedule=None))
        else:
            offers = [even_offer(offer, self._network.nodes) for offer in process.offers]
        return Situation(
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
            aids=self._plans.aids,
        )

    def _who(self, slot: Slot) -> str:
        return f"{COLOURS[slot[1]]}'s {_STAGES[slot[0]]} policy '{self._choices[slot].label}'"

    def _notices(self, slot: Slot, guessed: str | None) -> list[str]:
        plan = self._settled[slot]
        return [*plan.notices, *(caveats(self._who(slot), plan, guessed) if slot in self._choices else ())]
