"""The least budget for a rate, and the rest of what `allocate` answers."""

import json
import math
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polya_cli
from polya_cli import InputError, allocate
from polya_cli.api.reach import Rate, least_budget

STAR = nx.star_graph(4)


@given(st.floats(0.001, 0.999), st.floats(0.5, 3), st.sampled_from([None, 1, 4]))
def test_the_search_finds_where_a_known_curve_crosses(target, power, unit):
    tried = []
    found = least_budget(lambda x: tried.append(x) or Rate(1 / (1 + (x / 70) ** power)), target, 50, math.inf, unit)
    crossing = 70 * (1 / target - 1) ** (1 / power)
    if crossing < 5e7:
        expected = unit * math.ceil(crossing / unit - 1e-9) if unit else crossing
        assert found.reached and found.rate.mean <= target
        assert found.budget == pytest.approx(expected, rel=2e-6, abs=1e-4)
    assert len(tried) <= 16


def test_even_amounts_need_the_budget_that_the_odds_ask_for():
    # Red has 50, and the rate is 50 / (50 + budget) at every step.
    assert allocate(STAR, "uniform", reach=0.2).budget == pytest.approx(200, rel=2e-6)


def test_in_whole_balls_one_fewer_does_not_reach():
    found = allocate(STAR, "horizon", steps=5, reach=0.3, whole=True, cap=45)
    assert sum(found.amounts.values()) == found.budget and found.rate <= 0.3 and found.rate_se is None
    assert allocate(STAR, "horizon", found.budget - 1, steps=5, whole=True, cap=45).value > 0.3


def test_where_no_budget_reaches_it_says_how_near(polya):
    Path("net.csv").write_text("from,to\na,b\nb,c\n")
    Path("caps.csv").write_text("node,cap\na,30\nb,30\nc,30\n")
    assert "nearest is 1.0" in polya("allocate net.csv --policy uniform --cap 0 --reach 0.1").stderr
    ran = polya("allocate net.csv --policy uniform --cap caps.csv --reach 0.1 --json")
    facts = json.loads(ran.stdout)
    assert (facts["budget"], facts["reached"], facts["nearest_budget"]) == (None, False, 90)
    assert facts["rate"] == pytest.approx(0.25) and "None of the 3 budgets tried, from 30 to 90" in ran.stderr


def test_no_budget_at_all_may_be_enough():
    assert allocate(STAR, "uniform", problem="curing", red_budget=0, steps=3, trials=16, reach=0.6).budget == 0


def test_a_simulated_rate_comes_with_an_interval_that_more_trials_bear_out():
    found = allocate(STAR, "all-degree", problem="curing", steps=10, trials=200, reach=0.25)
    low, high = found.budget_interval
    assert low < found.budget < high and found.rate_se > 0
    spec = {"network": STAR, "problem": "curing", "steps": 10, "trials": 4000, "seed": 2, "policies": ["all-degree"]}
    rates = polya_cli.run(spec | {"sweep": {"budget.black": [low, high]}}).summary["expected_rate"]
    assert rates.max() > 0.25 > rates.min()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reach": 25}, "between 0 and 1"),
        ({"reach": float("nan")}, "between 0 and 1"),
        ({"sites": 0}, "allocate: sites: expected a whole number"),
        ({"limits": {"cap": 2}, "sites": 3}, "best 3 sites add up to 6"),
        ({"limits": {"site": 2}}, "unknown key"),
    ],
)
def test_bad_questions_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        allocate(STAR, "uniform", **arguments)


def test_a_policy_that_cannot_fill_urns_says_what_to_offer_now():
    now = {"red": {"nodes": {"1": 40}, "others": 1}, "black": 10}
    found = allocate(STAR, {"policy": "tuned", "effort": 0.1}, 20, initial=now, steps=5, sites=2, whole=True)
    assert found.problem == "curing" and sum(found.amounts.values()) == 20


def test_the_short_list_has_names_whole_amounts_the_rate_and_the_cost_of_the_limits(polya):
    graph = nx.relabel_nodes(STAR, lambda node: f"n{node}")
    nx.set_node_attributes(graph, dict(zip(graph, ["Hub", "Ana", "Ana", "Cleo", "=Dev"], strict=True)), "name")
    nx.write_graphml(graph, "net.graphml")
    command = "allocate net.graphml --policy all-degree --budget 50 --steps 1 --sites 1 --whole"
    brief = polya(f"{command} --brief").stdout
    assert ["n0", "Hub", "50"] in [line.split() for line in brief.splitlines()] and "Ana" not in brief
    # The hub's super urn holds 50 red and 50 black balls, and each other's 20 and 50, or 20 and 25 + 6.25.
    assert f"is {(0.5 + 4 * 20 / 70) / 5:.6f}" in brief and f"it is {(0.5 + 4 * 20 / 51.25) / 5:.6f}" in brief
    rows = polya(command).stdout.splitlines()
    assert rows[:2] == ["node,amount,name", "n0,50,Hub"] and rows[-1] == "n4,0,'=Dev"
