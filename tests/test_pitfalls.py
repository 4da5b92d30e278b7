"""Where users of other market and power-flow tools have been hurt, one test for each."""

from math import isnan, radians

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.clearing.limit_loop import LimitLoop
from tests.support.cases import buy, demand, line, make, sell
from tests.support.checks import assert_same, column, near, output, prices

STACK = [sell("base", 100, 10), sell("peak", 100, 50)]


def two_buses(*branches, load_mw=90):
    orders = [sell("cheap", 200, 10, "a"), sell("dear", 200, 50, "b")]
    return make(orders=orders, branches=list(branches), loads=demand(load_mw, bus="b"))


def flows(result):
    return column(result.flows, "branch", "flow_mw")


def test_commitment_gives_prices_by_a_named_rule_and_never_a_missing_one_as_zero():
    result = gm.clear("two_units")
    assert (result.summary["pricing"], prices(result)) == ("fixed", near({"hub": 4}))
    rigid = make(
        orders=STACK[:1],
        units=[{"participant": "base", "committable": True, "min_mw": 100}],
        loads=demand(100),
    )
    result = gm.clear(rigid)
    assert isnan(prices(result)["hub"])
    assert any("left empty" in text for text in result.warnings)


def test_cleared_flows_honour_a_phase_shift():
    result = gm.clear(
        two_buses(line("a", "b", 0.1, 50, branch="plain"), line("a", "b", shift_deg=2))
    )
    assert flows(result) == near({"plain": 50, "a-b": 50 - 1000 * radians(2)})


def test_ptdf_and_angle_forms_give_the_same_cost_flows_and_prices():
    assert_same(*(gm.clear("ieee57_market", form=form) for form in ("ptdf", "angle")))


def test_five_minute_periods_keep_prices_per_mwh_and_ramps_per_hour():
    units = [{"participant": "base", "ramp_up_mw_per_h": 120, "initial_mw": 20}]
    result = gm.clear(make(orders=STACK, units=units, loads=demand(60, 60), period_hours=5 / 60))
    assert output(result, "base") == near([30, 40])
    assert list(result.prices["price"]) == near([50, 50])
    assert (result.summary["cost"], result.summary["volume_mwh"]) == near((3200 / 12, 10))


def test_a_price_beyond_every_offer_names_its_line_or_ramp():
    assert "line 1-3" in " ".join(
        gm.explain("negative_price", 1, reference=2).summary["explanation"]
    )
    case = make(
        orders=STACK, units=[{"participant": "base", "ramp_up_mw_per_h": 20}], loads=demand(30, 80)
    )
    summary = gm.explain(case, "hub", period=1).summary
    assert summary["price"] == near(-30)
    assert "ramp up" in " ".join(summary["explanation"])


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_signs_of_shadow_prices_and_ptdfs_match_finite_differences(ends):
    case, name = two_buses(line(*ends, 0.1, 60)), "-".join(ends)
    before, after = gm.clear(case), gm.clear(case.with_limit(name, 61))
    assert before.flows["shadow_price"][0] == near(
        after.summary["welfare"] - before.summary["welfare"]
    )
    assert gm.ptdf(case, slack="b").loc[name, "a"] == near(flows(after)[name] - flows(before)[name])


def test_load_cut_off_by_an_outage_is_reported():
    case = make(
        orders=[sell("G", 99, 10, "a")],
        branches=[line("a", "b"), line("b", "c")],
        loads=[*demand(20, bus="b"), *demand(30, bus="c")],
    ).with_outage("b-c")
    assert np.isfinite(gm.ptdf(case).to_numpy()).all()
    with pytest.raises(gm.InfeasibleError, match="bus c by 30 MW"):
        gm.clear(case)
    result = gm.clear(case, voll=900)
    assert (result.summary["unserved_mwh"], prices(result)) == (
        near(30),
        near({"a": 10, "b": 10, "c": 900}),
    )


def test_radial_lines_are_listed_and_have_no_outage_factors():
    case = two_buses(line("a", "b"), line("b", "a"), line("b", "c", 1e-5))
    assert gm.bridges(case) == ["b-c"]
    assert gm.lodf(case)["b-c"].isna().all()
    assert list(gm.clear(case, contingencies="n-1").islanding_outages["outage"]) == ["b-c"]


def test_negative_reactance_keeps_its_sign_and_zero_ties_the_angles():
    compensated = [line("a", "b", 0.2), line("a", "m", 0.3), line("m", "b", -0.2)]
    assert flows(gm.clear(two_buses(*compensated))) == near({"a-b": 30, "a-m": 60, "m-b": 60})
    tied = gm.clear(two_buses(line("a", "b"), line("a", "b", 0, 70, branch="tie")))
    assert (flows(tied), prices(tied)) == (near({"a-b": 0, "tie": 70}), near({"a": 10, "b": 50}))


def test_barely_feasible_clears_and_barely_infeasible_says_why():
    stiff = [line("a", "m", 1e-6, 60), line("m", "b", 50)]
    assert output(gm.clear(two_buses(*stiff, load_mw=260)), "dear") == near([200])
    with pytest.raises(gm.InfeasibleError, match=r"(?s)bus b by 0.01 MW.*a-m \(60 MW\)"):
        gm.clear(two_buses(*stiff, load_mw=260.01))


def test_a_matpower_transformer_keeps_its_ends_and_its_base():
    """On a 50 MVA base 0.05 pu is 1,000 MW a radian, and the tap of 1.25 makes that 800."""
    bus = [
        [k, kind, mw, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]
        for k, kind, mw, kv in ((1, 3, 0, 380), (2, 1, 90, 110))
    ]
    branch = [
        [*ends, 0, 0.05, 0, 0, 0, 0, tap, shift, 1, -360, 360]
        for ends, tap, shift in (((1, 2), 0, 0), ((2, 1), 1.25, 3))
    ]
    tables = {
        "bus": bus,
        "branch": branch,
        "gen": [[1, 0, 0, 0, 0, 1, 50, 1, 200, 0]],
        "gencost": [[2, 0, 0, 2, 10, 0]],
    }
    result = gm.clear(
        {
            "version": "2",
            "baseMVA": 50,
            **{name: np.array(rows, dtype=float) for name, rows in tables.items()},
        }
    )
    across = (90 - 800 * radians(3)) / 1800
    assert list(result.flows["from_bus"]) == ["1", "2"]
    assert list(result.flows["flow_mw"]) == near([1000 * across, -800 * (across + radians(3))])


def test_n_1_over_many_periods_builds_one_period_and_few_rows(monkeypatch):
    sizes, honest = [], LimitLoop.solve

    def solve(session, *given, **keywords):
        solution = honest(session, *given, **keywords)
        sizes.append((session.market.period_count, len(session.limits)))
        return solution

    monkeypatch.setattr(LimitLoop, "solve", solve)
    profile = {"period": range(1, 201), "scale": np.linspace(0.5, 0.9, 200)}
    result = gm.clear(
        gm.load("ieee57").replace(load_profile=profile), contingencies="n-1", limit_penalty=1000
    )
    assert result.prices["price"].count() == 200 * 57
    assert {periods for periods, _ in sizes} == {1}
    assert max(rows for _, rows in sizes) < 79 * 80 / 10


def test_a_repeated_identifier_is_named_and_an_empty_bid_is_accepted():
    with pytest.raises(gm.InputError, match="a-b"):
        two_buses(line("a", "b"), line("a", "b"))
    result = gm.clear(make(orders=[STACK[0], STACK[0], buy("D", 150, 99), buy("empty", 0, 500)]))
    assert column(result.dispatch, "participant", "quantity_mw") == near(
        {"base": 150, "D": 150, "empty": 0}
    )


def test_storage_that_charges_and_discharges_at_once_is_flagged_and_can_be_forbidden():
    store = {
        "participant": "store",
        "bus": "hub",
        "power_mw": 10,
        "energy_mwh": 1,
        "charge_efficiency": 0.5,
    }
    burning, forbidden = (
        gm.clear(
            make(
                orders=[sell("wind", 100, -20)],
                loads=demand(50),
                storage=[store | {"exclusive": flag}],
            )
        )
        for flag in (False, True)
    )
    assert burning.storage["simultaneous"].all()
    assert any("at once" in text for text in burning.warnings)
    assert list(forbidden.storage.loc[0, ["charge_mw", "discharge_mw"]]) == near([2, 0])


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
def test_every_solver_reports_the_same_price_and_its_valid_range(solver):
    result = gm.clear(make(orders=STACK, loads=demand(100)), solver=solver, price_ranges=True)
    assert list(result.prices.loc[0, ["price", "price_low", "price_high"]]) == near([50, 10, 50])
    assert result.summary["unique_prices"] is False
