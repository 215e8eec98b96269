"""The optimising policies and the games: theorems, an independent optimiser, and degenerate cases."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import polya_cli
from polya_cli import InputError, allocate, game
from tests import brute_force
from tests.cases import amounts, closed_adjacency, nx_graphs, seeds, spec


def listed(values):
    return {"nodes": dict(enumerate(np.asarray(values, float)))}


def weights_file(folder, values):
    path = folder / f"weights{len(list(folder.iterdir()))}.csv"
    path.write_text("node,amount\n" + "".join(f"{node},{float(value)!r}\n" for node, value in enumerate(values)))
    return {"policy": "file", "path": path}


def plain_rates(graph, red, black, steps, delta=5.0):
    matrix, rates = closed_adjacency(graph), []
    super_red = matrix @ red
    for step in range(steps):
        share = super_red / (matrix @ (red + black + step * delta))
        super_red = super_red + matrix @ (delta * share)
        rates.append(share.mean())
    return np.array(rates)


def lowest(function, nodes, budget):
    constraint = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    settings = {"bounds": [(0, 1)] * nodes, "constraints": constraint, "tol": 1e-14}
    return minimize(lambda shares: function(budget * shares), np.full(nodes, 1 / nodes), **settings).fun


KITE = nx.krackhardt_kite_graph()
TEN = np.full(10, 10.0)


@pytest.mark.parametrize(
    ("step", "pick"), [("last", lambda rates: rates[-1]), (7, lambda rates: rates[6]), ("mean", np.mean)]
)
def test_horizon_matches_a_general_optimiser_against_any_red(tmp_path, step, pick):
    red = np.arange(1.0, 11.0) * 100 / 55
    found = allocate(KITE, {"policy": "horizon", "step": step}, opponent=weights_file(tmp_path, red), steps=20)
    assert found.value == pytest.approx(pick(plain_rates(KITE, red, amounts(found.amounts), 20)), abs=1e-12)
    assert found.value == pytest.approx(
        lowest(lambda black: pick(plain_rates(KITE, red, black, 20)), 10, 100), abs=1e-7
    )


@pytest.mark.parametrize("solver", ["spectral", "frank-wolfe"])
def test_gradient_is_within_its_gap_of_a_general_optimiser(solver):
    matrix, policy = closed_adjacency(KITE), {"policy": "gradient", "solver": solver}
    for problem, objective in (
        ("init", lambda black: plain_rates(KITE, TEN, black, 1)[0]),
        ("curing", lambda offer: brute_force.expected_exposure(matrix, TEN, TEN, TEN, offer)),
    ):
        found = allocate(KITE, policy, problem=problem)
        assert found.converged
        assert -1e-8 < found.value - lowest(objective, 10, 100) < found.gap + 1e-8


@given(nx_graphs(), st.sampled_from([1, 15]))
def test_some_optimum_gives_outer_nodes_nothing(graph, steps):
    found, inner = allocate(graph, "horizon", steps=steps), set(map(int, polya_cli.targets(graph, "inner")))
    black = amounts(found.amounts)
    for node in set(graph) - inner:
        host = next(other for other in inner if {node, *graph[node]} < {other, *graph[other]})
        black[host], black[node] = black[host] + black[node], 0
    assert plain_rates(graph, np.full(len(graph), 10.0), black, steps)[-1] <= found.value + 1e-12


@pytest.mark.parametrize("graph", [nx.barbell_graph(3, 2), nx.grid_2d_graph(3, 3), nx.cycle_graph(6)])
def test_averaging_an_optimum_over_the_automorphisms_leaves_it_optimal(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    red, maps = np.full(len(graph), 10.0), list(nx.vf2pp_all_isomorphisms(graph, graph))
    # Frank–Wolfe starts on the first node, so its answer is not symmetric already.
    for policy, steps in (({"policy": "gradient", "solver": "frank-wolfe"}, 1), ("horizon", 15)):
        found = allocate(graph, policy, steps=steps)
        averaged = np.mean([amounts(found.amounts)[[image[node] for node in graph]] for image in maps], axis=0)
        assert plain_rates(graph, red, averaged, steps)[-1] <= found.value + 1e-12


@given(nx_graphs(), st.sampled_from([1, 12]), st.integers(1, 50), st.integers(1, 50))
def test_the_init_game_is_worth_the_budget_ratio(graph, steps, black, red):
    found = game(graph, black, red_budget=red, steps=steps, tolerance=1e-7)
    assert found.converged
    assert found.value == pytest.approx(red / (red + black), abs=1e-9)


@pytest.mark.parametrize("problem", ["init", "curing"])
def test_no_reply_beats_the_equilibrium(tmp_path, problem):
    found = game(KITE, 150, problem=problem, steps=10)
    best, settings = "horizon" if problem == "init" else "gradient", {"problem": problem, "steps": 10}
    to_red = allocate(KITE, best, 150, opponent=weights_file(tmp_path, found.red.values()), **settings)
    to_black = allocate(
        KITE, best, 100, red_budget=150, opponent=weights_file(tmp_path, found.black.values()), **settings
    )
    assert to_red.value == pytest.approx(found.value, abs=1e-7)
    assert 1 - to_black.value == pytest.approx(found.value, abs=1e-7)
    assert allocate(KITE, "equilibrium", 150, **settings).amounts == found.black


def test_the_curing_game_between_equals_is_worth_a_half():
    assert game(KITE, problem="curing").value == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("policy", ["gradient", "horizon", "equilibrium", "inner-central", "random"])
@pytest.mark.parametrize(
    "graph", [nx.empty_graph(1), nx.empty_graph(3), nx.disjoint_union(nx.path_graph(3), nx.empty_graph(2))]
)
@pytest.mark.parametrize("problem", ["init", "curing"])
@pytest.mark.parametrize("budget", [0, 12])
def test_lone_nodes_and_zero_budgets(policy, graph, problem, budget):
    result = polya_cli.run(spec(network=graph, problem=problem, policies=[policy], budget={"black": budget}, trials=2))
    assert result.allocations["amount"].sum() == pytest.approx(budget)
    assert result.summary["converged"].fillna(True).all()
    assert result.curves.drop(columns=["exact_rate", "mean_field_rate", "sis_rate"]).notna().all(axis=None)
    if problem == "init" and not budget:
        assert (result.curves["infection_rate"] == 1).all()


@pytest.mark.parametrize("policy", ["gradient", "horizon"])
def test_a_super_urn_with_no_red_is_given_just_enough_to_draw_from(tmp_path, policy):
    opponent = weights_file(tmp_path, [1, 0, 0, 0, 0, 0])
    found = allocate(nx.path_graph(6), policy, opponent=opponent, steps=5)
    assert found.converged
    assert found.gap < 1e-7
    assert (closed_adjacency(nx.path_graph(6)) @ amounts(found.amounts) > 0).all()
    assert allocate(nx.path_graph(6), policy, red_budget=0).value == 0


def test_no_balls_at_all_is_refused_by_name():
    for attempt in (lambda: game(KITE, 0, red_budget=0), lambda: allocate(KITE, "horizon", 0, red_budget=0)):
        with pytest.raises(InputError, match="super urn of node '0'"):
            attempt()


@given(nx_graphs(most=8), seeds)
def test_amounts_over_twelve_orders_of_magnitude_get_a_certified_answer(graph, seed):
    red, black, delta = 10 ** np.random.default_rng(seed).uniform(-6, 6, (3, len(graph)))
    even = np.full(len(graph), 10.0)
    cured = allocate(graph, "gradient", problem="curing", initial={"red": listed(red), "black": listed(black)})
    truth = brute_force.expected_exposure(closed_adjacency(graph), red, black, even, amounts(cured.amounts))
    assert cured.value == pytest.approx(truth, abs=1e-8)
    assert cured.gap < 1e-6
    planned = allocate(graph, "horizon", delta=listed(delta), steps=6)
    assert planned.value == pytest.approx(plain_rates(graph, even, amounts(planned.amounts), 6, delta)[-1], abs=1e-9)
    # In about one such case in two hundred the solver stalls just short of its tolerance, and says so.
    assert planned.gap < (1e-6 if planned.converged else 1e-4)


def test_mean_field_plans_are_labelled_and_have_no_exact_curve():
    for changes in ({"delta": {"red": 5, "black": 4}}, {"problem": "curing"}):
        result = polya_cli.run(spec(policies=["horizon", "uniform"], **changes))
        assert result.summary[["policy", "approximate"]].to_numpy().tolist() == [["horizon", True], ["uniform", False]]
        assert result.curves.query("policy == 'horizon'")["exact_rate"].isna().all()
        assert "mean-field" in result.notices[0]


@pytest.mark.parametrize("problem", ["init", "curing"])
def test_a_solver_that_stops_short_says_so(polya, workplace, problem):
    policy = {"policy": "gradient", "max_iterations": 1, "tolerance": 1e-9}
    result = polya_cli.run(spec(problem=problem, policies=[policy], trials=2), out="out", plots=False)
    assert "Not converged" in result.notices[0]
    assert not polya_cli.load("out").summary["converged"][0]
    shown = polya("run out/spec.yaml --no-plots")
    assert "Not converged" in shown.stderr
    assert "not converged" in shown.stdout
