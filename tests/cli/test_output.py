"""Exit codes, JSON, warnings and the places that output may go."""

import json
from pathlib import Path

import pytest

import gridmarket as gm
from gridmarket.horizon.operator import MarketOperator


@pytest.fixture
def fail_with(monkeypatch):
    def set_error(error):
        def fail(*_, **__):
            raise error

        monkeypatch.setattr(MarketOperator, "clear_prepared", fail)

    return set_error


def test_json_is_the_saved_summary(run):
    record = run("clear three_bus --json --out saved").json
    saved = json.loads(Path("saved/summary.json").read_text())
    assert record.items() < saved.items() and len(saved) == len(record) + 1


def test_an_infeasible_case_names_buses_and_limits(run, short):
    done = run("clear short --json --out saved", 3)
    record = done.json
    assert record["status"] == "infeasible"
    assert [(e["bus"], e["mw"]) for e in record["imbalances"]] == [("b", pytest.approx(40))]
    assert [limit["name"] for limit in record["limits"]] == ["weak"]
    assert "bus b by 40 MW" in done.err and not Path("saved").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("clear thre_bus", "Did you mean 'three_bus'"),
        ("cleer three_bus", "Did you mean 'clear'"),
        ("clear", "CASE"),
        ("clear three_bus --netwrk zonal", "--network"),
        ("clear three_bus --network big", "nodal"),
        ("clear three_bus --mip-gap 5", "between 0 and 1"),
        ("clear three_bus --voll nan", "finite"),
        ("clear three_bus --without ramps", "ramping"),
        ("clear three_bus --without ,", "names nothing"),
        ("clear pjm_five_bus --load-profile none.csv", "none.csv"),
        ("clear three_bus --figure-format svg", "--figures"),
        ("explain three_bus", "--bus"),
        ("ptdf three_bus --lodf --slack 1", "do not depend on the slack"),
        ("ptdf auction", "no branches"),
        ("report nowhere", "nowhere"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, line, cause):
    plain, record = run(line, 2), run(f"{line} --json", 2).json
    assert cause in plain.err and not plain.out
    assert cause in record["error"] and record["exit_code"] == 2


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (gm.SolverError("stalled"), 4, "stalled"),
        (gm.AuditError("unbalanced"), 4, "unbalanced"),
        (MemoryError(), 4, "--stream"),
        (OSError(28, "No space left"), 2, "No space left"),
        (KeyError("x"), 1, "Traceback"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_other_endings(run, fail_with, error, code, words):
    fail_with(error)
    done = run("clear three_bus --json", code)
    assert words in done.err and done.json["exit_code"] == code


def test_a_library_that_prints_does_not_spoil_json(run, monkeypatch):
    usual = MarketOperator.clear_prepared
    monkeypatch.setattr(
        MarketOperator, "clear_prepared", lambda *a, **k: print("banner") or usual(*a, **k)
    )
    done = run("clear three_bus --json")
    assert done.json["status"] == "optimal" and "banner" in done.err


@pytest.mark.parametrize("command", ["clear", "compare", "pricing", "info", "upgrades"])
def test_each_warning_is_shown_once(run, short, command):
    (short / "branches.csv").write_text("branch,from_bus,to_bus,x_pu,limit_mw\nweak,a,b,0.1,\n")
    done = run(f"{command} short --json")
    assert done.err.count("No branch has a limit") == 1
    assert "No branch has a limit" in done.json["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out short --overwrite", "input"),
        ("--out . --overwrite", "input"),
        ("--contingencies mine/contingencies.csv --out mine --overwrite", "input"),
        ("--contingencies mine/outages.html --report mine/outages.html --overwrite", "input"),
        ("--out mine --overwrite", "holds no results"),
        ("--stream mine", "holds no results"),
        ("--report mine/outages.html", "--overwrite"),
        ("--figures mine", "--overwrite"),
        ("--figures mine/contingencies.csv", "folder"),
        ("--report page.pdf", ".html"),
        ("--out prices.csv", "folder or an .xlsx"),
        ("--stream all.xlsx", "a folder"),
        ("--out mine/contingencies.csv/results", "is a file"),
        ("--out same --stream ./same", "both name"),
    ],
)
def test_a_bad_target_is_refused_before_the_work(run, short, fail_with, flags, cause):
    Path("mine").mkdir()
    for name in ("contingencies.csv", "outages.html", "map.png"):
        Path("mine", name).write_text("branch\nweak\n")
    before = {p: p.read_bytes() for p in Path().rglob("*") if p.is_file()}
    fail_with(AssertionError("the work began"))
    assert cause in run(f"clear short {flags}", 2).err
    assert {p: p.read_bytes() for p in Path().rglob("*") if p.is_file()} == before


def test_results_are_replaced_only_on_request(run):
    run("clear three_bus --out saved")
    assert "--overwrite" in run("clear auction --out saved", 2).err
    run("clear auction --out saved --overwrite")
    assert gm.open_result("saved").summary["case"] == "auction"


def test_a_streamed_run_shows_the_same_screen(run):
    assert run("clear iex_six_periods --stream saved").out == run("clear iex_six_periods").out
    assert Path("saved/prices.parquet").is_file()


def test_a_page_and_figures_now_or_later(run):
    run("compare three_bus --out saved --report saved/now.html")
    run("report saved --report later.html --figures images --figure-format svg")
    assert all(
        "1,850" in Path(name).read_text("utf-8") for name in ("saved/now.html", "later.html")
    )
    assert Path("images/map.svg").is_file()
