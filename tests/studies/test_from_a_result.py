"""A result stands for its case and its options, in every study."""

import pickle

import pandas as pd
import pytest
from pypower.api import case9
from pytest import approx

import gridmarket as gm
from gridmarket.cli import main
from gridmarket.horizon.operator import MarketOperator

RIGHT = {"from_bus": ["1"], "to_bus": ["5"], "quantity_mw": [90]}
STUDIES = {
    "clear": {},
    "explain": {"bus": 5},
    "compare_pricing": {},
    "redispatch": {"network": "copper-plate"},
    "market_power": {},
    "headroom": {"buses": [5]},
    "ac_check": {"net": case9()},
    "transmission_rights": {"rights": RIGHT},
    "forecast": {"scenarios": 4},
    "compare": {},
    "impact": {"projects": {"branches": {"branch": ["5-6"], "limit_mw": 100}}},
    "scenarios": {"count": 2},
    "sweep": {"vary": "demand", "values": [1.1]},
    "upgrades": {"top": 1},
}


class Cap(gm.Plugin):
    def build(self, model):
        model.constrain("cap", model.output_mw(["Brighton"]) <= 100)


@pytest.fixture(scope="module")
def case():
    """Losing 4-5 puts the 90 MW of bus 5 on 5-6, which is rated for 80."""
    return gm.load(case9()).with_limit("5-6", 80)


@pytest.fixture(scope="module")
def run(case, tmp_path_factory):
    """The saved result, and its options. The file that it was given is gone."""
    folder = tmp_path_factory.mktemp("run")
    outages = pd.DataFrame({"name": ["4-5", "8-9"]})
    outages.to_csv(file := folder / "outages.csv", index=False)
    options = {"limit_penalty": 400, "reference": {5: 1, 7: 3}}
    gm.clear(case, contingencies=file, **options).write(folder / "res")
    file.unlink()
    return folder / "res", {"contingencies": outages, **options}


@pytest.fixture
def no_clearing(monkeypatch):
    return lambda: monkeypatch.setattr(MarketOperator, "clear_prepared", pytest.fail)


def codes(result):
    return result.summary["warning_codes"]


def assert_same(one, other):
    assert list(one.tables) == list(other.tables)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_dtype=False, atol=1e-4)


@pytest.mark.parametrize("name", STUDIES)
def test_a_reopened_result_gives_the_answer_of_its_case_and_options(case, run, name):
    (folder, options), study = run, getattr(gm, name)
    reopened, direct = study(folder, **STUDIES[name]), study(case, **STUDIES[name], **options)
    assert_same(reopened, direct)
    assert reopened.options == direct.options
    assert reopened.options["contingencies"] == {"2": ["2"], "8": ["8"]}


def test_the_problem_and_the_factors_take_a_result(case, run):
    summary = gm.open_result(run[0]).summary
    assert summary["penalty_cost"] == approx(10 * 400)
    assert gm.problem(run[0]).solve() == approx(summary["welfare"] - 4000, rel=1e-5)
    pd.testing.assert_frame_equal(gm.ptdf(run[0]), gm.ptdf(case))


@pytest.mark.parametrize("place", ["book.xlsx", "stream"])
def test_tables_and_lists_are_saved_by_their_content(tmp_path, place):
    (tmp_path / "keys.csv").write_text("bus,weight\n1,1\n5,0.1\n3,2\n4,1\n")
    options = {"shift_keys": tmp_path / "keys.csv", "critical_branches": pd.Series(["4-5"])}
    options |= {"network": "flow-based", "zones": dict(zip("12345", "WEEEW", strict=True))}
    stream = tmp_path / place if place == "stream" else None
    first = gm.clear("pjm_five_bus", stream=stream, **options)
    if stream is None:
        first.write(tmp_path / place)
    (tmp_path / "keys.csv").unlink()
    assert gm.open_result(tmp_path / place).options == {
        "network": "flow-based",
        "shift_keys": {"bus": ["1", "5", "3", "4"], "weight": [1, 0.1, 2, 1]},
        "critical_branches": ["4-5"],
    }
    assert list(gm.clear(tmp_path / place).prices["price"]) == approx(list(first.prices["price"]))


def test_keywords_go_over_the_run(run):
    assert gm.clear(run[0], limit_penalty=900).summary["penalty_cost"] == approx(10 * 900)
    assert "outages" not in gm.clear(run[0], contingencies=None).summary
    plate = gm.clear(run[0], network="copper-plate")
    assert plate.options.keys() == {"network", "reference"} and "options-left-out" in codes(plate)


@pytest.mark.parametrize("option", [{"monitored": ["4-5"]}, {"without": "ramping"}])
def test_what_a_run_took_out_of_its_case_cannot_be_put_back(option):
    result = gm.clear("pjm_five_bus", **option)
    assert gm.clear(result, **option).options == result.options
    with pytest.raises(gm.InputError, match="cannot be put back"):
        gm.clear(result, **dict.fromkeys(option))


def test_a_result_that_answers_is_not_cleared_again(case, run, no_clearing):
    fresh = gm.clear(case, **run[1])
    no_clearing()
    assert gm.market_power(fresh).summary["firms"] == 3
    assert gm.headroom(fresh, buses=[7]).summary["outages"] == 2
    assert not gm.transmission_rights(run[0], RIGHT, **run[1]).summary["feasible"]


def test_plug_ins_must_be_given_again(tmp_path):
    result = gm.clear("pjm_five_bus", plugins=[Cap()])
    result.write(tmp_path)
    assert_same(gm.clear(result), result)
    for reopened in (tmp_path, pickle.loads(pickle.dumps(result))):
        with pytest.raises(gm.InputError, match=r"plug-ins \(Cap\).*plugins="):
            gm.explain(reopened, 4)
    assert_same(gm.clear(tmp_path, plugins=[Cap()]), result)
    assert gm.clear(tmp_path, plugins=[]).summary["cost"] < result.summary["cost"]


def without_record(result, *dropped):
    """As an earlier release saved it."""
    summary = {key: value for key, value in result.summary.items() if key not in dropped}
    return gm.Result("clear", summary, result.tables, result.case)


def test_an_earlier_release_gives_what_its_summary_holds(case, run):
    listed = gm.clear(case, contingencies=["4-5", "8-9"], limit_penalty=400, reference=7)
    assert_same(gm.clear(without_record(listed)), listed)
    tabled = without_record(gm.clear(case, **run[1]))
    with pytest.raises(gm.InputError, match=r"does not hold its contingencies\."):
        gm.explain(tabled, 5)
    with pytest.raises(gm.InputError, match="Give the contingencies"):
        gm.transmission_rights(tabled, RIGHT)
    again = gm.clear(tabled, contingencies=run[1]["contingencies"])
    assert again.summary["penalty_cost"] == approx(4000) and "options-unrecorded" in codes(again)
    with pytest.raises(gm.InputError, match="contingencies, limit_penalty"):
        gm.clear(without_record(listed, "options"))


def test_the_case_inside_saved_results_warns_of_the_options_that_it_lacks(run):
    folder, options = run
    (text,) = [t for t in gm.clear(folder / "case").warnings if t.code == "options-forgotten"]
    assert "contingencies, limit_penalty" in text and f"give {folder} in place" in text
    assert "options-forgotten" not in codes(gm.clear(folder / "case", **options))


def test_impact_clears_a_case_as_the_run_beside_it(case, run):
    folder, wider = run[0], case.with_limit("5-6", 95)
    assert gm.impact(folder, wider).summary["penalty_saving"] == approx(10 * 400)
    assert "options-forgotten" in codes(gm.impact(wider, folder / "case"))


def test_a_comparison_stands_for_its_most_detailed_model():
    comparison = gm.compare("two_area", networks=["zonal"])
    assert gm.clear(comparison).summary["network"] == "zonal"


def test_runs_with_other_options_train_no_model_together(case, run):
    with pytest.raises(gm.InputError, match="differ in contingencies"):
        gm.forecast([run[0], case.with_load_scale(0.9)])


def test_the_command_line_takes_saved_results(run, tmp_path):
    folder, out = str(run[0]), str(tmp_path / "out")
    assert main(["explain", folder, "--bus", "5", "--out", out]) == 0
    price = gm.open_result(folder).lookup("prices", bus=5)["price"].item()
    assert price > 400 and gm.open_result(out).summary["price"] == approx(price)
    assert main(["clear", out, "--add-load", "5=7", "--out", out + "2"]) == 0
    assert gm.open_result(out + "2").summary["penalty_cost"] == approx(17 * 400)
    assert main(["clear", folder, "--out", folder, "--overwrite"]) == 2
