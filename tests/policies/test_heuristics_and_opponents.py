"""Heuristics against their formulas, and policies in play: for red, against each other, and combined."""

import networkx as nx
import numpy as np
import pytest

import polya_cli
from polya_cli import allocate
from polya_cli.model import process as turns
from polya_cli.model.offers import Adaptive, Decisions, Fixed
from polya_cli.model.process import Process
from tests.cases import amounts, closed_adjacency, spec

KITE = nx.krackhardt_kite_graph()


@pytest.mark.parametrize("targets", ["all", "inner", "layered", "dense", "pruned"])
@pytest.mark.parametrize("weights", ["uniform", "central", "betweenness", "degree"])
def test_heuristics_follow_their_formulas(targets, weights):
    factor = {"central": nx.closeness_centrality, "betweenness": nx.betweenness_centrality}.get(weights)
    scores = np.array([KITE.degree[node] * (factor(KITE)[node] if factor else 1) for node in KITE], float)
    red = np.arange(1.0, 11.0)
    exposure = closed_adjacency(KITE) @ red / (closed_adjacency(KITE) @ (red + 10))
    chosen = np.isin(np.arange(10).astype(str), polya_cli.targets(KITE, targets))
    for problem, follows, settings in (
        ("init", 1, {}),
        ("curing", exposure, {"initial": {"red": {"nodes": dict(enumerate(red))}}}),
    ):
        expected = chosen * (1.0 if weights == "uniform" else scores * follows)
        found = allocate(KITE, f"{targets}-{weights}", 70, problem=problem, **settings)
        np.testing.assert_allclose(amounts(found.amounts), 70 * expected / expected.sum())


def test_weights_that_sum_to_nothing_give_an_even_split():
    assert amounts(allocate(nx.complete_graph(4), "all-betweenness", 8).amounts).tolist() == [2] * 4


def test_random_follows_the_seed_and_differs_by_colour():
    assert (
        allocate(KITE, "random").amounts == allocate(KITE, "random").amounts != allocate(KITE, "random", seed=2).amounts
    )
    assert allocate(KITE, "random", opponent="random").value != pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("policy", ["gradient", "horizon", "equilibrium", "layered-central"])
def test_red_plays_any_init_policy_as_black_would(policy):
    as_black = polya_cli.run(spec(policies=[policy], opponent="all-degree", trials=0))
    as_red = polya_cli.run(spec(policies=["all-degree"], opponent=policy, trials=0))
    np.testing.assert_allclose(as_black.curves["exact_rate"] + as_red.curves["exact_rate"], 1, atol=1e-12)


@pytest.mark.parametrize("memory", [None, 3])
@pytest.mark.parametrize(
    ("policy", "other"), [("gradient", "inner-central"), ("gradient", "gradient"), ("equilibrium", "horizon")]
)
def test_red_plays_closed_loop_policies_as_black_would_within_four_standard_errors(policy, other, memory):
    settings = {"network": KITE, "problem": "curing", "memory": memory, "trials": 60, "steps": 6}
    one, swapped = (
        polya_cli.run(spec(policies=[black], opponent=red, seed=seed, **settings)).summary.iloc[0]
        for black, red, seed in ((policy, other, 1), (other, policy, 2))
    )
    assert abs(one.final_rate + swapped.final_rate - 1) < 4 * np.hypot(one.final_rate_se, swapped.final_rate_se)
    assert one.converged
    assert swapped.converged


def test_the_engines_agree_on_closed_loop_policies():
    settings = spec(problem="curing", policies=["gradient"], opponent="inner-central", memory=4, trials=5)
    compiled, plain = polya_cli.run(settings), polya_cli.run(settings, engine="numpy")
    assert compiled.curves["infection_rate"].equals(plain.curves["infection_rate"])


class Echo:
    def start(self, trials, check_cancelled):
        return lambda view: Decisions(view.rival_offer + 1)


def test_a_responder_sees_a_foreseeable_offer_and_otherwise_the_previous_one():
    ones, echo = np.ones(1), Adaptive(Echo(), 10.0, responds=True)

    def played(red):
        play = turns.Turns(Process((ones, ones), (red, echo), 2), range(1), lambda: None)
        return [
            [offer.item() for offer in play.offers(step, np.ones((2, 1, 1)), np.ones((1, 1)), None)] for step in (1, 2)
        ]

    assert played(Fixed(4 * ones)) == [[4, 5], [4, 5]]
    assert played(Adaptive(Echo(), 20.0, responds=True)) == [[11, 21], [22, 12]]


def test_an_init_policy_and_a_curing_policy_combine_from_either_side():
    init, curing = {"policy": "horizon", "budget": "10N"}, {"policy": "inner-central", "budget": "10N"}
    from_curing = polya_cli.run(spec(problem="curing", policies=["inner-central"], initial={"black": init}))
    from_init = polya_cli.run(spec(policies=["horizon"], delta={"red": 10, "black": curing}))
    alone = polya_cli.run(spec(problem="curing", policies=["inner-central"]))
    assert from_curing.curves["infection_rate"].equals(from_init.curves["infection_rate"])
    assert from_curing.summary["mean_rate"][0] < alone.summary["mean_rate"][0]
    assert "took the offers at every step to be even" in from_curing.notices[0]


def test_an_allocation_can_be_fed_back_as_a_file(polya, workplace):
    (workplace / "net.csv").write_text("from,to\n=A1,NA\nNA,'+b\nNA,-c\n-c,5\n")
    written = polya("allocate net.csv --policy all-degree").stdout
    (workplace / "amounts.csv").write_text(written)
    assert "\n'=A1," in written
    assert polya("allocate net.csv --policy '{policy: file, path: amounts.csv}'").stdout == written
