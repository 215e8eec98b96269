"""What the tests and the docstrings' examples share."""

import logging

import pytest

from polya_cli.policies.base import POLICIES
from polya_cli.policies.catalogue import all_policies

BUILT_IN = {policy.name: policy for policy in all_policies()}


@pytest.fixture(autouse=True)
def _leave_no_trace():
    """Commands take over the package's logger, and plug-ins add to the registry."""
    yield
    log = logging.getLogger("polya_cli")
    log.handlers, log.propagate = [], True
    POLICIES.clear()
    POLICIES.update(BUILT_IN)
