"""Where offers are tried: the process in which one plays black, on trials that no experiment reports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.model.batch import EXPOSURE
from polya_cli.model.engines.compiled_engine import CompiledEngine
from polya_cli.model.graph import Graph
from polya_cli.model.offers import Offer
from polya_cli.model.process import RED, Process
from polya_cli.policies.tuned.crew import Crew, Shelf


class Trials(IntEnum):
    """The first trial for each purpose. An experiment's own count from 0, and its luck follows from their numbers."""

    HEATS = 1 << 40
    WATCHING = 2 << 40
    FITTING = 3 << 40
    CHECKING = 4 << 40
    SEMIFINAL = 5 << 40
    FINAL = 6 << 40


@dataclass(frozen=True, eq=False)
class Arena:
    graph: Graph
    # Of black's offer only the budget counts.
    process: Process
    seed: int
    crew: Crew
    report: Callable[[str], None]

    def playing(self, offer: Offer) -> Process:
        return replace(self.process, offers=(self.process.offers[RED], offer))

    def rates(self, offer: Offer, trials: range) -> Floats:
        """For each trial, the rival's expected rate at the last step."""
        process = self.playing(offer)
        engines = Shelf(lambda: CompiledEngine(self.graph, process, self.seed))
        size = LANES // 4 if any(side.by_trial for side in process.adaptive_offers) else LANES

        def simulate(first: int) -> Floats:
            batch = engines.use(lambda engine: engine.simulate(trials[first : first + size], self.crew.pause))
            return batch.curves[EXPOSURE, -2]

        alone = any(side.interpreted for side in process.adaptive_offers)
        return np.concatenate(self.crew.map(simulate, range(0, len(trials), size), alone))


def lead(rates: Floats, others: Floats) -> float:
    """By how many paired standard errors `rates` lie below `others`."""
    gains = others - rates
    # A difference that rounding could explain is none.
    return float(gains.mean() / (gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-12))
