"""Improves a rule leg by leg. After a leg without progress the stride is cut, and in the end that stops it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.model.tuning.family import Family
from polya_cli.model.tuning.rehearsal import Rehearsal
from polya_cli.model.tuning.rule_adjoint import Slopes
from polya_cli.policies.tuned.adam import Adam
from polya_cli.policies.tuned.arena import Arena, Trials, lead
from polya_cli.policies.tuned.crew import Shelf
from polya_cli.policies.tuned.notebook import Notebook, Page

FIRST_STRIDE = 0.15
_CUTS, _CUT = 2, 2.5
# A leg makes progress if it takes this share off the rate, or off what the rate lacks of 1 if that is less.
_PROGRESS = 0.003
# A leg that adds this share is undone, whether or not chance could explain it.
_SLIP = 0.02
# A rate that is all but 0 can shrink by a share for ever.
_LEAST_PROGRESS = 2e-6
MOST_LEGS = 60


class Pace(NamedTuple):
    # In a leg.
    rounds: int
    # Of LANES trials, in a round. They run side by side.
    batches: int


class Standing(NamedTuple):
    """How far a descent has come."""

    adam: Adam
    # The best point so far, and its rates on the checking trials.
    best: Floats
    rates: Floats
    # The sum of the points in this leg's second half. Their mean has less noise than the last.
    trail: Floats
    rounds: int = 0
    cuts: int = 0

    @property
    def is_settled(self) -> bool:
        return self.cuts > _CUTS

    def page(self) -> Page:
        return self.adam._asdict() | dict(zip(self._fields[1:], self[1:], strict=True))

    @classmethod
    def from_page(cls, page: Page) -> Standing:
        adam = Adam(*(page[name] for name in Adam._fields))
        return cls(adam, page["best"], page["rates"], page["trail"], int(page["rounds"]), int(page["cuts"]))


@dataclass(frozen=True, eq=False)
class Descent:
    arena: Arena
    rehearsals: Shelf[Rehearsal]
    family: Family
    pace: Pace

    def run(self, notebook: Notebook, name: str, start: Floats, legs: int = MOST_LEGS, cuts: int = 0) -> Standing:
        """Goes on from the notebook's page, if there is one, until it has settled or has run `legs` legs in all."""
        page = notebook.recall(
            name, lambda: Standing(Adam.at(start), start, self.rates(start), 0 * start, 0, cuts).page()
        )
        standing = Standing.from_page(page)
        while not standing.is_settled and standing.rounds < legs * self.pace.rounds:
            self.arena.report(f"fitting {name}, round {standing.rounds + 1}, rate {standing.rates.mean():.4f}")
            standing = self._after_round(standing)
            notebook.write(name, standing.page())
        return standing

    def rates(self, point: Floats) -> Floats:
        terms = self.family.terms(point)
        firsts = range(Trials.CHECKING, Trials.CHECKING + 4 * self.pace.batches * LANES, LANES)
        batches = self.arena.crew.map(lambda first: self.rehearsals.use(lambda one: one.rates(terms, first)), firsts)
        return np.concatenate(batches)

    def slopes(self, point: Floats, round_: int) -> Slopes:
        terms, size = self.family.terms(point), self.pace.batches * LANES
        firsts = range(Trials.FITTING + round_ * size, Trials.FITTING + (round_ + 1) * size, LANES)

        def rehearse(first: int) -> Slopes:
            return self.rehearsals.use(lambda one: one.slopes(terms, first, with_moments=first == firsts[0]))

        by_coefficients, by_heed, moments = zip(*self.arena.crew.map(rehearse, firsts), strict=True)
        return Slopes(reduce(np.add, by_coefficients), reduce(np.add, by_heed), moments[0])

    def _after_round(self, standing: Standing) -> Standing:
        slopes = self.slopes(standing.adam.point, standing.rounds)
        adam = standing.adam.moved(self.family, slopes, FIRST_STRIDE / _CUT**standing.cuts)
        left, half = -(standing.rounds + 1) % self.pace.rounds, self.pace.rounds // 2
        trail = standing.trail + adam.point if left < half else standing.trail
        standing = standing._replace(adam=adam, trail=trail, rounds=standing.rounds + 1)
        return standing if left else self._after_leg(standing._replace(trail=0 * trail), trail / half)

    def _after_leg(self, standing: Standing, point: Floats) -> Standing:
        rates, before = self.rates(point), standing.rates.mean()
        gain, room = before - rates.mean(), min(before, 1 - before)
        if not gain > max(_PROGRESS * room, _LEAST_PROGRESS):
            standing = standing._replace(cuts=standing.cuts + 1)
        # Where the trials cannot tell two points apart, the later one has learnt from more of them.
        if lead(rates, standing.rates) > -2 and gain > -_SLIP * room:
            return standing._replace(best=point, rates=rates)
        return standing._replace(adam=standing.adam._replace(point=standing.best, mean=0 * point))
