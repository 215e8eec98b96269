"""`assumes`: a policy plans in one experiment, and plays in another."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import polya_cli
from tests.cases import TREE, amounts, spec


def beside_blind(policy, assumes, **changes):
    policies = [policy, {"policy": policy, "label": "blind", "assumes": assumes}]
    return polya_cli.run(spec(policies=policies, trials=4, steps=5) | changes)


def rows(table, policy):
    return table[table["policy"] == policy].drop(columns="policy").reset_index(drop=True)


@pytest.mark.parametrize(
    ("problem", "policy"), [("init", "horizon"), ("curing", "gradient"), ("curing", "inner-central")]
)
def test_assuming_what_is_so_changes_nothing(problem, policy):
    result = beside_blind(policy, {"network.missing_ties": 0, "opponent": "ii", "budget.red": 300}, problem=problem)
    for table in (result.curves, result.summary, result.allocations, result.trials):
        pd.testing.assert_frame_equal(rows(table, "blind"), rows(table, policy), check_exact=True)


@pytest.mark.parametrize(
    ("assumes", "real", "believed"),
    [
        ({"opponent": "uniform"}, {"opponent": "inner-central"}, {}),
        ({"budget.red": "1N"}, {"opponent": "all-degree"}, {"opponent": "all-degree", "red_budget": "1N"}),
        ({"steps": 1}, {}, {"steps": 1}),
    ],
)
def test_the_blind_plan_is_the_best_for_what_it_assumes_and_certifies_nothing(assumes, real, believed):
    result = beside_blind("horizon", assumes, **real)
    network = _tree()
    planned = polya_cli.allocate(network, "horizon", **({"steps": 5} | believed))
    assert rows(result.allocations, "blind")["amount"].tolist() == amounts(planned.amounts).tolist()
    summary = result.summary.set_index("policy")
    assert summary.loc["blind", "exact_final_rate"] > summary.loc["horizon", "exact_final_rate"]
    assert np.isnan(summary.loc["blind", "gap"])
    assert any("not proved best for the real one" in notice for notice in result.notices)


def _tree():
    from polya_cli.network.generators import GENERATORS

    return GENERATORS[TREE["generator"]](nodes=30, m=1).build()


@pytest.fixture
def older_file(workplace):
    Path("now.csv").write_text("source,target\na,b\nb,c\nc,d\nd,new\n")
    Path("then.csv").write_text("source,target\nb,a\nb,c\nb,d\nb,gone\n")
    return {"network": "now.csv", "budget": 100, "steps": 4, "trials": 2}


@pytest.mark.parametrize("limits", [None, {"cap": 30, "whole": True}])
@pytest.mark.parametrize(("problem", "policy"), [("init", "uniform"), ("curing", "gradient"), ("curing", "all-degree")])
def test_nodes_are_matched_by_label_and_the_unknown_get_nothing(older_file, problem, policy, limits):
    blind = {"policy": policy, "assumes": {"network.file": "then.csv"}}
    result = polya_cli.run(spec(**older_file, problem=problem, policies=[blind], limits=limits))
    trace = polya_cli.trace(result, trial=1)
    given = trace.query("step == 0") if problem == "init" else trace.query("step > 0")
    given = given.pivot(index="step", columns="node", values="black" if problem == "init" else "offer")
    assert (given["new"] == 0).all()
    assert given.sum(axis=1).tolist() == pytest.approx([100] * len(given))
    assert limits is None or given.max().max() <= 30
    assert any("does not know of 1 node" in notice for notice in result.notices)


def test_a_blind_heuristic_sums_the_real_urns_over_the_ties_that_it_knows(older_file):
    blind = {"policy": "all-degree", "assumes": {"network": "then.csv"}}
    trace = polya_cli.trace(polya_cli.run(spec(**older_file, problem="curing", policies=[blind])))
    urns = trace.query("step == 2").set_index("node")[["red", "black"]].drop("new")
    super_urns = urns + urns.loc["b"]
    super_urns.loc["b"] = urns.sum() + 10
    scores = super_urns["red"] / super_urns.sum(axis=1) * [1, 4, 1, 1]
    assert trace.query("step == 3")["offer"].tolist() == pytest.approx([*(100 * scores / scores.sum()), 0])


def test_a_responding_policy_is_shown_the_assumed_offer_and_not_the_real_one(workplace):
    polya_cli.policy("mirror", responds=True)(lambda state: state.rival_offer)
    policies = ["mirror", {"policy": "mirror", "label": "blind", "assumes": {"opponent": "uniform"}}]
    result = polya_cli.run(spec(problem="curing", opponent="all-degree", policies=policies, trials=1))
    sighted, blind = (polya_cli.trace(result, label, step=5) for label in ("mirror", "blind"))
    assert sighted["offer"].tolist() == sighted["red_offer"].tolist()
    assert blind["offer"].tolist() == [10] * 30 != blind["red_offer"].tolist()


def test_red_can_be_blind_too():
    opponent = {"policy": "horizon", "assumes": {"network.missing_ties": 0.5}}
    blind, sighted = (polya_cli.run(spec(opponent=red, trials=0)).summary for red in (opponent, "horizon"))
    assert (blind["exact_final_rate"].to_numpy() < sighted["exact_final_rate"].to_numpy()).all()


def test_the_share_of_unknown_ties_can_be_swept():
    key = "policies.*.assumes.network.missing_ties"
    result = beside_blind("horizon", {"network.missing_ties": 0.1}, trials=0, sweep={key: [0, 0.5]})
    rates = result.summary.pivot(index=key, columns="policy", values="exact_final_rate")
    assert rates.loc[0, "blind"] == rates.loc[0, "horizon"] == rates.loc[0.5, "horizon"] < rates.loc[0.5, "blind"]


@pytest.mark.parametrize("policy", ["all-degree", "gradient", "horizon"])
@pytest.mark.parametrize(
    "changes", [{"opponent": "inner-central"}, {"problem": "curing", "initial": {"policy": "iv", "budget": "10N"}}]
)
def test_a_super_urn_that_is_empty_only_in_the_assumed_network_stops_nothing(policy, changes):
    result = beside_blind(policy, {"network.missing_ties": 0.7}, **changes | {"network": TREE | {"m": 2}})
    assert not result.failures
    assert result.summary["expected_rate"].between(0, 1).all()


@pytest.mark.parametrize(
    ("since", "until", "is_told"),
    [("2024-03-02", "2024-03-02", False), ("2024-03-02", "2024-03-02 12:00", True), (None, "2024-03-02", True)],
)
def test_hindsight_is_told_wherever_the_assumed_period_overlaps_the_run(workplace, since, until, is_told):
    rows = [f"{day},{day + 1},2024-03-0{day} 09:00" for day in (1, 2, 3)]
    Path("timed.csv").write_text("\n".join(["from,to,time", *rows]))
    policy = {"policy": "horizon", "assumes": {"network.since": None, "network.until": until}}
    network = {"file": "timed.csv", "window": "1d", "since": since}
    result = polya_cli.run({"network": network, "problem": "init", "trials": 0, "policies": [policy]})
    assert any(notice.startswith("Hindsight") for notice in result.notices) == is_told
    assert f'`network.until: "{until}"`' in result.manifest["cases"][0]["policies"]["horizon"]
