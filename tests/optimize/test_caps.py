"""Caps in every solver, against linear programming, closed forms and independent optima."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from polya_cli import InputError
from polya_cli.model.exposure import FINE
from polya_cli.network.generators import BarabasiAlbert
from polya_cli.optimize.problem import SimplexProblem
from polya_cli.optimize.simplex import Stopping, gap, project, scale_to_budget
from polya_cli.policies.equilibrium import init_game
from polya_cli.policies.objectives import NextStep, allocation_problem, at_step
from tests.cases import seeds
from tests.policies.scenarios import scenario

TIGHT = Stopping(1e-8, 20_000)
KITE = nx.krackhardt_kite_graph()


def some_caps(chance):
    """With a budget that they can hold, sometimes only just."""
    cap = np.append(chance.choice([0, 0.5, 1, 3], 19), 1.0)
    budget = cap.sum() * chance.choice([0.1, 0.5, 1.0])
    return np.where(chance.random(20) < 0.03, np.inf, cap), budget


@given(seeds)
def test_projection_meets_its_optimality_conditions(seed):
    chance = np.random.default_rng(seed)
    (cap, budget), point, reach = some_caps(chance), chance.normal(size=20) * 5, 10 ** chance.uniform(-3, 3, 20)
    nearest = project(point, budget, reach, cap)
    pull = (point - nearest) / reach
    assert nearest.sum() == pytest.approx(budget, rel=1e-12)
    assert pull[nearest < cap - 1e-9].max(initial=-np.inf) <= pull[nearest > 1e-9].min() + 1e-6


@given(seeds, st.sampled_from([0, 15, 40]))
def test_projection_is_feasible_however_far_the_point(seed, orders):
    chance = np.random.default_rng(seed)
    (cap, budget), reach = some_caps(chance), 10 ** chance.uniform(0, orders, 20)
    nearest = project(chance.normal(size=20) * reach, budget, reach, cap)
    assert ((nearest >= 0) & (nearest <= cap)).all()
    assert nearest.sum() == pytest.approx(budget, rel=1e-12)


@given(seeds)
def test_the_gap_is_that_of_the_linear_programme(seed):
    chance = np.random.default_rng(seed)
    (cap, budget), gradient = some_caps(chance), chance.normal(size=20).round(1)
    point = scale_to_budget(chance.random(20), budget, cap)
    lowest = linprog(gradient, A_eq=np.ones((1, 20)), b_eq=[budget], bounds=np.column_stack([0 * point, cap])).fun
    assert gap(point, gradient, cap) == pytest.approx(gradient @ point - lowest, abs=1e-9)


@pytest.mark.parametrize("solver", ["spectral", "frank-wolfe"])
def test_minimisers_find_a_capped_optimum_and_what_a_ball_is_worth(solver):
    # The first is held at its cap. For the next two 1 + x goes with the root of the weight.
    weights, cap = np.array([16.0, 9.0, 4.0, 0.25]), np.array([1.0, np.inf, 5.0, 5.0])
    problem = SimplexProblem(
        4, 4.0, lambda x: ((weights / (1 + x)).sum(), -weights / (1 + x) ** 2), np.ones_like, solver=solver
    )
    solution = problem.solve(TIGHT, cap)
    assert solution.converged
    np.testing.assert_allclose([*solution.point, solution.worth], [1, 2, 1, 0, 1], atol=1e-6)


@pytest.mark.parametrize("limits", [None, {"sites": 100}])
@pytest.mark.parametrize(("cap", "lowest"), [(15, 0.4626665), (40, 0.3501555)])
def test_capped_optima_match_an_independent_implementation(cap, lowest, limits):
    sparse = scenario(BarabasiAlbert(nodes=100, m=1).build(), limits=limits)
    solution = allocation_problem(sparse, at_step(100)).solve(TIGHT, np.full(100, cap))
    assert solution.converged
    assert solution.point.max() == cap
    assert solution.value == pytest.approx(lowest, abs=1e-6)


def test_a_super_urn_is_filled_from_a_node_that_is_allowed():
    problem = allocation_problem(scenario(nx.path_graph(5), rival_initial=np.eye(5)[0]), at_step(5))
    solution = problem.solve(TIGHT, np.array([50, 0, 0, 50, 0]))
    assert solution.converged
    assert (solution.point > 0).tolist() == [True, False, False, True, False]
    with pytest.raises(InputError, match="super urn of node '4'"):
        problem.solve(TIGHT, np.array([50, 0, 50, 0, 0]))


@pytest.mark.parametrize("problem", ["init", "curing"])
def test_no_reply_within_the_cap_beats_a_capped_equilibrium(problem):
    cap, game = np.array([0, *[14.0] * 9]), scenario(KITE, problem, steps=5)
    if problem == "init":
        saddle = init_game(game, TIGHT, cap)
        replies = allocation_problem(scenario(KITE, rival_initial=saddle.maximiser), at_step(5))
    else:
        step = NextStep(game.pooling, game.own_initial, game.rival_initial, (100.0, 100.0), FINE)
        saddle = step.equilibrium((game.budget.even(), game.budget.even()), TIGHT, cap)
        replies = step.problem(saddle.maximiser)
    assert saddle.converged
    assert (saddle.minimiser <= cap).all()
    assert saddle.value > 0.501
    assert replies.solve(TIGHT, cap).value == pytest.approx(saddle.value, abs=1e-7)
