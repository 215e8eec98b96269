"""Formulas against the built-in policies that run in the compiled step, on the Facebook network."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.timing import Row, best_times, facebook_name, shipped, within
from polya_cli.compiled.kernel import LANES
from polya_cli.formula.binding import bind
from polya_cli.formula.parser import parse_formula
from polya_cli.formula.rules import FormulaRule, MeasureObserver
from polya_cli.model.offers import Adaptive, Fixed, Offer, Weighted
from polya_cli.model.process import Process
from polya_cli.model.simulator import CompiledEngine

STEPS, TRIALS = 100, 320
SCORES = (
    "degree * closeness * exposure",
    "degree * closeness * (exposure - 0.5) ** 2",
    "degree * closeness * where(exposure < 0.4, 0.05, exposure)",
    "max(1, floor(super_own / degree))",
    "neighbours(drew_rival) + random()",
    "top(rival, 10)",
    "degree * exposure ** 1.3",
    "degree * entropy(exposure)",
)
MEASURE = "sum(susceptibility >= 0.6)"


def rows() -> Iterator[Row]:
    network, name = shipped("facebook"), facebook_name()
    tens, budget = np.full(network.nodes, 10.0), 10.0 * network.nodes

    def simulate(black: Offer, measure: str | None = None) -> None:
        engine = CompiledEngine(network.pooling, Process((tens, tens), (Fixed(tens), black), STEPS), 1)
        measures = {"measure": bind(parse_formula(measure, use="measure"), network)} if measure else {}
        for first in range(0, TRIALS, LANES):
            trials = range(first, first + LANES)
            engine.run(trials, lambda: None, [MeasureObserver(measures, STEPS, trials)] if measures else [])

    all_central = partial(simulate, Weighted(network.degree * network.closeness, budget))
    for score in SCORES:
        rule = FormulaRule(bind(parse_formula(score, use="policy"), network), "score", budget)
        times = best_times(partial(simulate, Adaptive(rule, budget)), all_central)
        yield within(f"`{score}` against `all-central`: curing, {name}", times[0], times[1], 5)
    times = best_times(partial(all_central, MEASURE), all_central)
    yield within(f"`all-central` with the measure `{MEASURE}` against without: curing, {name}", times[0], times[1], 5)
