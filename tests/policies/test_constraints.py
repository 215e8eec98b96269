"""Every offer that any policy makes, step after step, obeys every limit and spends the budget."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polya_cli
from polya_cli.model.budget import Budget
from polya_cli.model.process import BLACK, RED, Turns
from polya_cli.policies.catalogue import all_policies
from polya_cli.runner.plan_store import PlanStore
from polya_cli.runner.planning import Planner, Setup
from polya_cli.spec.load import load_spec
from tests.cases import seeds

NODES, STEPS, TRIALS = 6, 4, 2
# With the default options, and then with each option that makes another kind of offer.
OPTIONS = {"file": {"path": "weights.csv"}, "tuned": {"effort": 0.1}, "ranked": {"by": "pagerank", "top": 2}}
VARIANTS = [
    {"policy": "file", "path": "weights.csv", "adaptive": True},
    {"policy": "ranked", "by": "acquaintance", "top": 3, "adaptive": True},
    {"policy": "random", "redraw": "trial"},
    {"policy": "random", "redraw": "step"},
    {"policy": "gradient", "solver": "frank-wolfe"},
    {"policy": "horizon", "assumes": {"network.missing_ties": 0.5}},
    {"policy": "wandering"},
]
# Most policies share their kind of offer with one of these, which are tried harder.
EXAMPLES = {"uniform": 20, "all-degree": 20, "wandering": 20, "horizon": 8}
CHOICES = [{"policy": policy.name} | OPTIONS.get(policy.name, {}) for policy in all_policies()] + VARIANTS
PLAYED = [
    (problem, choice)
    for choice in CHOICES
    for problem in ("init", "curing")
    if problem == "curing"
    or not (choice["policy"] == "tuned" or choice.get("redraw") == "step" or "adaptive" in choice)
]


@st.composite
def conditions(draw):
    """Limits, and a budget and a schedule that they have room for, sometimes only just."""
    cap = draw(st.none() | st.lists(st.sampled_from([0, 2.5, 4, 9, 30]), min_size=NODES - 1, max_size=NODES - 1))
    limits = draw(st.sampled_from([None, 1, 2, 4])), cap and np.array([4, *cap], float), draw(st.booleans())
    schedule = draw(st.sampled_from([{}, {1: 0, 2: 1}, {2: 2, 3: 0, 4: 0.5}]))
    pairs = int(min(Budget(0, NODES, *limits).capacity, 40) // 4)
    return limits, 2 * draw(st.sampled_from([pairs, (pairs + 1) // 2, 2 * pairs if not schedule else 1])), schedule


def offers_made(network, process, seed):
    """Black's, (steps, nodes, trials), along draws that are made here."""
    luck, graph, turns = np.random.default_rng(seed), network.pooling, Turns(process, range(TRIALS), lambda: None)
    urns, drew_red, made = np.repeat(np.stack(process.initial)[:, :, None], TRIALS, axis=2), None, []
    for step in range(1, STEPS + 1):
        exposure = graph.super_urns(urns[RED]) / graph.super_urns(urns.sum(axis=0))
        offers = turns.offers(step, urns, exposure, drew_red)
        red = luck.random(exposure.shape) < exposure
        urns, drew_red = urns + np.stack([offers[RED] * red, offers[BLACK] * ~red]), red.copy
        made.append(offers[BLACK].copy())
    return np.array(made)


@pytest.mark.parametrize(
    ("problem", "choice"), PLAYED, ids=lambda value: str(value).translate(str.maketrans("", "", "' "))
)
def test_every_offer_obeys_every_limit_and_spends_the_budget(workplace, problem, choice):
    Path("weights.csv").write_text("node,weight\n0,5\n3,1\n")
    polya_cli.policy("wandering", adaptive=True)(lambda state: state.budget * np.eye(NODES)[state.step % NODES])

    @settings(max_examples=EXAMPLES.get(choice["policy"], 4))
    @given(conditions(), seeds, st.booleans())
    def check(condition, seed, weighted):
        (sites, cap, whole), budget, schedule = condition
        graph = nx.gnp_random_graph(NODES, 0.4, seed=seed, directed=weighted)
        nx.set_edge_attributes(graph, {tie: 0.5 + sum(tie) % 3 for tie in graph.edges}, "weight")
        network = polya_cli.read_network(graph, weighted=weighted, directed=weighted)
        caps = None if cap is None else {"nodes": dict(zip(network.labels, cap.tolist(), strict=True))}
        spec = {"network": network, "problem": problem, "steps": STEPS, "policies": [choice]}
        spec |= {"budget": {"black": budget, "red": 12}, "schedule": {"red": schedule, "black": schedule}}
        experiment = load_spec(spec | {"limits": {"sites": sites, "cap": caps, "whole": whole}}).cases[0].experiment
        store = PlanStore()
        scenario, plan = Planner(Setup.real(experiment, network, store), experiment.policies[0], store).plan()
        process = scenario.process(plan.offer)
        if problem == "init":
            made, efforts = np.stack([process.of_trial(one).initial[BLACK] for one in range(TRIALS)], 1)[None], [1]
        else:
            made, efforts = offers_made(network, process, seed), process.efforts[BLACK]
        assert made.sum(axis=1) == pytest.approx(budget * np.outer(efforts, np.ones(TRIALS)), rel=1e-9)
        assert (made >= 0).all() and (cap is None or (made <= cap[:, None]).all())
        assert sites is None or (made.any(axis=0).sum(axis=0) <= sites).all()
        assert not whole or (made == np.rint(made)).all()

    check()
