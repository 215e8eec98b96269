"""Decisions at every step: the compiled batch against the plain solver and enumeration, under caps and efforts."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from polya_cli import read_network
from polya_cli.model.offers import Observation
from polya_cli.policies.closed_loop import BestReplies, Equilibria
from tests import brute_force
from tests.cases import closed_adjacency, seeds
from tests.policies.scenarios import changing, graph_from, random_matrix

KITE = nx.krackhardt_kite_graph()
EVEN, CAP = np.full(10, 10.0), np.array([0, *[25.0] * 9])


def views(chance, efforts, trials=3):
    for step, effort in enumerate(efforts, 1):
        own, rival, rival_offer = 10 ** chance.uniform(0, step, (3, 10, trials))
        yield Observation(step, own, rival, None, rival_offer, None, effort)


def network_of(kind, chance):
    if kind == "changing":
        return changing(10, *(nx.gnm_random_graph(10, 8, int(seed)).edges for seed in chance.integers(99, size=3)))
    network = read_network(KITE)
    vars(network)["pooling"] = graph_from(random_matrix(10, chance, kind))
    return network


def objective(network, injects, importance, view, trial, offer):
    """What a decision minimises, by the definition."""
    now, after = (network.pooling.at(step).matrix.toarray() for step in (view.step, view.step + 1))
    black, red, red_offer = view.own[:, trial], view.rival[:, trial], view.rival_offer[:, trial]
    if injects:
        return np.average(now @ (red + red_offer) / (now @ (red + red_offer + black + offer)), weights=importance)
    draws, chances = brute_force.outcomes(now @ red / (now @ (red + black)))
    reds, blacks = (red + draws * red_offer) @ after.T, (black + (1 - draws) * offer) @ after.T
    return chances @ np.average(reds / (reds + blacks), axis=1, weights=importance)


@pytest.mark.parametrize("injects", [False, True])
@pytest.mark.parametrize(("kind", "cap"), [("one-way", None), ("weighted", CAP), ("changing", None)])
@settings(max_examples=3)
@given(seeds)
def test_the_compiled_batch_finds_what_the_plain_solver_does(kind, cap, injects, seed):
    chance = np.random.default_rng(seed)
    network, (importance, costs) = network_of(kind, chance), chance.uniform(1, 3, (2, 10))
    known = {"cap": cap, "importance": importance / importance.mean(), "costs": costs}
    rule = BestReplies(network, (100.0, 100.0), 1e-4, 2000, EVEN, "spectral", injects, **known)
    compiled, plain, alone = (
        start(range(trials), lambda: None)
        for start, trials in ((rule.start, 2), (rule.trial_by_trial, 2), (rule.start, 1))
    )
    for view in views(chance, [1, 1, 0.5, 2], trials=2):
        one, other = compiled(view), plain(view)
        assert costs @ one.offers == pytest.approx(100 * view.effort) and not one.stopped_short
        assert cap is None or (one.offers <= cap[:, None]).all()
        values = [objective(network, injects, importance, view, 0, found.offers[:, 0]) for found in (one, other)]
        assert values[0] == pytest.approx(values[1], abs=max(one.largest_gap, other.largest_gap) + 1e-9)
        first = view.replace(**{name: getattr(view, name)[:, :1] for name in ("own", "rival", "rival_offer")})
        assert np.array_equal(alone(first).offers[:, 0], one.offers[:, 0]), "a trial does not depend on its batch"


@pytest.mark.parametrize("solver", ["spectral", "frank-wolfe", "game"])
def test_a_decision_spends_its_effort_within_the_cap(solver):
    common = read_network(KITE), (100.0, 100.0), 0.01, 2000
    if solver == "game":
        rule = Equilibria(*common, (EVEN, EVEN), cap=CAP)
    else:
        rule = BestReplies(*common, EVEN, solver, cap=CAP)
    decide = rule.trial_by_trial(range(1), lambda: None)
    for view in views(np.random.default_rng(1), [2, 0.3], trials=1):
        offer = decide(view).offers[:, 0]
        assert offer.sum() == pytest.approx(100 * view.effort)
        assert (offer <= CAP).all()
        urns = closed_adjacency(KITE), view.rival[:, 0], view.own[:, 0], view.rival_offer[:, 0]
        even = CAP * (100 * view.effort / CAP.sum())
        assert brute_force.expected_exposure(*urns, offer) < brute_force.expected_exposure(*urns, even)
