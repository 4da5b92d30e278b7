"""The problem itself: solved by plain cvxpy, or saved and read back by HiGHS."""

import tempfile
from importlib.resources import files
from pathlib import Path

import cvxpy as cp
import highspy
import pytest

import gridmarket as gm
from tests.support.cases import demand, line, make, sell
from tests.support.checks import optimum_of, optimum_of_file
from tests.support.year.checks import value_of

BUNDLED = sorted(
    path.name for path in (Path(str(files(gm))).parent / "cases").iterdir() if path.is_dir()
)


@pytest.mark.parametrize("name", BUNDLED)
def test_plain_cvxpy_gives_the_welfare_of_each_bundled_case(name):
    case = gm.load(name)
    case = case.with_periods(case.periods[:6]) if len(case.periods) > 24 else case
    options = {"network": "flow-based"} if len(case.domain) else {}
    if len(case.buses) > 50 and case.units["committable"].any():
        options["without"] = "commitment"
    elif case.orders["price_end"].notna().any() and len(case.blocks):  # HiGHS solves no MIQP
        options["without"] = "blocks"
    options |= {"block_rule": "welfare", "mip_gap": 0}
    expected = value_of(gm.clear(case, **options))
    assert optimum_of(gm.problem(case, **options)) == pytest.approx(expected, rel=1e-6, abs=1e-4)


def test_a_convex_rule_that_a_clearing_refuses_is_still_stated():
    """With the norm of both outputs at most 5, the cheap unit gives 4 of the 7 MW."""

    class Round(gm.Plugin):
        def build(self, model):
            model.constrain("round", cp.norm(model.output_mw(["A", "B"]), "fro") <= 5)

    case = make(orders=[sell("A", 10, 1), sell("B", 10, 2)], loads=demand(7))
    problem = gm.problem(case, plugins=[Round()])
    assert problem.solve(solver="CLARABEL") == pytest.approx(-10, abs=1e-5)


@pytest.mark.parametrize("options", [{"losses": True}, {"window": 1}])
def test_a_series_of_problems_is_refused(options):
    with pytest.raises(gm.InputError, match="series of problems"):
        gm.problem("three_bus", **options)


def test_a_problem_too_large_is_refused():
    year = gm.load("ieee57_year")
    with pytest.raises(gm.InputError, match="too large"):
        gm.problem(year.with_periods(year.periods[:800]), contingencies="n-1", without="commitment")


def oddly_named():
    names = ["1e5", "inf", "a b:c\\d", "a_b_c_d", "Zürich ≤ 3\nend", "x" * 400]
    orders = [sell(name, 10, 10 * k, "<=" if k % 2 else "max") for k, name in enumerate(names)]
    return make(
        orders=orders,
        branches=[line("max", "<=", 0.1, 12, branch="free + 1")],
        loads=demand(35, 20, bus="<="),
        units=[{"participant": "inf", "no_load_cost_per_h": 3}],
        periods={"period": [1, 2], "weight": [2, 1]},
    )


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_file_holds_any_name_and_the_fixed_costs(suffix, tmp_path):
    path = tmp_path / f"problem{suffix}"
    result = gm.clear(oddly_named(), write_problem=path)
    assert optimum_of_file(path) == pytest.approx(result.summary["welfare"])
    assert "limit_free___1_t1" in path.read_text()


def test_a_fixed_cost_is_a_column_since_gurobi_reads_no_bare_number(tmp_path):
    """10 MW at prices rising from 0 to 20 cost 100, and the unit 7 more."""
    case = make(
        orders=[sell("G", 10, 0) | {"price_end": 20}],
        loads=demand(10),
        units=[{"participant": "G", "no_load_cost_per_h": 7}],
    )
    path = tmp_path / "problem.lp"
    gm.clear(case, write_problem=path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    assert highs.getLp().offset_ == 0
    assert optimum_of_file(path) == pytest.approx(-107)


def test_a_file_may_lie_in_a_folder_of_any_name(tmp_path, monkeypatch):
    folder, here = tmp_path / "Łukasz é 日本", Path.cwd()
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    gm.clear("three_bus", write_problem=folder / "é.lp")
    assert Path.cwd() == here
    assert optimum_of_file((folder / "é.lp").rename(tmp_path / "e.lp")) == pytest.approx(263_750)


def test_a_file_is_replaced_only_on_request_and_by_a_whole_one(tmp_path):
    path = tmp_path / "problem.lp"
    gm.clear("two_units", write_problem=path)
    before = path.read_text()
    with pytest.raises(gm.InputError, match="exists"):
        gm.clear("three_bus", write_problem=path)
    with pytest.raises(gm.InfeasibleError):
        gm.clear(
            make(orders=[sell("G", 1, 1)], loads=demand(5)), write_problem=path, overwrite=True
        )
    assert (path.read_text(), list(tmp_path.iterdir())) == (before, [path])
    gm.clear("three_bus", write_problem=path, overwrite=True)
    assert optimum_of_file(path) == pytest.approx(263_750)


def test_another_kind_of_file_is_refused(tmp_path):
    with pytest.raises(gm.InputError, match=r"\.lp or \.mps"):
        gm.clear("three_bus", write_problem=tmp_path / "problem.csv")


def test_a_rolled_horizon_says_that_it_saved_its_last_window(tmp_path):
    store = {"participant": "S", "bus": "hub", "power_mw": 1, "energy_mwh": 1}
    case = make(orders=[sell("G", 9, 1)], loads=demand(1, 2, 3), storage=[store])
    result = gm.clear(case, window=2, write_problem=tmp_path / "last.mps")
    assert "problem-is-last" in result.summary["warning_codes"]
