"""The course of a fit: heats among the baselines, descents from the best of them, and a final on fresh trials."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from polya_cli.model.offers import Offer
from polya_cli.model.process import BLACK
from polya_cli.model.tuning.family import Family
from polya_cli.model.tuning.rehearsal import Rehearsal, match_of
from polya_cli.policies.limits.obeying import limited, peak_of
from polya_cli.policies.limits.room import holds
from polya_cli.policies.situation import Limits, Plan, Situation
from polya_cli.policies.tuned import sparring
from polya_cli.policies.tuned.adam import Adam
from polya_cli.policies.tuned.arena import Arena, Trials
from polya_cli.policies.tuned.contests import race, unseats
from polya_cli.policies.tuned.crew import Shelf
from polya_cli.policies.tuned.descent import FIRST_STRIDE, Descent
from polya_cli.policies.tuned.notebook import Notebook, Page
from polya_cli.policies.tuned.scale import Scale
from polya_cli.policies.tuned.starts import HEURISTICS, NEXT_STEP, STANDING_OFFER, Baselines, Start

FITTED = "the fitted rule"
# An imitation is true to the rival only against the rule that was watched, so the two are fitted in turns.
_IMITATIONS = 3
# Sites are thinned out from this many times their number, and this share of them outlasts each half a leg.
_FIRST_SITES, _SITES_KEPT = 4, 0.8
# An offer below this share of an even one is dust: a softmax can only come near 0.
_DUST = 0.002


class Fit:
    def __init__(self, situation: Situation, arena: Arena, scale: Scale, notebook: Notebook) -> None:
        self._situation, self._arena, self._scale, self._notebook = situation, arena, scale, notebook
        self._limits = situation.limits or Limits()
        self._family = Family.on(arena.graph, arena.process.efforts[BLACK])
        self._baselines = Baselines(situation)
        self.imitates = sparring.as_it_is(arena) is None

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
        if self._limits.sites is not None and self._limits.sites < arena.graph.nodes:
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
        peak = peak_of(self._situation)
        return rule._replace(caps=np.where(used, rule.caps, 0.0)) if holds(rule.caps[used], peak) else rule

    def _race(self, name: str, arena: Arena, offers: dict[str, Offer] | None, first: int, most: int) -> list[str]:
        def run() -> Page:
            return {"ranking": np.array(race(arena, offers or self._baselines.distinct_offers(), first, most))}

        return self._notebook.recall(name, run)["ranking"].tolist()

    def _sparring(self, turn: int, offer: Offer) -> Arena:
        if not self.imitates:
            return self._arena
        imitation = self._notebook.recall(f"imitation {turn}", lambda: sparring.imitate(self._arena, offer, turn))
        return sparring.against_imitation(self._arena, imitation)

    def _descents(self, arena: Arena) -> Descent:
        rival = sparring.as_it_is(arena)
        assert rival is not None
        match = match_of(arena.graph, arena.process, rival, arena.seed, self._limits.whole)
        rehearsals = Shelf(lambda: Rehearsal(match, arena.process.window, arena.crew.pause))
        return Descent(arena, rehearsals, self._family, self._scale.pace)

    def _plan(self, rule: Start) -> Plan:
        return Plan(self._family.within(rule.caps).rule(rule.point, self._situation.budget).offer)

    def _offer(self, rule: Start) -> Offer:
        return limited(self._plan(rule), self._situation).offer
