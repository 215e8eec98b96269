"""Schedules, amounts in their several forms, and the curves that stand beside the simulated ones."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import polya_cli
from tests.cases import closed_adjacency, spec

PATH = nx.path_graph(4)


def by_policy(result, column):
    return result.curves.pivot(index="step", columns="policy", values=column)


def plain_recursion(matrix, red, black, red_offers, black_offers):
    rates = []
    for red_offer, black_offer in zip(red_offers, black_offers, strict=True):
        share = matrix @ red / (matrix @ (red + black))
        rates.append(share.mean())
        red, black = red + share * red_offer, black + (1 - share) * black_offer
    return rates


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_a_schedule_shows_in_what_is_spent_and_in_the_mean_field_curve(engine):
    schedule = {"black": {1: 0, 3: 2}, "red": {5: 0.5}}
    policies = ["uniform", "all-degree", {"policy": "random", "redraw": "step"}]
    result = polya_cli.run(
        spec(network=PATH, problem="curing", steps=6, schedule=schedule, policies=policies), engine=engine
    )
    for spent in by_policy(result, "spent").values.T:
        assert spent == pytest.approx([0, 0, 80, 80, 80, 80])
    rates = by_policy(result, "infection_rate")
    assert (rates.loc[:3].nunique(axis=1) == 1).all(), "nobody has acted yet"
    ten = np.full(4, 10.0)
    expected = plain_recursion(closed_adjacency(PATH), ten, ten, [10, 10, 10, 10, 5, 5], [0, 0, 20, 20, 20, 20])
    assert by_policy(result, "mean_field_rate")["uniform"].tolist() == pytest.approx(expected)
    assert by_policy(result, "mean_field_rate")[["all-degree", "random"]].isna().all().all()
    assert result.curves["exact_rate"].isna().all()


def test_a_schedule_for_both_colours_keeps_the_curve_exact():
    settings = spec(network=PATH, steps=6, trials=20_000, schedule={2: 8, 4: 0}, policies=["inner-uniform"])
    curves = polya_cli.run(settings).curves
    deltas = [5, 40, 40, 0, 0, 0]
    expected = plain_recursion(closed_adjacency(PATH), np.full(4, 10.0), np.array([0, 20, 20, 0.0]), deltas, deltas)
    assert curves["exact_rate"].tolist() == pytest.approx(expected)
    assert ((curves["infection_rate"] - expected).abs() < 4 * curves["infection_rate_se"]).all()
    assert curves["mean_field_rate"].isna().all()


def test_a_change_after_the_last_step_is_pointed_out():
    assert "before red's schedule changes at step 40" in polya_cli.run(spec(schedule={"red": {40: 0}})).notices[0]


def starting_urns(initial, network=PATH, **changes):
    settings = spec(network=network, problem="curing", initial=initial, trials=1, steps=1, policies=["uniform"])
    return polya_cli.trace(polya_cli.run(settings | changes, out="out", plots=False), step=0)


@pytest.mark.usefixtures("workplace")
@pytest.mark.parametrize(
    "amounts",
    [
        np.array([1, 2, 0, 4.5]),
        [1, 2, 0, 4.5],
        {3: 4.5, 0: 1, 1: 2},
        pd.Series([4.5, 2, 1], index=[3, 1, 0]),
        {"column": "beds", "times": 0.5},
    ],
    ids=["array", "list", "dict", "series", "column"],
)
def test_amounts_from_python(amounts):
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {0: 2, 1: 4, 2: 0, 3: 9}, "beds")
    assert starting_urns({"red": amounts}, graph)["red"].tolist() == [1, 2, 0, 4.5]
    both = starting_urns(amounts, graph)
    assert both["red"].tolist() == both["black"].tolist() == [1, 2, 0, 4.5]


@pytest.mark.parametrize(
    ("amounts", "complaint"),
    [
        (np.ones(3), "this has 3 amounts, and .* has 4 nodes"),
        (np.array([1, np.nan, 1, 1]), "initial.red.1: an amount must be finite"),
        (pd.Series([1, 2], index=[0, 0]), "names a node twice"),
        (pd.Series([1], index=["x"]), "has no node 'x'"),
        ({"column": "beds"}, "initial.red: the nodes have no column 'beds'"),
        ({"colum": "beds"}, "Did you mean 'column'"),
        ({"between": [5, 1]}, r"Write \[1, 5\]"),
    ],
)
def test_amounts_that_do_not_fit(amounts, complaint):
    with pytest.raises(polya_cli.InputError, match=complaint):
        polya_cli.run(spec(network=PATH, problem="curing", initial={"red": amounts}))


@pytest.mark.usefixtures("workplace")
def test_between_draws_evenly_and_apart_for_each_colour_and_seed():
    from scipy.stats import kstest

    many = {"generator": "cycle", "nodes": 2000}
    urns, other = (starting_urns({"between": [1, 21]}, many, seed=seed) for seed in (1, 2))
    assert kstest(urns["red"], "uniform", (1, 20)).pvalue > 0.01
    assert np.abs(np.corrcoef([urns["red"], urns["black"], other["red"]]) - np.eye(3)).max() < 0.08


def test_the_sis_curve_starts_from_each_policy_s_exposure():
    result = polya_cli.run(spec(network=PATH, steps=2, sis={"beta": 0.5, "recovery": 0.2}))
    assert by_policy(result, "sis_rate").loc[1].tolist() == pytest.approx(by_policy(result, "exact_rate").loc[1])
    escapes = np.array([0.75, 0.75**2, 0.75**2, 0.75])
    assert by_policy(result, "sis_rate").loc[2, "uniform"] == pytest.approx((0.4 + 0.5 * (1 - escapes)).mean())


def test_a_sweep_reaches_every_policy_that_has_the_option():
    ranked = [{"policy": "ranked", "by": by, "label": by} for by in ("degree", "pagerank")]
    summary = polya_cli.run(spec(policies=["uniform", *ranked], trials=0, sweep={"policies.*.top": [2, 5]})).summary
    targets = summary.pivot(index="policies.*.top", columns="policy", values="targets")
    assert targets.to_dict("list") == {"degree": [2, 5], "pagerank": [2, 5], "uniform": [30, 30]}


def test_urns_that_are_drawn_for_each_trial_have_no_exact_curve(workplace):
    result = polya_cli.run(spec(policies=[{"policy": "random", "redraw": "trial"}], trials=3), out="out", plots=False)
    starts = [polya_cli.trace(Path("out"), trial=trial, step=0) for trial in range(3)]
    assert len({tuple(start["black"]) for start in starts}) == 3
    assert result.curves["expected_rate"][0] == pytest.approx(np.mean([start["exposure"] for start in starts]))
    assert result.curves[["exact_rate", "mean_field_rate"]].isna().all().all()


def test_the_sis_curve_starts_from_the_urns_that_were_drawn():
    drawn = [{"policy": "random", "redraw": "trial"}]
    first = polya_cli.run(spec(policies=drawn, trials=32, sis={"beta": 0.1, "recovery": 0.1})).curves.iloc[0]
    assert first["sis_rate"] == pytest.approx(first["expected_rate"])
