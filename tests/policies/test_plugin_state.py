"""What a plug-in is shown is what happened."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import polya_cli
from tests.cases import spec


def offers(trace, column="offer"):
    return trace.pivot(index="step", columns="node", values=column).to_numpy()


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_each_colour_sees_the_last_draws_and_the_responder_this_step_s_offer(engine):
    polya_cli.policy("chase", adaptive=True)(lambda state: state.drew_rival * (1.0 + state.trial))
    polya_cli.policy("outbid", responds=True, budgeted=False)(lambda state: 100 * state.rival_offer + state.drew_rival)
    settings = spec(problem="curing", opponent="outbid", policies=["chase"], trials=3, schedule={"black": {4: 2}})
    result = polya_cli.run(settings, engine=engine)
    trace = polya_cli.trace(result, trial=2)
    drew_red, black, red = (offers(trace, column) for column in ("drew_red", "offer", "red_offer"))
    assert np.array_equal(black[1:], 3 * drew_red[:-1] * np.array([1, 1, 1, 2, 2, 2, 2, 2])[:, None])
    assert np.array_equal(red[2:], 100 * black[2:] + 1 - drew_red[1:-1])
    assert red.sum(axis=1).max() > 300, "the budget is lifted"
    assert "'outbid' is not held to the budget" in result.notices[0]
    spent = np.mean([offers(polya_cli.trace(result, trial=trial)).sum(axis=1) for trial in range(3)], axis=0)
    assert result.curves["spent"].to_numpy() == pytest.approx(spent[1:])


def test_random_numbers_follow_from_the_seed_trial_step_and_colour_alone():
    polya_cli.policy("dice", adaptive=True)(lambda state: state.rng.random(state.network.nodes))
    settings = spec(problem="curing", opponent="dice", policies=["dice"], trials=20)
    result = polya_cli.run(settings, workers=1)
    pd.testing.assert_frame_equal(result.curves, polya_cli.run(settings, workers=3).curves, check_exact=True)
    traces = [
        polya_cli.trace(one, trial=trial) for one in (result, polya_cli.run(settings | {"seed": 2})) for trial in (0, 1)
    ]
    drawn = np.concatenate([offers(trace, column)[1:].ravel() for trace in traces for column in ("offer", "red_offer")])
    assert len(set(drawn)) == len(drawn)


def test_the_rival_s_offer_is_hidden_from_a_policy_that_does_not_respond():
    polya_cli.policy("peek", adaptive=True)(lambda state: state.rival_offer / 2)
    with pytest.raises(polya_cli.PolyaError, match="responds=True"):
        polya_cli.run(spec(problem="curing", policies=["peek"]))


@pytest.mark.parametrize(
    "answer",
    [{"c": 3, "a": 1}, pd.Series({"c": 3, "b": 0, "a": 1}), pd.Series([1, 0, 3]), pd.Series([1, 0, 3], list("xyz"))],
    ids=["dict", "labels", "positions", "other names"],
)
def test_an_offer_that_names_its_nodes_goes_to_them(answer):
    polya_cli.policy("named")(lambda state: answer)
    result = polya_cli.run(spec(network=nx.path_graph("cba"), policies=["named"], trials=0))
    assert result.allocations[["node", "amount"]].to_numpy().tolist() == [["a", 1], ["b", 0], ["c", 3]]
