"""Where several answers are optimal, the choice is the documented one."""

import pytest

import gridmarket as gm
from tests.support.cases import buy, demand, make, sell
from tests.support.checks import column, near, prices


def dispatch(result):
    return column(result.dispatch, "participant", "quantity_mw")


def test_tied_steps_share_pro_rata():
    result = gm.clear(make(orders=[sell("A", 30, 10), sell("B", 90, 10), buy("D", 60, 50)]))
    assert dispatch(result) == near({"A": 15, "B": 45, "D": 60})


def test_supply_is_curtailed_pro_rata_at_the_floor():
    result = gm.clear(
        make(orders=[sell("A", 100, -50), sell("B", 300, -50)], loads=demand(100), price_floor=-50)
    )
    assert dispatch(result) == near({"A": 25, "B": 75, "load:hub": 100})
    assert prices(result) == near({"hub": -50})


def test_bids_and_fixed_demand_are_curtailed_pro_rata_at_the_cap():
    result = gm.clear(
        make(orders=[sell("G", 100, 10), buy("D", 50, 3000)], loads=demand(150), price_cap=3000)
    )
    assert dispatch(result) == near({"G": 100, "D": 25, "load:hub": 75})
    assert prices(result) == near({"hub": 3000})
    assert result.summary["unserved_mwh"] == near(75)


def test_an_offer_and_a_bid_at_one_price_trade():
    assert dispatch(gm.clear(make(orders=[sell("G", 50, 30), buy("D", 80, 30)]))) == near(
        {"G": 50, "D": 50}
    )


def test_at_a_kink_the_price_is_that_of_one_more_mwh():
    result = gm.clear(make(orders=[sell("A", 50, 10), sell("B", 50, 30)], loads=demand(50, 100, 0)))
    assert list(result.prices["price"]) == near([30, 30, 10])
    assert result.summary["unique_prices"] is False
    assert any("could not be served" in text for text in result.warnings)


def test_an_idle_market_does_not_send_power_round_a_loop_of_links():
    links = [
        {"link": a + b, "from_bus": a, "to_bus": b, "min_mw": -50, "max_mw": 50}
        for a, b in ("ab", "bc", "ca")
    ]
    result = gm.clear(make(orders=[sell("G", 50, 10, "a")], loads=demand(5, bus="a"), links=links))
    assert list(result.flows["flow_mw"]) == near([0, 0, 0])


@pytest.mark.parametrize(("money", "power"), [(1e-3, 1), (1e4, 1), (1, 1e-3), (1, 1e3)])
def test_the_size_of_the_numbers_changes_nothing(money, power):
    case = gm.load("three_bus")
    orders, branches = case.orders, case.branches
    orders = orders.assign(price=orders["price"] * money, quantity_mw=orders["quantity_mw"] * power)
    result = gm.clear(
        case.replace(orders=orders, branches=branches.assign(limit_mw=branches["limit_mw"] * power))
    )
    assert list(result.prices["price"] / money) == near([10, 20, 30])
    assert result.summary["efficiency_loss"] / money / power == near(1850, 1e-3)
