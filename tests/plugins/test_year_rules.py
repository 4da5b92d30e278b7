"""Each rule of format 2 on a market small enough to solve by hand."""

import pytest

import gridmarket as gm
from tests.support.cases import buy, demand, line, make, sell
from tests.support.checks import column, near, output, prices

CHEAP_AND_DEAR = [sell("cheap", 100, 10), sell("dear", 200, 50)]
TOWNS = [sell("cheap", 200, 10, "a"), sell("dear", 200, 50, "b")]
COAL = [{"fuel": "coal", "price": 5, "co2_t": 0.5}]


def calendar(**columns):
    count = len(next(iter(columns.values())))
    return {"period": list(range(1, count + 1)), **columns}


def outage(name, start, end=None, share=0):
    return {"name": name, "start": start, "end": end or start, "share": share}


def test_totals_count_hours_and_weight_but_prices_do_not():
    periods = calendar(hours=[2, 0.5], weight=[10, 4])
    result = gm.clear(make(orders=CHEAP_AND_DEAR, loads=demand(50, 120), periods=periods))
    assert result.summary["cost"] == near(20 * 500 + 2 * 2000)
    assert list(result.prices["price"]) == near([10, 50])


def test_each_group_starts_from_the_initial_state():
    unit = {"participant": "cheap", "initial_mw": 10, "ramp_up_mw_per_h": 20}
    periods = calendar(group=["x", "x", "y"], hours=[1, 2, 1])
    case = make(orders=CHEAP_AND_DEAR, loads=demand(90, 90, 90), units=[unit], periods=periods)
    assert output(gm.clear(case), "cheap") == near([30, 70, 30])


def test_fuel_and_carbon_add_to_output_running_and_starting():
    unit = {"participant": "G", "committable": True, "fuel": "coal"}
    unit |= {"no_load_fuel_per_h": 6, "startup_fuel": 30, "startup_cost": 7}
    orders = [sell("G", 100, 1, heat_rate=2)]
    case = make(orders=orders, loads=demand(40), units=[unit], fuels=COAL, carbon_price=10)
    result = gm.clear(case)
    assert prices(result) == near({"hub": 21})
    assert (result.summary["cost"], result.summary["co2_t"]) == near((40 * 21 + 360 + 7, 58))


@pytest.mark.parametrize("committable", [False, True])
@pytest.mark.parametrize("bound", [{"min_mw": 50}, {"factor": 0.5}])
def test_a_co2_limit_may_fill_a_units_cleaner_step_first(committable, bound):
    """Only 30 t are allowed, and 50 MW from the clean step give off 25."""
    orders = [sell("G", 50, 0, heat_rate=3), sell("G", 50, 20, heat_rate=1), sell("oil", 99, 500)]
    unit = {"participant": "G", "fuel": "coal", "committable": committable}
    result = gm.clear(
        make(
            orders=orders,
            loads=demand(50),
            units=[unit | {"min_mw": bound.get("min_mw", 0)}],
            availability=[{"participant": "G", "factor": bound.get("factor", 1)}],
            fuels=COAL,
            co2_limit_t=30,
        )
    )
    assert list(result.steps["accepted_mw"]) == near([5, 45, 0])


def test_a_unit_with_a_must_take_step_may_switch_off():
    orders = [sell("G", 100, 10, min_mw=30), sell("dear", 200, 50)]
    case = make(orders=orders, loads=demand(5, 60), units=[{"participant": "G", "committable": 1}])
    assert output(gm.clear(case), "G") == near([0, 60])


def test_wind_that_names_a_fuel_is_still_curtailed():
    case = make(
        orders=[sell("farm", 100, 0)],
        loads=demand(30),
        units=[{"participant": "farm", "fuel": "wind"}],
        fuels=[{"fuel": "wind", "price": 0}],
        availability=[{"participant": "farm", "factor": 0.8}],
    )
    assert gm.clear(case).summary["curtailment_mwh"] == near(50)


def test_derates_multiply_and_a_lost_branch_makes_an_island():
    outages = [outage("a-b", 1, 2, 0.5), outage("a-b", 2, 2, 0.5), outage("a-b", 3)]
    branches, loads = [line("a", "b", 0.1, 80)], demand(90, 90, 90, bus="b")
    result = gm.clear(make(orders=TOWNS, branches=branches, loads=loads, outages=outages))
    assert list(result.flows["flow_mw"]) == near([40, 20, 0])


@pytest.mark.parametrize("committable", [False, True])
@pytest.mark.parametrize("window", [None, 1, 2])
def test_a_unit_ramps_down_ahead_of_its_outage_also_across_windows(committable, window):
    unit = {"participant": "cheap", "ramp_down_mw_per_h": 30, "committable": committable}
    case = make(
        orders=CHEAP_AND_DEAR,
        loads=demand(*[100] * 5),
        units=[unit | {"initial_mw": 100}],
        outages=[outage("cheap", 4)],
    )
    assert output(gm.clear(case, window=window), "cheap") == near([90, 60, 30, 0, 100])


def test_a_ramp_gives_way_only_as_far_as_an_outage_forces_it():
    unit = {"participant": "cheap", "ramp_down_mw_per_h": 30, "initial_mw": 100}
    case = make(
        orders=CHEAP_AND_DEAR, loads=demand(100, 100), units=[unit], outages=[outage("cheap", 2)]
    )
    assert output(gm.clear(case), "cheap") == near([70, 0])


@pytest.mark.parametrize("window", [None, 1])
@pytest.mark.parametrize(("first", "first_mw"), [(1, 50), (None, 0)])
def test_a_fixed_state_goes_over_a_minimum_time_and_an_outage_over_both(window, first, first_mw):
    unit = {"participant": "cheap", "committable": True, "min_up_h": 9, "min_down_h": 9}
    case = make(
        orders=CHEAP_AND_DEAR,
        loads=demand(*[80] * 4),
        units=[unit | {"shutdown_limit_mw": 50}],
        outages=[outage("cheap", 4)],
        series={"units-on": calendar(cheap=[first, 0, 1, 1])},
    )
    assert output(gm.clear(case, window=window), "cheap") == near([first_mw, 0, 50, 0])


@pytest.mark.parametrize("window", [None, 1, 2])
@pytest.mark.parametrize(("min_down_h", "expected_mw"), [(4, [40] * 4), (2, [0, 0, 40, 40])])
def test_a_unit_does_not_stop_for_less_than_its_minimum_before_a_fixed_hour(
    window, min_down_h, expected_mw
):
    unit = {"participant": "dear", "committable": True, "min_mw": 40, "initial_mw": 40}
    case = make(
        orders=CHEAP_AND_DEAR,
        loads=demand(*[80] * 4),
        units=[unit | {"min_down_h": min_down_h}],
        series={"units-on": calendar(dear=[None, None, 1, 1])},
    )
    assert output(gm.clear(case, window=window), "dear") == near(expected_mw)


def test_a_start_that_an_outage_cuts_short_is_named():
    unit = {"participant": "cheap", "committable": True, "min_up_h": 3}
    parts = {"orders": CHEAP_AND_DEAR, "loads": demand(*[80] * 4), "units": [unit]}
    early, late = (gm.clear(make(**parts, outages=[outage("cheap", t)])) for t in (2, 4))
    assert output(early, "cheap") == near([80, 0, 80, 80])
    assert any("cheap" in text and "minimum up time" in text for text in early.warnings)
    assert "outage-ends-minimum-time" not in late.summary["warning_codes"]


@pytest.mark.parametrize("window", [1, 2, 3])
@pytest.mark.parametrize(
    "drop",
    [
        {"series": {"availability-factor": calendar(cheap=[1, 1, 1, 0])}},
        {"series": {"orders-quantity_mw": calendar(cheap=[100, 100, 100, 0])}},
        {"outages": [outage("cheap", 4)]},
    ],
)
def test_a_window_ramps_down_for_any_later_drop(window, drop):
    unit = {"participant": "cheap", "ramp_down_mw_per_h": 20}
    case = make(orders=CHEAP_AND_DEAR, loads=demand(*[80] * 4), units=[unit], **drop)
    assert output(gm.clear(case, window=window), "cheap") == near([60, 40, 20, 0])


@pytest.mark.parametrize("window", [1, 2, 3])
@pytest.mark.parametrize("held", [{}, {"committable": True, "must_run": True, "initial_mw": 1}])
def test_a_window_ramps_up_for_a_later_minimum(window, held):
    unit = {"participant": "dear", "ramp_up_mw_per_h": 20} | held
    rise = {"units-min_mw": calendar(dear=[0, 0, 0, 60])}
    case = make(orders=CHEAP_AND_DEAR, loads=demand(*[80] * 4), units=[unit], series=rise)
    assert output(gm.clear(case, window=window), "dear") == near([0, 20, 40, 60])


@pytest.mark.parametrize(
    "budget",
    [
        {"energy_limits": [{"participant": "cheap", "start": 1, "end": 3, "max_mwh": 1e6}]},
        {"co2_limit_t": 1e6},
    ],
)
def test_a_budget_with_room_to_spare_moves_no_rolling_price(budget):
    burning = {"units": [{"participant": "cheap", "fuel": "gas"}]}
    burning["fuels"] = [{"fuel": "gas", "price": 0, "co2_t": 1}]
    orders = [sell("cheap", 500, 10, heat_rate=1)]
    case = make(orders=orders, loads=demand(150, 50, 150), **burning, **budget)
    assert list(gm.clear(case, window=1).prices["price"]) == near([10] * 3)


@pytest.mark.parametrize("lookahead", [0, 2])
def test_blocks_refuse_to_roll_however_far_a_window_looks(lookahead):
    blocks = [{"block": "k", "bus": "hub", "side": "sell", "quantity_mw": 10, "price": 5}]
    case = make(orders=CHEAP_AND_DEAR, loads=demand(*[50] * 4), blocks=blocks)
    with pytest.raises(gm.InputError, match="Leave out window"):
        gm.clear(case, window=2, lookahead=lookahead)


def test_a_reservoir_leaks_fills_and_spills():
    dam = {"participant": "dam", "bus": "hub", "power_mw": 10, "charge_mw": 0, "energy_mwh": 40}
    dam |= {"initial_mwh": 40, "inflow_mw": 30, "standing_loss_per_h": 0.5, "final_mwh": 40}
    result = gm.clear(make(orders=CHEAP_AND_DEAR, loads=demand(50), storage=[dam], period_hours=2))
    assert list(result.storage.iloc[0][["discharge_mw", "spill_mw"]]) == near([10, 5])


@pytest.mark.parametrize("options", [{}, {"window": 1}, {"window": 1, "lookahead": 2}])
def test_cyclic_storage_may_begin_full(options):
    """With a lookahead, the first window sees the whole cycle and chooses its level."""
    store = {"participant": "store", "bus": "hub", "power_mw": 20, "energy_mwh": 50, "cyclic": True}
    unit = {"participant": "cheap", "ramp_up_mw_per_h": 500}
    case = make(orders=CHEAP_AND_DEAR, loads=demand(130, 90, 90), storage=[store], units=[unit])
    assert gm.clear(case, **options).summary["cost"] == near(3000 + 500)


def test_a_budget_counts_hours_without_weight_and_goes_where_it_is_worth_most():
    case = make(
        orders=CHEAP_AND_DEAR,
        loads=demand(60, 60),
        periods=calendar(hours=[2, 1], weight=[1, 5], group=["x", "y"]),
        energy_limits=[{"participant": "cheap", "start": 1, "end": 2, "max_mwh": 100}],
    )
    result = gm.clear(case)
    assert output(result, "cheap") == near([20, 60])
    assert list(result.energy_limits["shadow_price"]) == near([40, 40])


def test_down_reserve_needs_output_and_a_shortage_is_no_cost():
    need = {"product": "lower", "direction": "down", "requirement_mw": 30, "shortage_price": 70}
    offer = {"participant": "dear", "product": "lower", "quantity_mw": 20}
    case = make(orders=CHEAP_AND_DEAR, loads=demand(60), reserves=[need], reserve_offers=[offer])
    result = gm.clear(case)
    assert (result.summary["cost"], result.summary["penalty_cost"]) == near((1400, 700))
    assert list(result.reserve_prices["price"]) == near([70])


def test_the_market_sets_a_phase_shift():
    """A degree adds 100 π / 180 / 0.1 MW to what the other line takes."""
    shifter = line("a", "b", 0.1, 30, branch="shifter", shift_min_deg=-1, shift_max_deg=1)
    case = make(orders=TOWNS, branches=[shifter, line("a", "b")], loads=demand(150, bus="b"))
    result = gm.clear(case)
    assert output(result, "cheap") == near([60 + 17.453293])
    assert result.summary["phase_shifter_rent"] == near(40 * 17.453293)


@pytest.mark.parametrize(("circuits", "mw"), [(2, 60), (3, 80)])
def test_n_1_loses_one_circuit_of_several(circuits, mw):
    branches = [line("a", "b", 0.1, 120, circuits=circuits)]
    case = make(orders=TOWNS, branches=branches, loads=demand(150, bus="b"))
    assert output(gm.clear(case, contingencies="n-1"), "cheap") == near([mw])


def test_a_lost_seller_is_picked_up_by_size():
    """Three quarters of what `near` makes would then cross the line."""
    orders = [sell("far", 300, 30, "a"), sell("near", 90, 10, "b"), sell("oil", 100, 90, "b")]
    case = make(orders=orders, branches=[line("a", "b", 0.1, 60)], loads=demand(100, bus="b"))
    result = gm.clear(case, contingencies=["near"])
    made = column(result.dispatch, "participant", "quantity_mw")
    assert [made[name] for name in ("far", "near", "oil")] == near([0, 80, 20])


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_a_two_way_link_burns_nothing_at_a_negative_price(ends):
    link = {"link": "dc", "from_bus": ends[0], "to_bus": ends[1], "two_way_loss_fraction": 0.1}
    orders = [sell("wind", 500, -20, "a"), buy("town", 45, 60, "b")]
    result = gm.clear(make(orders=orders, links=[link | {"min_mw": -200, "max_mw": 200}]))
    assert output(result, "wind") == near([50])


@pytest.mark.parametrize("committable", [False, True])
def test_a_units_own_load_is_no_part_of_its_output_when_loads_bid(committable):
    unit = {"participant": "cheap", "ramp_up_mw_per_h": 20, "committable": committable}
    loads = [row | {"participant": "cheap"} for row in demand(20, 120)]
    case = make(orders=CHEAP_AND_DEAR, loads=loads, units=[unit | {"initial_mw": 20}], voll=1000)
    assert gm.clear(case).summary["cost"] == near(20 * 10 + 40 * 10 + 80 * 50)
