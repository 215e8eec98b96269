"""The two engines, against each other and against the laws of the process. All luck is seeded."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csr_array

from polya_cli.model import reference as numpy_engine
from polya_cli.model.batch import EXPOSURE, INFECTED, SUSCEPTIBILITY
from polya_cli.model.offers import Adaptive, Decisions, Fixed, Weighted
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import Process
from polya_cli.model.simulator import CompiledEngine
from tests import brute_force
from tests.cases import closed_adjacency, model_graph, nx_graphs, seeds


def nothing():
    pass


def compiled_curves(graph, process, trials, seed=1):
    engine = CompiledEngine(model_graph(graph), process, seed)
    batches = [engine.simulate(range(first, min(first + 16, trials)), nothing) for first in range(0, trials, 16)]
    return np.concatenate([batch.curves for batch in batches], axis=2)


class Contrary:
    """Depends on the step, both urns, the rival's offer and the last draws."""

    def start(self, trials, check_cancelled):
        return lambda view: Decisions(
            view.step * view.rival / (1 + view.own) + view.rival_offer[::-1] / 3 + view.drew_rival()
        )


def some_offer(kind, chance, nodes):
    amounts = chance.uniform(0, 8, nodes) * (chance.random(nodes) < 0.7)
    if kind == "fixed":
        return Fixed(amounts)
    if kind == "weighted":
        return Weighted(amounts + (np.arange(nodes) == 0), 20.0)
    return Adaptive(Contrary(), 20.0, "contrary", responds=kind == "responding")


KINDS = st.sampled_from(["fixed", "weighted", "adaptive", "responding"])


@settings(max_examples=200)
@given(nx_graphs(), seeds, st.tuples(KINDS, KINDS) | st.none(), st.sampled_from([None, 1, 2, 5]), st.integers(1, 16))
def test_engines_agree_draw_for_draw(graph, seed, kinds, memory, trials):
    chance, nodes = np.random.default_rng(seed), len(graph)
    red, black = chance.uniform(0, 5, (2, nodes)) * (chance.random((2, nodes)) < 0.6)
    black += closed_adjacency(graph) @ (red + black) == 0
    offers = [some_offer(kind, chance, nodes) for kind in kinds] if kinds else [some_offer("fixed", chance, nodes)] * 2
    process, numbers = Process((red, black), tuple(offers), 12, memory), range(5, 5 + trials)

    plain = numpy_engine.simulate(model_graph(graph), process, seed, numbers, nothing)
    compiled = CompiledEngine(model_graph(graph), process, seed).simulate(numbers, nothing)

    assert np.array_equal(compiled.curves[INFECTED], plain.curves[INFECTED])
    # One different draw would move a node's exposure by far more than this.
    np.testing.assert_allclose(compiled.exposure, plain.exposure, atol=1e-12)
    np.testing.assert_allclose(compiled.curves, plain.curves, atol=1e-12)


@settings(max_examples=150)
@given(seeds, st.tuples(KINDS, KINDS) | st.none(), st.sampled_from([None, 1, 3]), st.booleans(), st.integers(1, 16))
def test_engines_agree_node_by_node_with_weights_and_schedules(seed, kinds, memory, weighted, trials):
    chance, nodes, steps = np.random.default_rng(seed), 7, 9
    ties = (chance.random((nodes, nodes)) < 0.4) * (chance.uniform(0, 3, (nodes, nodes)) if weighted else 1.0)
    np.fill_diagonal(ties, 0)
    ties[np.arange(nodes), np.arange(nodes) - 1] = 1
    graph = PoolingMatrix.from_adjacency(csr_array(ties), chance.choice([0, 1, 2.5]) if weighted else 1)
    red, black = chance.uniform(0, 5, (2, nodes)) * (chance.random((2, nodes)) < 0.6)
    black += 1e-3 * (graph.transpose_sums(graph.super_urns(red + black) == 0) > 0)
    offers = [some_offer(kind, chance, nodes) for kind in kinds] if kinds else [some_offer("fixed", chance, nodes)] * 2
    schedule = chance.choice([0, 0.3, 1, 2], (2, steps))[[0, 1 if kinds else 0]]
    process, numbers = Process((red, black), tuple(offers), steps, memory, schedule), range(5, 5 + trials)

    sums, seen = np.zeros((2, steps, 4, nodes), np.int64), ([], [])
    plain = numpy_engine.simulate(graph, process, seed, numbers, nothing, sums[0], seen[0].append)
    engine = CompiledEngine(graph, process, seed)
    compiled = engine.simulate(numbers, nothing, sums[1], seen[1].append)

    assert np.array_equal(engine.simulate(numbers, nothing).curves, compiled.curves)
    np.testing.assert_allclose(compiled.curves, plain.curves, atol=1e-12)
    np.testing.assert_allclose(compiled.spent, plain.spent, rtol=1e-11)
    np.testing.assert_allclose(sums[1], sums[0], atol=16, rtol=0)
    for one, other in zip(*seen, strict=True):
        assert np.array_equal(one.drew_red, other.drew_red)
        np.testing.assert_allclose(one.urns, other.urns, atol=1e-10)


def test_engines_agree_across_tiles_and_calls(monkeypatch):
    monkeypatch.setattr("polya_cli.model.simulator._CACHED_NODES", 0)
    monkeypatch.setattr("polya_cli.model.simulator._LINKS_PER_CALL", 5000)
    graph, ten = model_graph(nx.barabasi_albert_graph(300, 2, seed=1)), np.full(300, 10.0)
    process = Process((ten, ten), (Fixed(ten), Weighted(np.arange(300.0), 3000.0)), 30, 7)
    compiled = CompiledEngine(graph, process, 3).simulate(range(16), nothing)
    np.testing.assert_allclose(compiled.exposure, numpy_engine.simulate(graph, process, 3, range(16), nothing).exposure)


def test_one_node_is_beta_binomial():
    delta, steps, trials = Fixed(np.array([2.0])), 10, 20_000
    process = Process((np.array([3.0]), np.array([5.0])), (delta, delta), steps)
    reds = compiled_curves(nx.empty_graph(1), process, trials)[INFECTED].sum(axis=0).astype(int)
    expected = trials * stats.betabinom(steps, 3 / 2, 5 / 2).pmf(range(steps + 1))
    assert stats.chisquare(np.bincount(reds, minlength=steps + 1), expected).pvalue > 0.001


@pytest.mark.parametrize("memory", [None, 1, 2])
@pytest.mark.parametrize("black_kind", ["equal", "fixed", "weighted"])
def test_curves_match_enumeration_within_four_standard_errors(memory, black_kind):
    graph, steps, trials = nx.path_graph(3), 4, 20_000
    red, black, red_offer, weights = map(np.array, ([1.0, 0, 2], [2.0, 0, 1], [3.0, 1, 4], [1.0, 5, 2]))
    offer = {"equal": Fixed(red_offer), "fixed": Fixed(weights), "weighted": Weighted(weights, 9.0)}[black_kind]

    def offers(share):
        return red_offer, 9 * weights * share / (weights @ share) if black_kind == "weighted" else offer.amounts

    expected = brute_force.expected_curves(closed_adjacency(graph), red, black, offers, steps, memory)
    curves = compiled_curves(graph, Process((red, black), (Fixed(red_offer), offer), steps, memory), trials)
    curves[INFECTED] /= 3
    assert (np.abs(curves.mean(axis=2) - expected) < 4 * curves.std(axis=2) / np.sqrt(trials)).all()


@given(nx_graphs(), seeds, st.sampled_from([None, 3]))
def test_more_black_never_turns_a_draw_red(graph, seed, memory):
    red, black, extra, red_offer, black_offer = np.random.default_rng(seed).uniform(0.1, 5, (5, len(graph)))
    fewer, more = (
        compiled_curves(graph, Process((red, balls), (Fixed(red_offer), Fixed(black_offer)), 15, memory), 16, seed)
        for balls in (black, black + extra)
    )
    assert (more[INFECTED] <= fewer[INFECTED]).all()
    assert (more[EXPOSURE] < fewer[EXPOSURE]).all()


def test_swapping_the_colours_turns_the_rate_into_its_complement():
    graph, trials = nx.karate_club_graph(), 4000
    red, black, amounts, weights = np.random.default_rng(0).uniform(1, 9, (4, 34))
    sides = [(red, Fixed(amounts)), (black, Weighted(weights, 300.0))]
    one, other = (
        compiled_curves(graph, Process(*zip(*pairs, strict=True), 20), trials, seed)[INFECTED] / 34
        for pairs, seed in ((sides, 1), (sides[::-1], 2))
    )
    error = np.hypot(one.std(axis=1), other.std(axis=1)) / np.sqrt(trials)
    assert one[-1].mean() < 0.45
    assert (np.abs(one.mean(axis=1) + other.mean(axis=1) - 1) < 4 * error).all()


def test_a_forgotten_fortune_leaves_no_crumbs():
    """Node 1 is offered 1e12 by black alone. Once that is forgotten, its urn holds exactly what it began with."""
    initial = np.array([1e15, 1e-6]), np.array([1e15, 3e-6])
    process = Process(initial, (Fixed(np.zeros(2)), Fixed(np.array([0, 1e12 / 3]))), 40, 1)
    own_share = 2 * compiled_curves(nx.path_graph(2), process, 16)[SUSCEPTIBILITY] - 0.5
    assert set(np.round(own_share, 12).ravel()) == {0.0, 0.25}


def test_the_budget_is_spent_where_no_target_is_exposed():
    initial = np.array([0.0, 0.0]), np.array([1.0, 1.0])
    offer = Weighted(np.array([1.0, 3.0]), 8.0)
    assert offer.offer(np.zeros((2, 1))).ravel().tolist() == [2.0, 6.0]
    engine = CompiledEngine(model_graph(nx.path_graph(2)), Process(initial, (Fixed(np.ones(2)), offer), 1), 1)
    engine.simulate(range(1), nothing)
    assert sorted(engine._state.urns[1, :, 0]) == [3.0, 7.0]
