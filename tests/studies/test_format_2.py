"""Each study on series, fuels, outages and weights, with answers worked by hand."""

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.studies.forecast.features import describe
from gridmarket.studies.inventory import inventory
from gridmarket.studies.shift_factors import shift_factors
from tests.support.cases import line, make, sell
from tests.support.checks import near


def wide(**columns):
    return {"period": [1, 2], **columns}


@pytest.fixture
def case():
    """Gas at 20, then 30, behind 100 MW that are derated to 50. The periods count 10 and 6 h."""
    return make(
        orders=[sell("gas", 300, 0, "a", heat_rate=10), sell("peak", 1, 80, "b")],
        units=[{"participant": "gas", "fuel": "lng"}],
        fuels={"fuel": "lng", "price": 999},
        branches=[line("a", "b", limit_mw=100, branch="tie")],
        outages={"name": "tie", "start": 2, "end": 2, "share": 0.5},
        periods=wide(hours=[1, 2], weight=[10, 3]),
        series={
            "fuels-price": wide(lng=[2, 3]),
            "loads-demand_mw": wide(b=[150, 120]),
            "orders-quantity_mw": wide(peak=[200, 400]),
        },
    )


BASE = 10 * (100 * 20 + 50 * 80) + 6 * (50 * 30 + 70 * 80)


def test_an_upgrade_counts_hours_and_derates(case):
    row = gm.upgrades(case, added_mw=10).upgrades.iloc[0]
    assert [row["estimate"], row["gain"]] == near([10 * 10 * 60 + 6 * 5 * 50] * 2)


@pytest.mark.parametrize("loss", [0, 0.02])
@pytest.mark.parametrize("most_mw", [300, 40])
def test_a_link_that_may_fail_is_worth_only_what_its_own_limit_holds_back(most_mw, loss):
    """Half of what the link carried would fall on the tight line."""
    lines = [line("a", "b", limit_mw=60, emergency_limit_mw=100), line("a", "b", branch="free")]
    link = {"link": "dc", "from_bus": "a", "to_bus": "b", "min_mw": -most_mw, "max_mw": most_mw}
    orders = [sell("G", 500, 10, "a"), sell("P", 500, 50, "b")]
    case = make(
        orders=orders, branches=lines, links=[link | {"two_way_loss_fraction": loss, "price": 0}]
    )
    case = case.replace(loads={"bus": "b", "demand_mw": 400})
    table = gm.upgrades(case, contingencies=["dc"], added_mw=1).upgrades
    assert list(table["estimate"]) == near(list(table["gain"]))
    assert ("dc" in set(table["branch"])) == (most_mw == 40)
    cleared = gm.clear(case, contingencies=["dc"])
    for rows in (cleared.lines, cleared.constraints):
        assert rows["rent"].sum() == near(cleared.summary["congestion_rent"])


def test_a_swept_price_is_the_whole_offer(case):
    swept = gm.sweep(case, vary="price", participants="gas", values=[70]).sweep
    assert swept["own_gain"][0] == near(10 * 100 * 50 + 6 * 50 * 40)
    assert swept["welfare_true"][0] == near(-BASE)
    swept = gm.sweep(case, vary="markup", percent=True, participants="gas", values=[50]).sweep
    assert swept["own_gain"][0] == near(10 * 100 * 10 + 6 * 50 * 15)


def test_withholding_cuts_a_series(case):
    swept = gm.sweep(case, vary="withhold", participants="peak", values=[140, 160]).sweep
    assert list(swept["status"]) == ["optimal", "infeasible"]


def test_a_line_answers_to_its_buses(case):
    assert (
        gm.sweep(case, vary="limit", branch="b-a", values=[400]).summary["subject"]
        == "limit of tie"
    )
    table = pd.DataFrame([{"scenario": "cut", "outage": "b-a"}])
    assert gm.scenarios(case, table=table).scenarios["cost"][0] == near(80 * (1500 + 720))


def test_scenarios_change_series_and_the_cost_of_fuel(case):
    windy = case.replace(series={"availability-factor": wide(gas=[0.2, 0.1])})
    rows = [
        {"scenario": "calm", "participant": "gas", "availability_scale": 0.5},
        {"scenario": "dear", "participant": "gas", "price_scale": 2},
        {"scenario": "small", "participant": "peak", "capacity_mw": 100},
    ]
    found = gm.scenarios(windy, table=pd.DataFrame(rows), workers=1).scenarios
    calm, dear = 10 * (600 + 120 * 80) + 6 * (450 + 105 * 80), 10 * (2400 + 7200) + 6 * 9000
    assert list(found["cost"]) == pytest.approx([calm, dear, np.nan], nan_ok=True)


def test_a_scenario_may_be_a_project(case, tmp_path):
    (project := tmp_path / "wind").mkdir()
    (project / "buses.csv").write_text("bus\nc\n")
    (project / "branches.csv").write_text("branch,from_bus,to_bus,x_pu\nspur,c,b,0.1\n")
    (project / "orders.csv").write_text("participant,bus,side,quantity_mw,price\nw,c,sell,10,0\n")
    table = tmp_path / "table.csv"
    table.write_text("scenario,project,participant,price\nbase,,,\npaid,wind,w,30\n")
    result = gm.scenarios(case, table=table, projects=project, workers=1)
    assert list(result.scenarios["scenario"]) == ["base", "paid", "wind"]
    assert list(result.scenarios["cost"]) == near([BASE, BASE - 160 * 50, BASE - 160 * 80])
    assert result.lines["share_of_hours"][0] == near(1)
    assert len(result.prices) == 6 and "project" in result.variations
    table.write_text("scenario,project\nlost,wnd\n")
    with pytest.raises(gm.InputError, match=r"table.csv, row 2.*wnd"):
        gm.scenarios(case, table=table)


def test_market_power_sees_what_an_outage_leaves(case):
    out = case.with_changes({"outages": {"name": "gas", "start": 2, "end": 2, "share": 0.1}})
    result = gm.market_power(out)
    assert list(result.periods.query("area == 'system'")["capacity_mw"]) == near([500, 430])
    system = result.areas.iloc[0]
    assert [system["hours_pivotal"], system["capacity_mw"]] == near([6, (5000 + 6 * 430) / 16])


def test_a_right_cannot_cross_an_open_line(case):
    opened = case.replace(outages={"name": "tie", "start": 1, "end": 1})
    result = gm.transmission_rights(opened, {"from_bus": "a", "to_bus": "b", "quantity_mw": 40})
    assert list(result.periods["feasible"]) == [False, True]


def test_a_phase_shifter_makes_room_for_rights_and_rests_within_its_range():
    shifter = {"branch": "pst", "shift_min_deg": -5, "shift_max_deg": -1}
    lines = [line("a", "b", limit_mw=50), line("a", "b", limit_mw=100, **shifter)]
    orders = [sell("G", 300, 10, "a"), sell("P", 300, 50, "b")]
    case = make(orders=orders, branches=lines, loads={"bus": "b", "demand_mw": 200})
    right = {"from_bus": "a", "to_bus": "b", "quantity_mw": 200}
    assert gm.transmission_rights(case, right).summary["feasible_share"] == near(0.75)
    loop_mw = 100 * np.radians(1) / 0.2
    assert list(gm.redispatch(case).overloads["flow_mw"]) == near([100 - loop_mw, 100 + loop_mw])


def test_features_and_totals_follow_series(case):
    features = describe(case)
    assert list(features["line_capacity_mw"]) == near([100, 50])
    facts = inventory(case).summary
    assert [facts[k] for k in ("offered_mw", "min_offer_price", "hours")] == near([700, 20, 16])
    assert not [text for text in facts["missing"] if "infeasible" in text]


def test_factors_of_one_period_and_a_slack_by_a_series_of_load(case):
    ring = case.with_changes({"branches": line("a", "b"), "outages": {"name": "tie", "end": 1}})
    assert list(gm.ptdf(ring, slack="load")["a"]) == near([0.5, 0.5])
    assert list(gm.ptdf(ring, slack="load", period=1)["a"]) == near([0, 1])
    assert "factors-without-outages" in shift_factors(ring).summary["warning_codes"]
