import os

import pytest
from hypothesis import settings

from tests.references import MARKETS

pytest_plugins = ["tests.servers"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:  # Every core has a test to run, so a run's own workers could only slow it.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"


@pytest.fixture(scope="session")
def paper():
    """The market of the paper's base case."""
    return MARKETS["paper"]
