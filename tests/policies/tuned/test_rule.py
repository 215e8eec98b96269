"""The compiled rule and its adjoint, against the formula, the numpy engine and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from polya_cli.compiled.simd import array_exp, array_log
from polya_cli.model import reference as numpy_engine
from polya_cli.model.batch import EXPOSURE
from polya_cli.model.offers import Fixed, Observation, Weighted
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.model.process import Process
from polya_cli.policies.tuned import adjoint as rehearsal
from polya_cli.policies.tuned.adjoint import Rehearsal, match_of
from polya_cli.policies.tuned.rule import SOFTENING, Family
from tests.cases import seeds

NODES, STEPS, BUDGET = 7, 9, 30.0


def carry_on():
    pass


class Setup:
    """A random graph, urns, schedule and rule."""

    def __init__(self, seed, weighted=False, memory=None, capped=False, red_adapts=False):
        self.rng = rng = np.random.default_rng(seed)
        ties = (rng.random((NODES, NODES)) < 0.3) & ~np.eye(NODES, dtype=bool)
        matrix = ties * rng.uniform(0.2, 3, ties.shape) if weighted else (ties | ties.T) * 1.0
        self.graph = PoolingMatrix.from_adjacency(csr_array(matrix), 2.0 if weighted else 1.0)
        schedule = rng.choice([0.0, 0.5, 1.0, 1.0], (2, STEPS))
        schedule[1, [1, -2]] = 1
        free = Family.on(self.graph, schedule[1])
        self.caps = rng.permutation([0, 2, 5, 6, 8, 9, np.inf]) if capped else np.full(NODES, np.inf)
        self.family = free.within(self.caps)
        self.point, red_point = rng.normal(0, 0.3, (2, len(free.paces)))
        self.red = free.rule(red_point, 25.0) if red_adapts else Fixed(rng.uniform(0, 8, NODES))
        self.rule = self.family.rule(self.point, BUDGET)
        offers = self.red.offer if red_adapts else self.red, self.rule.offer
        self.process = Process(tuple(rng.uniform(1, 10, (2, NODES))), offers, STEPS, memory, schedule)

    def rehearsal(self, **changes):
        return Rehearsal(
            match_of(self.graph, self.process, self.red, 3)._replace(**changes), self.process.window, carry_on
        )


setups = st.builds(Setup, seeds, st.booleans(), st.sampled_from([None, 1, 3]), st.booleans(), st.booleans())


@pytest.mark.parametrize("memory", [None, 1, 3])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("capped", "red_adapts"), [(False, False), (True, True)])
def test_the_adjoint_matches_finite_differences_on_the_mean_field_recursion(memory, weighted, capped, red_adapts):
    setup = Setup(5, weighted, memory, capped, red_adapts)
    family, trials, terms = setup.family, setup.rehearsal(mean_field=True), setup.rule.terms
    gradient = family.gradient(setup.point, trials.slopes(terms, 0))

    def count(point):
        return NODES * trials.rates(family.terms(point), 0).sum()

    nudges = 1e-5 * np.eye(len(gradient))
    differences = [(count(setup.point + nudge) - count(setup.point - nudge)) / 2e-5 for nudge in nudges]
    assert np.abs(gradient).max() > 0.1
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)


@given(setups)
def test_a_rehearsal_is_the_process_itself(setup):
    batch = numpy_engine.simulate(setup.graph, setup.process, 3, range(32, 48), carry_on)
    np.testing.assert_allclose(setup.rehearsal().rates(setup.rule.terms, 32), batch.curves[EXPOSURE, -2], rtol=1e-9)


@settings(max_examples=10)
@given(setups)
def test_a_short_tape_gives_the_same_bytes(setup):
    whole = setup.rehearsal().slopes(setup.rule.terms, 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rehearsal, "TAPE_BYTES", 0)
        patch.setattr(rehearsal, "_LINKS_PER_CALL", 0)
        pieces = setup.rehearsal().slopes(setup.rule.terms, 0)
    assert all(np.array_equal(*pair) for pair in zip(whole, pieces, strict=True))


def decide(offer, graph, own, rival, step=2):
    exposure = graph.super_urns(rival) / graph.super_urns(own + rival)
    return offer.start(range(own.shape[1]), carry_on)(Observation(step, own, rival, exposure, rival, None)).offers


@given(setups)
def test_the_rule_is_its_formula_within_its_caps(setup):
    graph, terms, position = setup.graph, setup.rule.terms, setup.graph.packed.position
    own, rival = setup.rng.uniform(0.1, 20, (2, NODES, 19))
    offers = decide(setup.rule, graph, own, rival)

    sizes = graph.matrix @ (own + rival)
    share = graph.matrix @ rival / sizes + SOFTENING
    reach = graph.matrix.T @ (terms.heed[position, None] * share / sizes)
    c = (terms.clock[2] @ terms.coefficients).reshape(4, NODES, 1)[:, position]
    scores = np.exp(c[0]) * share ** c[1] * (1 + 2 * SOFTENING - share) ** c[2] * reach ** c[3]
    np.testing.assert_allclose(offers.sum(axis=0), BUDGET)
    scale = (offers / scores).max(axis=0)
    np.testing.assert_allclose(offers, np.minimum(scale * scores, setup.caps[:, None]), rtol=1e-8)


@given(setups)
def test_the_family_holds_standing_offers_and_heuristics(setup):
    weights, (own, rival) = setup.rng.uniform(0, 5, NODES), setup.rng.uniform(5, 20, (2, NODES, 3))
    family = Family.on(setup.graph, np.ones(STEPS))
    for offer in (Fixed(weights), Weighted(weights, weights.sum())):
        rule = family.rule(family.near(offer, 1e-12), offer.budget)
        expected = decide(offer, setup.graph, own, rival)
        np.testing.assert_allclose(decide(rule, setup.graph, own, rival), expected, rtol=1e-3)


def test_logarithms_and_exponentials_of_arrays():
    values = np.linspace(-30, 30, 1001)
    np.testing.assert_allclose(array_exp(values), np.exp(values), rtol=1e-12)
    np.testing.assert_allclose(array_log(np.exp(values)), values, atol=3e-11)
