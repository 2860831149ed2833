import pytest
from hypothesis import settings

from tests.references import reference_market

pytest_plugins = ["tests.servers"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    """The market of the paper's base case."""
    return reference_market("paper")
