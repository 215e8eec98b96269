"""Stored work is never stale: after any one input changes, a rerun in the same folder equals a fresh run."""

import copy
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polya_cli
from polya_cli import InputError

FILES = {
    "net.csv": "from,to,time\na,b,0\nb,c,1\nc,d,2\nb,e,2\ne,f,3\na,b,3\nb,d,1\n",
    "people.csv": "node,pop,region\na,1,n\nb,9,n\nc,2,s\nd,3,s\ne,4,s\nf,5,n\n",
    "weights.csv": "node,weight\na,1\nb,2\nc,3\nd,4\ne,5\nf,6\n",
    "cases.csv": "week,a,b,c,d,e,f\n1,0,3,0,0,1,0\n2,1,2,0,0,0,0\n3,0,1,NA,1,0,2\n",
}
POLICIES = [
    "all-degree",
    "horizon",
    {"policy": "horizon", "label": "blind", "assumes": {"opponent": "uniform"}},
    {"policy": "ranked", "by": {"column": "pop"}},
    {"policy": "file", "path": "weights.csv"},
    {"policy": "random"},
    {"policy": "formula", "score": "pop * (1 + (region == 's')) * exposure ** k", "with": {"k": 1}},
]
# Each key, with the values that it may take.
KEYS = {
    "problem": ["curing", "injection", "init"],
    "budget.black": [30, 48],
    "budget.red": [30, 12],
    "opponent": ["uniform", "all-degree", {"policy": "all-degree", "assumes": {"network.missing_ties": 0.7}}],
    "steps": [4, 6],
    "trials": [4, 9],
    "seed": [1, 2],
    "memory": [None, 2, 3],
    "forget_initial": [False, True],
    "schedule": [None, {"black": {1: 1, 2: 0}}, {"black": {1: 1, 2: 0}, "repeat": 2}],
    "limits": [None, {"sites": 2}, {"cap": {"column": "pop", "times": 4}}, {"whole": True}],
    "importance": [None, {"column": "pop"}, {"file": "weights.csv"}],
    "cost": [None, {"formula": "1 + (region == 's')"}],
    "groups": [None, {"column": "region"}],
    "measures": [None, {"own_measure": "sum(pop * exposure)"}, {"own_measure": "mean(own)"}],
    "control_variate": [False, True],
    "history": [None, {"file": "cases.csv", "threshold": 1}, {"file": "cases.csv", "threshold": 2}],
    "network.self_weight": [None, 2],
    "network.window": [None, 1, 2],
    "sis": [None, {"beta": 0.2, "recovery": 0.1, "start": {"between": [0, 1], "seed": 3}}],
}
EDITS = [
    ("net.csv", "e,f,3", "d,f,3"),
    ("net.csv", "c,d,2", "c,d,0"),
    ("people.csv", "b,9", "b,1"),
    ("people.csv", "a,1,n", "a,1,s"),
    ("weights.csv", "a,1", "a,20"),
    ("cases.csv", "3,0,1", "3,5,0"),
]
CHANGES = [(key, value) for key, values in KEYS.items() for value in values] + EDITS


def tables(choices, policies, out):
    spec = {"network": {"file": "net.csv", "node_table": "people.csv"}, "policies": copy.deepcopy(policies)}
    overrides = {key: value for key, value in choices.items() if value is not None}
    result = polya_cli.run(spec, overrides=overrides, out=out, plots=False, workers=1)
    return [result.curves, result.summary, result.allocations, result.nodes, result.trials, result.group_curves]


def assert_rerun_is_fresh(choices, policies, change):
    for name, text in FILES.items():
        Path(name).write_text(text)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        tables(choices, policies, folder)
        if len(change) == 2:
            choices = choices | dict([change])
        else:
            Path(change[0]).write_text(FILES[change[0]].replace(*change[1:]))
        for rerun, fresh in zip(tables(choices, policies, folder), tables(choices, policies, None), strict=True):
            assert (rerun is None and fresh is None) or pd.testing.assert_frame_equal(
                rerun, fresh, check_exact=True
            ) is None


def compatible(choices):
    has_history = choices["history"] is not None
    return (choices["memory"] or not choices["forget_initial"]) and not (
        has_history and (choices["problem"] == "init" or choices["network.window"])
    )


@settings(max_examples=25)
@given(st.data())
def test_a_rerun_after_any_one_change_equals_a_fresh_run(workplace, data):
    choices = data.draw(
        st.fixed_dictionaries({key: st.sampled_from(values) for key, values in KEYS.items()}).filter(compatible)
    )
    policies = data.draw(st.lists(st.sampled_from(POLICIES), min_size=2, max_size=3, unique_by=repr))
    differs = lambda one: len(one) == 3 or (choices[one[0]] != one[1] and compatible(choices | dict([one])))  # noqa: E731
    try:
        assert_rerun_is_fresh(choices, policies, data.draw(st.sampled_from(list(filter(differs, CHANGES)))))
    except InputError as error:
        # Forgetting the initial balls while nothing is added can empty a super urn.
        assert choices["memory"] and "super urn" in str(error)


@pytest.mark.parametrize("edit", EDITS)
def test_a_rerun_after_a_file_is_edited_equals_a_fresh_run(workplace, edit):
    choices = {"problem": "injection", "steps": 3, "trials": 4, "groups": "region"}
    choices |= {"history": KEYS["history"][1]} if edit[0] == "cases.csv" else {"network.window": 1}
    assert_rerun_is_fresh(choices, POLICIES, edit)


def test_cases_that_differ_in_their_node_table_get_their_own_plans(workplace):
    Path("net.csv").write_text("from,to\na,b\nb,c\n")
    Path("before.csv").write_text("node,pop\na,1\nb,0\nc,0\n")
    Path("after.csv").write_text("node,pop\na,0\nb,0\nc,1\n")
    spec = {"network": "net.csv", "problem": "init", "trials": 0, "policies": [POLICIES[3]]}
    amounts = polya_cli.run(spec | {"sweep": {"network.node_table": ["before.csv", "after.csv"]}}).allocations["amount"]
    assert amounts.tolist() == [30, 0, 0, 0, 0, 30]
