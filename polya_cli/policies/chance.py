"""`random`: a split drawn uniformly from all splits, once, for each trial or for each step."""

from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from polya_cli.basics.arrays import Floats
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.model.engines.uniforms import SPACING, uniforms
from polya_cli.model.offers import Adaptive, Decider, Decisions, Pause
from polya_cli.model.process import COLOURS
from polya_cli.policies.ranked import in_proportion, word_among
from polya_cli.policies.registry import Cost, Options, Task, register
from polya_cli.policies.situation import Plan, Situation


def _cost(options: Options, task: Task) -> Cost:
    if task.problem == "init" or options["redraw"] == "never":
        return Cost()
    return Cost(decision=4e-6 + task.nodes * (3e-8 if options["redraw"] == "step" else 1.5e-8))


def _option_faults(options: Options, steps: int, problem: str) -> dict[str, str]:
    is_moot = options["redraw"] == "step" and problem == "init"
    return {"redraw": "an init policy chooses once, so it cannot redraw at each step. Use 'trial'"} if is_moot else {}


@register(
    "random",
    "A split drawn uniformly from all splits.",
    lambda _: ("seed", "colour"),
    option_faults=_option_faults,
    cost=_cost,
)
def at_random(
    situation: Situation,
    seed: Annotated[int | None, Field(ge=0, description="default: the experiment's")] = None,
    redraw: Annotated[
        str, word_among(("never", "trial", "step")), Field(description="never, or for each trial or step")
    ] = "never",
) -> Plan:
    nodes = situation.network.nodes
    stream = np.random.PCG64([situation.seed if seed is None else seed, COLOURS.index(situation.colour)])
    if redraw == "never":
        draws = ((stream.random_raw(nodes) >> np.uint64(12)) + 0.5) * 2.0**-52
        return in_proportion(situation, -np.log(draws), False)
    rule = _Redrawn(int(stream.random_raw()), nodes, situation.budget, redraw == "step")
    return Plan(Adaptive(rule, situation.budget, fingerprint("random", astuple(rule))))


@dataclass(frozen=True)
class _Redrawn:
    # Not the experiment's own, or the splits would follow the urns' draws.
    seed: int
    nodes: int
    budget: float
    every_step: bool

    def start(self, trials: range, pause: Pause) -> Decider:
        split = lru_cache(1)(lambda step: self._split(trials, step))
        # Step 0 fills the urns, and has a split of its own.
        return lambda view: Decisions(split(view.step if self.every_step else min(view.step, 1)) * view.effort)

    def _split(self, trials: range, step: int) -> Floats:
        """The pieces of a stick broken at random. Unlike logarithms, they are the same on every processor."""
        breaks = np.ascontiguousarray(uniforms(self.seed, trials, step, self.nodes - 1).T)
        breaks.sort()
        # Two breaks can coincide, and must not leave an urn empty.
        pieces = np.diff(breaks, prepend=0, append=1) + SPACING
        return np.multiply(pieces.T, self.budget / (1 + self.nodes * SPACING), order="C")
