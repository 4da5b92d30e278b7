import csv
import os
import re
import shutil
from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import gridmarket as gm
from gridmarket.case import TABLES
from gridmarket.formats.bundled import bundled_cases
from gridmarket.formats.case_settings import KEYS
from gridmarket.formats.template import when_empty, write_template
from tests.formats.sample import ODD_NAMES, assert_same_case, full_case

FROZEN = Path(__file__).parent / "format_1"
either_form = pytest.mark.parametrize("name", ["saved", "saved.xlsx"])


def again(case, path):
    gm.save(case, path)
    return gm.load(path)


@either_form
@pytest.mark.parametrize("bundled", bundled_cases())
def test_every_bundled_case_survives(tmp_path, bundled, name):
    case = gm.load(bundled, end="2030-01-03" if bundled == "ieee57_year" else None)
    assert_same_case(again(case, tmp_path / name), case)


@either_form
def test_every_table_and_setting_survives(tmp_path, name):
    case = full_case().replace(
        name="",
        description=" two\nlines ",
        branch_model="series",
        price_floor=-1 / 3 - 500,
        has_costs=False,
        notes=["=1+1", "12"],
    )
    assert_same_case(again(case, tmp_path / name), case)


@either_form
def test_any_name_and_number_survives(tmp_path, name):
    runs = count()

    @given(st.lists(st.text(min_size=1), min_size=1, unique=True), st.floats(-1e15, 1e15))
    @example(ODD_NAMES, 0.1 + 0.2)
    @example(["a", "Total"], 1.234)
    def check(names, number):
        case = gm.Case(buses={"bus": names}, loads={"bus": names, "demand_mw": number})
        assert_same_case(again(case, tmp_path / str(next(runs)) / name), case)

    check()


@either_form
def test_infinities_and_clock_changes_survive(tmp_path, name):
    aware = pd.date_range("2025-10-26", periods=5, freq="h", tz="Europe/Rome")
    odd = [datetime(1890, 1, 1), datetime(2025, 1, 1, 0, 0, 0, 5)]
    for i, periods in enumerate([aware, aware.tz_localize(None), odd]):
        orders = {"participant": "G", "bus": "a", "side": "sell", "price": 1, "period": periods}
        case = gm.Case(orders=orders | {"quantity_mw": np.inf, "min_mw": -np.inf})
        assert_same_case(again(case, tmp_path / str(i) / name), case)


def test_no_cell_is_a_formula_and_negative_numbers_stay_plain(tmp_path):
    case = gm.Case(loads={"bus": ODD_NAMES, "demand_mw": -2.5})
    gm.save(case, tmp_path / "c")
    with (tmp_path / "c" / "loads.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["bus", "demand_mw"]
    assert {demand for _, demand in rows} == {"-2.5"}
    assert [bus for bus, _ in rows if bus.lstrip()[0] in "=+-@"] == ["-1"]
    gm.save(case, tmp_path / "c.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "c.xlsx")["loads"].iter_rows(min_row=2))
    assert {(bus.data_type, mw.data_type) for bus, mw in rows} == {("s", "n")}
    assert rows[0][0].value == "=1+1"


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_format_1_stays_readable(name):
    assert_same_case(gm.load(FROZEN / name), full_case())


@either_form
def test_overwriting_needs_the_flag_and_leaves_no_old_table(tmp_path, name):
    gm.save("pjm_five_bus", tmp_path / name)
    with pytest.raises(gm.InputError, match="--overwrite"):
        gm.save("auction", tmp_path / name)
    gm.save("auction", tmp_path / name, overwrite=True)
    assert_same_case(gm.load(tmp_path / name), gm.load("auction"))


@either_form
def test_a_case_is_never_saved_over_its_source(tmp_path, name):
    changed = again("three_bus", tmp_path / name).with_limit("1-3", 5)
    targets, link = [tmp_path / name, tmp_path], tmp_path / f"link-{name}"
    if os.name == "posix":  # on Windows a link takes a privilege
        link.symlink_to(tmp_path / name)
        targets.append(link)
    for target in targets:
        with pytest.raises(gm.InputError, match="input"):
            gm.save(changed, target, overwrite=True)


def test_other_peoples_files_are_never_overwritten(tmp_path):
    shutil.copytree(bundled_cases()["auction"], tmp_path / "typed")
    openpyxl.Workbook().save(tmp_path / "theirs.xlsx")
    gm.save("auction", tmp_path / "added.xlsx")
    book = openpyxl.load_workbook(tmp_path / "added.xlsx")
    book.create_sheet("my charts")
    book.save(tmp_path / "added.xlsx")
    for name in ("typed", "theirs.xlsx", "added.xlsx"):
        with pytest.raises(gm.InputError, match=r"gridmarket (saved|did not write)"):
            gm.save("three_bus", tmp_path / name, overwrite=True)


def test_a_foreign_ending_is_refused(tmp_path):
    with pytest.raises(gm.InputError, match=r"folder or as \.xlsx"):
        gm.save("auction", tmp_path / "case.m")


@either_form
def test_the_template_loads_without_warnings_and_explains_every_column(tmp_path, name):
    write_template(tmp_path / name)
    case = gm.load(tmp_path / name)
    assert (len(case.orders), case.warnings) == (3, ())
    path = tmp_path / name
    guide = pd.read_csv(path / "guide.csv") if path.is_dir() else pd.read_excel(path, "guide")
    listed = set(zip(guide["table"], guide["column"], strict=True))
    assert {(table, column) for table, spec in TABLES.items() for column in spec.names} <= listed


def test_the_manual_lists_every_column_and_key():
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    for name, spec in TABLES.items():
        section = manual.split(f"### {name}.csv\n")[1].split("\n#")[0]
        listed = re.findall(r"(?m)^\| `(\w+)` \| ?(.*?) \|", section)
        assert listed == [(column.name, when_empty(column)) for column in spec.columns]
    assert [key for key in KEYS if f"`{key}`" not in manual] == []
