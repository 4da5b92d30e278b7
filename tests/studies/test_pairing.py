import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gridmarket as gm
from tests.support.cases import Dice, commitment_case, demand, line, make, sell

ROLLING = {"window": 2, "lookahead": 1}


def feasible(seed, options, **shape):
    case = commitment_case(seed, **shape)
    try:
        return case, gm.clear(case, **options)
    except gm.InfeasibleError:
        assume(False)


def objective(case, **options):
    return gm.clear(case, **options).summary["welfare"]


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_a_loose_gap_gives_a_range_that_holds_the_true_gain(seed):
    dice, (case, exact) = Dice(seed), feasible(seed, {}, count=4)
    unit = {"participant": "new", "committable": True, "min_mw": 20, "startup_cost": 90}
    project = dice.choice(
        [
            {"branches": {"branch": [dice.choice(["a-b", "b-c", "a-c"])], "limit_mw": 120}},
            {"orders": pd.DataFrame([sell("new", 40, 25, "c")]), "units": pd.DataFrame([unit])},
            {"outages": {"name": ["U0"]}},
        ]
    )
    try:
        truth = objective(case.with_changes(project)) - exact.summary["welfare"]
    except gm.InfeasibleError:
        assume(False)
    assert gm.impact(case, projects=project).summary["welfare_gain"] == pytest.approx(
        truth, abs=0.01
    )
    summary = gm.impact(case, projects=project, mip_gap=0.3).summary
    for gain in (truth, summary["welfare_gain"]):
        assert summary["welfare_gain_low"] - 0.01 <= gain <= summary["welfare_gain_high"] + 0.01


@settings(max_examples=4)
@given(st.integers(0, 10_000), st.sampled_from([{}, ROLLING, {"window": 1}]))
def test_raising_a_limit_never_loses_and_an_idle_one_gains_nothing(seed, rolling):
    options = {"mip_gap": 0.3, **rolling}
    case, _ = feasible(seed, options, count=4, storage=seed % 3 == 0)
    row = case.branches.iloc[seed % 3]
    wider = case.with_limit(row["branch"], row["limit_mw"] + 15)
    summary = gm.impact(case, wider, **options).summary
    assert summary["welfare_gain"] >= summary["welfare_gain_low"] >= 0
    assert gm.impact(wider, case, **options).summary["welfare_gain_high"] <= 0
    wide, wider = (case.with_limit(row["branch"], mw) for mw in (2000, 3000))
    idle = gm.impact(wide, wider, **options)
    assert idle.summary["welfare_gain"] == 0
    assert not idle.participants["gain"].any()


def trap():
    """With room on the line, period 1 drops the local unit, and period 2 then lacks it."""
    unit = {"participant": "local", "committable": True, "min_mw": 10, "min_down_h": 2}
    return make(
        branches=[line("a", "b", limit_mw=40)],
        orders=[
            sell("far", 200, 10, "a"),
            sell("local", 100, 20, "b"),
            sell("peak", 200, 500, "b"),
        ],
        units=[unit | {"initial_status_h": 5, "initial_mw": 10, "no_load_cost_per_h": 50}],
        loads=demand(50, 120, bus="b"),
    )


def test_a_better_window_that_leaves_a_worse_state_is_given_up():
    case = trap()
    wider = case.with_limit("a-b", 60)
    assert objective(wider, window=1) < objective(case, window=1)
    summary = gm.impact(case, wider, window=1).summary
    assert summary["welfare_gain"] == pytest.approx(20 * (20 - 10))
    assert "cover each window" in " ".join(summary["findings"])
    apart = gm.impact(gm.clear(case, window=1), gm.clear(wider, window=1))
    assert "runs-unpaired" in apart.summary["warning_codes"]


def ramping_trap():
    """The same with no binaries: the local unit falls to 0, and cannot climb back in time."""
    return trap().replace(
        units={"participant": ["local"], "ramp_up_mw_per_h": 10},
        loads=pd.DataFrame(demand(60, 71, bus="b")),
    )


def test_where_no_schedule_helps_the_whole_run_before_is_kept():
    case = ramping_trap().replace(series={"branches-limit_mw": {"period": [1, 2], "a-b": [40, 40]}})
    wider = case.replace(series={"branches-limit_mw": {"period": [1, 2], "a-b": [60, 41]}})
    assert objective(wider, window=1) < objective(case, window=1)
    result = gm.impact(case, wider, window=1)
    assert result.summary["welfare_gain"] == 0
    assert "schedule-kept" in result.summary["warning_codes"]


def test_saved_runs_with_wide_gaps_leave_the_sign_open():
    runs = [gm.clear(case) for case in (trap(), trap().with_offer("far", price=9.9))]
    loose = [gm.Result("clear", {**r.summary, "welfare_gap": 70}, r.tables, r.case) for r in runs]
    summary = gm.impact(*loose).summary
    assert (summary["welfare_gain_low"], summary["welfare_gain_high"]) == pytest.approx((-62, 78))
    assert "sign is not certain" in summary["findings"][0]
    assert "gain-sign-uncertain" in summary["warning_codes"]


@pytest.mark.slow
def test_four_rolling_days_of_rts_gmlc(dataset):
    case = gm.load(dataset("rts_gmlc"), start="2020-07-05", end="2020-07-08")
    limit_mw = case.branches.set_index("branch")["limit_mw"]
    projects = [
        {"name": name, "branches": {"branch": [name], "limit_mw": 1.5 * limit_mw[name]}}
        for name in ("A1", "C6")
    ]
    options = {"window": 24, "lookahead": 6, "mip_gap": 0.005, "without": "reserves"}
    table = gm.impact(case, projects=projects, **options).projects.set_index("project")
    assert table["welfare_gain"]["A1"] == 0
    assert table["welfare_gain"]["C6"] >= table["welfare_gain_low"]["C6"] >= 0
    assert np.isfinite(table["welfare_gain_high"]).all()


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_compare_and_upgrades_give_ranges_that_hold_the_truth(seed):
    case, exact = feasible(seed, {}, count=4)
    loose = gm.compare(case, networks=["nodal"], mip_gap=0.3)
    low, high = (loose.summary[f"efficiency_loss_{end}"] for end in ("low", "high"))
    assert low >= 0
    for loss in (exact.summary["efficiency_loss"], loose.summary["efficiency_loss"]):
        assert low - 0.01 <= loss <= high + 0.01
    assert loose.models["efficiency_loss"].iloc[-1] == pytest.approx(loss, abs=0.01)
    for row in gm.upgrades(case, added_mw=15, top=1, mip_gap=0.3).upgrades[:1].itertuples():
        wider = case.with_limit(row.branch, row.limit_mw + 15)
        truth = objective(wider) - exact.summary["welfare"]
        assert 0 <= row.gain_low <= row.gain <= row.gain_high
        assert row.gain_low - 0.01 <= truth <= row.gain_high + 0.01


def test_a_rolled_copper_plate_and_upgrade_take_the_better_schedule():
    case = trap()
    upgraded = gm.upgrades(case, added_mw=20, window=1).upgrades
    assert list(upgraded["gain"]) == pytest.approx([20 * (20 - 10)])
    small = case.with_offer("far", quantity_mw=60)
    assert gm.clear(small, window=1).summary["efficiency_loss"] < 0
    assert gm.compare(small, window=1).summary["efficiency_loss"] == pytest.approx(200)


def test_a_rolled_copper_plate_that_does_worse_keeps_the_schedule():
    case = ramping_trap().replace(
        availability={"participant": ["far"], "period": 2, "factor": 0.205}
    )
    assert gm.clear(case, window=1).summary["efficiency_loss"] < 0
    result = gm.compare(case, window=1)
    assert result.summary["efficiency_loss"] == 0
    assert not result.models["efficiency_loss"].any()
    assert "schedule-kept" in result.summary["warning_codes"]
