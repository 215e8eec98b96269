"""One policy's failure is named, and costs the others nothing."""

from pathlib import Path

import pandas as pd
import pytest

import polya_cli
from tests.cases import spec, write_spec


def test_a_policy_that_leaves_a_super_urn_empty(polya):
    Path("ties.csv").write_text("source,target\na,b\nb,c\nc,d\nb,d\nb,e\n")
    Path("on_e.csv").write_text("node,amount\ne,50\n")
    on_e = {"policy": "file", "path": "on_e.csv"}
    write_spec(network="ties.csv", opponent=on_e, policies=["uniform", on_e | {"label": "mine"}, "all-degree"])
    message = polya("run spec.yaml --no-plots", status=1).stderr
    assert "'mine'" in message
    assert "super urn of node 'a'" in message
    assert set(pd.read_csv("results/spec/summary.csv")["policy"]) == {"uniform", "all-degree"}


@pytest.mark.parametrize(
    "changes", [{}, {"precision": 0.01, "trials": 500}, {"replicates": 2, "record": "node_curves"}]
)
def test_a_plugin_that_raises_in_one_trial(changes):
    @polya_cli.policy("fragile", adaptive=True)
    def fragile(state):
        return state.exposure / (state.trial != 17 or state.step < 3 or None)

    settings = spec(problem="curing", **changes)
    result = polya_cli.run(settings | {"policies": ["uniform", "fragile", "inner-central"]})
    (failure,) = result.failures
    assert "'fragile', at step 3, failed: TypeError" in failure
    pd.testing.assert_frame_equal(result.curves, polya_cli.run(settings).curves, check_exact=True)


def test_when_every_policy_fails_each_is_named():
    polya_cli.policy("short")(lambda state: [1])
    polya_cli.policy("broken")(lambda state: 1 / 0)
    with pytest.raises(polya_cli.PolyaError, match=r"(?s)Every policy failed.*'short'.*wrong shape.*'broken'.*Zero"):
        polya_cli.run(spec(policies=["short", "broken"]))


def test_the_opponent_s_fault_is_laid_at_its_door():
    with pytest.raises(polya_cli.InputError, match=r"^In red's init policy 'equilibrium': .* same Δ"):
        polya_cli.run(spec(opponent="equilibrium", delta={"red": 4}))


def test_a_node_that_draws_from_no_urn_is_not_told_to_get_balls():
    network = {"generator": "erdos-renyi", "nodes": 4, "edges": 1, "self_weight": 0}
    with pytest.raises(polya_cli.InputError, match=r"draws from no urn.*self_weight"):
        polya_cli.run(spec(network=network))
