"""The rival that a rule is fitted against. The adjoint must run through it, so it is a fixed offer or of the family.

The plans that a fitted rule must beat, and the points from which a fit sets out.

The course of a fit: heats among the baselines, descents from the best of them, and a final on fresh trials.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.simd import aligned_zeros
from polya_cli.model.batch import Snapshot
from polya_cli.model.budget import holds
from polya_cli.model.offers import Adaptive, Fixed, Offer, Weighted
from polya_cli.model.process import BLACK, RED, Process, first_offers
from polya_cli.model.simulator import CompiledEngine
from polya_cli.network.targets import TARGET_SETS
from polya_cli.policies import (
    heuristics,  # noqa: F401 (they register themselves)
    horizon,  # noqa: F401
)
from polya_cli.policies.base import POLICIES
from polya_cli.policies.constraints import within_limits
from polya_cli.policies.tuned.adjoint import Rehearsal, match_of
from polya_cli.policies.tuned.evaluation import Arena, Shelf, Trials, race, unseats
from polya_cli.policies.tuned.rule import Family, FittedRule, add_likeness_slopes, fitted_rule, new_workings, no_slopes
from polya_cli.policies.tuned.training import FIRST_STRIDE, Adam, Descent, Notebook, Page, Scale
from polya_cli.simulation.plan import Plan
from polya_cli.simulation.scenario import Scenario
from polya_cli.utils.arrays import Floats
from polya_cli.utils.hashing import content_hash

# The rival is watched at up to this many steps of a batch, as far as that many bytes allow.
_MOST_SIGHTINGS, _FEWEST_SIGHTINGS, _SIGHTING_BYTES = 32, 4, 128 * 2**20
_ROUNDS, _FIRST_STRIDE = 80, 0.2

# A step, what the rival saw before it (2, nodes, LANES), and how it split its offer (nodes, LANES). Both are packed.
_Sighting = tuple[int, Floats, Floats]


def as_it_is(arena: Arena) -> Fixed | FittedRule | None:
    """The rival, or None if it has to be imitated."""
    rival = arena.process.offers[RED]
    if isinstance(rival, Weighted):
        family = _family(arena)
        return family.rule(family.near(rival, 1e-12), rival.budget)
    return rival if isinstance(rival, Fixed) else fitted_rule(rival, arena.pooling)


def imitate(arena: Arena, offer: Offer, occasion: int) -> Page:
    """Fits a rule of the family to what the rival does against `offer`, and notes how much it spends at each step."""
    sightings, spent = _watch(arena, offer, Trials.WATCHING + occasion * LANES)
    family, nodes = _family(arena), arena.pooling.nodes
    usual = sum((split.sum(axis=1) for _, _, split in sightings), np.zeros(nodes))
    adam = Adam.at(family.near(Fixed(family.unpacked(usual)), 1e-4))
    workings, scratch = new_workings(nodes), aligned_zeros(4, nodes)
    for round_ in range(_ROUNDS):
        arena.report(f"imitating the opponent, round {round_ + 1}")
        terms = family.terms(adam.point)
        slopes = no_slopes(terms, with_moments=True)
        for step, seen, split in sightings:
            add_likeness_slopes(terms, workings, step, seen, split, scratch, slopes)
        adam = adam.moved(family, slopes, _FIRST_STRIDE * (1 - round_ / _ROUNDS))
    return {"point": adam.point, "spent": spent}


def against_imitation(arena: Arena, imitation: Page) -> Arena:
    rival, process = _family(arena).rule(imitation["point"], 1.0).offer, arena.process
    schedule = np.stack([imitation["spent"], process.efforts[BLACK]])
    return replace(arena, process=replace(process, offers=(rival, process.offers[BLACK]), schedule=schedule))


def _family(arena: Arena) -> Family:
    return Family.on(arena.pooling, arena.process.efforts[RED])


def _watch(arena: Arena, offer: Offer, first_trial: int) -> tuple[list[_Sighting], Floats]:
    pooling, process, order = arena.pooling, arena.playing(offer), arena.pooling.packed.order
    watched = _steps_to_watch(process.efforts[RED], pooling.nodes)
    sightings: list[_Sighting] = []
    spent, urns = np.zeros(process.steps), np.repeat(np.stack(process.initial)[:, :, None], LANES, axis=2)

    def note(moment: Snapshot) -> None:
        arena.report(f"watching the opponent, step {moment.step}")
        totals = moment.offers[RED].sum(axis=0)
        spent[moment.step - 1] = totals.mean()
        if moment.step in watched:
            red, black = (pooling.super_urns(balls)[order] for balls in urns)
            split = moment.offers[RED][order] / np.where(totals > 0, totals, 1)
            sightings.append((moment.step, np.stack([black, np.ones_like(red)]) / (red + black), split))
        urns[:] = moment.urns

    CompiledEngine(pooling, process, arena.seed).simulate(
        range(first_trial, first_trial + LANES), arena.crew.check_cancelled, watch=note
    )
    return sightings, spent


def _steps_to_watch(efforts: Floats, nodes: int) -> set[int]:
    """Of those at which the rival may spend, and more of the early ones, when the urns change most."""
    steps = np.flatnonzero(efforts[:-1]) + 1
    count = np.clip(_SIGHTING_BYTES // (3 * 8 * LANES * nodes), _FEWEST_SIGHTINGS, _MOST_SIGHTINGS)
    along = np.linspace(0, 1, count)
    return set(steps[np.rint(along * along * (len(steps) - 1)).astype(int)].tolist()) if len(steps) else set()


HEURISTICS = [
    name for name, policy in POLICIES.items() if name.partition("-")[0] in TARGET_SETS and not policy.users_function
]
STANDING_OFFER, NEXT_STEP = "horizon", "gradient"
# A fit moves the standing offer further than its solver's last digits would. It does not move its sites.
_ROUGHLY = {"tolerance": 1e-4, "max_iterations": 200}
# Every node starts with this share of the mean weight, so that a fit can find a use for it.
_SOFTENING = 0.01


class Start(NamedTuple):
    point: Floats
    # 0 at a node that is not to be a site.
    caps: Floats


class Baselines:
    """Other policies' plans, each made when it is first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._limits = scenario, scenario.budget
        self._plans: dict[str, Plan] = {}

    def plan(self, name: str) -> Plan:
        if name not in self._plans:
            self._scenario.resources.report(f"planning {name}")
            options = _ROUGHLY if name == STANDING_OFFER and self._limits.sites is None else {}
            self._plans[name] = POLICIES[name].plan(self._scenario, **options)
        return self._plans[name]

    def offer(self, name: str) -> Offer:
        return within_limits(self.plan(name), self._scenario).offer

    def distinct_offers(self) -> dict[str, Offer]:
        distinct: dict[str, tuple[str, Offer]] = {}
        for name in (*HEURISTICS, STANDING_OFFER):
            offer = self.offer(name)
            distinct.setdefault(content_hash(offer), (name, offer))
        return dict(distinct.values())

    def start(self, name: str, family: Family, process: Process) -> Start:
        """Near that policy's plan, and on its sites."""
        offers = Fixed(self._scenario.rival_delta), self.offer(name)
        opening = Process(process.initial, offers, process.steps, None, process.schedule)
        first, wished = first_offers(self._scenario.pooling, opening)[BLACK], self.plan(name).offer
        point = family.near(Fixed(first) if isinstance(wished, Adaptive) else wished, _SOFTENING)
        return Start(point, self.caps(self._limits.sites, first))

    def caps(self, sites: int | None, worth: Floats) -> Floats:
        """The limits' caps at the nodes of most worth, and 0 at the others."""
        limits = replace(self._limits, sites=sites)
        return limits.only_at(limits.choose_sites(worth)).ceilings


FITTED = "the fitted rule"
# An imitation is true to the rival only against the rule that was watched, so the two are fitted in turns.
_IMITATIONS = 3
# Sites are thinned out from this many times their number, and this share of them outlasts each half a leg.
_FIRST_SITES, _SITES_KEPT = 4, 0.8
# An offer below this share of an even one is dust: a softmax can only come near 0.
_DUST = 0.002


class Fit:
    def __init__(self, scenario: Scenario, arena: Arena, scale: Scale, notebook: Notebook) -> None:
        self._scenario, self._arena, self._scale, self._notebook = scenario, arena, scale, notebook
        self._limits = scenario.budget
        self._family = Family.on(arena.pooling, arena.process.efforts[BLACK])
        self._baselines = Baselines(scenario)
        self.imitates = as_it_is(arena) is None

    def best(self) -> tuple[str, Plan, bool]:
        """What won, its plan, and whether every descent settled."""
        verdict = self._notebook.recall("verdict", self._judge)
        self._notebook.keep_only("verdict")
        name, rule = str(verdict["winner"]), Start(verdict["point"], verdict["caps"])
        return name, self._plan(rule) if name == FITTED else self._baselines.plan(name), bool(verdict["settled"])

    def _judge(self) -> Page:
        arena = self._sparring(0, self._baselines.offer("inner-degree"))
        ranking = self._race("heats", arena, None, Trials.HEATS, self._scale.heat_trials)
        rule, settled = self._from_the_best_start(arena, ranking)
        rules, holder = {"fit 1": rule}, ranking[0]
        if self.imitates:
            for turn in range(1, _IMITATIONS):
                descent, name = self._descents(self._sparring(turn, self._offer(rule))), f"fit {turn + 1}"
                descent = replace(descent, family=self._family.within(rule.caps))
                rules[name] = rule = rule._replace(point=descent.run(self._notebook, name, rule.point, cuts=1).best)
            # Only the real rival can say which are best.
            semifinal = Trials.SEMIFINAL, self._scale.final_trials // 2
            offers = {name: self._offer(rule) for name, rule in rules.items()}
            rule = rules[self._race("fits", self._arena, offers, *semifinal)[0]]
            offers = {name: self._baselines.offer(name) for name in [*ranking[:3], STANDING_OFFER]}
            holder = self._race("baselines", self._arena, offers, *semifinal)[0]
        rule = self._without_dust(self._descents(arena), rule)
        return {"winner": self._final(rule, holder), "settled": settled, **rule._asdict()}

    def _final(self, rule: Start, holder: str) -> str:
        arena, scale, offer = self._arena, self._scale, self._baselines.offer(holder)
        if unseats(arena, self._offer(rule), offer, Trials.FINAL, scale.final_trials, margin=1):
            holder, offer = FITTED, self._offer(rule)
        # It is outside the family, and slow to simulate, so it must win by more.
        solver = self._baselines.offer(NEXT_STEP)
        return NEXT_STEP if unseats(arena, solver, offer, Trials.FINAL, scale.solver_trials, 2, costly=True) else holder

    def _from_the_best_start(self, arena: Arena, ranking: list[str]) -> tuple[Start, bool]:
        """Every start is given a few legs, and the one that is then ahead goes on."""
        free, notebook = self._descents(arena), self._notebook
        names = [next(name for name in ranking if name in HEURISTICS), STANDING_OFFER]
        starts = {f"from {name}": self._baselines.start(name, self._family, arena.process) for name in names}
        if self._limits.sites is not None and self._limits.sites < arena.pooling.nodes:
            sites, first = self._limits.sites, starts[f"from {names[0]}"]
            starts["on thinned sites"] = Start(**notebook.recall("sites", lambda: self._thin(free, first, sites)))
        descents = {name: replace(free, family=self._family.within(start.caps)) for name, start in starts.items()}
        legs = self._scale.heat_legs
        name = min(starts, key=lambda name: descents[name].run(notebook, name, starts[name].point, legs).rates.mean())
        standing = descents[name].run(notebook, name, starts[name].point)
        return starts[name]._replace(point=standing.best), standing.is_settled

    def _thin(self, free: Descent, start: Start, sites: int) -> Page:
        """Fits on all nodes, then closes those that get least, a few at a time, while the others make up for them."""
        count, worth, adam, rounds = len(start.caps), np.ones(len(start.caps)), Adam.at(start.point), 0
        while count > sites:
            self._arena.report(f"choosing {sites:,} sites from {count:,}")
            descent = replace(free, family=self._family.within(self._baselines.caps(count, worth)))
            for _ in range(free.pace.rounds // 2 if rounds else 2 * free.pace.rounds):
                slopes = descent.slopes(adam.point, rounds)
                adam, rounds = adam.moved(self._family, slopes, FIRST_STRIDE), rounds + 1
            worth = self._family.offered(slopes.moments)
            count = min(_FIRST_SITES * sites, math.floor(_SITES_KEPT * count))
        return Start(adam.point, self._baselines.caps(sites, worth))._asdict()

    def _without_dust(self, free: Descent, rule: Start) -> Start:
        """Closes the nodes that get next to nothing, early and late alike, if the others have room for it."""
        family = self._family.within(rule.caps)
        used = family.largest_shares(replace(free, family=family).slopes(rule.point, 0).moments) > _DUST / len(
            rule.caps
        )
        peak = self._scenario.budget.peak
        return rule._replace(caps=np.where(used, rule.caps, 0.0)) if holds(rule.caps[used], peak) else rule

    def _race(self, name: str, arena: Arena, offers: dict[str, Offer] | None, first: int, most: int) -> list[str]:
        def run() -> Page:
            return {"ranking": np.array(race(arena, offers or self._baselines.distinct_offers(), first, most))}

        return self._notebook.recall(name, run)["ranking"].tolist()

    def _sparring(self, turn: int, offer: Offer) -> Arena:
        if not self.imitates:
            return self._arena
        imitation = self._notebook.recall(f"imitation {turn}", lambda: imitate(self._arena, offer, turn))
        return against_imitation(self._arena, imitation)

    def _descents(self, arena: Arena) -> Descent:
        rival = as_it_is(arena)
        assert rival is not None
        match = match_of(arena.pooling, arena.process, rival, arena.seed, self._limits.whole)
        rehearsals = Shelf(lambda: Rehearsal(match, arena.process.window, arena.crew.check_cancelled))
        return Descent(arena, rehearsals, self._family, self._scale.pace)

    def _plan(self, rule: Start) -> Plan:
        return Plan(self._family.within(rule.caps).rule(rule.point, self._scenario.budget.total).offer)

    def _offer(self, rule: Start) -> Offer:
        return within_limits(self._plan(rule), self._scenario).offer
