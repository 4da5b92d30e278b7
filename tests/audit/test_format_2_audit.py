"""The audit can fail on each rule of format 2: a true answer is checked against a stricter case."""

import pytest

import gridmarket as gm
from gridmarket.audit.nodal import NodalCheck
from gridmarket.transmission.security import Secure
from tests.support.cases import demand, line, make, sell
from tests.support.spoiling import assert_caught, in_table

ALL = {"start": 1, "end": 2}


def market(*, unit=(), store=None, **parts):
    """Coal runs at 20 and 100 MW, beside 20 MW of gas in the second period."""
    units = [{"participant": "coal", "fuel": "coal", "ramp_up_mw_per_h": 500, **dict(unit)}]
    battery = {"participant": "store", "bus": "a", "power_mw": 10, "energy_mwh": 10}
    stated = {
        "orders": [sell("coal", 100, 10, "a", heat_rate=1), sell("gas", 200, 50, "b")],
        "branches": [line("a", "b", 0.1, 500)],
        "loads": demand(20, 120, bus="b"),
        "units": units,
        "fuels": [{"fuel": "coal", "price": 0, "co2_t": 1}],
        "storage": [] if store is None else [battery | store],
    }
    return make(**stated | parts)


def series(name, **columns):
    return {"series": {name: {"period": [1, 2], **columns}}}


def out(name, share, period=2):
    return {"outages": [{"name": name, "start": period, "end": period, "share": share}]}


def reserve(direction, who="coal", mw=10, **need):
    return {
        "reserves": [{"product": "fast", "direction": direction, "requirement_mw": 10, **need}],
        "reserve_offers": [{"participant": who, "product": "fast", "quantity_mw": mw, "price": 1}],
    }


def budget(**bounds):
    return {"energy_limits": [{"participant": "coal", **ALL, **bounds}]}


def meshed(**more):
    return {"branches": [line("a", "b", 0.1, 30, branch="one", **more), line("a", "b", 0.1, 500)]}


def link(**more):
    row = {"link": "dc", "from_bus": "b", "to_bus": "a", "min_mw": -30, "max_mw": 30}
    return {"branches": [line("a", "b", 0.1, 30)], "links": [row | more]}


FREE = {"unit": {"ramp_up_mw_per_h": None}}
SWITCHING = {"unit": {"committable": True, "shutdown_cost": 1}}
STARTING = {"unit": {"committable": True, "shutdown_cost": 1, "startup_fuel": 50}}
DEAR = {"carbon_price": 70}
FALLING = {"loads": demand(100, 100, bus="b"), **out("coal", 0.2)}


@pytest.mark.parametrize(
    ("solved", "checked", "words"),
    [
        ({}, out("coal", 0.5), "coal is above its availability"),
        ({}, out("a-b", 0.1), "a-b is overloaded"),
        ({}, series("branches-limit_mw", **{"a-b": [500, 50]}), "a-b is overloaded"),
        ({}, series("orders-price", gas=[50, 60]), "gas is accepted out of the money"),
        (FREE, FREE | series("fuels-price", coal=[0, 70]), "coal is accepted out of the money"),
        (FREE, FREE | {"carbon_price": 70}, "coal is accepted out of the money"),
        ({}, series("units-ramp_up_mw_per_h", coal=[500, 30]), "ramps up too fast"),
        ({}, {"periods": [{"period": 1}, {"period": 2, "hours": 0.1}]}, "ramps up too fast"),
        (FALLING, FALLING | {"unit": {"ramp_down_mw_per_h": 30}}, "ramps down too fast"),
        (SWITCHING, SWITCHING | series("units-on", coal=[0, None]), "must be off"),
        (budget(max_mwh=500), budget(max_mwh=110), r"misses its energy limit by 10\."),
        (budget(max_mwh=500) | DEAR, budget(min_mwh=50) | DEAR, "misses its energy limit"),
        (budget(max_mwh=90), budget(max_mwh=500), "has a price, but does not bind"),
        ({"co2_limit_t": 500}, {"co2_limit_t": 110}, r"CO2 limit is passed by 10\."),
        (SWITCHING | {"co2_limit_t": 130}, STARTING | {"co2_limit_t": 130}, "passed by 40"),
        ({"co2_limit_t": 90}, {"co2_limit_t": 500}, "CO2 limit has a price"),
        ({"store": {}}, {"store": {"standing_loss_per_h": 0.1}}, "against its value"),
        ({"store": {}}, {"store": {"min_mwh": 5, "initial_mwh": 0}}, "below its least level"),
        ({"store": {}}, {"store": {}} | out("store", 0.5, 1), "charges too fast"),
        ({"store": {"initial_mwh": 5}}, {"store": {"cyclic": True}}, "loses track"),
        ({"store": {"inflow_mw": 90}}, {"store": {"inflow_mw": 9}}, "spills more than flows in"),
        (
            reserve("up", shortage_price=99),
            reserve("up", mw=5, shortage_price=99),
            "more reserve than it offers",
        ),
        (reserve("down"), reserve("up"), "no room for its up reserve"),
        (
            reserve("down", shortage_price=9),
            reserve("down", shortage_price=9) | {"unit": {"min_mw": 15}},
            "no room for its down",
        ),
        (
            reserve("up", shortage_price=9),
            reserve("up", shortage_price=12),
            "short below its shortage price",
        ),
        (reserve("up"), reserve("up", shortage_price=9), "above its shortage price"),
        (reserve("up"), reserve("up", requirement_mw=5), "has a price with MW to spare"),
        (
            reserve("up", "store") | {"store": {"initial_mwh": 10}},
            reserve("down", "store") | {"store": {"initial_mwh": 10}},
            "lacks the room for its reserve",
        ),
        (
            reserve("down", "store") | {"store": {}},
            reserve("up", "store") | {"store": {}},
            "lacks the energy for its reserve",
        ),
        (
            meshed(shift_min_deg=-1, shift_max_deg=1),
            meshed(shift_min_deg=-0.5, shift_max_deg=0.5),
            "out of its range",
        ),
        (
            meshed(shift_min_deg=-1, shift_max_deg=1),
            meshed(shift_min_deg=-2, shift_max_deg=2),
            "phase shifter one ignores a price gap",
        ),
        (meshed(), meshed() | out("one", 0), "does not follow its angles"),
        (link(two_way_loss_fraction=0.1), link(two_way_loss_fraction=0.2), "out of balance"),
        (link(), link() | out("dc", 0.5), "link dc is beyond its limit"),
    ],
)
def test_a_rule_that_the_model_forgets_is_caught(spoil, solved, checked, words):
    kept = []
    spoil(lambda outcome: kept.append(outcome) or outcome)
    gm.clear(market(**solved))
    spoil(lambda _: kept[0])
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(market(**checked))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (in_table("reserve_prices", price=-1.0), "below zero"),
        (in_table("reserves", price=0.5), "coal is paid another price"),
    ],
)
def test_a_wrong_reserve_price_is_caught(spoil, change, words):
    assert_caught(spoil, change, market(**reserve("up")), words)


@pytest.mark.parametrize("lost", ["twin", "dc", "gas"])
def test_a_loosened_limit_after_losing_a_circuit_a_link_or_a_seller_is_caught(monkeypatch, lost):
    twin = line("a", "b", 0.1, 60, branch="twin", circuits=2)
    orders = [sell("far", 200, 10 if lost != "gas" else 30, "a"), sell("gas", 200, 20, "b")]
    parts = link() | {"branches": [twin], "orders": [*orders, sell("oil", 100, 90, "b")]}
    case = make(**parts, loads=demand(200, bus="b"))
    assert gm.clear(case, contingencies=[lost]).constraints["outage"].any()
    honest = Secure.bounds
    monkeypatch.setattr(Secure, "bounds", lambda *given: tuple(1.01 * mw for mw in honest(*given)))
    monkeypatch.setattr(
        NodalCheck, "_over", lambda *_: iter(())
    )  # the intact grid is not the point
    with pytest.raises(gm.AuditError, match="after the outage"):
        gm.clear(case, contingencies=[lost])
