"""Each project is compared with the case that one would write by hand."""

import json
import subprocess
import sys

import openpyxl
import pytest

import gridmarket as gm
from gridmarket.case.case import as_project
from gridmarket.case.order_book import OrderBook
from gridmarket.cli import main
from tests.case.year import LINES, LINK, ORDERS, UNIT, plain, rich, wide
from tests.formats.sample import assert_same_case


def folder(path, **files):
    path.mkdir()
    for name, text in files.items():
        (path / ("case.toml" if name == "case" else f"{name}.csv")).write_text(text)
    return path


def rows(frame, *columns):
    return frame[list(columns)].values.tolist()


def demand_mw(case):
    book = OrderBook(case)
    pairs = zip(book.loads.participant, book.loads.bus, book.load_mw(case.span).T, strict=True)
    return {(payer, case.buses["bus"][bus]): list(mw) for payer, bus, mw in pairs}


def test_a_cell_that_equals_its_default_still_counts(tmp_path):
    base = plain(
        branches=LINES | {"in_service": [False, True], "r_pu": 0.01},
        links=LINK | {"price": 3, "period": [1, 2, 3, 4]},
        units=UNIT,
    )
    project = folder(
        tmp_path / "works",
        branches="branch,in_service,limit_mw,from_bus,to_bus,x_pu\nab,true,,,,\nc-1-b,,70,,,\nnew,,9,a,c-1,0.2\n",
        links="link,price\ndc,0\n",
        units="participant,committable\ngas,false\n",
        orders="participant,price\ndam,0\n",
        case="voll = 500\n",
    )
    case = base.with_changes(project)
    assert rows(case.branches, "branch", "in_service", "limit_mw", "r_pu") == [
        ["ab", True, 50, 0.01],
        ["bc", True, 70, 0.01],
        ["new", True, 9, 0],
    ]
    assert rows(case.links, "price", "max_mw") == [[0, 20]] * 4
    assert rows(case.units, "committable", "min_mw") == [[False, 20]]
    assert rows(case.orders, "price", "quantity_mw") == [[5, 200], [0, 100]]
    assert case.settings.voll == 500 and case.name == base.name and project in case.sources
    (note,) = case.notes
    assert note.code == "case-changed"
    assert "works, which adds to branches: new; changes in branches: a-b (ab, in_service" in note
    assert "b-c-1 (bc, limit_mw from 50 to 70)" in note


def test_a_workbook_and_a_lone_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "case"
    book.active.append(["annual_cost", 12])
    sheet = book.create_sheet("branches")
    for row in (["branch", "in_service", "limit_mw"], ["ab", False], ["bc", None, 7]):
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    lone = folder(tmp_path / "p", branches="branch,limit_mw\nbc,8\n") / "branches.csv"
    case = gm.load(plain(), changes=[tmp_path / "p.xlsx", lone])
    assert rows(case.branches, "in_service", "limit_mw") == [[False, 50], [True, 8]]
    assert as_project(tmp_path / "p.xlsx").annual_cost == 12


def test_orders_replace_their_own_and_their_series():
    base = rich()
    steps = {"participant": "dam", "quantity_mw": [30, 40], "price": [1, 2]}
    case = base.with_changes({"orders": steps})
    assert rows(case.orders, "participant", "bus", "price") == [
        ["gas", "a", 5],
        ["dam", "b", 1],
        ["dam", "b", 2],
    ]
    assert list(case.series["orders-price"]) == ["gas"]
    with pytest.raises(gm.InputError, match="row 1: dam has 2 step"):
        case.with_changes({"orders": {"participant": "dam", "price": 3}})
    assert_same_case(base, rich())


def test_loads_add_up_whatever_their_form():
    loads = {"bus": ["a", "a", "b"], "demand_mw": [100, 7, 5], "period": [None, 2, None]}
    case = rich().with_changes(
        {
            "loads": loads,
            "series": {"loads-demand_mw": wide(town=1, **{"c-1": [4, 3, 2, 1]})},
        },
        {"loads": {"bus": "a", "demand_mw": 9, "participant": "town"}},
    )
    assert demand_mw(case) == {
        ("load:a", "a"): [101, 109, 103, 104],
        ("town", "b"): [11, 21, 31, 41],
        ("load:b", "b"): [5] * 4,
        ("load:c-1", "c-1"): [4, 3, 2, 1],
        ("town", "a"): [9] * 4,
    }
    timed = plain().with_changes({"loads-demand_mw": wide(b=[1, 2, 3, 4])})
    assert demand_mw(timed) == {("load:b", "b"): [41, 42, 43, 44]}


def test_no_profile_scales_a_flat_load(tmp_path):
    base = rich().replace(series={"load_profile-scale": wide(scale=2)})
    loads = {"bus": "a", "demand_mw": [10, 50], "flat": [False, True]}
    case = base.with_changes({"loads": loads})
    gm.save(case, tmp_path / "saved")
    for same in (case, gm.load(tmp_path / "saved")):
        assert demand_mw(same)["load:a", "a"] == [22, 24, 26, 28]
        assert demand_mw(same)["added_load:a", "a"] == [50] * 4


def test_constants_and_series_take_each_other_s_place():
    case = rich().with_changes(
        {
            "branches": {"branch": "ab", "limit_mw": 9},
            "availability": {"participant": "gas", "period": 2, "factor": 0.5},
            "reserves": {"product": "fast", "zone": "N", "requirement_mw": 1},
            "series": {"links-max_mw": wide(**{"a-c-1": 6}), "fuels-price": wide(lng=3)},
        }
    )
    assert case.values("branches", "limit_mw", range(1)).tolist() == [[9, 5]]
    assert list(case.series["availability-factor"]["gas"]) == [1, 0.5, 0.9, 0.9]
    assert case.series["links-max_mw"].to_dict("list") == {"dc": [6] * 4}
    assert list(case.series["fuels-price"]["lng"]) == [3] * 4


def test_a_series_keeps_to_its_row_when_its_name_gains_another():
    base = rich().replace(series={"reserves-requirement_mw": wide(fast=3)})
    case = base.with_changes({"reserves": {"product": "fast", "zone": "N", "requirement_mw": 1}})
    assert case.values("reserves", "requirement_mw", range(1)).tolist() == [[3, 1]]


def test_a_row_for_one_period_starts_from_the_standing_one():
    case = plain(links=LINK).with_changes({"links": {"link": "dc", "period": 2, "max_mw": 1}})
    assert rows(case.links, "min_mw", "max_mw", "period") == [[-20, 20, None], [-20, 1, 2]]


def test_an_interface_has_one_range():
    base = plain(interfaces={"interface": "cut", "branch": "ab", "min_mw": -1, "max_mw": 5})
    more = {"interface": "cut", "branch": [None, "c-1-b"], "max_mw": [8, None]}
    assert rows(
        base.with_changes({"interfaces": more}).interfaces, "branch", "weight", "min_mw", "max_mw"
    ) == [
        ["ab", 1, -1, 8],
        ["bc", -1, -1, 8],
    ]


def test_an_emergency_rating_follows_unless_it_is_given():
    base = plain(branches=LINES | {"emergency_limit_mw": 60})
    given = {"branch": ["ab", "bc"], "limit_mw": 80, "emergency_limit_mw": [None, 85]}
    case = base.with_changes({"branches": given})
    assert list(case.branches["emergency_limit_mw"]) == [90, 85]
    assert "emergency rating of a-b (ab) with" in case.notes[0]


def test_outages_are_planned_or_for_good():
    case = rich().with_changes({"outages": {"name": ["gas", "c-1-b"], "start": [None, 3]}})
    assert list(case.orders["participant"]) == ["dam"]
    assert rows(case.outages, "name", "start", "end", "share")[-1] == ["bc", 3, 4, 0]


def test_a_project_fits_a_part_of_its_horizon_or_brings_one():
    project = {"branches-limit_mw": wide(ab=[1, 2, 3, 4])}
    case = plain().with_span(2, 3).with_changes(project)
    assert list(case.series["branches-limit_mw"]["ab"]) == [2, 3]
    assert case.notes[0].code == "project-outside-horizon"
    assert plain(loads=None).with_changes(project).periods == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"loads": "bus,demand_mw\na,1\nz,2\n"}, r"loads\.csv, row 3: bus 'z' is not in"),
        (
            {"branches": "branch,from_bus,to_bus,x_pu\nn,a,z,1\n"},
            r"branches\.csv, row 2: to_bus 'z' is not in",
        ),
        ({"branches": "branch,to_bus\nab,z\n"}, r"branches\.csv, row 2: to_bus 'z' is not in"),
        (
            {"branches": "branch,limit_mw\nab,1\nabb,2\n"},
            r"branches\.csv, row 3: .* needs from_bus, to_bus, x_pu\. Did you mean 'ab'",
        ),
        (
            {"orders": "participant,price\nsun,0\n"},
            r"orders\.csv, row 2: .* bus, side, quantity_mw",
        ),
        ({"storage": "participant,bus,power_mw\ns,a,1\n"}, r"storage\.csv, row 2: .* energy_mwh"),
        ({"units": "participant,min_mw\ngas,999\n"}, r"units\.csv, row 2: .* above its maximum"),
        ({"outages": "name\nzz\n"}, r"outages\.csv, row 2: There is no branch"),
        (
            {"outages": "name\ndam\n", "units": "participant\nzz\n"},
            r"units\.csv, row 2: .* no orders",
        ),
        ({"outages": "name,start\nzz,2\n"}, r"outages\.csv, row 2: there is no branch"),
        ({"links": "link,max_mw\nc-1-a,2\n"}, r"links\.csv, row 2: dc runs the other way"),
        ({"loads": "bus,demand_mw,period\na,1,9\n"}, r"loads\.csv, row 2: period 9 lies outside"),
        ({"fuels-price": "period,lng\n1,2\n"}, r"fuels-price\.csv, .* no row for period 2"),
        ({"fuels-price": "period,x\n1,2\n2,2\n3,2\n4,2\n"}, r"fuels-price\.csv, column x"),
        ({"case": "voll = 1\ncapital_cost = 5\n"}, r"case\.toml: give annual_cost alone"),
        ({"case": "voll=1\ncapital_cost=5\nlife_years=9\ndiscount_rate=7\n"}, "0.07 for 7%"),
        ({"case": 'network = "case57"\n'}, "names no network"),
        ({}, "changes nothing"),
    ],
)
def test_a_bad_project_is_named_by_file_and_row(tmp_path, files, message):
    with pytest.raises(gm.InputError, match=message):
        rich().with_changes(folder(tmp_path / "p", **files))


def test_a_capital_cost_becomes_an_annuity():
    cost = {"capital_cost": 1000, "life_years": 20}
    paid = as_project(cost | {"discount_rate": 0.07}).annual_cost
    assert sum(paid / 1.07**year for year in range(1, 21)) == pytest.approx(1000)
    assert as_project(cost | {"discount_rate": 0}).annual_cost == 50


def test_a_project_is_no_case(tmp_path):
    with pytest.raises(gm.InputError, match="Give the project with --changes"):
        gm.load(folder(tmp_path / "p", case="annual_cost = 1\n", loads="bus,demand_mw\na,1\n"))


def test_a_path_works_before_any_reader_is_imported(tmp_path):
    project = folder(tmp_path / "p", orders="participant,price\ngas,7\n")
    code = (
        "from gridmarket.case import Case\n"
        f"assert Case(orders={ORDERS}).with_changes({str(project)!r}).orders['price'][0] == 7"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_quick_edits(tmp_path):
    gm.save(rich(), tmp_path / "base")
    edits = "--outage b-a --limit c-1-b=0 --add-load b=5 --add-load b=6 --add-offer a=3@-1"
    edits += " --add-offer a=4@2 --add-line c-1-b=9@0.3"
    assert main(["convert", str(tmp_path / "base"), str(tmp_path / "new"), *edits.split()]) == 0
    case = gm.load(tmp_path / "new")
    assert rows(case.branches, "branch", "in_service", "limit_mw", "x_pu") == [
        ["ab", False, 50, 0.1],
        ["bc", True, 0, 0.1],
        ["added_line:c-1-b", True, 9, 0.3],
    ]
    assert rows(case.orders, "participant", "quantity_mw", "price")[2:] == [
        ["added_offer:a", 3, -1],
        ["added_offer:a#2", 4, 2],
    ]
    assert demand_mw(case)["added_load:b", "b"] == [11] * 4
    assert case.warnings[-1].code == "zero-limit"


def test_freeing_the_three_bus_line_gains_1850(capsys):
    summaries = []
    for edit in ([], ["--limit", "3-1=none"]):
        assert main(["clear", "three_bus", "--json", *edit]) == 0
        summaries.append(json.loads(capsys.readouterr().out))
    assert summaries[0]["cost"] - summaries[1]["cost"] == pytest.approx(1850)
    assert "case-changed" in summaries[1]["warning_codes"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("--add-load 9=5", "--add-load 9=5: bus '9' is not in"),
        ("--add-load 1=5MW", "write it as BUS=MW"),
        ("--add-offer 1=5", "write it as BUS=MW@PRICE"),
        ("--add-offer 1=-5@3", "--add-offer 1=-5@3: quantity_mw is -5"),
        ("--add-line 1-9=5@1", "there is no bus '9'"),
        ("--add-line 1-1=5@1", "--add-line 1-1=5@1: branch added_line:1-1 starts and ends"),
        ("--limit 1-3=-1", "at least 0 MW"),
        ("--outage x", "--outage x: There is no branch"),
        ("--changes nowhere", "no such folder"),
    ],
)
def test_a_bad_quick_edit(edit, message, capsys):
    assert main(["info", "three_bus", "--json", *edit.split()]) == 2
    assert message in capsys.readouterr().out
