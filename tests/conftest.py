import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The first example of a property may wait for the compiler, so there is no deadline.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

DATA_DIR = os.environ.get("POLYA_DATA_DIR")
DATA_DIR = DATA_DIR and Path(DATA_DIR).resolve()


@pytest.fixture(scope="session")
def public_file():
    """Finds a file of other people's data, which the repository does not hold, or skips the test."""

    def find(name):
        if not DATA_DIR or not (DATA_DIR / name).exists():
            pytest.skip(f"{name} is not in $POLYA_DATA_DIR")
        return DATA_DIR / name

    return find
