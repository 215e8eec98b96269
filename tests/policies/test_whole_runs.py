"""The policies in whole runs with costs, importance, injection and a changing network."""

import networkx as nx
import numpy as np
import pytest

import polya_cli
from polya_cli import InputError
from polya_cli.policies.catalogue import find_policy
from tests.cases import amounts, spec
from tests.policies.scenarios import changing

WEIGHED = {"cost": {"formula": "1 + degree / 2"}, "importance": {"formula": "degree"}}
SHIFTS = changing(6, *(nx.gnm_random_graph(6, 4, seed).edges for seed in range(3)))


@pytest.mark.parametrize("problem", ["curing", "injection"])
@pytest.mark.parametrize("limits", [None, {"sites": 4, "whole": True}])
def test_every_kind_of_policy_spends_the_money(problem, limits):
    policies = ["uniform", "all-degree", {"policy": "random", "redraw": "step"}, "gradient", "horizon"]
    policies += ["equilibrium"] * (problem == "curing")
    settings = {"network": SHIFTS, "steps": 4, "trials": 2, "budget": 60, "limits": limits, "memory": 2}
    result = polya_cli.run(spec(problem=problem, policies=policies, **WEIGHED, **settings))
    unspent = 60 - result.curves["spent"].to_numpy()
    assert (unspent > -1e-9).all() and (unspent < (1 + SHIFTS.degree.max() / 2 if limits else 1e-9)).all()
    assert result.summary["converged"].fillna(True).all()


def test_each_optimiser_wins_at_its_own_step_under_injection():
    settings = {"policies": ["horizon", "gradient", "uniform", "all-degree"], "steps": 30, "opponent": "dense-uniform"}
    result = polya_cli.run(spec(problem="injection", **WEIGHED, **settings))
    rates = result.curves.pivot(index="step", columns="policy", values=["expected_rate", "exact_rate"])
    assert rates["expected_rate"].loc[1].idxmin() == "gradient"
    assert rates["exact_rate"].loc[30].idxmin() == "horizon"
    assert not result.summary["approximate"].any()


@pytest.mark.parametrize("opponent", ["all-degree", "gradient", "horizon"])
def test_a_constant_injection_is_not_certified_against_an_opponent_who_adapts_or_responds(opponent):
    result = polya_cli.run(spec(problem="injection", policies=["horizon"], opponent=opponent, trials=2))
    assert result.summary["approximate"].all()


def test_equilibrium_is_refused_for_injection():
    with pytest.raises(InputError, match="'equilibrium' does not play the injection problem"):
        polya_cli.run(spec(problem="injection", policies=["equilibrium"]))


@pytest.mark.parametrize("problem", ["init", "curing"])
def test_red_s_equilibrium_allows_for_black_s_costs(problem):
    graph, settings = nx.path_graph(4), {"problem": problem, "steps": 3, **WEIGHED}
    game = polya_cli.game(graph, **settings)
    assert amounts(game.black) @ [1.5, 2, 2, 1.5] == pytest.approx(40) == amounts(game.red).sum()
    reply = polya_cli.allocate(
        graph, "horizon" if problem == "init" else "gradient", opponent="equilibrium", **settings
    )
    assert reply.value == pytest.approx(game.value, abs=1e-6)


@pytest.mark.parametrize(("weighted", "best", "merged"), [(False, 0.4798789, 0.3714626), (True, 0.4751816, 0.3889866)])
def test_optima_on_a_school_s_contacts_match_an_independent_implementation(public_file, weighted, best, merged):
    network = polya_cli.read_network(
        public_file("timed/primaryschool.csv.gz"), window="20min", skip_empty=True, weighted=weighted
    )
    for planned_on, lowest in ((network, best), (network.merged(), merged)):
        found = polya_cli.allocate(planned_on, "horizon", steps=53)
        assert found.value == pytest.approx(lowest, abs=2e-7) and found.gap < 1e-8


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("ranked", {"by": "pagerank", "top": 10, "split": "even"}, "the top 10 by pagerank of all nodes, evenly."),
        ("ranked", {"by": {"column": "age"}, "adaptive": True}, "to the column 'age' (and to the present exposure"),
        ("file", {"path": __file__}, "the weights in test_whole_runs.py."),
        ("horizon", {"step": 7}, "at step 7."),
        ("random", {"redraw": "trial"}, "for each trial."),
    ],
)
def test_a_description_names_the_options_that_matter(name, options, words):
    policy = find_policy(name)
    assert words in policy.describe(dict(policy.options.model_construct(**options)))


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("problem", ["curing", "injection"])
def test_a_plugin_sees_what_a_formula_does(engine, problem):
    sees_draw = problem == "curing"

    @polya_cli.policy("copy", adaptive=True, sees_draw=sees_draw)
    def copy(state):
        assert state.colour == "black" and np.array_equal(state.importance, SHIFTS.degree)
        scores = state.super_own + 2 * state.super_rival + 30 * state.susceptibility + state.rival_last_offer
        scores += 50 * state.draws_rival if sees_draw else 0
        return state.budget * scores / scores.sum() / state.cost

    score = "super_own + 2 * super_rival + 30 * susceptibility + rival_last_offer" + " + 50 * draws_rival" * sees_draw
    settings = {"network": SHIFTS, "problem": problem, "opponent": "all-degree", "trials": 3}
    result = polya_cli.run(
        spec(policies=["copy", {"policy": "formula", "score": score}], **WEIGHED, **settings), engine=engine
    )
    rates = result.curves.pivot(index="step", columns="policy", values="expected_rate").to_numpy()
    assert rates[:, 0] == pytest.approx(rates[:, 1], abs=1e-9)
    assert any("'copy' offers after seeing" in notice for notice in result.notices) == sees_draw


@pytest.mark.parametrize("problem", ["init", "injection"])
def test_a_plugin_that_sees_the_draw_is_for_curing_only(problem):
    polya_cli.policy("late", sees_draw=True)(lambda state: state.draws_rival * 1.0)
    with pytest.raises(InputError, match=f"'late' does not play the {problem} problem"):
        polya_cli.run(spec(problem=problem, policies=["late"]))


def test_the_draws_are_hidden_from_other_plugins():
    polya_cli.policy("peek", adaptive=True)(lambda state: state.draws_rival * 1.0)
    with pytest.raises(polya_cli.PolyaError, match="sees_draw=True"):
        polya_cli.run(spec(problem="curing", policies=["peek"]))
