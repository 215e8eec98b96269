"""The rival that a rule is fitted against. The adjoint must run through it, so it is a fixed offer or of the family."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polya_cli.basics.arrays import Floats
from polya_cli.compiled.kernel import LANES
from polya_cli.compiled.lanes import aligned_zeros
from polya_cli.model.batch import Moment
from polya_cli.model.engines.compiled_engine import CompiledEngine
from polya_cli.model.offers import Fixed, Offer, Weighted
from polya_cli.model.process import BLACK, RED
from polya_cli.model.tuning.family import Family
from polya_cli.model.tuning.rule import FittedRule, fitted_rule, new_workings, no_slopes
from polya_cli.model.tuning.rule_adjoint import add_likeness_slopes
from polya_cli.policies.tuned.adam import Adam
from polya_cli.policies.tuned.arena import Arena, Trials
from polya_cli.policies.tuned.notebook import Page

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
    return rival if isinstance(rival, Fixed) else fitted_rule(rival, arena.graph)


def imitate(arena: Arena, offer: Offer, occasion: int) -> Page:
    """Fits a rule of the family to what the rival does against `offer`, and notes how much it spends at each step."""
    sightings, spent = _watch(arena, offer, Trials.WATCHING + occasion * LANES)
    family, nodes = _family(arena), arena.graph.nodes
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
    return Family.on(arena.graph, arena.process.efforts[RED])


def _watch(arena: Arena, offer: Offer, first_trial: int) -> tuple[list[_Sighting], Floats]:
    graph, process, order = arena.graph, arena.playing(offer), arena.graph.packed.order
    watched = _steps_to_watch(process.efforts[RED], graph.nodes)
    sightings: list[_Sighting] = []
    spent, urns = np.zeros(process.steps), np.repeat(np.stack(process.initial)[:, :, None], LANES, axis=2)

    def note(moment: Moment) -> None:
        arena.report(f"watching the opponent, step {moment.step}")
        totals = moment.offers[RED].sum(axis=0)
        spent[moment.step - 1] = totals.mean()
        if moment.step in watched:
            red, black = (graph.super_urns(balls)[order] for balls in urns)
            split = moment.offers[RED][order] / np.where(totals > 0, totals, 1)
            sightings.append((moment.step, np.stack([black, np.ones_like(red)]) / (red + black), split))
        urns[:] = moment.urns

    CompiledEngine(graph, process, arena.seed).simulate(
        range(first_trial, first_trial + LANES), arena.crew.pause, watch=note
    )
    return sightings, spent


def _steps_to_watch(efforts: Floats, nodes: int) -> set[int]:
    """Of those at which the rival may spend, and more of the early ones, when the urns change most."""
    steps = np.flatnonzero(efforts[:-1]) + 1
    count = np.clip(_SIGHTING_BYTES // (3 * 8 * LANES * nodes), _FEWEST_SIGHTINGS, _MOST_SIGHTINGS)
    along = np.linspace(0, 1, count)
    return set(steps[np.rint(along * along * (len(steps) - 1)).astype(int)].tolist()) if len(steps) else set()
