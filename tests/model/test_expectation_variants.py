"""Importance, injection, forgetting, history and changing networks in the expectation recursion."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from polya_cli.model.expectation import Expectation
from polya_cli.model.pooling import PoolingMatrix
from polya_cli.network.generators import BarabasiAlbert
from tests.brute_force import finite_differences
from tests.cases import seeds
from tests.model.variants import enumerated_node_rates, random_network, random_variant


@settings(max_examples=40)
@given(seeds)
def test_the_curve_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    (pooling, matrices), variant = random_network(rng, 2), random_variant(rng, 2, 4)
    expected, importance = enumerated_node_rates(matrices, 4, **variant), variant.get("importance", np.ones(2))
    expectation = Expectation(pooling, **variant)
    rates, exposure = expectation.curve(4)
    np.testing.assert_allclose(rates, np.average(expected[:4], axis=1, weights=importance))
    np.testing.assert_allclose([*expectation.node_rates(4), exposure], expected)


def test_a_group_s_rate_is_its_nodes_mean_by_importance():
    rng = np.random.default_rng(3)
    variant = random_variant(rng, 5, 6) | {"importance": np.array([1.0, 0, 3, 2, 5])}
    expectation = Expectation(random_network(rng, 5)[0], **variant)
    nodes = np.array(list(expectation.node_rates(6))).T
    expected = [(nodes[0] + 3 * nodes[2]) / 4, np.full(6, np.nan), (2 * nodes[3] + 5 * nodes[4]) / 7]
    np.testing.assert_allclose(expectation.group_rates(6, np.array([0, 1, 0, 2, 2])).T, expected)


@settings(max_examples=40)
@given(seeds, st.booleans())
def test_the_adjoint_matches_finite_differences(seed, equal):
    rng = np.random.default_rng(seed)
    (pooling, _), variant, weights = random_network(rng, 3), random_variant(rng, 3, 9, equal), rng.random(9)
    expectation = Expectation(pooling, **variant)
    gradient = expectation.gradient(weights)
    assert all(map(np.array_equal, gradient, expectation.gradient(weights, tape_bytes=0)))
    np.testing.assert_allclose(expectation.initial_gradient(weights)[1], gradient.initial, atol=1e-13)
    for name in sorted(variant.keys() & {"initial", "offers", "injections"}):

        def value(flat, name=name):
            return weights @ Expectation(pooling, **variant | {name: flat.reshape(2, 3)}).curve(9)[0]

        found, (red, black) = getattr(gradient, name), variant[name]
        np.testing.assert_allclose(found.ravel(), finite_differences(value, variant[name].ravel()), atol=1e-8)
        objective = expectation.objective(weights, name)
        assert objective(2 * black)[0] == pytest.approx(value(np.append(red, 2 * black)))
        np.testing.assert_allclose(np.append(*objective(black)), np.append(gradient.value, found[1]), atol=1e-13)


@pytest.mark.parametrize("black_delta", [5.0, 5.0 + 1e-9])
def test_forgetting_leaves_tiny_initial_balls_intact(black_delta):
    # From step 5 on, the urn holds its initial balls alone.
    initial, offers = np.array([[1e-15], [3e-15]]), np.array([[5.0], [black_delta]])
    schedule = np.array([[1.0, 1, 0, 0, 0, 0]] * 2)
    expectation = Expectation(PoolingMatrix(csr_array(np.eye(1))), initial, offers, 2, schedule)
    np.testing.assert_allclose(expectation.curve(6)[0][4:], 0.25, rtol=1e-14)
    np.testing.assert_allclose(expectation.initial_gradient(np.eye(6)[5])[1], [[3e15 / 16], [-1e15 / 16]], rtol=1e-14)
    # Step 6 has a huge derivative by the urn, which must not leak into that by a draw that it has forgotten.
    early, both = (expectation.gradient(np.array([0, 1.0, 0, 0, 0, last])).offers for last in (0, 1))
    np.testing.assert_allclose(both, early, rtol=1e-12)


@given(seeds, st.integers(1, 3))
@settings(max_examples=10)
def test_the_long_run_solves_its_linear_system(seed, memory):
    rng = np.random.default_rng(seed)
    matrix, (red, black, delta) = rng.random((5, 5)), rng.uniform(1, 3, (3, 5))
    system = np.diag(matrix @ (red + black + memory * delta)) - memory * matrix * delta
    exposure = Expectation(PoolingMatrix(csr_array(matrix)), (red, black), (delta, delta), memory).curve(300)[1]
    np.testing.assert_allclose(exposure, np.linalg.solve(system, matrix @ red))


@pytest.mark.parametrize(
    ("window", "expected"), [(0, [0.476731825, 0.427322786, 0.390156698]), (5, [0.476731825, 0.436688881, 0.433829858])]
)
def test_injection_matches_an_independent_implementation(window, expected):
    pooling, ones = BarabasiAlbert(nodes=100, m=1).build().pooling, np.ones((2, 100))
    degree = pooling.super_urns(ones[0]) - 1
    expectation = Expectation(pooling, 10 * ones, 5 * ones, window, injections=(ones[0], 100 * degree / degree.sum()))
    np.testing.assert_allclose(expectation.curve(100)[0][[0, 9, 99]], expected, atol=1e-9)
