"""What storage buys is no load."""

import gridmarket as gm
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near

BATTERY = {"storage": {"participant": "battery", "bus": "b", "power_mw": 20, "energy_mwh": 20}}


def town():
    """Prices are 10 and then 50, with a battery or without."""
    orders = [sell("base", 100, 10, "a"), sell("peak", 200, 50, "a")]
    buses = {"bus": ["a", "b"], "zone": ["N", "S"]}
    loads = demand(50, 200, bus="b")
    return make(orders=orders, loads=loads, branches=[line("a", "b")], buses=buses)


def test_the_town_alone_pays_as_load():
    result = gm.clear(town().with_changes(BATTERY))
    figures = [result.summary[key] for key in ("volume_mwh", "load_payment", "load_weighted_price")]
    assert figures == near([270, 10_500, 10_700 / 270])
    assert list(result.periods["load_payment"]) == near([500, 10_000])
    assert result.bus_prices["load_weighted_price"][1] == near(10_700 / 270)


def test_a_battery_that_moves_no_price_saves_load_nothing():
    result = gm.impact(town(), projects=[BATTERY])
    assert (result.summary["welfare_gain"], result.summary["load_payment_saving"]) == (800, 0)
    assert not result.zones["load_payment_saving"].any()
    assert not result.periods["load_payment_saving"].any()


def test_imports_are_valued_at_the_price_that_load_pays():
    """In period 1 zone S takes 50 MW for the town at 50, and 20 for the battery at 10."""
    case = make(
        buses={"bus": ["a", "b", "c"], "zone": ["N", "S", "S"]},
        branches=[line("a", "b"), line("b", "c", limit_mw=40)],
        orders=[sell("base", 900, 10, "a", period=1), sell("peak", 200, 50, "c")],
        loads=demand(50, 50, bus="c"),
    )
    zones = gm.impact(case, projects=[BATTERY]).zones.set_index("zone")
    local_cost, imported_mw = (10 + 30) * 50, 40 + 20
    assert zones["adjusted_production_cost_after"]["S"] == near(local_cost + imported_mw * 50)
