"""What the figures show, read back from matplotlib's own objects."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

import polya_cli
from polya_cli.results import network_plots as ties
from polya_cli.results.layout import positions
from polya_cli.results.network_plots import trace_picture
from polya_cli.results.plots import curves_figure, outcomes_figure, sweep_figure
from polya_cli.results.summary import outcomes, rankings
from tests.cases import spec


def test_on_one_node_the_outcomes_follow_the_beta_law():
    """Red and black start with 2Δ and 3Δ. The thresholds are the 1% level, and three standard errors."""
    alone = spec(network=nx.empty_graph(1), budget={"red": 10, "black": 15}, policies=["uniform"])
    (case,) = rankings(polya_cli.run(alone | {"steps": 1001, "trials": 2000}))
    law = stats.beta(2, 3)
    assert stats.kstest(outcomes(case)["uniform"], law.cdf).pvalue > 0.01
    (chance,) = outcomes_figure([case]).axes[0].child_axes[0].get_yticklabels()
    assert float(chance.get_text().rstrip("%")) / 100 == pytest.approx(law.sf(0.5), abs=3 * (0.215 / 2000) ** 0.5)


def test_exact_curves_are_told_apart():
    (case,) = rankings(polya_cli.run(spec()))
    looks = {
        tuple(line.get_ydata()): (line.get_color(), line.get_marker()) for line in curves_figure([case]).axes[0].lines
    }
    one, other = (looks[tuple(curve["exact_rate"])] for curve in case.curves.values())
    assert one[0] != other[0]
    assert one[1] != other[1]


@pytest.mark.parametrize(
    ("key", "values"),
    [("limits.sites", [8, 2]), ("policies.*.top", [8, 2]), ("policies.*.assumes.network.missing_ties", [0.5, 0])],
)
def test_a_sweep_stands_each_rate_at_its_value(key, values):
    policy = {"policy": "ranked", "by": "degree", "top": 9, "assumes": {"network.missing_ties": 0.1}}
    result = polya_cli.run(spec(policies=[policy], sweep={key: values}, trials=0))
    (line,) = sweep_figure(rankings(result)).axes[0].lines
    assert line.get_xydata().tolist() == result.summary.sort_values(key)[[key, "final_rate"]].to_numpy().tolist()


def test_arrows_follow_the_ties_and_heavy_ties_are_thicker():
    graph = nx.DiGraph([(0, 1, {"weight": 1}), (2, 1, {"weight": 9}), (2, 0, {"weight": 4})])
    network, axes = polya_cli.read_network(graph, weighted=True, directed=True), Figure().add_subplot()
    places, drawn = positions(network), ties.drawn_ties(network)
    assert np.argsort(ties.thickness(drawn)).tolist() == [0, 1, 2]
    ties.draw_ties(axes, network, places)
    tips = [path.vertices[0] for path in axes.collections[-1].get_paths()]
    for tip, (source, target) in zip(tips, [(0, 1), (2, 0), (2, 1)], strict=True):
        assert np.linalg.norm(tip - places[target]) < np.linalg.norm(tip - places[source])


def test_a_dense_network_is_drawn_in_short_lines_and_says_what_it_leaves_out():
    """The renderer's memory goes with the longest line."""
    network, axes = polya_cli.read_network(np.ones((300, 300))), Figure().add_subplot()
    ties.draw_ties(axes, network, positions(network))
    lengths = [len(path.vertices) // 3 for path in axes.collections[0].get_paths()]
    assert (sum(lengths), max(lengths)) == (30_000, 200)
    assert ties.ties_key(network) == "30,000 of the 44,850 ties are drawn."


def test_a_trace_is_drawn_by_label_with_a_frame_for_each_step():
    network = polya_cli.read_network(nx.path_graph(3))
    rows = [(step, str(node), (step + node) / 5, node == step, 1.0) for step in range(3) for node in range(3)]
    trace = pd.DataFrame(rows, columns=["step", "node", "exposure", "drew_red", "offer"])
    film = trace_picture(network, trace, "gif", "a trial")
    assert Image.open(io.BytesIO(film)).n_frames == 3
    assert trace_picture(network, trace[::-1], "gif", "a trial") == film
    assert b"step 2: 33% drew red, mean exposure 0.60" in trace_picture(network, trace, "svg", "a trial")


def test_a_policy_is_not_put_first_for_lacking_the_hard_cases():
    sweep = {"policies": [["uniform", "horizon"], ["horizon"]], "budget.black": ["100N"]}
    easy, _ = rankings(polya_cli.run(spec(trials=0, sweep=sweep)))
    _, hard = rankings(polya_cli.run(spec(trials=0, sweep=sweep | {"budget.black": [1]})))
    assert [text.get_text() for text in sweep_figure([easy, hard]).legends[0].texts] == ["horizon", "uniform"]


def test_trials_that_all_end_alike_are_a_spike_on_a_plain_axis():
    (axes,) = outcomes_figure(rankings(polya_cli.run(spec(steps=1, policies=["uniform"])))).axes
    assert axes.get_xlim() == pytest.approx((0.495, 0.505))
