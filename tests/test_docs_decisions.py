"""What the manual says of decisions is what the commands print."""

import json
from pathlib import Path

import pytest

from tests.test_docs import blocks, commands


@pytest.fixture(autouse=True)
def _contacts(workplace):
    Path("contacts.csv").write_text(blocks("docs/tutorials/contact-list.md", "csv")[0])


def test_the_tutorial_ends_in_the_list_that_is_printed(polya):
    printed = polya(commands("docs/tutorials/contact-list.md", "polya")[-1].partition(" > ")[0]).stdout
    assert printed.split() == blocks("docs/tutorials/contact-list.md", "text")[-1].split()


def test_the_page_on_decisions(polya):
    limited, exact, simulated = map(polya, commands("docs/how-to/decisions.md", "polya"))
    assert "Ana,40\n" in limited.stdout and "0.35 is 124," in exact.stderr
    facts = json.loads(simulated.stdout)
    assert facts["budget_interval"][0] < facts["budget"] < facts["budget_interval"][1]
