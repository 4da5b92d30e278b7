"""Seams, the progress line, and the notice before a long coupled horizon."""

import re
import warnings
from itertools import groupby

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.audit.horizon import HorizonAudit
from gridmarket.cli import main
from gridmarket.horizon import progress, span
from tests.support.checks import near
from tests.support.long_runs import committed, triangle

HOURS = pd.date_range("2025-03-01", periods=12, freq="h")
COLD = {"window": 2, "stretch": 4, "warm_up": 0}


@pytest.fixture(scope="module")
def seamed():
    case = committed()
    units = case.units.assign(
        min_up_h=[3, 4], min_down_h=[2, 5], startup_limit_mw=150, shutdown_limit_mw=150
    )
    return gm.clear(case.replace(units=units), **COLD)


def test_the_seams_table_lists_just_what_the_joined_schedule_breaks(seamed):
    case, expected, due = seamed.case, {}, 0.0
    for unit in case.units.itertuples():
        own = seamed.commitment.query("participant == @unit.participant")
        on, mw, was_on = (
            own["on"].to_numpy(),
            own["output_mw"].to_numpy(),
            unit.initial_status_h > 0,
        )
        for t in range(1, 12):
            if (
                on[t]
                and on[t - 1]
                and (over := abs(mw[t] - mw[t - 1]) - unit.ramp_up_mw_per_h) > 1e-4
            ):
                expected[t, unit.participant, "ramp"] = over
        t = -9
        for state, run in groupby([was_on] * 9 + list(on)):
            t += (held := len(list(run)))
            if t < 12 and held < (least := unit.min_up_h if state else unit.min_down_h):
                rule = f"minimum {'up' if state else 'down'} time"
                expected[t, unit.participant, rule] = least - held
        starts = on & ~np.append(was_on, on[:-1])
        assert list(own["start"]) == list(starts)
        due += starts.sum() * unit.startup_cost + on.sum() * unit.no_load_cost_per_h
    store = seamed.storage
    gained = np.diff(store["level_mwh"]) - (store["charge_mw"] - store["discharge_mw"])[1:]
    expected |= {(t, "bat", "storage level"): mwh for t, mwh in gained.items() if abs(mwh) > 1e-4}
    costs = seamed.seams["rule"] == "start or stop cost"
    found = {
        (HOURS.get_loc(row.period), row.participant, row.rule): row.amount
        for row in seamed.seams[~costs].itertuples()
    }
    assert found == near(expected) and len({rule for _, _, rule in found}) == 4
    due += seamed.steps["accepted_mw"] @ seamed.steps["price"]
    assert seamed.summary["cost"] + seamed.seams["amount"][costs].sum() == near(due)
    assert costs.any() and seamed.summary["seam_breaks"] == len(seamed.seams)
    assert "seams-broken" in seamed.summary["warning_codes"]


def test_a_warm_up_from_the_start_gives_the_unbroken_run():
    case = committed(8, storage=None)
    whole, cut = (gm.clear(case, window=2, lookahead=2, stretch=s) for s in (None, 4))
    assert cut.summary["cost"] == near(whole.summary["cost"])
    assert not len(cut.seams) and "seams" in cut.summary["warning_codes"]


def test_beside_a_seam_the_audit_still_fails(monkeypatch):
    faults = HorizonAudit.conclude

    def leaking(self, tables, *more, **keywords):
        after_seam = tables["storage"]["period"].isin(HOURS[5:6])
        tables["storage"].loc[after_seam, "level_mwh"] += 0.01
        return faults(self, tables, *more, **keywords)

    monkeypatch.setattr(HorizonAudit, "conclude", leaking)
    with pytest.raises(gm.AuditError, match=r"loses track of its level .* 05:00"):
        gm.clear(triangle(storage=committed().storage), **COLD)


def test_a_budget_is_shared_among_stretches_and_any_miss_is_reported():
    limit = {"participant": "coal", "start": HOURS[0], "end": HOURS[-1], "max_mwh": 400}
    case = triangle(energy_limits=limit)
    result = gm.clear(case, window=2, stretch=4)
    used_mwh = result.dispatch.query("participant == 'coal'")["quantity_mw"].sum()
    assert used_mwh == pytest.approx(400, rel=0.1)
    assert result.seams["amount"].sum() == near(max(used_mwh - 400, 0), 1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stretch": 4}, "needs a window"),
        ({"stretch": 2, "window": 4}, "at least as long"),
        ({"stretch": 4.5, "window": 4}, "whole number"),
        ({"warm_up": 2, "window": 4}, "needs a stretch"),
    ],
)
def test_a_bad_stretch_is_refused(options, words):
    with pytest.raises(gm.InputError, match=words):
        gm.clear("three_bus", **options)


def told(case, **options):
    said = []
    gm.clear(case, progress=lambda *line: said.append(line), **options)
    return said


def test_progress_counts_periods_inside_one_span_and_through_the_copper_plate(monkeypatch):
    monkeypatch.setattr(progress, "_EVERY_SECONDS", -1)
    monkeypatch.setattr(progress, "_LEAST_SECONDS", 0)
    said = told(triangle(), losses=True)
    shares = [share for _, share in said]
    assert shares == sorted(shares) and len(set(shares)) > 3 and shares[-1] == 1
    assert all(text.startswith(f"{round(12 * share)} of 12 periods done") for text, share in said)
    assert all(("left" in text) == (0 < share < 1) for text, share in said)
    assert any("copper plate" in text for text, _ in said)


def test_the_time_left_follows_the_pace_of_this_run_alone(monkeypatch):
    said, clock = [], [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    line = progress.ProgressLine(lambda text, _: said.append(text))
    line.expect(1000, whole=False)
    clock[0] = 50
    line.finish(400, resumed=True)
    clock[0] = 110
    line.note_gap(0.004)
    line.note_gap(0.001)
    line.finish(100)
    assert said[-1] == (
        "500 of 1,000 periods done (400 from the checkpoint), about 5 min left, worst gap 0.400%"
    )


def test_a_rolling_run_tells_its_windows_and_gap():
    said = told(committed(4, storage=None), window=2)
    assert all(re.match(r"\d of 4 periods done", text) for text, _ in said)
    assert re.fullmatch(r"4 of 4 periods done, worst gap [\d.]+%", said[-1][0])


@pytest.fixture
def never_compiled(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(span, "compile_market", stop)


@pytest.mark.usefixtures("never_compiled")
@pytest.mark.parametrize(
    ("case", "options", "codes"),
    [
        (committed, {}, ["long-horizon"]),
        (committed, {"window": 24}, []),
        (committed, {"window": 24, "workers": 2}, ["workers-unused"]),
        (triangle, {}, []),
    ],
)
def test_a_long_coupled_horizon_is_announced_before_any_work(case, options, codes):
    long = case(1100, storage=None)
    with warnings.catch_warnings(record=True) as raised, pytest.raises(KeyboardInterrupt):
        warnings.simplefilter("always")
        gm.clear(long, **options)
    assert [warning.message.code for warning in raised] == codes


def test_the_command_shows_it_at_once(tmp_path, monkeypatch, capsys):
    def stop(*_):
        shown.append(" ".join(capsys.readouterr().err.split()))
        raise KeyboardInterrupt

    shown = []
    monkeypatch.setattr(span, "compile_market", stop)
    gm.save(committed(1100), tmp_path / "case")
    assert main(["clear", str(tmp_path / "case")]) == 130
    assert "2,200 on/off decisions" in shown[0] and "--window 24 --lookahead 24" in shown[0]
