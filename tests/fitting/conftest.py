import pytest


@pytest.fixture
def no_page(monkeypatch):
    """Leaves out the figures, which take most of the time of saving a fit."""
    monkeypatch.setattr("polya_cli.fitting.page._panels", lambda analysis: [])
