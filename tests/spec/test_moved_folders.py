"""A result's own spec runs again wherever the folder has gone."""

import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polya_cli
from polya_cli.spec.load import load_spec
from tests.cases import spec, write_spec

EVERY_KEY = {
    "problem": "curing",
    "initial": {"red": {"file": "data/urns.csv"}, "black": {"between": [1, 9]}},
    "schedule": {"black": {1: 0, 3: 1}},
    "limits": {"sites": 2, "cap": {"file": "data/urns.csv"}, "whole": True},
    "replicates": 2,
    "precision": 0.5,
    "record": ["node_curves"],
    "sis": {"beta": 0.1, "recovery": 0.2},
}
KINDS = {
    "plain": {"opponent": {"policy": "file", "path": "data/urns.csv"}},
    "every key": EVERY_KEY,
    "swept files": {"sweep": {"network": ["data/net.csv", "data/old.csv"]}},
    "assumed file": {"policies": [{"policy": "all-degree", "assumes": {"network.file": "data/old.csv"}}]},
}


@pytest.fixture
def project(workplace):
    Path("project/data").mkdir(parents=True)
    Path("project/data/net.csv").write_text("source,target\na,b\nb,c\n")
    Path("project/data/old.csv").write_text("source,target\na,b\na,c\n")
    Path("project/data/urns.csv").write_text("node,amount\na,20\nb,15\nc,16\n")

    def run(**changes):
        file = write_spec("project/my.yaml", network="data/net.csv", trials=4, **changes)
        return polya_cli.run(file, out="project/results/my", plots=False)

    return run


def assert_reruns(file, result):
    pd.testing.assert_frame_equal(polya_cli.run(file).curves, result.curves, check_exact=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_project_that_has_moved(project, workplace, kind):
    result = project(**KINDS[kind])
    assert str(workplace) not in Path("project/results/my/spec.yaml").read_text()
    shutil.copytree("project/results/my", "alone/deep/down/my")
    assert_reruns("alone/deep/down/my/spec.yaml", result)
    project(**KINDS[kind] | {"seed": 2})
    Path("project").rename("alone/renamed")
    assert_reruns("alone/renamed/results/my/history/001/spec.yaml", result)


@pytest.mark.parametrize("kind", ["plain", "swept files"])
def test_a_stored_spec_with_absolute_paths(project, kind):
    result, stored = project(**KINDS[kind]), Path("project/results/my/spec.yaml")
    stored.write_text(load_spec("project/my.yaml").text())
    assert str(Path("project").resolve()) in stored.read_text()
    assert_reruns(stored, result)
    Path("project").rename("renamed")
    assert_reruns("renamed/results/my/spec.yaml", result)


def test_a_graph_and_amounts_from_python_are_kept(workplace):
    graph = nx.DiGraph([(0, 1, {"weight": 3}), (1, 2, {"weight": 0.5}), (2, 0, {"weight": 2}), (2, 3, {"weight": 1})])
    network = {"file": graph, "weighted": True, "directed": "reverse", "self_weight": 2, "missing_ties": 0.25}
    delta = {"red": np.arange(4.0), "black": pd.Series({2: 7})}
    settings = spec(network=network, delta=delta, replicates=3, sweep={"delta.red": [1, 2]})
    result = polya_cli.run(settings, out="out", plots=False)
    Path("out").rename("elsewhere")
    assert_reruns("elsewhere/spec.yaml", result)


@given(st.text(" \xa0\r\n\t\x01\u202e\u2028\\\"':#-a1.", min_size=1, max_size=6).filter(str.strip), st.booleans())
def test_any_label_survives_the_stored_spec(tmp_path_factory, label, like_a_file):
    label += ".csv" * like_a_file
    loaded = load_spec(spec(policies=[{"policy": "uniform", "label": label}], delta={"nodes": {label: 1}}))
    file = tmp_path_factory.mktemp("label") / "spec.yaml"
    file.write_bytes(loaded.text(file.parent).encode())
    assert load_spec(file).resolved == loaded.resolved


def test_no_break_spaces_are_spaces_around_a_name_and_kept_inside_it(workplace):
    text = "network:\n\xa0\xa0generator:\xa0path\n\xa0\xa0nodes: 3\nproblem: init\n"
    text += "policies: [{policy: ii,\xa0label: a\xa0b}]"
    Path("pasted.yaml").write_text(text, encoding="utf-8")
    assert load_spec("pasted.yaml").cases[0].experiment.policies[0].label == "a\xa0b"
