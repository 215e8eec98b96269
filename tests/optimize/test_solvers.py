"""The solvers on problems whose answers are known in closed form."""

import numpy as np
import pytest
from hypothesis import given

from polya_cli.optimize.frank_wolfe import frank_wolfe
from polya_cli.optimize.saddle import extragradient
from polya_cli.optimize.simplex import Stopping, project
from polya_cli.optimize.spg import spectral_projected_gradient
from tests.cases import seeds


@given(seeds)
def test_projection_meets_its_optimality_conditions(seed):
    chance = np.random.default_rng(seed)
    point, reach = chance.normal(size=20) * 5, 10 ** chance.uniform(-3, 3, 20)
    nearest = project(point, 7.0, reach)
    pull = (point - nearest) / reach
    assert nearest.min() >= 0
    assert nearest.sum() == pytest.approx(7)
    np.testing.assert_allclose(pull[nearest > 0], pull.max(), rtol=1e-6, atol=1e-9)


# The sum of w / (1 + x) is least where 1 + x is in proportion to the root of w, or x is 0.
WEIGHTS, BUDGET, BEST = np.array([16.0, 9.0, 4.0, 0.25]), 6.0, np.array([3.0, 2.0, 1.0, 0.0])


def objective(point):
    return (WEIGHTS / (1 + point)).sum(), -WEIGHTS / (1 + point) ** 2


SOLVERS = {
    "spectral": lambda stopping: spectral_projected_gradient(
        objective, np.full(4, 1.5), BUDGET, lambda point, _: np.ones(4), stopping
    ),
    "frank-wolfe": lambda stopping: frank_wolfe(objective, np.array([6.0, 0, 0, 0]), BUDGET, stopping),
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_minimisers_find_the_optimum(solver):
    solution = SOLVERS[solver](Stopping(1e-8, 1000))
    assert solution.converged
    assert solution.gap <= 1e-8
    np.testing.assert_allclose(solution.point, BEST, atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_that_stops_short_says_so_and_its_gap_still_bounds_the_loss(solver):
    solution = SOLVERS[solver](Stopping(1e-12, 1))
    assert not solution.converged
    assert 0 < solution.value - objective(BEST)[0] <= solution.gap


def test_extragradient_solves_a_matrix_game():
    losses = np.array([[3.0, -1.0], [-2.0, 1.0]])
    saddle = extragradient(
        lambda x, y: (x @ losses @ y, losses @ y, x @ losses),
        (np.array([1.0, 0]), np.array([0, 1.0])),
        (1.0, 1.0),
        lambda x, y: (np.ones(2), np.ones(2)),
        Stopping(1e-9, 5000),
    )
    assert saddle.converged
    np.testing.assert_allclose([*saddle.minimiser, *saddle.maximiser, saddle.value], np.array([3, 4, 2, 5, 1]) / 7)
