"""Cases with series and the tables of format 2: in folders, on a network, saved and reopened."""

import json
import tomllib
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.case import SERIES, Series
from gridmarket.cli import main
from gridmarket.formats.case_files import PARTS, sheet_name
from gridmarket.formats.results.output import read_tables, write_tables
from gridmarket.formats.tables.sheet import squash
from gridmarket.formats.template import write_template
from tests.formats.sample import NEW_ROWS, ODD_NAMES, T1, T2, assert_same_case, columns, full_case

ORDERS = "participant,bus,side,quantity_mw,price\n"
GRID = {
    "branches": "branch,from_bus,to_bus,x_pu,limit_mw\nAB,A,B,0.1,100",
    "orders": ORDERS + "G,A,sell,200,10\nH,B,sell,200,50",
    "loads": "bus,demand_mw\nB,100",
    "loads-demand_mw": "period,B\n1,60\n2,70\n3,80",
    "branches-limit_mw": "period,AB\n1,90\n2,80\n3,70",
    "orders-price": "period,G\n1,11\n2,12\n3,13",
    "availability": "period,G,H\n1,1,1\n2,0.5,1\n3,1,0.9",
    "outages": "name,start,end\nAB,1,1\nG,2,2",
}
either_form = pytest.mark.parametrize("name", ["saved", "saved.xlsx"])


def write(folder, tables, settings=""):
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    (folder / "case.toml").write_text(settings)
    return folder


def rich_case():
    def wide(**values):
        return {"period": [T1, T2], **values}

    series = {
        "fuels-price": wide(gas=[0.1 + 0.2, 1.234]),
        "branches-limit_mw": wide(**{"1-2": [np.inf, 1.234]}),
        "storage-discharge_efficiency": wide(lake=[0.9, 0.8]),
        "units-on": wide(Électricité=[np.nan, 1]),
    }
    tables = {name: columns(name) for name in NEW_ROWS}
    return full_case().replace(carbon_price=80, series=series, **tables)


@either_form
def test_series_and_new_tables_survive(tmp_path, name):
    gm.save(rich_case(), tmp_path / name)
    assert_same_case(gm.load(tmp_path / name), rich_case())
    gm.save("auction", tmp_path / name, overwrite=True)
    assert_same_case(gm.load(tmp_path / name), gm.load("auction"))


@either_form
def test_they_survive_inside_results(tmp_path, name):
    for _ in range(2):
        write_tables(tmp_path / name, {}, {}, kind="k", case=rich_case(), overwrite=True)
    summary, tables = read_tables(tmp_path / name)
    assert summary["format_version"] == 2
    assert_same_case(tables.case, rich_case())


@either_form
def test_any_name_can_head_a_column(tmp_path, name):
    names = [*ODD_NAMES, "period", "Date", "Hour", "Year", "Month", "Day", "#1", "Unnamed: 0", "1"]
    values = np.ones((2, len(names)))
    frame = pd.DataFrame(values, pd.Index([1, 2], name="period"), names).assign(Total=len(names))
    series = Series("loads-demand_mw", [1, 2], frame.columns, frame.to_numpy())
    case = gm.Case(buses={"bus": list(frame)}, series={series.name: series})
    gm.save(case, tmp_path / name)
    assert_same_case(gm.load(tmp_path / name), case)


def test_names_that_excel_cuts_short_stay_apart():
    assert len({squash(sheet_name(part, "case.")) for part in PARTS}) == len(PARTS)
    assert any(len(f"case.{name}") > 31 for name in SERIES)


@pytest.mark.parametrize(
    ("change", "version"),
    [
        ({}, 1),
        ({"reserves": {"requirement_mw": [5], "product": ["spinning"]}}, 1),
        ({"carbon_price": 0}, 2),
        ({"fuels": columns("fuels")}, 2),
        ({"units": columns("units") | {"technology": ["", "gas"]}}, 2),
        ({"series": {"orders-price": {"period": [T1, T2], "G2": [1, 2]}}}, 2),
    ],
)
def test_the_oldest_format_that_fits_is_written(tmp_path, change, version):
    write_tables(tmp_path / "out", {}, {}, kind="k", case=full_case().replace(**change))
    assert json.loads((tmp_path / "out/summary.json").read_text())["format_version"] == version
    settings = tomllib.loads((tmp_path / "out/case/case.toml").read_text(encoding="utf-8"))
    assert settings["format_version"] == version


@either_form
@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Rome"])
def test_timestamps_come_back_as_a_datetime_column(tmp_path, name, zone):
    frame = pd.DataFrame({"period": pd.date_range("2025-10-26", periods=5, freq="h", tz=zone)})
    boxed = pd.DataFrame({"period": [T1, T2]}, dtype=object)
    write_tables(tmp_path / name, {"typed": frame, "boxed": boxed}, {}, kind="k")
    tables = read_tables(tmp_path / name)[1]
    pd.testing.assert_frame_equal(tables["typed"], frame)
    assert tables["boxed"]["period"].dt.hour.tolist() == [9, 15]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("branch-limit_mw", "Did you mean 'branches-limit_mw.csv'"),
        ("branches-rating", "Did you mean 'branches-limit_mw.csv'"),
        ("loads-demand", "Did you mean 'loads-demand_mw.csv'"),
        ("fuel_prices", "Did you mean 'fuels-price.csv'"),
        ("branches-x_pu", "x_pu of branches cannot vary in time"),
        ("outage", "Did you mean 'outages.csv'"),
    ],
)
def test_a_misspelt_series_is_refused(tmp_path, name, message):
    with pytest.raises(gm.InputError, match=message):
        gm.load(write(tmp_path, {"orders": GRID["orders"], name: "period,AB\n1,5"}))


def test_a_spare_copy_and_an_old_contingency_list_are_only_named(tmp_path):
    tables = {"orders": GRID["orders"], "orders-old": "x", "outages": "branch\nAB"}
    assert "not read: orders-old.csv, outages.csv." in gm.load(write(tmp_path, tables)).warnings[0]


def test_one_series_in_two_files_is_refused(tmp_path):
    with pytest.raises(gm.InputError, match="are both availability-factor"):
        gm.load(write(tmp_path, GRID | {"availability-factor": GRID["availability"]}))


def test_a_wide_load_profile_replaces_a_long_one(tmp_path):
    tables = {"buses": "bus,zone\nA,n\nB,s", "loads": "bus,demand_mw\nA,10\nB,100"}
    folder = write(tmp_path / "c", tables | {"load_profile": "period,scale\n7,1"})
    (tmp_path / "year.csv").write_text("Date,Hour,n,s\n2025-04-13,24,2,0.5")
    case = gm.load(folder, load_profile=tmp_path / "year.csv")
    assert case.periods == (datetime(2025, 4, 13, 23),)
    assert case.series["load_profile-scale"].to_numpy().tolist() == [[2, 0.5]]
    assert not gm.load(case, load_profile={"period": [1], "scale": [2]}).series


@pytest.mark.parametrize(
    ("own", "series", "out"),
    [
        ({"orders-price": "period,H\n1,1\n2,2\n3,3"}, "G H/AB/B/H", ["AB", "G"]),
        ({"orders": ORDERS + "N,A,sell,9,1"}, "AB/B", ["AB"]),
        ({"loads": "bus,demand_mw\nA,1"}, "G H/AB/G", ["AB", "G"]),
        ({"availability": "participant,factor\nH,1"}, "AB/B/G", ["AB", "G"]),
        ({"branches": "branch,from_bus,to_bus,x_pu\nnew,A,B,1"}, "G H/B/G", ["G"]),
    ],
)
def test_series_of_a_network_stay_with_their_tables(tmp_path, own, series, out):
    write(tmp_path / "grid", GRID)
    case = gm.load(write(tmp_path / "top", own, 'network = "../grid"'))
    assert "/".join(" ".join(frame) for _, frame in sorted(case.series.items())) == series
    assert list(case.outages["name"]) == out


def test_new_offers_drop_what_named_the_old(tmp_path):
    offers = {"participant": "H", "bus": "B", "side": "sell", "quantity_mw": 300, "price": 9}
    case = gm.load(write(tmp_path, GRID), offers=offers)
    assert "orders-price" not in case.series
    assert (list(case.series["availability-factor"]), list(case.outages["name"])) == (["H"], ["AB"])


def test_the_template_workbook_guides_the_hand(tmp_path):
    write_template(tmp_path / "new.xlsx")
    book = openpyxl.load_workbook(tmp_path / "new.xlsx")
    for name in ("orders", "units", "storage", "outages", "fuels", "reserves"):
        assert all(cell.value in cell.comment.text for cell in book[name][1])
    lists = {
        (sheet.title, sheet.cell(1, min(rule.sqref.ranges).min_col).value): rule.formula1
        for sheet in (book["orders"], book["reserves"], book["units"])
        for rule in sheet.data_validations.dataValidation
    }
    assert (lists["orders", "side"], lists["reserves", "direction"]) == ('"sell,buy"', '"up,down"')
    assert lists["units", "must_run"] == '"true,false"'
    assert lists["orders", "bus"].startswith("buses!")
    book["outages"].append(["tie", 2, 2])
    book["loads-demand_mw"]["B1"] = "south"
    for row in ([1, 10], [2, 20]):
        book["loads-demand_mw"].append(row)
    book.save(tmp_path / "new.xlsx")
    case = gm.load(tmp_path / "new.xlsx")
    assert (case.periods, list(case.outages["name"]), case.notes) == ((1, 2), ["tie"], ())


def test_overwriting_a_case_keeps_a_contingency_list_named_outages(tmp_path):
    gm.save("three_bus", tmp_path)
    (tmp_path / "outages.csv").write_text("branch\n1-3\n")
    gm.save("auction", tmp_path, overwrite=True)
    assert (tmp_path / "outages.csv").read_text() == "branch\n1-3\n"


def two_days(folder):
    hours = "".join(f"2025-04-{13 + k // 24},{k % 24 + 1},{k}\n" for k in range(48))
    units = "participant,committable\nG,true"
    tables = {"orders": GRID["orders"], "units": units, "loads-demand_mw": "Date,Hour,A\n" + hours}
    (folder / "on.csv").write_text("time,G,H\n2025-04-13 22:00,0,1\n2025-04-13 23:00,1,1\n")
    return write(folder / "case", tables)


def test_start_end_and_commitment_keep_only_their_periods(tmp_path):
    span = {"start": "2025-04-13 22:00", "end": "2025-04-13"}
    case = gm.load(two_days(tmp_path), commitment=tmp_path / "on.csv", **span)
    assert case.series["loads-demand_mw"]["A"].tolist() == [22, 23]
    assert case.series["units-on"].to_dict("list") == {"G": [0, 1]}
    assert [note.code for note in case.notes] == ["commitment-unused"]
    assert tmp_path / "on.csv" in case.sources
    kept = case.parts["loads-demand_mw"].values
    assert (kept if kept.base is None else kept.base).size == 2


def test_the_same_as_flags(tmp_path):
    flags = ["--start", "2025-04-13 23:00", "--end", "2025-04-14"]
    flags += ["--commitment", str(tmp_path / "on.csv")]
    assert main(["convert", str(two_days(tmp_path)), str(tmp_path / "cut"), *flags]) == 0
    case = gm.load(tmp_path / "cut")
    assert case.series["loads-demand_mw"]["A"].tolist() == list(range(23, 48))
    assert case.series["units-on"]["G"].dropna().tolist() == [1]
