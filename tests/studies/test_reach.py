"""Studies ask the order book what a participant can do. Answers are worked by hand."""

import pytest

import gridmarket as gm
from tests.support.cases import buy, demand, line, make, sell
from tests.support.checks import near

GAS = {
    "units": [{"participant": "g", "fuel": "gas"}],
    "fuels": {"fuel": "gas", "price": 3, "co2_t": 0.05},
}


def under_idle_co2_limit(**parts):
    """g's dearer step is the cleaner, so the market bounds g's total and not its steps."""
    orders = [sell("g", 100, 10, heat_rate=9), sell("g", 100, 30, heat_rate=7), sell("p", 100, 90)]
    return make(orders=orders, loads=demand(80, 80), co2_limit_t=1e6, **GAS, **parts)


@pytest.mark.parametrize(
    ("parts", "left_mw"),
    [
        ({"outages": {"name": "g", "start": 2, "end": 2}}, 0),
        ({"outages": {"name": "g", "start": 2, "end": 2, "share": 0.2}}, 40),
        ({"availability": {"participant": "g", "period": 2, "factor": 0.3}}, 60),
    ],
)
def test_a_co2_limit_gives_no_unit_back_what_it_lacks(parts, left_mw):
    case = under_idle_co2_limit(**parts)
    room = gm.headroom(case, direction="load").headroom
    assert room["until_infeasible_mw"].item() == near(100 + left_mw - 80)
    assert gm.market_power(case).summary["rsi"] == near(left_mw / 80)


def test_a_co2_limit_frees_no_unit_from_its_minimum():
    case = under_idle_co2_limit()
    case = case.replace(units=case.units.assign(min_mw=50))
    assert gm.headroom(case, direction="generation").headroom["until_infeasible_mw"].item() == 30


def test_up_reserve_takes_the_dearest_step():
    """a's cheap step has 80 MW left, of which 70 fill the line."""
    case = make(
        orders=[sell("a", 100, 10, "A"), sell("a", 100, 80, "A"), sell("b", 300, 50, "B")],
        loads=demand(20, bus="B"),
        branches=[line("A", "B", limit_mw=90)],
        reserves={"requirement_mw": 90},
        units=[{"participant": "a", "reserve_mw": 90}],
    )
    room = gm.headroom(case, buses="B", direction="load").headroom.iloc[0]
    assert (room["until_binding_mw"], room["until_infeasible_mw"]) == near((70, 370), 2e-3)


def test_down_reserve_takes_the_cheapest_step():
    """a sheds all 40 MW of its dear step first. That moves the line from 10 MW to its −25."""
    case = make(
        orders=[
            *(sell("a", 100, 10, "A"), sell("a", 40, 60, "A")),
            *(sell("b", 90, 30, "B"), buy("mill", 200, 70, "B")),
        ],
        loads=demand(130, bus="A"),
        branches=[line("A", "B", limit_mw=25)],
        reserves={"requirement_mw": 100, "direction": "down"},
        reserve_offers={"participant": "a", "product": "spinning", "quantity_mw": 100},
    )
    room = gm.headroom(case, buses="B", direction="generation").headroom.iloc[0]
    assert room["until_binding_mw"] == near(100 + 35, 2e-3)


def test_a_minimum_that_gives_way_to_an_outage_costs_nothing():
    """g sells 100 MW in period 1 at p's price, whatever it asks."""
    case = make(
        orders=[sell("g", 100, 0, min_mw=40, heat_rate=10), sell("p", 200, 150)],
        series={"fuels-price": {"period": [1, 2], "gas": [2, 9]}},
        loads=demand(150, 150),
        outages={"name": "g", "start": 2, "end": 2},
        **GAS,
    )
    table = gm.sweep(case, vary="markup", participants="g", values=[0, 5]).sweep
    assert list(table["own_gain"]) == near([0, 0])
    assert list(table["welfare_true"]) == near([-100 * 20 - 200 * 150] * 2)


@pytest.mark.parametrize(("limit_t", "cost"), [(40, 50 * 30 + 50 * 48), (1e6, 100 * 30)])
def test_true_cost_swaps_steps_only_as_far_as_co2_allows(limit_t, cost):
    """The steps cost 30 and 48, and give off 0.5 and 0.3 t a MWh."""
    orders = [sell("g", 100, 0, heat_rate=10), sell("g", 100, 30, heat_rate=6), sell("p", 100, 200)]
    case = make(orders=orders, loads=demand(100), co2_limit_t=limit_t, **GAS)
    values = [0, 5] if limit_t == 40 else [0, 25]
    table = gm.sweep(case, vary="markup", participants="g", step=0, values=values).sweep
    assert list(table["welfare_true"]) == near([-cost] * 2)
    assert table["own_gain"][0] == near(0)


def test_a_unit_at_its_start_up_limit_is_not_taken_to_rise():
    """g starts, at its 30 MW, and so counts at b's price. Both are used up 20 + 30 MW later."""
    case = make(
        orders=[sell("g", 100, 10, "A"), sell("b", 70, 50, "B"), sell("p", 100, 90, "B")],
        units=[{"participant": "g", "committable": True, "startup_limit_mw": 30}],
        loads=demand(80, bus="B"),
        branches=[line("A", "B", limit_mw=60)],
    )
    room = gm.headroom(case, buses="B", direction="load").headroom
    assert room["until_binding_mw"].item() == near(50, 2e-3)
