"""Fitting amounts into limits, against slow ways of doing the same."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polya_cli import InputError
from polya_cli.model.budget import Budget, by_falling, choose_sites

NODES = 6
rows = st.lists(st.integers(0, 30), min_size=NODES, max_size=NODES).map(lambda row: np.array(row, float))


def project(amounts, cap, whole=False):
    return Budget(amounts.sum(), len(cap), cap=cap, whole=whole).project(amounts)


def poured(wishes, cap):
    """Passes on the overflow, round after round."""
    amounts = wishes.copy()
    while (over := np.maximum(amounts - cap, 0).sum()) > 1e-12:
        amounts = np.minimum(amounts, cap)
        takers = wishes * (amounts < cap)
        takers = takers if takers.any() else 1.0 * (amounts < cap)
        if takers.any():
            amounts += over * takers / takers.sum()
    return amounts


@given(rows, rows)
def test_overflow_goes_to_the_other_nodes_in_proportion_and_then_to_the_rest(wishes, cap):
    assert project(wishes, cap) == pytest.approx(poured(wishes, cap), abs=1e-9)


@given(st.integers(0, 1000))
def test_the_largest_remainders_are_rounded_up_whatever_the_batch(seed):
    wishes = np.random.default_rng(seed).dirichlet(np.ones(700), 3) * 900
    rounded = project(wishes, np.full(700, np.inf), whole=True)
    for row, balls in zip(wishes, rounded, strict=True):
        expected = np.floor(row)
        expected[np.argsort(expected - row)[: 900 - int(expected.sum())]] += 1
        assert np.array_equal(balls, expected)
        assert np.array_equal(balls, project(row, np.full(700, np.inf), whole=True))


def test_equal_remainders_go_to_the_earlier_nodes_and_a_fractional_total_is_rounded_down():
    assert project(np.full(4, 1.5), np.full(4, 9.0), whole=True).tolist() == [2, 2, 1, 1]
    assert project(np.array([2.6, 1.3]), np.full(2, 9.0), whole=True).tolist() == [2, 1]


@given(rows, rows, st.integers(1, NODES), st.integers(1, 90))
def test_the_sites_hold_the_budget_if_any_can(scores, cap, sites, budget):
    chosen = choose_sites(by_falling(scores), cap, sites, budget)
    most = max(cap[list(nodes)].sum() for nodes in combinations(range(NODES), sites))
    assert chosen.sum() <= sites and cap[chosen].sum() >= min(budget, most)
    favourites = [node for node in np.argsort(-scores, kind="stable") if cap[node]][:sites]
    if cap[favourites].sum() >= budget:
        assert set(np.flatnonzero(chosen)) == set(favourites)


@pytest.mark.parametrize(
    ("limits", "budget", "efforts", "words"),
    [
        ({"cap": np.full(4, 2.0)}, 9, None, "4 nodes add up to 8, which is less than the budget of 9"),
        ({"sites": 2, "cap": np.arange(4.0)}, 6, None, "best 2 sites add up to 5, .* allow more sites"),
        ({"cap": np.full(4, 2.5), "whole": True}, 10, None, "in whole balls, add up to 8"),
        ({"whole": True}, 7.5, None, "budget of 7.5. Make it 7 or 8"),
        ({"whole": True}, 7, [0, 1, 0.5], "3.5 balls of step 3"),
        ({"cap": np.full(4, 2.0)}, 6, [1, 2], "12 balls of step 2 .* lower the budget to 4"),
    ],
)
def test_limits_that_cannot_be_met_are_refused_with_the_numbers(limits, budget, efforts, words):
    with pytest.raises(InputError, match=words):
        Budget(budget, 4, efforts=efforts and np.array(efforts, float), **limits).require_feasible()


def test_rounding_alone_makes_no_limit_infeasible():
    Budget(1, 10, cap=np.full(10, 0.1)).require_feasible()
    Budget(100, 10, whole=True, efforts=np.array([0.07, 0.0])).require_feasible()


prices = st.lists(st.sampled_from([0.3, 1, 2, 7.5]), min_size=NODES, max_size=NODES).map(np.array)


@given(rows, rows, prices)
def test_with_costs_the_overflow_is_passed_on_in_money(wishes, cap, costs):
    capped = Budget(wishes @ costs, NODES, cap=cap, costs=costs).project(wishes)
    assert (capped <= cap).all()
    assert capped * costs == pytest.approx(poured(wishes * costs, cap * costs), abs=1e-9)


@given(st.integers(0, 1000), st.integers(1, 300))
def test_with_costs_whole_balls_go_to_the_largest_remainders_that_can_be_paid_for(seed, nodes):
    random = np.random.default_rng(seed)
    costs, wishes = random.choice([0.3, 1, 2, 7.5], nodes), 5 * random.random((3, nodes))
    for row, balls in zip(wishes, Budget(1, nodes, whole=True, costs=costs).project(wishes), strict=True):
        expected = np.floor(row)
        for node in np.argsort(expected - row):
            expected[node] += (row - expected) @ costs >= costs[node]
        # What is then left buys more at the nodes that have some.
        assert (balls >= expected).all() and np.array_equal(balls > 0, expected > 0)
        assert (balls - expected) @ costs < costs.max()
        assert -1e-9 <= (row - balls) @ costs < costs[balls > 0].min(initial=costs.max())


def test_with_costs_the_caps_are_weighed_in_money():
    costs = np.array([1.0, 3.0])
    Budget(7.5, 2, cap=np.full(2, 2.0), whole=True, costs=costs).require_feasible()
    with pytest.raises(InputError, match="hold balls that cost 8, which is less than the budget of 9"):
        Budget(9, 2, cap=np.full(2, 2.0), costs=costs).require_feasible()
