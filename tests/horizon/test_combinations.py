"""Features that once were right alone and wrong together."""

import pytest

import gridmarket as gm
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near, output

TOWNS = [sell("hydro", 300, 5, "hill"), sell("diesel", 300, 80, "port")]
BATTERY = {"participant": "battery", "bus": "port", "power_mw": 15, "energy_mwh": 15}


def test_flow_based_with_a_lookahead():
    case = make(
        buses=[{"bus": bus, "zone": bus} for bus in ("hill", "port")],
        branches=[line("hill", "port", 0.2, 70)],
        orders=TOWNS,
        loads=demand(40, 100, 75, 30, bus="port"),
        storage=[BATTERY],
    )
    result = gm.clear(case, network="flow-based", margin=0, window=1, lookahead=2)
    assert list(result.flows["period"]) == [1, 2, 3, 4]
    assert result.summary["cost"] == near(225 * 5 + 20 * 80)


def test_reserve_held_at_a_windows_end_counts_against_the_shut_down_limit():
    steam = {"participant": "steam", "committable": True, "min_mw": 35, "initial_mw": 35}
    case = make(
        orders=[sell("steam", 90, 12), sell("jet", 90, 70), sell("sun", 60, 0)],
        loads=demand(35, 35),
        availability={"participant": "sun", "period": [1, 2], "factor": [0, 1]},
        reserves={"period": [1, 2], "requirement_mw": [25, 0]},
        units=[
            steam | {"shutdown_limit_mw": 40, "reserve_mw": 40},
            {"participant": "jet", "reserve_mw": 40, "reserve_price": 3},
        ],
    )
    assert output(gm.clear(case, window=1), "steam") == near([35, 35])


def test_prices_that_differ_but_have_one_sum_are_not_unique():
    """The line is just full, so its shadow price may raise c's price by what it lowers b's."""
    branches = [line("a", "b", 0.2), line("a", "c", 0.2), line("b", "c", 0.2, 50)]
    orders = [sell("gas", 200, 24, "a"), sell("river", 45, 6, "b")]
    result = gm.clear(make(orders=orders, branches=branches, loads=demand(105, bus="c")))
    assert result.summary["unique_prices"] is False


def test_an_island_with_no_supply_is_infeasible_under_losses_too():
    case = make(
        buses=[{"bus": bus} for bus in ("hill", "port", "rock")],
        branches=[line("hill", "port", 0.25, r_pu=0.03)],
        orders=TOWNS[:1],
        loads=demand(25, 0, bus="rock") + demand(0, 55, bus="hill"),
        storage=[BATTERY | {"final_mwh": 9}],
    )
    with pytest.raises(gm.InfeasibleError, match="bus rock by 25 MW"):
        gm.clear(case, losses=True)


def test_links_that_burn_power_in_a_circle_are_named():
    ways = [("out", "hill", "port"), ("home", "port", "hill")]
    links = [
        {"link": name, "from_bus": a, "to_bus": b, "min_mw": 0, "max_mw": 60, "loss_fraction": 0.05}
        for name, a, b in ways
    ]
    case = make(orders=[sell("wind", 300, -15, "hill")], loads=demand(19, bus="port"), links=links)
    result = gm.clear(case)
    assert output(result, "wind") == near([60 - 38 * 0.95])
    assert any("out" in text and "home" in text for text in result.warnings)


def test_a_must_take_offer_gives_way_to_its_availability():
    case = make(
        orders=[sell("tide", 80, 0, min_mw=80), sell("gas", 100, 45)],
        loads=demand(90, 90),
        availability={"participant": "tide", "period": [1, 2], "factor": [1, 0.25]},
    )
    result = gm.clear(case)
    assert output(result, "tide") == near([80, 20])
    assert "availability-below-minimum" in result.summary["warning_codes"]


def test_a_double_circuit_is_as_secure_as_its_two_circuits():
    spur = line("hill", "port", 0.3, 90, branch="spur")
    double = [line("hill", "port", 0.1, 100, circuits=2)]
    single = [line("hill", "port", 0.2, 50, branch=name) for name in ("left", "right")]
    for branches in (double, single):
        case = make(orders=TOWNS, branches=[spur, *branches], loads=demand(200, bus="port"))
        assert output(gm.clear(case, contingencies="n-1"), "hydro") == near([250 / 3])
