"""Every solver ends soon, and as not converged, when a value or a gradient is not finite."""

import numpy as np
import pytest
from scipy.sparse import eye_array

from polya_cli.model.exposure import COARSE, quadrature_span
from polya_cli.optimize.interior import Hessian, Newton, interior_point
from polya_cli.optimize.problem import SimplexProblem
from polya_cli.optimize.saddle import extragradient, multiplicative_updates, shared_proportions
from polya_cli.optimize.simplex import Solution, Stopping, gap, project

ENDLESS, WEIGHTS, EVEN = Stopping(1e-12, 10**9), np.array([16.0, 9, 4, 1, 30, 2]), np.ones(6)


def minimiser(**options):
    def solve(payoff, cap):
        def objective(point):
            return payoff(point, EVEN)[:2]

        surrogate = objective if options.get("surrogate") else None
        return SimplexProblem(6, 6.0, objective, np.ones_like, **options | {"surrogate": surrogate}).solve(ENDLESS, cap)

    return solve


def newton(payoff, cap):
    system = Newton.if_it_fits(Hessian(eye_array(6, format="csr"), np.ones_like), cap)
    return interior_point(lambda x: payoff(x, EVEN)[:2], Solution(EVEN, 1.0, 1.0, False), 6.0, system, ENDLESS, cap)


SOLVERS = {
    "spectral": minimiser(),
    "surrogate": minimiser(surrogate=True),
    "floor": minimiser(floor=lambda cap: EVEN / 100 if not (cap is None or cap.max() < 3) else None),
    "frank-wolfe": minimiser(solver="frank-wolfe"),
    "newton": newton,
    "extragradient": lambda payoff, cap: extragradient(
        payoff, (EVEN, EVEN), (6.0, 6.0), lambda x, y: (EVEN, EVEN), ENDLESS, cap
    ),
    "shared": lambda payoff, cap: shared_proportions(payoff, 6, (6.0, 6.0), ENDLESS),
    "multiplicative": lambda payoff, cap: multiplicative_updates(
        payoff, (6.0, 6.0), ENDLESS, EVEN * np.inf if cap is None else cap
    ),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_solver_ends_and_says_so(solver, bad):
    for cap in (None, 3 * EVEN):
        for good_calls, in_value in ((0, True), (0, False), (2, True), (2, False)):
            calls = []

            def payoff(x, y, calls=calls, good_calls=good_calls, in_value=in_value):
                calls.append(x)
                assert len(calls) < 500
                size = x + y + 1
                value, by_x, by_y = WEIGHTS @ (y / size), -WEIGHTS * y / size**2, WEIGHTS * (x + 1) / size**2
                if len(calls) > good_calls:
                    value, by_x[2] = (bad, by_x[2]) if in_value else (value, bad)
                return value, by_x, by_y

            found = SOLVERS[solver](payoff, cap)
            assert not found.converged
            assert found.gap > 0
            assert found[0].sum() == pytest.approx(6)


def test_a_search_backs_away_from_a_point_that_it_cannot_evaluate():
    def objective(point):
        return (np.nan, point * np.nan) if point.min() == 0 else (WEIGHTS @ (1 / point), -WEIGHTS / point**2)

    found = SimplexProblem(6, 6.0, objective, np.ones_like).solve(Stopping(1e-8, 1000))
    assert found.converged
    np.testing.assert_allclose(found.point, 6 * np.sqrt(WEIGHTS) / np.sqrt(WEIGHTS).sum(), atol=1e-6)


@pytest.mark.parametrize("cap", [None, 3 * EVEN])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_the_compiled_loops_end(bad, cap):
    spoiled = np.where(WEIGHTS == 4, bad, WEIGHTS)
    project(spoiled, 6.0, EVEN, cap)
    project(EVEN, 6.0, spoiled, cap)
    assert gap(EVEN, spoiled, cap) == np.inf
    assert quadrature_span(0.0, bad, *COARSE)[2] == 16
