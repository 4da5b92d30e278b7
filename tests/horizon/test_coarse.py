"""The coarse pass sees whatever the case has, so windows keep water for when it is needed."""

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.horizon import coarse
from gridmarket.horizon.averaging import PeriodBlocks, averaged
from tests.horizon.test_random_years import cleared, seeds
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near
from tests.support.year.cases import BINARY
from tests.support.year.checks import value_of

PERIODS = [1, 2, 3, 4]


def late(usual, value):
    return [usual, usual, value, value]


def series(name, **columns):
    return {"series": {name: {"period": PERIODS, **columns}}}


def lines(limit_mw):
    return {"branches": [line("a", "b", 0.1, limit_mw, branch=name) for name in ("north", "south")]}


def valley(**parts):
    """Imports are dear early, but the dam is worth more later if only 100 MW can then come in."""
    stated = {
        "buses": [{"bus": "a", "zone": "A"}, {"bus": "b", "zone": "B"}],
        "orders": [sell("grid", 150, 10, "a"), sell("dam", 100, 0, "b"), sell("oil", 99, 500, "b")],
        "loads": demand(80, 80, 150, 150, bus="b"),
        "energy_limits": [{"participant": "dam", "start": 1, "end": 4, "max_mwh": 100}],
    }
    prices = series("orders-price", grid=late(50, 10))["series"] | parts.pop("series", {})
    return make(**stated | lines(500) | parts, series=prices)


def pass_of(max_mw):
    rows = [{"interface": "pass", "branch": name, "max_mw": max_mw} for name in ("north", "south")]
    return {"interfaces": rows}


DOMAIN = [{"branch": "cut", "zone": "A", "ptdf": 1, "ram_mw": 100}]
LINK = {"link": "tie", "from_bus": "a", "to_bus": "b", "min_mw": 0, "max_mw": 500}
RESERVE = {
    "reserves": [{"requirement_mw": 50, "period": period} for period in (3, 4)],
    "units": [{"participant": "grid", "reserve_mw": 50}],
}
NARROWINGS = {
    "interface": (pass_of(100), {}),
    "interface series": (
        pass_of(500) | series("interfaces-max_mw", **{"pass": late(500, 100)}),
        {},
    ),
    "rating series": (series("branches-limit_mw", north=late(500, 50)), {}),
    "outage": (lines(100) | {"outages": [{"name": "north", "start": 3, "end": 4}]}, {}),
    "contingency": (lines(100), {"contingencies": "n-1"}),
    "reserve": (RESERVE, {}),
    "link rows": (
        {"branches": [], "links": [LINK, *(LINK | {"max_mw": 100, "period": t} for t in (3, 4))]},
        {},
    ),
    "zonal": (lines(100), {"network": "zonal", "margin": 0.5}),
    "domain": ({"domain": DOMAIN}, {"network": "flow-based"}),
}


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("name", NARROWINGS)
def test_water_is_kept_for_a_limit_that_binds_later(name, length, monkeypatch):
    monkeypatch.setattr(coarse, "_block_length", lambda *_: length)
    parts, options = NARROWINGS[name]
    result = gm.clear(valley(**parts), window=2, **options)
    assert result.summary["cost"] == near(2 * 80 * 50 + 2 * 100 * 10)


def test_water_is_kept_for_when_a_unit_is_held_off():
    sellers = [sell("grid", 100, 10, "a"), sell("dam", 100, 0, "b"), sell("oil", 99, 500, "b")]
    case = valley(
        orders=[*sellers, sell("gas", 50, 10, "b")],
        units=[{"participant": "gas", "committable": True}],
        **series("units-on", gas=late(None, 0)),
    )
    assert gm.clear(case, window=2).summary["cost"] == near(2 * (50 * 10 + 30 * 50 + 100 * 10))


def test_a_pass_whose_means_contradict_each_other_says_what_it_left_out(monkeypatch):
    """A battery can hold its reserve for an hour, but not for a block of two."""
    monkeypatch.setattr(coarse, "_block_length", lambda *_: 2)
    store = {"participant": "bat", "bus": "b", "power_mw": 10, "energy_mwh": 10, "initial_mwh": 10}
    offer = {"participant": "bat", "product": "spinning", "quantity_mw": 10}
    case = valley(storage=[store], reserves=[{"requirement_mw": 10}], reserve_offers=[offer])
    (text,) = (w for w in gm.clear(case, window=2).warnings if w.code == "coarse-targets")
    assert "leave out the network, ramps and reserves" in text


def test_means_by_hand():
    case = valley(
        periods={"period": PERIODS, "hours": [1, 3, 1, 1]},
        availability=[{"participant": "oil", "period": 1, "factor": 0.2}],
        outages=[{"name": name, "start": 2, "end": 2} for name in ("north", "dam")]
        + [{"name": "south", "start": 1, "end": 1}],
        **series("orders-price", grid=[10, 50, 20, 40]),
    )
    mean = averaged(PeriodBlocks(case, np.array([0, 2, 4])))
    assert list(mean.calendar.hours) == [4, 2]
    assert list(mean.series["orders-price"]["grid"]) == near([40, 30])
    assert list(mean.loads.groupby("period")["demand_mw"].sum()) == near([80, 150])
    assert list(mean.availability["factor"]) == near([0.8])
    assert dict(zip(mean.outages["name"], mean.outages["share"], strict=True)) == near(
        {"north": 0, "dam": 0.25}
    )


@seeds([0, 1, 2], 100)
def test_blocks_of_one_period_leave_the_market_as_it_was(seed):
    draw, result = cleared(seed, never=[*BINARY, "losses"], always=["series", "outages"])
    same = gm.clear(averaged(PeriodBlocks.of(draw.case, 1, ())), **draw.options)
    assert value_of(same) == near(value_of(result), 2e-3)
