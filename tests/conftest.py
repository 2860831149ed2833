import pytest
from hypothesis import settings

from tests.references import MARKETS

pytest_plugins = ["tests.servers"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    """The market of the paper's base case."""
    return MARKETS["paper"]
