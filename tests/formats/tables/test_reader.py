import zipfile
from contextlib import suppress
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmarket import GridmarketWarning, InputError
from gridmarket.case import TABLES
from gridmarket.formats import limits
from gridmarket.formats.tables.reader import read_table
from gridmarket.formats.tables.sheet import Conventions

LINES = "branch,from_bus,to_bus,x_pu"


@pytest.fixture
def read(tmp_path):
    def read(text, table="loads", **conventions):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        read.notes = []
        stated = Conventions(**conventions)
        return read_table(tmp_path / "t.csv", TABLES[table], conventions=stated, notes=read.notes)

    return read


def test_identifiers_stay_text(read):
    names = ["01", "1", "1.0", "NA", "nan", "None", "1e3", "TRUE", "#1", "'s-Hertogenbosch"]
    assert list(read("\n".join(["bus", *names]), "buses")["bus"]) == names


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("bus,demand_mw\na,1.234", [1.234]),
        ('bus,demand_mw\na,"1,234"', [1234]),
        ('bus,demand_mw\na,"1,234"\nb,"0,5"', [1.234, 0.5]),
        ("bus;demand_mw\na;1.234\nb;0,5", [1234, 0.5]),
        ("bus;demand_mw\na;1.234\nb;0.5", [1.234, 0.5]),
        ("bus;demand_mw\na;1,234\nb;1,234,567", [1234, 1234567]),
        ("bus;demand_mw\na;0,234", [0.234]),
        ("bus;demand_mw\na;12,34,567.5", [1234567.5]),
        ("bus;demand_mw\na;１２", [12]),
        ("bus;demand_mw\na;0.30000000000000004", [0.1 + 0.2]),
    ],
)
def test_numbers(read, text, values):
    assert list(read(text)["demand_mw"]) == values


def test_a_stated_decimal_mark_settles_it(read):
    assert read("bus;demand_mw\na;1.234", decimal=",")["demand_mw"] == 1234
    assert read("bus;demand_mw\na;1.234", decimal=".")["demand_mw"] == 1.234


def test_percentages_only_where_the_column_is_a_share(read):
    assert read("period,scale\n1,85%", "load_profile")["scale"] == 0.85
    with pytest.raises(InputError, match="not a number"):
        read("bus,demand_mw\na,85%")


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("bus;demand_mw\na;5\nb;1.234", "loads", "row 3: .* ambiguous: it may be 1.234 or 1234"),
        ("bus;demand_mw\na;1,234\nb;0.5\nc;0,5", "loads", "row 2: .* ambiguous"),
        ("bus,demand_mw\na,1,5", "loads", "row 2: 3 cells stand under a header of 2"),
        ("bus,demand_mw,\na,1,5", "loads", "column 3 has values but no name"),
        ("bus,demand_mw\na,1.2.3", "loads", "not a number"),
        ("bus,demand_mw\na,10²", "loads", "not a number"),
        ("bus,demand_mw\na,1_000", "loads", "not a number"),
        ("bus,demand_mw\na,NaN", "loads", "not a number"),
        ("bus,demand_mw\na,1e999", "loads", "must be finite"),
        ("bus,demand_mw\n#REF!,1", "loads", "row 2: bus is the spreadsheet error"),
        ('T\n\nbus,demand_mw\n\n"a\nb",1\n\nc,x', "loads", "row 8: demand_mw is 'x'"),
        ("sep=,\nbus,demand_mw\n\na,1\n\n,2", "loads", "row 6: bus is empty"),
        ('bus,demand_mw\n"a,1\nb,2\nc,3', "loads", "row 2: a quote is not closed"),
        ('bus,demand_mw\n"a,1\n"b,2', "loads", "row 2: a quote is not closed"),
        ("a,1\nbus,demand_mw\nb,2", "loads", "row 1: data stands above the header"),
        ("a,1\nb,2", "loads", "'bus' is missing from the header"),
        ("bus,demand_mw,Bus\na,1,b", "loads", "'bus' stands twice"),
        ("bus,demand_kw\na,1", "loads", "Did you mean 'demand_mw'"),
        ("bus,demand_mw,hour\na,1,1", "loads", "Did you mean 'period'"),
        (f"{LINES},limt_mw\nl,a,b,1,", "branches", "Did you mean 'limit_mw'"),
        (f"{LINES},Smax\nl,a,b,1,50", "branches", "unknown column 'Smax'"),
        (f"{LINES},in_service\nl,a,b,1,maybe", "branches", "must be true or false"),
        ("bus,znoe\na,b", "buses", "Did you mean 'zone'"),
        ("bus\na\n\na", "buses", "row 4: bus a repeats row 2"),
        ("\n\n", "loads", "is empty"),
        ("bus" + ",x" * 2000, "buses", "more than 1,000 columns"),
        ("period,scale\n01/04/2025,1", "load_profile", "may be 2025-04-01 or 2025-01-04"),
        ("period,scale\n13/04/2025,1\n04/14/2025,1", "load_profile", "row 3: .* not day-first"),
        ("period,scale\n2025-02-30,1", "load_profile", "neither an integer nor a timestamp"),
        ("period,scale\n2025-04-01-05,1", "load_profile", "neither an integer nor a timestamp"),
        ("period,scale\n1.5,1", "load_profile", "neither an integer nor a timestamp"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_row_and_the_cause(read, text, table, message):
    with pytest.raises(InputError, match=r"t\.csv.*" + message):
        read(text, table)


@pytest.mark.parametrize(
    ("text", "table", "rows", "note"),
    [
        ("bus,demand_mw,fuel\na,1,gas", "loads", 1, "left out: 'fuel'"),
        ("bus,demand_mw\na,1\nb,2\nTotal,3", "loads", 2, "row 4 is a total"),
        ("In kW\nbus,demand_mw\na,1", "loads", 1, "skipped above the header: 'In kW'"),
        ('bus,demand_mw\na,"1,234"', "loads", 1, "read as 1234"),
        (f"{LINES},limit_mw\nl,a,b,1", "branches", 1, "end early.*: 2"),
        (f"{LINES},limit_mw\nl,a,b,1,NA", "branches", 1, "'NA', which counts as empty"),
    ],
)
def test_what_is_assumed_is_told(read, tmp_path, text, table, rows, note):
    assert len(read(text, table)) == rows
    with pytest.warns(GridmarketWarning, match=note):
        read_table(tmp_path / "t.csv", TABLES[table])


def test_remarks_row_numbers_and_a_firm_called_total_need_no_note(read):
    table = read(",bus,demand_mw,#peak\n0,a,1,7\n1,Total,2,8")
    assert (list(table["bus"]), read.notes) == (["a", "Total"], [])


@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("7.0", "7"),
        ("1.4.2025", "2025-04-01 00:00:00"),
        ("2025-04-01 24:00", "2025-04-01 23:00:00"),
        ("1-Apr-25 12:30 AM", "2025-04-01 00:30:00"),
        ("April 1st 2025 12 pm", "2025-04-01 12:00:00"),
        ("2025-04-01T13:00Z", "2025-04-01 13:00:00+00:00"),
        ("2025-04-01 13:00 CEST", "2025-04-01 13:00:00+02:00"),
        ("2025/04/01 13:00 UTC-03:30", "2025-04-01 13:00:00-03:30"),
    ],
)
def test_periods(read, cell, meaning):
    assert str(read(f"period,scale\n{cell},1", "load_profile")["period"][0]) == meaning


def test_a_stated_date_order_settles_it(read):
    table = read("period,scale\n01/04/2025,1", "load_profile", date_order="month-first")
    assert table["period"][0] == datetime(2025, 1, 4)


def loads(times, buses="a"):
    return "bus,demand_mw,period\n" + "".join(f"{b},1,{t}\n" for t in times for b in buses)


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("order", [1, -1])
def test_days_when_clocks_change(read, day, hours, step, order):
    times = pd.date_range(day, f"{day} 23:59", freq=step, tz="Europe/Rome")[::order]
    assert len(times) == hours * (1 if step == "h" else 4)
    expected = [time.isoformat() for time in times for _ in "aab"]
    local = loads(times.tz_localize(None), "aab")
    for table in (read(loads(times, "aab")), read(local, timezone="Europe/Rome")):
        assert [period.isoformat() for period in table["period"]] == expected


def test_a_repeated_hour_is_never_added_up_unasked(read):
    text = loads(f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3))
    with pytest.raises(InputError, match=r"row 4: .* 25 hours"):
        read(text)
    assert len(set(read(text, timezone="none")["period"])) == 3


@pytest.mark.parametrize(
    ("time", "cause"), [("2025-03-30 02:00", "does not exist"), ("2025-10-26 02:00", "comes twice")]
)
def test_local_times_that_name_no_single_moment(read, time, cause):
    with pytest.raises(InputError, match=cause):
        read(loads([time]), timezone="Europe/Rome")


def workbook(tmp_path, *rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in [("bus", "demand_mw", "period"), *rows]:
        book.active.append(row)
    change(book.active)
    book.save(tmp_path / "t.xlsx")
    return tmp_path / "t.xlsx"


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    def change(sheet):
        sheet.merge_cells("C2:C3")
        sheet["A2"].number_format = "00"

    drifted = datetime(2025, 4, 1, 0, 59, 59, 995000)
    path = workbook(tmp_path, (1, 1.234, drifted), (1, "0,5"), change=change)
    table = read_table(path, TABLES["loads"])
    assert list(table["bus"]) == ["01", "1"]
    assert list(table["demand_mw"]) == [1.234, 0.5]
    assert list(table["period"]) == [datetime(2025, 4, 1, 1)] * 2


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("a", 1, "=1+1"), "row 3: the formula in C3 has no stored value"),
        ((datetime(2025, 1, 2), 1), "row 3: bus is the date 2025-01-02"),
        (("a", "#DIV/0!"), "row 3: demand_mw is '#DIV/0!'"),
        (("a", True), "row 3: demand_mw is 'True'"),
    ],
)
def test_workbook_refusals(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        read_table(workbook(tmp_path, (), row), TABLES["loads"])


def test_a_calculated_formula_gives_its_stored_value(tmp_path):
    source = zipfile.ZipFile(workbook(tmp_path, ("a", "=2*3", '=""')))
    with source, zipfile.ZipFile(tmp_path / "u.xlsx", "w") as target:
        for name in source.namelist():
            data = source.read(name).replace(b"2*3</f>", b"2*3</f><v>6</v>")
            target.writestr(name, data.replace(b'r="C2"', b'r="C2" t="str"'))
    table = read_table(tmp_path / "u.xlsx", TABLES["loads"])
    assert (table["demand_mw"][0], table["period"][0]) == (6, None)


def test_damaged_and_oversized_workbooks(tmp_path, monkeypatch):
    path = workbook(tmp_path, ("a", 1))
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "cut.xlsx", TABLES["loads"])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks"):
        read_table(path, TABLES["loads"])


def test_frames_keep_their_types_and_stay_unchanged():
    times = pd.date_range("2025-10-26 02:00+02:00", periods=2, freq="h", name="Period")
    frame = pd.DataFrame(
        {"Scale": pd.array([1, 2], dtype="Int64"), "zone": [7.0, np.nan]},
        index=times.tz_convert("Europe/Rome"),
    )
    before = frame.copy()
    table = read_table(frame, TABLES["load_profile"])
    assert [f"{period:%H%z}" for period in table["period"]] == ["02+0200", "02+0100"]
    assert list(table["zone"]) == ["7", ""]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("source", [5, [1], {"bus": [1, 2], "demand_mw": [1]}, {"bus": [1]}, ""])
def test_what_is_no_table(source):
    with pytest.raises(InputError):
        read_table(source, TABLES["loads"])


PIECES = [*",,,;\t\n\n\r\"' .-#=%0123e", "1,234", "sell", "true", "any", "inf", "sep=", "\xa0", "é"]
PIECES += ["2025-10-26 02:00", "1/2/25", "0001-01-01 00:00", "9999-12-31 24:00", "'\"", "\\ud800"]


@pytest.mark.parametrize("examples", [200, pytest.param(10_000, marks=pytest.mark.slow)])
def test_any_file_is_read_or_refused(tmp_path, examples):
    cell = st.lists(st.sampled_from(PIECES), max_size=3).map("".join) | st.sampled_from("12")

    @settings(max_examples=examples)
    @given(st.sampled_from(list(TABLES)), st.sampled_from(",;\t"), st.data())
    def check(name, sep, data):
        header = [c.name for c in TABLES[name].columns if c.required or c.kind == "period"]
        rows = data.draw(st.lists(st.tuples(*[cell] * len(header)), max_size=4))
        content = "\n".join(map(sep.join, [header, *rows])).encode()
        at, noise = data.draw(st.integers(0, len(content))), data.draw(st.binary(max_size=2))
        (tmp_path / "t.csv").write_bytes(content[:at] + noise + content[at:])
        stated = Conventions(timezone=data.draw(st.sampled_from([None, "Europe/Rome"])))
        with suppress(InputError):
            table = read_table(tmp_path / "t.csv", TABLES[name], conventions=stated, notes=[])
            assert (np.diff(table.rows) > 0).all()

    check()
