"""What could mislead is said, and what is unknown stays unknown."""

from math import isnan

import pytest

import gridmarket as gm
from tests.support.cases import block, demand, line, make, sell
from tests.support.checks import near

STACK = [sell("base", 100, 10), sell("peak", 100, 50)]


def says(found, words):
    return any(words in text for text in found.warnings)


def test_a_rolled_horizon_is_not_called_optimal():
    store = {"participant": "store", "bus": "hub", "power_mw": 50, "energy_mwh": 99}
    case = make(orders=STACK, storage=[store], loads=demand(20, 120))
    whole, rolled = gm.clear(case), gm.clear(case, window=1)
    assert (whole.summary["cost"], whole.summary["status"]) == (near(1400), "optimal")
    assert (rolled.summary["cost"], rolled.summary["status"]) == (near(1400), "feasible")
    assert says(rolled, "rolled") and not says(whole, "rolled")


def test_a_load_that_skips_a_period_is_named():
    orders = [sell("G", 100, 10, period=period) for period in (1, 2, 3)]
    assert says(make(orders=orders, loads=demand(5, 5)), "some periods have no row")
    assert not make(orders=orders, loads=demand(5, 5, 0)).warnings


@pytest.mark.parametrize(("ramp", "warned"), [(10, True), (None, False)])
def test_a_gap_in_the_periods_matters_where_they_are_coupled(ramp, warned):
    loads = [{"bus": "hub", "demand_mw": 5, "period": period} for period in (1, 2, 10)]
    units = [{"participant": "base", "ramp_up_mw_per_h": ramp}]
    assert says(make(orders=STACK, loads=loads, units=units), "unevenly spaced") == warned


def test_a_negative_resistance_makes_no_power():
    branches = [line("hub", "b", r_pu=-0.05), line("b", "c", r_pu=0.01)]
    case = make(orders=STACK, branches=branches, loads=demand(50, bus="b"))
    result = gm.clear(case, losses=True)
    assert (result.summary["losses_mwh"], result.summary["cost"]) == near((0, 500))
    assert says(result, "negative resistance")


def test_with_no_price_there_is_no_lost_opportunity_cost():
    case = make(blocks=[block("k", "sell", 50, 20, 1), block("m", "buy", 50, 30, 1)])
    summary = gm.clear(case, block_rule="welfare").summary
    assert summary["welfare"] == near(500)
    assert isnan(summary["max_price"]) and isnan(summary["lost_opportunity_cost"])
    assert gm.clear(case).prices["price"].item() == 30


def test_an_outage_keeps_the_horizon():
    profile = {"participant": "base", "period": [1, 2], "factor": 0.5}
    case = make(orders=STACK, loads=[{"bus": "hub", "demand_mw": 10}], availability=profile)
    assert gm.clear(case.with_outage("base")).summary["cost"] == near(2 * 10 * 50)


def test_a_congestion_cost_that_the_gap_could_hide_is_called_uncertain():
    case = gm.load("ieee57_day", start=7, end=12)
    exact, rough = (gm.clear(case, mip_gap=gap).summary for gap in (1e-7, 0.2))
    assert "efficiency-loss-within-gap" not in exact["warning_codes"]
    assert rough["welfare_gap"] > abs(rough["efficiency_loss"]) / 4
    assert "efficiency-loss-within-gap" in rough["warning_codes"]


@pytest.mark.parametrize(
    ("link", "told"),
    [({}, True), ({"min_mw": 0}, False), ({"two_way_loss_fraction": 0.01}, False)],
)
def test_a_price_that_is_earned_backwards(link, told):
    sellers = {"participant": ["west", "east"], "bus": ["a", "b"], "price": [10, 12]}
    ends = {"link": "seam", "from_bus": "a", "to_bus": "b", "min_mw": -100, "max_mw": 100}
    case = gm.Case(
        orders=sellers | {"side": "sell", "quantity_mw": 300},
        loads={"bus": ["a", "b"], "demand_mw": 100},
        links=ends | {"price": 5} | link,
    )
    found = [text for text in gm.clear(case).warnings if text.code == "link-price-earned-backwards"]
    assert ["seam" in text for text in found] == [True] * told
