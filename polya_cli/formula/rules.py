"""Formulas as the engines take them: as the rule of an offer, and as an observer that records measures."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.simd import aligned_zeros
from polya_cli.errors import InputError
from polya_cli.formula import kernels
from polya_cli.formula.binding import LARGEST_TOTAL, BoundFormula
from polya_cli.formula.evaluator import Evaluator
from polya_cli.model.batch import Snapshot
from polya_cli.model.offers import (
    Adaptive,
    CheckCancelled,
    Decider,
    Decisions,
    Fixed,
    Observation,
    Offer,
    PackedDecider,
)
from polya_cli.model.process import BLACK, RED
from polya_cli.utils.arrays import Floats, Ints, Mask

_MODES = {"score": kernels.SHARES, "amount": kernels.WITHIN_BUDGET, "delta": kernels.AS_GIVEN}
# The variance of a larger value could overflow.
_LARGEST_MEASURE = 1e150
# A measure takes black's side.
_COLOURS = {"own": BLACK, "rival": RED}


@dataclass(frozen=True, eq=False)
class FormulaRule:
    """Decides an offer by a formula at every step.

    Attributes
    ----------
    bound : BoundFormula
    meaning : {"score", "amount", "delta"}
        A score splits the budget in proportion, or evenly if it is 0 everywhere. An amount is offered as it is, but
        scaled down if it costs more than the budget. A Δ is offered as it is.
    budget : float
    costs : ndarray of float, shape (nodes,), or None
        The price of a ball at each node. A score's shares are then shares of the money.
    """

    bound: BoundFormula
    meaning: Literal["score", "amount", "delta"]
    budget: float = 0.0
    costs: Floats | None = None

    def start(self, trials: range, check_cancelled: CheckCancelled) -> Decider:
        """Return the decider for arrays of shape (nodes, trials), as `Rule` describes."""
        writer, offers = _OfferWriter(self), aligned_zeros(self.bound.network.nodes)

        def decide(view: Observation) -> Decisions:
            state, parts = writer.state(view), []
            for first in range(0, len(trials), LANES):
                for name, values in state.items():
                    writer.evaluator.load(name, values[:, first : first + LANES])
                batch = trials[first : first + LANES]
                writer.write(view, batch, offers)
                parts.append(writer.evaluator.unpack(offers, len(batch)))
            return Decisions(np.hstack(parts))

        return decide

    def start_packed(self, order: Ints, trials: range, check_cancelled: CheckCancelled) -> PackedDecider | None:
        """Return the decider for the compiled engine's own arrays, as `PackedRule` describes."""
        if not np.array_equal(order, self.bound.network.pooling.packed.order):
            return None
        writer = _OfferWriter(self)

        def decide(view: Observation, offers: Floats) -> None:
            for name, values in writer.state(view).items():
                np.copyto(writer.evaluator.inputs[name], values)
            writer.write(view, trials, offers)

        return decide

    def offer_for(self, step: int, own: Floats, rival: Floats, rival_offer: Floats | None = None) -> Floats:
        """Return trial 0's offer for these urns, before anything has been drawn. All arrays have shape (nodes,)."""
        pooling, nothing = self.bound.network.pooling.at(1), np.zeros((len(own), 1))
        own, rival = own[:, None], rival[:, None]
        sizes = pooling.super_urns(own + rival)
        exposure = np.divide(pooling.super_urns(rival), sizes, out=nothing + 0.5, where=sizes > 0)
        shown = nothing if rival_offer is None else rival_offer[:, None]
        view = Observation(step, own, rival, exposure, shown, lambda: nothing > 0)
        return self.start(range(1), lambda: None)(view).offers[:, 0]


class _OfferWriter:
    """The buffers with which a rule decides the offers of one batch."""

    def __init__(self, rule: FormulaRule) -> None:
        order = rule.bound.network.pooling.packed.order
        self.evaluator, self._work = Evaluator(rule.bound), aligned_zeros(2)
        costs = np.ones(len(order)) if rule.costs is None else np.asarray(rule.costs, np.float64)[order]
        self._settings = _MODES[rule.meaning], costs, float(rule.budget)

    def state(self, view: Observation) -> dict[str, Floats]:
        """Return the arrays that the formula reads. An observation works each out only when it is asked for."""
        found = ((name, getattr(view, name)) for name in self.evaluator.inputs)
        return {name: values() if callable(values) else values for name, values in found}

    def write(self, view: Observation, trials: range, offers: Floats) -> None:
        evaluator = self.evaluator
        evaluator.run(view.step, trials.start)
        first_bad = kernels.write_offers(
            evaluator.result, *self._settings, float(view.effort), LARGEST_TOTAL, self._work, offers
        )
        if first_bad < len(trials):
            evaluator.refuse(first_bad)


def delta_offer(bound: BoundFormula, own: Floats, rival: Floats) -> Offer:
    """Return what a draw of one colour adds, for a Δ that is given by a formula.

    Parameters
    ----------
    bound : BoundFormula
        Parsed with ``use="delta"``.
    own, rival : ndarray of float, shape (nodes,)
        The starting urns, or a guess at them. They set only the offer's `budget`, which is what a policy that plans
        ahead takes the total of Δ to be.
    """
    if bound.is_fixed:
        return Fixed(bound.amounts())
    rule, total = FormulaRule(bound, "delta"), float(len(own))
    # The formula may be undefined on a guess. If it is so on the real urns too, the first step says so.
    with suppress(InputError):
        total = float(rule.offer_for(1, own, rival).sum())
    return Adaptive(rule, total)


class MeasureObserver:
    """Records measures after every step of one batch of trials, from black's side.

    Parameters
    ----------
    measures : mapping of str to BoundFormula
        Each is parsed with ``use="measure"``.
    steps : int
        The number of steps in a trial.
    trials : range
        The trials of the batch.

    Attributes
    ----------
    values : ndarray of float, shape (measures, steps, trials)
        In the order of `measures`.
    """

    # It looks at every step.
    steps = None

    def __init__(self, measures: Mapping[str, BoundFormula], steps: int, trials: range) -> None:
        self._evaluators = [Evaluator(bound) for bound in measures.values()]
        self.values = np.zeros((len(measures), steps, len(trials)))

    def observe(self, snapshot: Snapshot) -> None:
        """Record the measures of one step."""
        packed_urns = snapshot.packed_urns
        for evaluator, values in zip(self._evaluators, self.values[:, snapshot.step - 1], strict=True):
            for first in range(0, len(values), LANES):
                batch = slice(first, first + LANES)
                for name, array in evaluator.inputs.items():
                    if name in _COLOURS and packed_urns is not None:
                        np.copyto(array, packed_urns[_COLOURS[name]])
                    else:
                        evaluator.load(name, _after_step(snapshot, name)[:, batch])
                evaluator.run(snapshot.step, snapshot.trials[first])
                values[batch] = evaluator.result[0, : len(values[batch])]
                if not (in_range := np.abs(values[batch]) < _LARGEST_MEASURE).all():
                    evaluator.refuse(int(in_range.argmin()))


def _after_step(snapshot: Snapshot, name: str) -> Floats | Mask:
    match name:
        case "own" | "rival":
            return snapshot.urns[_COLOURS[name]]
        case "drew_rival":
            return snapshot.drew_red
    return (snapshot.injections or snapshot.offers)[RED]
