"""Any keys together: the run is refused by a message, or is the same however it is made."""

from pathlib import Path

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import polya_cli
from tests.cases import ROOT

FLIGHTS = {"file": str(ROOT / "examples/flights.csv")}
AMOUNTS = st.sampled_from(
    [3, {"between": [1, 9]}, {"black": {"policy": "all-degree", "budget": "4N"}}, {"red": {"between": [0, 2]}}]
)
PLAYERS = [
    *("uniform", "inner-central", "horizon", "gradient", "dodge"),
    {"policy": "random", "redraw": "trial"},
    {"policy": "ranked", "by": "pagerank", "top": 3, "adaptive": True},
    {"policy": "gradient", "label": "blind", "assumes": {"network.missing_ties": 0.4, "budget.red": "2N"}},
    {"policy": "all-degree", "label": "blind too", "assumes": {"network.missing_ties": 0.4, "steps": 2}},
]
SPECS = st.fixed_dictionaries(
    {
        "network": st.sampled_from(
            [
                FLIGHTS | {"weighted": True, "directed": True, "self_weight": 2},
                FLIGHTS | {"missing_ties": 0.3},
                {"generator": "erdos-renyi", "nodes": 8, "edges": 12},
            ]
        ),
        "problem": st.sampled_from(["init", "curing"]),
        "policies": st.lists(st.sampled_from(PLAYERS), min_size=1, max_size=3, unique_by=str),
        "given": AMOUNTS,
        "steps": st.just(4),
        "trials": st.just(3),
    },
    optional={
        "opponent": st.sampled_from(PLAYERS),
        "memory": st.just(2),
        "schedule": st.sampled_from([{"black": {1: 0, 3: 2}}, {2: 0.5}, {"red": {1: 0, 2: 1, 4: 0}}]),
        "limits": st.sampled_from(
            [{"sites": 3}, {"cap": {"between": [30, 50]}}, {"sites": 6, "cap": 40, "whole": True}]
        ),
        "replicates": st.just(2),
        "precision": st.just(0.1),
        "record": st.just(["trial_curves", "node_curves"]),
        "sis": st.just({"beta": 0.1, "recovery": 0.3}),
        "sweep": st.just({"seed": [5, 6]}),
    },
)


@settings(max_examples=8)
@given(SPECS)
def test_any_keys_together(tmp_path_factory, drawn):
    spec = {
        ("delta" if drawn["problem"] == "init" else "initial") if key == "given" else key: drawn[key] for key in drawn
    }
    folder, plugins = tmp_path_factory.mktemp("together"), [ROOT / "examples/my_policies.py"]
    try:
        result = polya_cli.run(spec, out=folder, plugins=plugins, workers=1, plots=False)
    except polya_cli.InputError as refusal:
        assert "adaptive" in str(refusal)
        return
    assert not result.failures
    assert result.curves[["infection_rate", "expected_rate"]].stack().between(0, 1).all()
    again = polya_cli.run(Path(folder, "spec.yaml"), workers=2)
    for table in ("curves", "summary", "trials", "allocations"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(result, table), check_exact=True)

    last = result.trials.iloc[-1]
    trace = polya_cli.trace(folder, last["policy"], int(last["trial"]), case=2 if "sweep" in spec else None)
    assert trace.query("step == 4")["drew_red"].mean() == last["final_rate"]
    chosen = trace.query("step == 0")["black"] if spec["problem"] == "init" else trace["offer"]
    assert trace.loc[chosen.index[chosen > 0], "node"].nunique() <= spec.get("limits", {}).get("sites", 8)
