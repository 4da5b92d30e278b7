import pytest

from gridmarket.clearing.optimum import JointPeriods
from gridmarket.horizon.independent import IndependentPeriods


@pytest.fixture
def spoil(monkeypatch):
    """Installs a function from the true outcome to a false one."""

    def install(change):
        for road in (JointPeriods, IndependentPeriods):
            monkeypatch.setattr(road, "price", lambda self, honest=road.price: change(honest(self)))

    return install
