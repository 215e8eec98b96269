"""What a fit has worked out so far, kept so that an interrupted one goes on where it stopped.

Adam (Kingma and Ba, 2015): each number moves by its recent mean slope, over the slope's recent size.

Improves a rule leg by leg. After a leg without progress the stride is cut, and in the end that stops it.

How much work each part of a fit gets. It follows from sizes alone, as a clock would make the answer vary.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.policies.tuned.adjoint import TAPE_BYTES, Rehearsal
from polya_cli.policies.tuned.evaluation import Arena, Shelf, Trials, lead
from polya_cli.policies.tuned.rule import Family, Slopes
from polya_cli.simulation.checkpoints import Checkpoints
from polya_cli.utils.arrays import Floats

Page = dict[str, Any]

_SAVE_SECONDS = 5.0
# To save more than this would keep Ctrl-C waiting, so the last regular save must do.
_PARTING_BYTES = 30 * 2**20


class Notebook:
    """Named pages of named arrays. A page is replaced whole and never altered, so it can be saved at any moment."""

    def __init__(self, store: Checkpoints, key: str) -> None:
        self._store, self._key = store, key
        self._pages: dict[str, Page] = {}
        for name, array in (store.get(key) or {}).items():
            page, _, entry = name.rpartition(".")
            self._pages.setdefault(page, {})[entry] = array
        self._saved, self._due = self._pages, time.monotonic() + _SAVE_SECONDS

    def __enter__(self) -> Notebook:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        held = sum(np.asarray(array).nbytes for page in self._pages.values() for array in page.values())
        if failure is None or held < _PARTING_BYTES:
            self._save()

    def write(self, name: str, page: Page) -> None:
        self._pages = self._pages | {name: page}
        if time.monotonic() > self._due:
            self._save()

    def recall(self, name: str, work_out: Callable[[], Page]) -> Page:
        if name not in self._pages:
            self.write(name, work_out())
        return self._pages[name]

    def keep_only(self, name: str) -> None:
        if len(self._pages) > 1:
            self._pages = {name: self._pages[name]}

    def _save(self) -> None:
        pages, began = self._pages, time.monotonic()
        if pages is not self._saved:
            arrays = {f"{name}.{entry}": array for name, page in pages.items() for entry, array in page.items()}
            self._store.put(self._key, **arrays)
        # On a large network saving is slow, and must not take over.
        self._saved, self._due = pages, time.monotonic() + max(_SAVE_SECONDS, 50 * (time.monotonic() - began))


# Short memories, as the slopes shrink by orders of magnitude while a rule improves.
_MEAN_MEMORY, _SIZE_MEMORY = 0.8, 0.95
# A gradient is cut down to this many times the usual size, or one freak trial would stall the fit for long.
_FREAK = 4.0


class Adam(NamedTuple):
    point: Floats
    mean: Floats
    square: Floats
    # How much of each of the two memories is filled.
    filled: Floats

    @classmethod
    def at(cls, point: Floats) -> Adam:
        return cls(point, np.zeros_like(point), np.zeros_like(point), np.zeros(2))

    def moved(self, family: Family, slopes: Slopes, stride: float) -> Adam:
        centres = family.centres(slopes.moments)
        gradient = family.centred(family.gradient(self.point, slopes), centres)
        gradient = np.clip(np.nan_to_num(gradient), -1e100, 1e100)
        size, usual = (gradient * gradient).sum(), self.square.sum() / (self.filled[1] or 1.0)
        if size > _FREAK**2 * usual > 0:
            gradient *= _FREAK * np.sqrt(usual / size)
        mean = self.mean + (1 - _MEAN_MEMORY) * (gradient - self.mean)
        square = self.square + (1 - _SIZE_MEMORY) * (gradient * gradient - self.square)
        filled = 1 - (1 - self.filled) * (_MEAN_MEMORY, _SIZE_MEMORY)
        # A slope far below the largest is rounding, and must not be scaled up to a full stride.
        sizes = np.sqrt(square / filled[1])
        move = stride / filled[0] * family.paces * mean / (sizes + 1e-9 * sizes.max() + 1e-100)
        return Adam(self.point - family.uncentred(move, centres), mean, square, filled)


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


class Scale(NamedTuple):
    pace: Pace
    # The legs that every start is given.
    heat_legs: int
    # The most trials for each baseline in the heats, for the final, and for the solver of the next step.
    heat_trials: int
    final_trials: int
    solver_trials: int


def scale_of(nodes: int, steps: int, effort: float, slow_rival: bool) -> Scale:
    # The trials of a small network are noisy, as few nodes average out, but they are cheap.
    batches, rounds, heat_legs = (8, 20, 3) if nodes <= 60 else (4, 20, 2) if nodes <= 600 else (4, 12, 1)
    solver_trials = min(512, max(64, 12_800 // steps))

    def trials(count: int) -> int:
        return LANES * max(1, round(count * effort / LANES))

    return Scale(
        pace=Pace(2 * max(1, round(rounds * effort / 2)), batches),
        heat_legs=heat_legs,
        heat_trials=trials(64 * batches),
        final_trials=trials(solver_trials if slow_rival else 512 * batches),
        solver_trials=trials(solver_trials),
    )


def rehearsal_bytes(nodes: int, steps: int, window: int) -> float:
    """What each thread holds."""
    row = 8 * LANES * nodes
    tape = min(2 * steps * row, max(TAPE_BYTES, 4 * row))
    halvings = int(2 * steps * row / tape - 1e-9).bit_length()
    return tape + row * (20 + (2 + halvings) * 2 * (1 + window))
