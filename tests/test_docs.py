"""The manual's commands and examples run, and its links lead somewhere."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import polya_cli
from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)
    assert found
    return found


def commands(page, program):
    lines = (line.partition(" #")[0].strip() for block in blocks(page, "sh") for line in block.splitlines())
    return [line.removeprefix(f"{program} ") for line in lines if line.startswith(f"{program} ")]


@pytest.fixture
def follow(polya):
    """Types a page's polya commands, in a folder that holds the tutorial's network."""
    Path("contacts.csv").write_text(blocks("docs/tutorials/contact-list.md", "csv")[0])

    def type_commands(page):
        for line in commands(page, "polya"):
            command, _, file = line.partition(" > ")
            printed = polya(command).stdout
            if file:
                Path(file).write_text(printed, encoding="utf-8")

    return type_commands


def test_the_readme_on_your_own_network(follow):
    follow("README.md")
    assert Path("results/my/report.html").is_file()


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_the_readme_s_make_run(polya):
    recipes = {
        target: subprocess.check_output(["make", "-n", "--no-print-directory", target], cwd=ROOT, text=True)
        for target in commands("README.md", "make")
    }
    assert "pytest" in recipes["test"]
    shutil.copytree(ROOT / "configs", "configs")
    ran = polya(recipes["run"].splitlines()[-1].partition("polya ")[2])
    assert "polya fetch facebook" in ran.stderr
    assert json.loads(Path("results/facebook_init/manifest.json").read_text())["stand_in"] is True
    assert "horizon has the lowest" in ran.stdout


def test_the_tutorial(follow, polya):
    follow("docs/tutorials/contact-list.md")
    assert all(Path(file).is_file() for file in ("targets.png", "amounts.png", "results/budgets/sweep.png"))
    assert pd.read_csv("amounts.csv")["amount"].sum() == pytest.approx(100)
    spec = Path("my.yaml").read_text().replace("problem: init", "problem: curing").replace("delta: 5", "initial: 10")
    Path("my.yaml").write_text(spec)
    assert "my: curing" in polya("run my.yaml --trials 4 --no-plots").stdout


@pytest.mark.usefixtures("follow")
@pytest.mark.parametrize("text", blocks("docs/how-to/specs.md", "yaml"), ids=lambda text: "")
def test_each_spec_runs(text):
    Path("example.yaml").write_text(text, encoding="utf-8")
    result = polya_cli.run("example.yaml")
    assert result.summary["final_rate"].between(0, 1).all()
    assert not result.failures


def test_the_python_page_runs_and_covers_the_public_names(workplace, capsys):
    exec("\n".join(blocks("docs/how-to/python.md", "python")), {"__name__": "notebook"})
    assert "worst-first" in capsys.readouterr().out
    page = (ROOT / "docs/how-to/python.md").read_text(encoding="utf-8")
    assert [name for name in polya_cli.__all__ if not re.search(rf"(`|polya\.){name}\b", page)] == []
    assert all(getattr(polya_cli, name) for name in polya_cli.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
