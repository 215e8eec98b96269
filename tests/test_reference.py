"""The whole chain, against an independent implementation."""

import networkx as nx
import numpy as np
import pytest

import polya_cli
from polya_cli.network.generators import BarabasiAlbert
from tests.reference_values import REFERENCE

STEPS = [1, 10, 100]


@pytest.fixture(scope="module", params=REFERENCE)
def known(request, public_file):
    if request.param == "facebook":
        network = polya_cli.read_network(public_file("fb-adjacency-matrix.csv"))
    else:
        network = BarabasiAlbert(nodes=100, m=1 if request.param == "sparse" else 10).build()
    return network, REFERENCE[request.param]


def run(network, problem, policies, **settings):
    return polya_cli.run({"network": network, "problem": problem, "policies": list(policies), **settings})


def test_target_counts(known):
    network, expected = known
    assert (network.nodes, network.edges) == expected["size"]
    assert {algo: len(polya_cli.targets(network, algo)) for algo in expected["targets"]} == expected["targets"]


def test_init_rates_are_exact_and_simulated_within_four_standard_errors(known):
    network, expected = known
    curves = run(network, "init", expected["init"]).curves.set_index(["policy", "step"])
    for policy, rates in expected["init"].items():
        rows = curves.loc[policy].loc[STEPS]
        np.testing.assert_allclose(rows["exact_rate"], rates, rtol=0, atol=1e-8)
        assert ((rows["infection_rate"] - np.array(rates)).abs() < 4 * rows["infection_rate_se"]).all(), policy


def test_init_with_memory(known):
    network, expected = known
    rows = run(network, "init", ["inner-central"], memory=5).curves.set_index("step").loc[STEPS]
    np.testing.assert_allclose(rows["exact_rate"], expected["init_memory_5"], rtol=0, atol=1e-8)
    assert ((rows["infection_rate"] - rows["exact_rate"]).abs() < 4 * rows["infection_rate_se"]).all()


def test_curing_rates_are_within_four_standard_errors(known):
    network, expected = known
    for row in run(network, "curing", expected["curing"]).summary.itertuples():
        mean, error = expected["curing"][row.policy]
        assert abs(row.final_rate - mean) < 4 * np.hypot(error, row.final_rate_se), row.policy


def test_lowest_init_rates(known):
    network, expected = known
    found = [polya_cli.allocate(network, "horizon", steps=step) for step in STEPS] + [
        polya_cli.allocate(network, "gradient")
    ]
    lowest = [*expected["init_lowest"], expected["init_lowest"][0]]
    np.testing.assert_allclose([one.value for one in found], lowest, rtol=0, atol=1e-6)
    assert all(one.converged and one.gap <= 1e-8 and not one.approximate for one in found)


def test_first_step_of_curing(known):
    network, expected = known
    lowest = polya_cli.allocate(network, "gradient", problem="curing").value
    assert lowest == pytest.approx(expected["lowest_exposure"], abs=1e-7)
    game = polya_cli.game(network, "20N", problem="curing")
    assert game.converged
    if "game_value" in expected:
        assert game.value == pytest.approx(expected["game_value"], abs=1e-6)


def test_closed_loop_gradient_beats_the_best_heuristic(known):
    network, expected = known
    is_facebook = network.nodes > 1000
    best = min(expected["curing"], key=expected["curing"].get)
    summary = run(network, "curing", ["gradient", best], trials=8 if is_facebook else 40).summary
    assert summary["policy"].tolist() == ["gradient", best]
    assert summary["diff_to_best"][1] > 2 * summary["diff_to_best_se"][1]
    assert summary["converged"][0]
    if is_facebook:
        assert summary["final_rate"][0] < 0.6 * summary["final_rate"][1]


def test_path_of_four(tmp_path):
    def by_node(*amounts):
        return dict(enumerate(amounts))

    for colour, offer in (("red", [1, 3, 0, 4]), ("black", [5, 0, 1, 2])):
        (tmp_path / f"{colour}.csv").write_text("node,amount\n" + "".join(f"{n},{x}\n" for n, x in enumerate(offer)))
    allocation = polya_cli.allocate(
        nx.path_graph(4),
        {"policy": "file", "path": tmp_path / "black.csv"},
        budget=8,
        red_budget=8,
        problem="curing",
        opponent={"policy": "file", "path": tmp_path / "red.csv"},
        initial={"red": {"nodes": by_node(1, 2, 3, 4)}, "black": {"nodes": by_node(4, 0, 2, 1)}},
    )
    assert allocation.value == pytest.approx(0.595982842294, abs=1e-10)
