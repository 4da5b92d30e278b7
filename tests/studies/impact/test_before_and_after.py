import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gridmarket as gm
from gridmarket.cli import main
from tests.support.cases import Dice, buy, line, make, network_case, sell

WIDER = {"name": "wider", "branches": {"branch": ["a-b"], "limit_mw": 80}, "annual_cost": 1_752_000}


def pair(**more):
    """100 MW at b, where supply costs 50, behind a 60 MW line from a, where it costs 10."""
    parts = {
        "buses": [{"bus": "a", "zone": "west"}, {"bus": "b", "zone": "east"}],
        "branches": [line("a", "b", limit_mw=60)],
        "orders": [sell("cheap", 200, 10, "a"), sell("dear", 200, 50, "b")],
        "loads": [{"bus": "b", "demand_mw": 100}],
    }
    return make(**parts | more)


def codes(result):
    return result.summary["warning_codes"]


def assert_adds_up(result):
    summary = result.summary
    shared = summary["welfare_gain"] - summary["rent_change"] - summary["loss_surplus_change"]
    for table in (result.zones, result.participants):
        assert table["gain"].sum() == pytest.approx(shared, abs=2e-3)
    for name in ("cost_saving", "load_payment_saving"):
        assert result.zones[name].sum() == pytest.approx(summary[name], abs=2e-3)
    for name in ("welfare_gain", "rent_change", "penalty_saving"):
        assert result.periods[name].sum() == pytest.approx(summary[name], abs=2e-3)


def test_freeing_the_three_bus_line_gains_the_published_loss():
    case = gm.load("three_bus")
    result = gm.impact(case, case.with_limit("1-3", None))
    assert result.summary["welfare_gain"] == pytest.approx(1850)
    assert result.summary["rent_change"] == pytest.approx(-6000)
    assert list(result.limits["effect"]) == ["relieved"]
    assert "welfare_gain_low" not in result.summary
    assert_adds_up(result)


def test_a_line_worked_by_hand():
    result = gm.impact(pair(), pair().with_changes(WIDER))
    wanted = {"welfare_gain": 800, "cost_saving": 800, "load_payment_saving": 0, "rent_change": 800}
    wanted |= {"annual_gain": 800 * 8760, "benefit_cost_ratio": 4}
    assert {key: result.summary[key] for key in wanted} == pytest.approx(wanted)
    assert result.summary["findings"][0] == (
        "wider saves 7,008,000 a year, against a cost of 1,752,000 a year: a benefit-cost ratio "
        "of 4.00."
    )
    assert "1 h cleared times 8,760" in result.summary["findings"][1]


def test_adjusted_production_cost_weighs_imports_by_load_and_exports_by_generation():
    buses = [{"bus": bus, "zone": zone} for bus, zone in zip("abc", "WEE", strict=True)]
    case = pair(
        buses=buses,
        branches=[line("a", "b", limit_mw=60), line("b", "c", limit_mw=10)],
        orders=[sell("A", 200, 10, "a"), sell("B", 200, 30, "b"), sell("C", 200, 70, "c")],
        loads=[{"bus": "b", "demand_mw": 60}, {"bus": "c", "demand_mw": 40}],
    )
    zones = gm.impact(case, case.with_limit("a-b", None)).zones.set_index("zone")
    before, after = (zones[f"adjusted_production_cost_{when}"] for when in ("before", "after"))
    assert before["E"] == pytest.approx(10 * 30 + 30 * 70 + 60 * (60 * 30 + 40 * 70) / 100)
    assert after["E"] == pytest.approx(30 * 70 + 70 * (60 * 10 + 40 * 70) / 100)
    assert (before["W"], after["W"]) == (0, 0)


def test_a_participant_in_two_zones_is_split_between_them():
    orders = [sell("firm", 200, 10, "a"), sell("firm", 30, 20, "b"), sell("dear", 99, 50, "b")]
    orders += [buy("mill", 5, 90, "a"), buy("mill", 5, 80, "b")]
    case = pair(orders=orders)
    result = gm.impact(case, case.with_limit("a-b", None))
    zones = result.zones.set_index("zone")
    assert dict(zones["surplus_before"]) == {"west": 5 * 80, "east": 30 * 30 + 5 * 30 - 100 * 50}
    assert dict(zones["surplus_after"]) == {"west": 5 * 80, "east": 5 * 70 - 100 * 10}
    assert result.participants.set_index("participant")["zone"]["firm"] == "(several)"


def random_project(case, dice):
    start, end = dice.sample(list(case.buses["bus"]), 2)
    branch = dice.choice(list(case.branches["branch"]))
    store = {"participant": ["new store"], "bus": end, "power_mw": 15, "energy_mwh": 30}
    return dice.choice(
        [
            {"branches": {"branch": [branch], "limit_mw": dice.number(10, 150)}},
            {"branches": pd.DataFrame([line(start, end, 0.15, 50, branch="new")])},
            {"orders": pd.DataFrame([sell("new", 30, dice.number(0, 40), start)])},
            {"loads": {"bus": [start], "demand_mw": 8}},
            {"storage": store},
            {"outages": {"name": [branch]}},
        ]
    )


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_gains_are_the_difference_of_two_clearings(seed):
    dice, case = Dice(seed), network_case(seed, periods=3, angles=False)
    case = case.replace(periods={"period": [1, 2, 3], "hours": [1, 2, 0.5], "weight": [30, 1, 7]})
    options = dice.choice([{}, {"limit_penalty": 200}, {"network": "zonal"}])
    try:
        after = case.with_changes(random_project(case, dice))
        runs = [gm.clear(own, **options) for own in (case, after)]
    except gm.GridmarketError:
        assume(False)
    result, (old, new) = gm.impact(case, after, **options), (run.summary for run in runs)
    assert result.summary["welfare_gain"] == pytest.approx(
        new["welfare"] - old["welfare"], abs=1e-3
    )
    assert result.summary["annual_gain"] == pytest.approx(
        result.summary["welfare_gain"] * 8760 / 35.5
    )
    if not np.isnan(result.participants["gain"]).any():
        assert_adds_up(result)


def test_the_loss_surplus_and_reserve_close_the_accounts():
    units = [{"participant": "dear", "reserve_mw": 50, "reserve_price": 3}]
    case = pair(
        branches=[line("a", "b", limit_mw=60, r_pu=0.03)],
        units=units,
        reserves=[{"requirement_mw": 20}],
    )
    result = gm.impact(case, projects=WIDER, losses=True)
    assert result.summary["loss_surplus_change"] > 1
    assert result.zones.set_index("zone")["surplus_after"]["(no zone)"] == pytest.approx(-60)
    assert_adds_up(result)


def test_new_fixed_load_is_only_a_cost():
    result = gm.impact(pair(), projects={"loads": {"bus": ["b"], "demand_mw": 10}})
    assert (result.summary["welfare_gain"], result.summary["demand_change_mwh"]) == (-500, 10)
    assert "demand-changed" in codes(result)
    assert "states no benefit" in " ".join(result.summary["findings"])


def test_penalties_and_unserved_demand_are_shown_apart():
    short = pair(orders=[sell("cheap", 200, 10, "a")])
    passed = gm.impact(short, projects=WIDER, limit_penalty=300).summary
    assert (passed["welfare_gain"], passed["penalty_saving"]) == (0, 20 * 300)
    assert "avoids 52,560,000 of penalties" in passed["findings"][0]
    shed = gm.impact(short, projects=WIDER, voll=1000).summary
    assert (shed["welfare_gain"], shed["unserved_change_mwh"]) == (20 * 990, -20)
    assert "counts for 20,000 in the gain" in " ".join(shed["findings"])


def test_curtailment_co2_and_months_on_the_bundled_year():
    case = gm.load("ieee57_year", start="2030-03-30", end="2030-04-02")
    after = case.with_limit("8", 300)
    result, old, new = gm.impact(case, after), gm.clear(case), gm.clear(after)
    for key in ("curtailment_mwh", "co2_t"):
        change = new.summary[key] - old.summary[key]
        assert abs(change) > 1
        assert result.summary[key.replace("_", "_change_")] == pytest.approx(change)
    gains = new.monthly["welfare"] - old.monthly["welfare"]
    assert list(result.monthly["welfare_gain"]) == pytest.approx(list(gains), abs=1e-3)


@pytest.mark.parametrize("suffix", ["", ".xlsx", "stream"])
def test_saved_results_give_what_cases_give(tmp_path, suffix):
    case = gm.load("ieee57_year", start="2030-03-30 06:00", end="2030-03-30 09:00")
    after = case.with_changes({"branches": {"branch": ["8"], "limit_mw": 90}, "annual_cost": 5})
    paths = [tmp_path / f"{name}{suffix}" for name in "ab"]
    for own, path in zip((case, after), paths, strict=True):
        gm.clear(own, stream=path) if suffix == "stream" else gm.clear(own).write(path)
    saved, live = gm.impact(*paths), gm.impact(case, after)
    assert saved.summary["findings"] == live.summary["findings"]
    assert saved.summary["annual_cost"] == 5
    for name, table in live.tables.items():
        pd.testing.assert_frame_equal(saved.tables[name], table, atol=1e-3, check_dtype=False)
    with pytest.raises(gm.InputError, match="input"):
        saved.write(paths[0], overwrite=True)


@pytest.mark.parametrize(
    ("parts", "options", "said"),
    [
        ({"currency": "EUR"}, {}, "currency is not set before, and EUR after"),
        ({"period_hours": 0.5}, {}, "length in hours of period 1 is 1 before, and 0.5 after"),
        ({"load_profile": [{"period": 2, "scale": 1}]}, {}, "Only one has period 1"),
        ({}, {"voll": 900}, "voll.* is not set before, and 900 after"),
        ({}, {"network": "zonal"}, "network is nodal before, and zonal after"),
        ({}, {"limit_penalty": 70}, "limit_penalty is not set before, and 70 after"),
        ({}, {"contingencies": "N-1"}, "contingencies is not set before, and n-1 after"),
        ({}, {"without": "storage"}, "without is not set before, and storage after"),
    ],
)
def test_unlike_runs_are_refused_with_the_difference(parts, options, said):
    with pytest.raises(gm.InputError, match=said):
        gm.impact(gm.clear(pair()), gm.clear(pair(**parts), **options))


def test_a_list_of_outages_counts_by_what_it_holds(tmp_path):
    runs = []
    for name, branch in (("a", "1-2"), ("b", "1-2"), ("c", "2-3")):
        (path := tmp_path / f"{name}.csv").write_text(f"branch\n{branch}\n")
        runs.append(gm.clear("three_bus", contingencies=path, form="angle" if runs else None))
    assert gm.impact(*runs[:2]).summary["welfare_gain"] == 0
    with pytest.raises(gm.InputError, match="contingencies is digest"):
        gm.impact(*runs[1:])


def test_results_that_record_no_options_go_by_their_figures(tmp_path):
    for name, options in (("a", {}), ("b", {}), ("c", {"limit_penalty": 20})):
        gm.clear(pair().with_limit("a-b", 60 + 20 * (name == "b")), **options).write(
            tmp_path / name
        )
        summary = json.loads((file := tmp_path / name / "summary.json").read_text())
        del summary["options"]
        file.write_text(json.dumps(summary))
    result = gm.impact(tmp_path / "a", tmp_path / "b")
    assert (result.summary["welfare_gain"], codes(result)) == (800, ["options-unrecorded"])
    with pytest.raises(gm.InputError, match="limit_penalty is not set before"):
        gm.impact(tmp_path / "a", tmp_path / "c")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "Give either AFTER"),
        ({"after": pair(), "projects": WIDER}, "not both"),
        ({"after": pair(), "budget": 5}, "needs projects"),
        ({"projects": []}, "names no project"),
        ({"projects": WIDER, "budget": -1}, "budget must be"),
        (
            {"projects": [WIDER, {"loads": {"bus": ["b"], "demand_mw": 1}}], "budget": 1},
            "none: proj",
        ),
        ({"projects": [WIDER, WIDER], "annual_cost": 1}, "for one project"),
        ({"projects": {"loads": {"bus": ["z"], "demand_mw": 1}}}, "'z'"),
    ],
)
def test_bad_input_is_refused(given, said):
    with pytest.raises(gm.InputError, match=said):
        gm.impact(pair(), **given)


def test_an_infeasible_run_is_named():
    with pytest.raises(gm.InfeasibleError, match=r"^After the change"):
        gm.impact(pair(), projects={"outages": {"name": ["dear"]}})


def test_the_command_writes_its_result_and_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "impact three_bus --limit 1-3=none --annual-cost 8103000 --out out --report page.html"
    assert main(line.split()) == 0
    assert "a benefit-cost ratio of 2.00" in " ".join(capsys.readouterr().out.split())
    assert 'id="price_map"' in (tmp_path / "page.html").read_text("utf-8")
    assert gm.open_result("out").participants["gain"].sum() == pytest.approx(1850 + 6000)
    assert main(["report", "out", "--report", "again.html"]) == 0
    main(["clear", "three_bus", "--out", "a"])
    main(["clear", "three_bus", "--limit", "1-3=none", "--out", "b"])
    capsys.readouterr()
    assert main(["impact", "a", "b", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["welfare_gain"] == pytest.approx(1850)
    for wrong in ("a b --losses", "a b --out a --overwrite", "a out"):
        assert main(["impact", *wrong.split()]) == 2
