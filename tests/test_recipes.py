"""Each recipe runs, and shows what its text says."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import polya_cli
from tests.cases import ROOT
from tests.test_docs import blocks, commands

PAGE = "docs/recipes.md"
SPECS = {text.split()[1]: text for text in blocks(PAGE, "yaml")}


@pytest.fixture(autouse=True)
def clone(workplace):
    shutil.copytree(ROOT / "examples", "examples")
    for name, text in SPECS.items():
        Path(name).write_text(text, encoding="utf-8")


def run(name):
    result = polya_cli.run(name, plugins=["examples/my_policies.py"])
    assert not result.failures
    return result


@pytest.mark.parametrize("name", ["airport.yaml", "graphs.yaml", "population.yaml", "reacting.yaml"])
def test_some_policy_beats_an_even_spread(name):
    summary = run(name).summary.set_index("policy")
    assert summary.loc["uniform", "expected_diff"] > 3 * summary.loc["uniform", "expected_diff_se"]


def test_the_top_k():
    summary = run("top.yaml").summary
    assert len(summary) == 20
    assert (summary["targets"] == summary["policies.*.top"]).all()


def test_the_later_the_response_the_worse():
    for _, rows in run("late.yaml").summary.groupby("policy"):
        assert rows["expected_rate"].is_monotonic_increasing


def test_sis_dies_out_below_its_threshold_alone():
    last = run("sis.yaml").curves.query("step == 100")
    assert last["sis_rate"].tolist()[0] < 1e-3 < 0.3 < last["sis_rate"].tolist()[1]
    assert last["exact_rate"].tolist() == pytest.approx([0.5, 0.5])


def test_the_histogram_and_one_node_s_history(capsys):
    exec("\n".join(blocks(PAGE, "python")), {"__name__": "notebook"})
    assert Path("histogram.png").stat().st_size
    assert "drew_red" in capsys.readouterr().out


def test_let_it_spread_then_cure(polya):
    for line in commands(PAGE, "polya"):
        command, _, file = line.partition(" > ")
        printed = polya(command + " --no-plots" * command.startswith("run")).stdout
        if file:
            Path(file).write_text(printed, encoding="utf-8")
    first = polya_cli.load("results/cure").curves.query("step == 1")
    assert first["expected_rate"].tolist() == pytest.approx([pd.read_csv("now.csv")["exposure"].mean()] * 3)
    assert Path("outbreak.png").is_file()
