"""Wide series, and time in several columns, as files and spreadsheets hold them."""

from datetime import date, datetime, time, timedelta, timezone

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.case import TABLES, Series, Table
from gridmarket.formats.tables.reader import read_part, read_table
from gridmarket.formats.tables.sheet import Conventions

HOURS = (datetime(2025, 4, 13, 0), datetime(2025, 4, 13, 23))
VALUES = [[1250.5, 7], [0.125, -3]]
ROME = {"timezone": "Europe/Rome"}


@pytest.fixture
def read(tmp_path):
    def run(content, name="loads-demand_mw", **stated):
        file, notes = tmp_path / "in.csv", []
        if isinstance(content, list):
            file, book = file.with_suffix(".xlsx"), openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(file)
        else:
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        part = read_part(file, name, notes, conventions=Conventions(**stated))
        return part, [note.code for note in notes]

    return run


def rows(header="period", first="2025-04-13 00:00", last="2025-04-13 23:00"):
    return f"{header},Köln,01\n{first},1250.5,7\n{last},0.125,-3\n"


FORMS = {
    "plain": (rows(), []),
    "another word for time": (rows('"Time"'), []),
    "a pandas index": (rows(""), []),
    "utf-16": (rows().encode("utf-16"), []),
    "cp1252": (rows().encode("cp1252"), ["encoding-guessed"]),
    "decimal commas": (rows().replace(",", ";").replace(".", ","), []),
    "thousands": (rows().replace("1250.5", '"1,250.5"'), []),
    "blank rows and spaces": (rows().replace("\n", "\r\n\r\n").replace(",", " , "), []),
    "titles": ("Demand\nYear,2025\n" + rows(), ["title-rows"]),
    "units": (rows().replace("01\n", "01\n,MW,MW\n"), ["units-row"]),
    "total row": (rows() + "Total,1250.625,4\n", ["total-row"]),
    "total column": (
        rows().replace("01\n", "01,Total\n").replace("7\n", "7,1257.5\n")[:-1] + ",-2.875",
        ["total-column"],
    ),
    "remark": (rows("#why,period", "a,2025-04-13", "b,13.04.2025 23:00"), []),
    "unmarked remark": (
        rows("Notes,period", "a,2025-04-13", ",2025-04-13 23:00"),
        ["unknown-column"],
    ),
    "serial dates": (rows("period", "45760", "45760.95833"), ["serial-dates"]),
    "backwards": ("period,Köln,01\n2025-04-13 23:00,0.125,-3\n2025-04-13,1250.5,7", []),
    "year to period": (rows("Year,Month,Day,Period", "2025,4,13,1", "2025,4,13,24"), []),
    "hours that end": (rows("Date,Hour", "2025-04-13,1", "2025-04-13,24"), []),
    "hours that begin": (rows("Date,Hour", "13/04/2025,0", "13/04/2025,23"), []),
    "clock hours": (rows("Date,Hour Ending", "4/13/2025,01:00", "4/13/2025,24:00"), []),
    "clock times": (rows("Date,Time", "20250413,00:00", "20250413,11:00 PM"), []),
    "serial days": (rows("Date,Hour", "45760,1", "45760,24"), ["serial-dates"]),
    "two columns, untidy": (
        rows("Demand\nDate,Hour", "2025-04-13,1", "2025-04-13,24").replace("01\n", "01\n,h,MW,MW\n")
        + "Total,,1,1",
        ["title-rows", "units-row", "total-row"],
    ),
    "workbook": ([["period", "Köln", "01"], [HOURS[0], *VALUES[0]], [HOURS[1], *VALUES[1]]], []),
    "workbook of dates and times": (
        [
            ["Date", "Time", "Köln", "01"],
            [date(2025, 4, 13), time(0), *VALUES[0]],
            [datetime(2025, 4, 13), time(23), *VALUES[1]],
        ],
        [],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(read, form):
    series, codes = read(FORMS[form][0])
    assert (series.periods, list(series.names)) == (HOURS, ["Köln", "01"])
    assert (series.values.tolist(), codes) == (VALUES, FORMS[form][1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("period,a,b\n1,5,6\n2,5,x", r"in.csv, row 3, column b, period 2: .*'x'.* not a number"),
        ("period,a,b\n1,5,6\n2,,6", r"in.csv, row 3, column a, period 2: the cell is empty"),
        ("period,a,b\n1,5,6\n2,5", r"row 3, column b, period 2: the cell is empty"),
        ("period,a\n1,NA", r"column a, period 1: .*'NA'"),
        ("period;a\n1;1.250", r"column a, period 1: .*ambiguous"),
        ("period,a\n,kW\n1,5", "'kW' is not the unit"),
        ("period,a\n1,5\n1,6", "row 3: period 1 repeats row 2"),
        ("period,a\n1,5\n,6", "row 3: period is empty"),
        ("period,a,a\n1,5,6", "'a' stands twice"),
        ("period,a,\n1,5,6", "column 3 has values but no name"),
        ("period,a\n", "has no rows"),
        ("a,b\n1,5", "the header has no time"),
        ("1,5\nperiod,a\n2,5", "data stands above the header"),
        ("Year,Month,Day,Period,a\n2025,2,30,1,5", "row 2: date '2025-2-30'"),
        ("Year,Month,Day,Period,a\n25,2,3,1,5", "four digits"),
        ("Year,Month,Day,Period,a\n2025,2,3,4000,5", "outside the day"),
        ("Date,Hour,a\n2025-04-13,1,5\n,2,5", "row 3: date '' is not a day"),
        ("Date,Hour,a\n2025-04-13,1,5\n2025-04-13,,5", "row 3: Hour ''"),
        ("Date,Hour,a\n2025-04-13,0,5\n2025-04-13,24,5", "row 3: Hour 24 lies outside the day"),
        ("Date,Hour,a\n2025-10-26,25,5", "state timezone"),
        ("Date,Hour,a\n01/04/2025,24,5", "ambiguous"),
    ],
)
def test_a_fault_is_named_with_its_place(read, content, message):
    with pytest.raises(gm.InputError, match=message):
        read(content)


def test_hours_that_could_begin_or_end_earn_a_warning(read):
    series, codes = read("Date,Hour,a\n2025-04-13,8,5")
    assert (series.periods, codes) == ((datetime(2025, 4, 13, 7),), ["hour-ending-assumed"])
    series, codes = read("Date,Hour beginning,a\n2025-04-13,8,5")
    assert (series.periods, codes) == ((datetime(2025, 4, 13, 8),), [])


@pytest.mark.parametrize(
    ("cells", "stated", "begins"),
    [
        ("Period;1;48", {}, ["00:00", "23:30"]),
        ("Period;2;96", {}, ["00:15", "23:45"]),
        ("Period;1;2", {"period_hours": 0.25}, ["00:00", "00:15"]),
        ("Time;00:15;00:30", {}, ["00:15", "00:30"]),
        ("Time;23:45;24:00", {}, ["23:30", "23:45"]),
    ],
)
def test_periods_shorter_than_an_hour(read, cells, stated, begins):
    header, *cells = cells.split(";")
    series, _ = read(f"Date,{header},a\n" + "".join(f"2025-04-13,{c},5\n" for c in cells), **stated)
    assert [f"{period:%H:%M}" for period in series.periods] == begins


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2025-10-26", range(1, 26)),
        ("2025-10-26", [1, 2, 3, *range(3, 25)]),
        ("2025-03-30", range(1, 24)),
        ("2025-03-30", [1, 2, *range(4, 25)]),
    ],
)
def test_days_when_clocks_change_are_counted_or_read_from_the_clock(read, day, hours):
    lines = "".join(f"{day},{hour},{k}\n" for k, hour in enumerate(hours))
    series, _ = read("Date,Hour,a\n" + lines, **ROME)
    expected = pd.date_range(day, periods=len(hours), freq="h", tz="Europe/Rome")
    assert list(map(str, series.periods)) == list(map(str, expected))
    assert series.values[:, 0].tolist() == list(range(len(hours)))


def test_a_long_table_takes_time_in_several_columns(read):
    table, _ = read("Year,Month,Day,Period,bus,demand_mw\n2025,4,13,24,a,5\n,,,,b,6", "loads")
    assert table["period"].tolist() == [HOURS[1], None]


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("availability", "period,wind,sun\n1,50%,25%", Series),
        ("availability", "period,participant,factor\n1,7,0.5", Table),
        ("load_profile", "period,1,2\n1,0.5,0.25", Series),
        ("load_profile", "period,north,scale\n1,0.5,0.25", Series),
        ("load_profile", "period,scale,year,why\n1,0.5,2025,cold", Table),
        ("load_profile", "period,zone,scale\n1,2,0.5", Table),
    ],
)
def test_wide_and_long_forms_are_told_apart(read, name, content, kind):
    part, _ = read(content, name)
    assert isinstance(part, kind)
    assert kind is Table or part.values.tolist() == [[0.5, 0.25]]


def test_a_misspelt_long_table_is_not_taken_for_a_wide_one(read):
    with pytest.raises(gm.InputError, match="Did you mean 'zone'"):
        read("period,area,scale\n1,1,0.5\n1,2,0.6", "load_profile")


def test_states_may_be_words_or_empty(read):
    series, _ = read("period,a,b\n1,on,\n2,FALSE,1", "units-on")
    np.testing.assert_array_equal(series.values, [[1, np.nan], [0, 1]])


def test_a_series_may_have_more_columns_than_a_table(read):
    series, _ = read("period," + ",".join(map(str, range(1500))) + "\n1" + ",2" * 1500)
    assert series.values.sum() == 3000


def test_a_frame_with_an_index_of_timestamps():
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(HOURS), [" a", 1])
    series = read_part(frame, "loads-demand_mw", [])
    assert (series.periods, list(series.names)) == (HOURS, [" a", "1"])
    assert series.values.tolist() == VALUES


DAY_ENDS, MIDNIGHT = datetime(2025, 4, 13, 23, 59, 59), datetime(2025, 4, 13)


@pytest.mark.parametrize(
    ("cell", "end"),
    [
        ("2025-04-13", DAY_ENDS),
        ("13 Apr 2025", DAY_ENDS),
        ("2025-04-13 00:00", MIDNIGHT),
        ("4/13/2025 12 AM", MIDNIGHT),
        (date(2025, 4, 13), DAY_ENDS),
        (MIDNIGHT, MIDNIGHT),
    ],
)
def test_a_bare_date_ends_a_span_with_its_day(read, cell, end):
    for content in (
        [["name", "start", "end"], ["a", date(2025, 4, 1), cell]],
        f"name,start,end\na,2025-04-01,{cell}",
    ):
        table, codes = read(content, "outages")
        assert (table["start"][0], table["end"][0], codes) == (datetime(2025, 4, 1), end, [])
    frame = pd.DataFrame({"name": ["a"], "start": [MIDNIGHT], "end": [cell]})
    assert read_table(frame, TABLES["outages"])["end"][0] == end


def test_start_and_end_share_their_date_order_and_zone(read):
    table, codes = read("name,start,end" + "\na,01/04/2025,13/04/2025" * 2, "outages", **ROME)
    summer = timezone(timedelta(hours=2))
    assert table["start"][1] == datetime(2025, 4, 1, tzinfo=summer)
    assert (table["end"][1], codes) == (DAY_ENDS.replace(tzinfo=summer), [])
