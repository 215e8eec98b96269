"""An arm of an experiment: one compared policy, and the whole process in which it plays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.offers import Adaptive, Fixed, Offer, even_offer
from polya_cli.model.process import BLACK, COLOURS, PROCESS_VERSION, RED, Process
from polya_cli.model.turns import first_offers
from polya_cli.networks.network import Network, graph_of
from polya_cli.policies.situation import Plan, Problem, Situation, require_balls
from polya_cli.runner.setup.plans import Plans
from polya_cli.spec.experiment import GIVEN_KEY, Choice, Experiment, Spending, Supply

# The two stages at which a colour spends: once on its urns, and at every step on its offers.
_STAGES: tuple[Problem, Problem] = ("init", "curing")
INITIAL, OFFERS = range(2)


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
    """Settles both colours' initial balls and then their offers, each policy seeing what it may know."""

    def __init__(self, experiment: Experiment, network: Network, black: Choice, plans: Plans) -> None:
        self._experiment, self._network, self._plans, self._black = experiment, network, plans, black
        self._supplies = experiment.supplies(black)
        self._settled: dict[tuple[int, int], Plan] = {
            (stage, colour): plans.given(supply, network, f"{GIVEN_KEY[experiment.problem]}.{COLOURS[colour]}")
            for stage in (INITIAL, OFFERS)
            for colour, supply in enumerate(self._supplies[stage])
            if not isinstance(supply, Spending)
        }

    def arm(self) -> Arm:
        self._settle(INITIAL)
        self._settle(OFFERS)
        process, stage = self._process(), _STAGES.index(self._experiment.problem)
        plans = list(self._settled.values())
        verdicts = [plan.converged for plan in plans if plan.converged is not None]
        return Arm(
            label=self._black.label,
            process=process,
            plan=self._settled[stage, BLACK],
            amounts=process.initial[BLACK]
            if stage == INITIAL
            else first_offers(graph_of(self._network), process)[BLACK],
            converged=all(verdicts) if verdicts else None,
            approximate=any(self._is_approximate(*slot) for slot in self._settled),
            notices=tuple(notice for slot in sorted(self._settled) for notice in self._notices(*slot)),
            key=fingerprint(
                PROCESS_VERSION,
                process.initial,
                [offer.key for offer in process.offers],
                process.steps,
                process.window,
                sorted(plan.code for plan in plans if plan.code),
            ),
        )

    def situation(self, colour: int) -> Situation:
        """What a colour knows when it comes to the experiment's problem, before either has chosen."""
        if self._experiment.problem == "curing":
            self._settle(INITIAL)
        return self._situation(_STAGES.index(self._experiment.problem), colour)

    def _settle(self, stage: int) -> None:
        # Policies that answer the rival choose second. If both do, neither sees the other.
        for turn in range(3):
            due = [
                (colour, supply.choice, self._situation(stage, colour))
                for colour, supply in enumerate(self._supplies[stage])
                if isinstance(supply, Spending) and supply.choice.policy.turn == turn
            ]
            for colour, choice, situation in due:
                self._settled[stage, colour] = self._plans.make(choice, situation)
        if stage == INITIAL:
            require_balls(self._network, np.add(*self._process().initial))

    def _offer(self, stage: int, colour: int) -> Offer:
        if (stage, colour) in self._settled:
            return self._settled[stage, colour].offer
        nodes = self._network.nodes
        return Fixed(np.full(nodes, self._budget(stage, colour) / nodes))

    def _budget(self, stage: int, colour: int) -> float:
        supply = self._supplies[stage][colour]
        if isinstance(supply, Spending):
            return supply.budget.total(self._network.nodes)
        return float(even_offer(self._settled[stage, colour].offer, self._network.nodes).sum())

    def _process(self) -> Process:
        """The process so far, in which whatever is not yet settled is even."""
        red, black = (even_offer(self._offer(INITIAL, colour), self._network.nodes) for colour in (RED, BLACK))
        offers = self._offer(OFFERS, RED), self._offer(OFFERS, BLACK)
        return Process((red, black), offers, self._experiment.steps, self._experiment.memory)

    def _situation(self, stage: int, colour: int) -> Situation:
        process, rival = self._process(), 1 - colour
        if stage == OFFERS:
            offers = first_offers(graph_of(self._network), process)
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
        )

    def _is_approximate(self, stage: int, colour: int) -> bool:
        return self._settled[stage, colour].approximate or self._guessed(stage, colour) is not None

    def _guessed(self, stage: int, colour: int) -> str | None:
        """What an optimising policy took to be even, though it is not."""
        supply, plan = self._supplies[stage][colour], self._settled[stage, colour]
        if not isinstance(supply, Spending) or plan.gap is None or isinstance(plan.offer, Adaptive):
            return None
        policy = supply.choice.policy
        if policy.turn > 0 and _responds(self._supplies[stage][1 - colour]):
            return "its rival's choice"
        looks_ahead = stage == INITIAL and policy.depends_on and "own_offer" in policy.depends_on("init")
        offers = [
            self._offer(OFFERS, side) for side in (RED, BLACK) if isinstance(self._supplies[OFFERS][side], Spending)
        ]
        if looks_ahead and not all(isinstance(offer, Fixed) and np.ptp(offer.amounts) == 0 for offer in offers):
            return "the offers at every step"
        return None

    def _notices(self, stage: int, colour: int) -> list[str]:
        supply, plan = self._supplies[stage][colour], self._settled[stage, colour]
        notices = list(plan.notices)
        if not isinstance(supply, Spending):
            return notices
        who = f"{COLOURS[colour]}'s {_STAGES[stage]} policy '{supply.choice.label}'"
        if plan.approximate:
            notices.append(f"Approximation: {who} is a mean-field plan, and its gap certifies nothing.")
        if guessed := self._guessed(stage, colour):
            notices.append(f"Approximation: {who} took {guessed} to be even, and its gap holds only for that.")
        if plan.converged is False:
            notices.append(
                f"Not converged: the solver of {who} stopped at a gap of {plan.gap:.2g}. "
                "Raise its max_iterations, or its tolerance."
            )
        return notices


def _responds(supply: Supply) -> bool:
    return isinstance(supply, Spending) and supply.choice.policy.turn > 0
