"""Ramps, commitment, storage and reserves, by hand."""

import signal

import pytest

import gridmarket as gm
from tests.support.cases import buy, commitment_case, demand, line, make, sell
from tests.support.checks import assert_accounts_add_up, column, near, output

STACK = [sell("base", 100, 10), sell("peak", 100, 50)]


def ramp_case():
    units = [{"participant": "base", "ramp_up_mw_per_h": 20}]
    return make(orders=STACK, units=units, loads=demand(30, 80))


def test_a_ramp_makes_the_hour_before_it_cheaper_than_any_offer():
    result = gm.clear(ramp_case())
    assert output(result, "base") == near([30, 50])
    assert list(result.prices["price"]) == near([-30, 50])


def test_without_drops_a_plug_in():
    assert list(gm.clear(ramp_case(), without="ramping").prices["price"]) == near([10, 10])
    plain = gm.clear("auction_commitment", without=["commitment", "ramping"])
    assert plain.summary["welfare"] == near(404)


def test_a_buyers_minimum_is_served_above_its_bid():
    case = make(orders=[*STACK, buy("mill", 60, 5)], units=[{"participant": "mill", "min_mw": 25}])
    result = gm.clear(case)
    assert output(result, "mill") == near([25])
    assert column(result.settlement, "participant", "surplus")["mill"] == near(-125)


@pytest.mark.parametrize(
    ("pricing", "price", "make_whole", "lost"),
    [("fixed", 10, 600, 600), ("relaxed", 16, 240, 240), ("convex-hull", 16, 240, 240)],
)
def test_uplift_under_each_rule(pricing, price, make_whole, lost):
    units = [{"participant": "base", "committable": True, "startup_cost": 600}]
    result = gm.clear(make(orders=STACK, units=units, loads=demand(60)), pricing=pricing)
    summary = result.summary
    assert (summary["cost"], summary["min_price"]) == near((1200, price))
    assert (summary["make_whole"], summary["lost_opportunity_cost"]) == near((make_whole, lost))


@pytest.mark.parametrize(("idle_h", "start_cost"), [(1, 30), (2, 30), (3, 90), (4, 90)])
def test_a_start_costs_more_once_the_unit_is_cold(idle_h, start_cost):
    units = [{"participant": "base", "committable": True, "min_mw": 20, "initial_mw": 50}]
    startups = {"participant": ["base"] * 2, "offline_h": [1, 3], "cost": [30, 90]}
    case = make(orders=STACK, units=units, startups=startups, loads=demand(*[0] * idle_h, 50))
    assert gm.clear(case).summary["cost"] == near(500 + start_cost)


def test_availability_caps_the_cheapest_steps_last():
    orders = [sell("wind", 60, 0), sell("wind", 40, 5), *STACK]
    availability = {"participant": ["wind"] * 2, "period": [1, 2], "factor": [0.5, 0]}
    result = gm.clear(make(orders=orders, availability=availability, loads=demand(70, 70, 70)))
    assert output(result, "wind") == near([50, 0, 70])
    assert list(result.periods["cost"]) == near([200, 700, 50])


@pytest.mark.parametrize("hours", [1, 0.25])
def test_storage_carries_the_cheap_price_forward_less_its_losses(hours):
    store = {
        "participant": "store",
        "bus": "hub",
        "power_mw": 50,
        "energy_mwh": 99,
        "charge_efficiency": 0.8,
    }
    result = gm.clear(
        make(orders=STACK, storage=[store], loads=demand(20, 120), period_hours=hours)
    )
    assert list(result.prices["price"]) == near([10, 12.5])
    assert list(result.storage["charge_mw"]) == near([25, 0])
    assert list(result.storage["level_mwh"]) == near([20 * hours, 0])
    assert list(result.storage["stored_value"]) == near([12.5, 12.5])
    assert column(result.settlement, "participant", "surplus")["store"] == near(0)


@pytest.mark.parametrize("hours", [1, 0.25])
def test_the_reserve_price_is_the_energy_profit_given_up(hours):
    units = [{"participant": "base", "reserve_mw": 50, "reserve_price": 2}]
    case = make(
        orders=STACK,
        units=units,
        loads=demand(120),
        reserves=[{"requirement_mw": 30}],
        period_hours=hours,
    )
    result = gm.clear(case)
    assert output(result, "base") == near([70])
    assert list(result.reserve_prices["price"]) == near([42])
    paid = column(result.settlement, "participant", "payment")
    assert (paid["base"], paid["reserve:system"]) == near(((3500 + 1260) * hours, -1260 * hours))
    assert_accounts_add_up(result)


def test_a_zones_reserve_comes_from_that_zone_and_counts_for_the_system():
    case = make(
        buses=[{"bus": "a", "zone": "N"}, {"bus": "b", "zone": "S"}],
        branches=[line("a", "b")],
        orders=[sell("A", 200, 10, "a"), sell("B", 200, 20, "b")],
        units={"participant": ["A", "B"], "reserve_mw": [99, 99], "reserve_price": [1, 6]},
        reserves={"zone": ["", "S"], "requirement_mw": [50, 20]},
        loads=demand(50, bus="b"),
    )
    result = gm.clear(case)
    assert column(result.reserves, "participant", "reserve_mw") == near({"A": 30, "B": 20})
    assert column(result.reserves, "participant", "price") == near({"A": 1, "B": 6})
    assert_accounts_add_up(result)


def test_a_window_that_sees_too_little_is_blamed_for_the_shortage():
    units = [
        {
            "participant": "base",
            "committable": True,
            "min_mw": 10,
            "min_down_h": 2,
            "initial_mw": 50,
            "no_load_cost_per_h": 5,
        }
    ]
    case = make(orders=[STACK[0], buy("sink", 50, 0)], units=units, loads=demand(0, 50))
    assert output(gm.clear(case, window=1, lookahead=1), "base") == near([10, 50])
    with pytest.raises(gm.InfeasibleError, match="lookahead"):
        gm.clear(case, window=1)


def test_ctrl_c_returns_a_schedule_with_a_true_gap():
    case, heard = commitment_case(2, count=6, periods=8), []
    best = gm.clear(case, mip_gap=0).summary["welfare"]

    def listen(*told):
        heard.append(told)
        if len(heard) == 2:
            signal.raise_signal(signal.SIGINT)

    try:
        result = gm.clear(case, mip_gap=0, progress=listen)
    except KeyboardInterrupt:
        pytest.fail("Ctrl-C lost the schedule.")
    summary = result.summary
    assert len(heard) >= 2
    assert -1e-3 <= best - summary["welfare"] <= summary["mip_gap"] * abs(summary["welfare"]) + 1e-3
    assert summary["status"] == "optimal" or any("interrupt" in text for text in result.warnings)


def test_a_time_limit_waits_for_a_first_schedule_and_gives_its_true_gap():
    case = commitment_case(2, count=6, periods=8)
    best, summary = (gm.clear(case, **o).summary for o in ({"mip_gap": 0}, {"time_limit": 0}))
    lost = best["welfare"] - summary["welfare"]
    assert -1e-3 <= lost <= summary["mip_gap"] * abs(summary["welfare"]) + 1e-3
    assert summary["status"] == "optimal" or any("time limit" in w for w in summary["warnings"])


def test_a_unit_with_no_initial_state_starts_within_its_ramp():
    unit = {"participant": "base", "committable": True, "min_mw": 10, "ramp_up_mw_per_h": 20}
    result = gm.clear(make(orders=STACK, units=[unit], loads=demand(80, 80)))
    assert output(result, "base") == near([20, 40])


@pytest.mark.parametrize("hours", [1, 0.25])
def test_ramps_and_storage_match_pypsa(hours):
    pypsa = pytest.importorskip("pypsa")
    loads_mw, net = [41, 63, 148, 171, 92, 55], pypsa.Network()
    net.set_snapshots(range(len(loads_mw)))
    net.snapshot_weightings.loc[:, :] = hours
    net.add("Bus", "hub")
    net.add("Load", "town", bus="hub", p_set=loads_mw)
    ramp = 0.35 * hours
    net.add(
        "Generator",
        "base",
        bus="hub",
        p_nom=100,
        marginal_cost=10,
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
    )
    net.add("Generator", "peak", bus="hub", p_nom=100, marginal_cost=50)
    net.add(
        "StorageUnit",
        "store",
        bus="hub",
        p_nom=30,
        max_hours=1.5,
        efficiency_store=0.9,
        efficiency_dispatch=0.8,
    )
    net.optimize(log_to_console=False, include_objective_constant=False)
    unit = {"participant": "base", "ramp_up_mw_per_h": 35, "ramp_down_mw_per_h": 35}
    store = {"participant": "store", "bus": "hub", "power_mw": 30, "energy_mwh": 45}
    store |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    result = gm.clear(
        make(
            orders=STACK, units=[unit], storage=[store], loads=demand(*loads_mw), period_hours=hours
        )
    )
    assert result.summary["cost"] == near(net.objective)
    assert list(result.prices["price"]) == near(list(net.buses_t.marginal_price["hub"]))
