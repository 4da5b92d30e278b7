"""Each shortcut for uncoupled periods gives what the long way does, whatever varies."""

import pandas as pd
import pytest

import gridmarket as gm
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near


def by_period(**columns):
    return pd.DataFrame(columns).assign(period=lambda table: table.index + 1)


def burning_gas(participant, *prices):
    return {
        "units": [{"participant": participant, "fuel": "gas"}],
        "fuels": [{"fuel": "gas", "price": 3}],
        "series": {"fuels-price": by_period(gas=prices)},
    }


def reserve_from(participant, direction):
    offer = {"participant": participant, "product": "r", "quantity_mw": 20, "price": 1}
    need = {"product": "r", "direction": direction, "requirement_mw": 10}
    return {"reserves": [need], "reserve_offers": [offer]}


def test_the_only_period_left_has_its_own_costs():
    case = make(
        orders=[sell("coal", 100, 40), sell("gas", 100, 0, heat_rate=10)],
        loads=demand(80, 80),
        **burning_gas("gas", 6, 2),
        **reserve_from("gas", "up"),
    )
    assert gm.clear(case).summary["cost"] == near(80 * 40 + 80 * 20 + 2 * 10)


@pytest.mark.parametrize("slopes", [(0.1, 0.5), (0.1, 0.1, 0.5), (0.1, 0.5, 0.1, 0.5), (0, 0.5)])
def test_each_period_has_its_own_slope(slopes):
    case = make(
        orders=[sell("g", 100, 30, price_slope=0.1)],
        loads=demand(*[60] * len(slopes)),
        series={"orders-price_slope": by_period(g=slopes)},
        **reserve_from("g", "down"),
    )
    assert list(gm.clear(case).prices["price"]) == near([30 + 60 * slope for slope in slopes])


def test_a_congested_zone_follows_its_fuel_price():
    case = make(
        buses=[{"bus": bus, "zone": zone} for bus, zone in zip("abc", "nss", strict=True)],
        branches=[line("a", "b", 0.1, 200), line("b", "c", 0.1, 30), line("a", "c", 0.1, 60)],
        orders=[sell("far", 200, 0, "a"), sell("near", 200, 40, "c", heat_rate=5)],
        loads=demand(200, 200, bus="c"),
        **burning_gas("near", 7, 3),
    )
    assert list(gm.clear(case, network="flow-based").wide("prices")["c"]) == near([75, 55])
