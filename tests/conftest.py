import pytest
from hypothesis import settings

from benchmarks import datasets

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def dataset():
    """Gives the path of a data set of other people's by its name, or skips the test."""
    return lambda name: datasets.find(name) or pytest.skip(datasets.needs(name))
