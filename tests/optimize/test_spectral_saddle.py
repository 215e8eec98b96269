"""Spectral steps for a saddle point, on games whose answer is known."""

import numpy as np
import pytest
from hypothesis import given, settings

from polya_cli.model.exposure import FINE
from polya_cli.optimize.saddle import spectral_saddle
from polya_cli.optimize.simplex import Stopping
from polya_cli.policies.objectives import NextStep
from tests import brute_force
from tests.cases import seeds
from tests.policies.scenarios import graph_from, random_matrix

ROCK_PAPER_SCISSORS = np.array([[0.0, 1, -1], [-1, 0, 1], [1, -1, 0]])
START = np.array([0.7, 0.2, 0.1]), np.array([0.1, 0.3, 0.6])


def bilinear(row, column):
    return row @ ROCK_PAPER_SCISSORS @ column, ROCK_PAPER_SCISSORS @ column, row @ ROCK_PAPER_SCISSORS


def flat(row, column):
    return np.ones(3), np.ones(3)


def test_a_game_in_which_simultaneous_steps_cycle_is_still_solved():
    found = spectral_saddle(bilinear, START, (1.0, 1.0), flat, Stopping(1e-8, 2000, scaled=False))
    assert found.converged
    assert np.array(found[:2]) == pytest.approx(np.full((2, 3), 1 / 3), abs=1e-6)


def test_a_search_that_stops_short_or_meets_a_nan_says_so():
    assert not spectral_saddle(bilinear, START, (1.0, 1.0), flat, Stopping(1e-8, 2)).converged
    assert not spectral_saddle(lambda *points: (np.nan, *points), START, (1.0, 1.0), flat, Stopping(1e-8, 9)).converged


@settings(max_examples=10)
@given(seeds)
def test_no_reply_gains_more_than_the_gap_in_an_uneven_curing_game(seed):
    chance = np.random.default_rng(seed)
    matrix, (black, red) = random_matrix(5, chance, "one-way"), 10 ** chance.uniform(-2, 2, (2, 5))
    budgets = tuple(10 ** chance.uniform(-1, 2, 2))
    start = np.full(5, budgets[0] / 5), np.full(5, budgets[1] / 5)
    found = NextStep(graph_from(matrix), black, red, budgets, FINE).equilibrium(start, Stopping(1e-7, 20_000))
    assert found.converged
    for shares in [*np.eye(5), *chance.dirichlet(np.ones(5), 5)]:
        assert (
            brute_force.expected_exposure(matrix, red, black, found.maximiser, budgets[0] * shares) > found.value - 1e-6
        )
        assert (
            brute_force.expected_exposure(matrix, red, black, budgets[1] * shares, found.minimiser) < found.value + 1e-6
        )
