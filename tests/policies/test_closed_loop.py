"""Closed-loop decisions: the compiled batch against the plain solver, and under caps and efforts."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polya_cli import read_network
from polya_cli.compiled.simd import STACK, pairwise_sum
from polya_cli.model.offers import Observation
from polya_cli.policies.closed_loop import BestReplies, Equilibria
from tests import brute_force
from tests.cases import closed_adjacency, seeds
from tests.policies.scenarios import graph_from, random_matrix

KITE = nx.krackhardt_kite_graph()
EVEN, CAP = np.full(10, 10.0), np.array([0, *[25.0] * 9])


def views(chance, efforts, trials=3):
    for step, effort in enumerate(efforts, 1):
        own, rival, rival_offer = 10 ** chance.uniform(0, step, (3, 10, trials))
        yield Observation(step, own, rival, None, rival_offer, None, effort)


@given(st.integers(0, 3000), seeds)
def test_a_kernel_sums_as_numpy_does(size, seed):
    values = np.random.default_rng(seed).normal(size=size)
    assert pairwise_sum(values, np.empty(STACK)) == values.sum()


@pytest.mark.parametrize(("kind", "cap"), [("one-way", None), ("weighted", CAP)])
@settings(max_examples=10)
@given(seeds)
def test_the_compiled_batch_decides_as_the_plain_solver_does(kind, cap, seed):
    chance = np.random.default_rng(seed)
    graph = graph_from(random_matrix(10, chance, kind))
    network = read_network(KITE)
    vars(network)["pooling"] = graph
    rule = BestReplies(network, (100.0, 100.0), 0.01, 4, EVEN, "spectral", cap)
    compiled, plain = rule.start(range(3), lambda: None), rule.trial_by_trial(range(3), lambda: None)
    for view in views(chance, [1, 1, 0.5, 2]):
        one, other = compiled(view), plain(view)
        assert np.array_equal(one.offers, other.offers)
        assert one[1:] == other[1:]


@pytest.mark.parametrize("solver", ["spectral", "frank-wolfe", "game"])
def test_a_decision_spends_its_effort_within_the_cap(solver):
    common = read_network(KITE), (100.0, 100.0), 0.01, 2000
    rule = Equilibria(*common, (EVEN, EVEN), CAP) if solver == "game" else BestReplies(*common, EVEN, solver, CAP)
    decide = rule.trial_by_trial(range(1), lambda: None)
    for view in views(np.random.default_rng(1), [2, 0.3], trials=1):
        offer = decide(view).offers[:, 0]
        assert offer.sum() == pytest.approx(100 * view.effort)
        assert (offer <= CAP).all()
        urns = closed_adjacency(KITE), view.rival[:, 0], view.own[:, 0], view.rival_offer[:, 0]
        even = CAP * (100 * view.effort / CAP.sum())
        assert brute_force.expected_exposure(*urns, offer) < brute_force.expected_exposure(*urns, even)
