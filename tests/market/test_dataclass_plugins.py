"""A plug-in may be any kind of dataclass: it is neither hashed nor compared."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import gridmarket as gm
from tests.support.cases import demand, make, sell
from tests.support.checks import near, output

KINDS = [{}, {"frozen": True}, {"slots": True}, {"frozen": True, "slots": True}]
kinds = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: "-".join(kind) or "plain")


def cap_class(**kind):
    """All its instances compare equal. Each window leaves the next 10 MW less."""

    @dataclass(**kind)
    class Cap(gm.Plugin):
        who: str = field(compare=False)
        most_mw: float = field(compare=False)

        def build(self, model):
            model.limit(f"cap on {self.who}", model.output_mw([self.who]) <= self.most_mw)

        def carry(self, solved, kept):
            return replace(self, most_mw=self.most_mw - 10)

    return Cap


def three_sellers():
    orders = [sell("coal", 200, 20), sell("gas", 200, 50), sell("oil", 200, 90)]
    return make(orders=orders, loads=demand(100, 100, 100))


@kinds
def test_equal_plugins_each_hold_and_carry_their_own_state(kind):
    cap = cap_class(**kind)
    result = gm.clear(three_sellers(), plugins=[cap("coal", 50), cap("gas", 30)], window=1)
    assert output(result, "coal") == near([50, 40, 30])
    assert output(result, "gas") == near([30, 20, 10])


@kinds
def test_a_checkpoint_tells_them_apart_by_their_fields(kind, tmp_path):
    cap, run = cap_class(**kind), {"window": 1, "checkpoint": tmp_path}
    for _ in range(2):
        result = gm.clear(three_sellers(), plugins=[cap("coal", 50)], **run)
        assert output(result, "coal") == near([50, 40, 30])
    with pytest.raises(gm.InputError, match="options"):
        gm.clear(three_sellers(), plugins=[cap("coal", 60)], **run)


@dataclass(frozen=True, slots=True)
class Profile(gm.Plugin):
    name: str
    most_mw: np.ndarray
    couples_periods: bool = False

    def build(self, model):
        model.limit("profile", model.output_mw([self.name])[:, 0] <= self.most_mw[model.span])


def test_a_field_may_be_an_array_or_the_name():
    result = gm.clear(three_sellers(), plugins=[Profile("coal", np.array([10, 20, 30]))])
    assert output(result, "coal") == near([10, 20, 30])
    with pytest.raises(gm.InputError, match="The plug-in peat"):
        gm.clear(three_sellers(), plugins=[Profile("peat", np.ones(3))])


@pytest.mark.slow
@kinds
def test_they_travel_to_workers(kind, monkeypatch):
    monkeypatch.setattr("gridmarket.horizon.tasks._CUSTOM_CELLS", 1)
    cap = cap_class(**kind)
    cap.couples_periods = False
    result = gm.clear(three_sellers(), plugins=[cap("coal", 50), cap("gas", 30)], workers=2)
    assert result.summary["cost"] == near(3 * (50 * 20 + 30 * 50 + 20 * 90))
