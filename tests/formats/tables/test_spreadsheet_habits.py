"""What spreadsheets do to a table: accounting formats, units, serial dates and totals."""

from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel

import gridmarket as gm
from gridmarket.case import TABLES
from gridmarket.formats.tables.reader import read_table
from gridmarket.formats.tables.sheet import Conventions

ORDERS = "participant;bus;side;quantity_mw;price\n"


@pytest.fixture
def read(tmp_path):
    def read(text, table, **conventions):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        notes, stated = [], Conventions(**conventions)
        found = read_table(tmp_path / "t.csv", TABLES[table], conventions=stated, notes=notes)
        assert all("t.csv" in note for note in notes)
        read.codes = [note.code for note in notes]
        return found

    return read


def priced(*prices):
    return ORDERS + "".join(f"g;a;sell;1;{price}\n" for price in prices)


@pytest.mark.parametrize(
    ("currency", "cells", "value"),
    [
        (
            "USD",
            "5.5-|(5.5)|( 5.5 )|$-5.5|-$5.5|($5.50)|$(5.50)|$ (5.50)|-5.5 USD|US$ -5.5|−$5.5",
            -5.5,
        ),
        ("$", "$1,234.50|USD 1234.5|1234.5$|+$1234.5", 1234.5),
        ("EUR", "5,5 €|€5,5|5,5\xa0€|5,5 eur|€ 5.5", 5.5),
        ("€", "(1.234,5 €)|-1.234,5 €|(1.234,5) €|- 1 234,5 €", -1234.5),
        ("DKK", "5,5 kr.|kr. 5,5|kr 5,5", 5.5),
        ("USD", "$.5|$0.5", 0.5),
        ("credits", "7 credits", 7),
        ("GBP", "£ -|- £", 0),
    ],
)
def test_brackets_and_the_own_currency(read, currency, cells, value):
    for cell in cells.split("|"):
        assert read(priced(cell), "orders", currency=currency)["price"] == value, cell
        assert read.codes == []


@pytest.mark.parametrize(
    "cell", ["(-5)", "-(5)", "(5", "5)", "-$-5", "$5$", "5$5", "$", "5 k$", "$5k", "5¢", "5 MWh"]
)
def test_what_is_no_amount(read, cell):
    with pytest.raises(gm.InputError, match=r"row 2: price .* not a number"):
        read(priced(cell), "orders", currency="USD")


def test_another_currency_is_refused_by_name(read):
    with pytest.raises(gm.InputError, match=r"row 3: price is in €, but .* is USD"):
        read(priced("$5", "5 €"), "orders", currency="USD")
    with pytest.raises(gm.InputError, match=r"row 3: price is in £, but .* is \$"):
        read(priced("$5", "£5"), "orders")
    with pytest.raises(gm.InputError, match=r"demand_mw is '\$5'"):
        read("bus,demand_mw\na,$5", "loads", currency="USD")
    read(priced("$5", "$6"), "orders")
    assert read.codes == ["currency-assumed"]
    read(priced(5).replace("price", "Price (EUR/MWh)"), "orders", currency="USD")
    assert read.codes == ["header-unit"]


def test_the_currency_of_a_case_reaches_its_tables_and_its_offers(tmp_path):
    (tmp_path / "case.toml").write_text('currency = "USD"')
    (tmp_path / "orders.csv").write_text(priced("$-5.5"))
    case = gm.load(tmp_path)
    assert (case.orders["price"][0], case.warnings) == (-5.5, ())
    with pytest.raises(gm.InputError, match="is in £"):
        gm.load(case, offers=case.orders.assign(price="£5"))


@pytest.mark.parametrize(
    "units", [";;;MW;$/MWh", "name;-;-;[MW];(USD per MWh)", ";;;mw;", ";;;-;$ / MWh"]
)
def test_a_row_of_units(read, units):
    table = read(f"{ORDERS}{units}\ng;a;sell;7;9", "orders", currency="USD")
    assert (table["quantity_mw"], table["price"], table.rows) == (7, 9, 3)
    assert read.codes == ["units-row"]


@pytest.mark.parametrize(
    ("text", "table", "cause"),
    [
        (f"{ORDERS};;;kW;$/MWh", "orders", "'kW' is not the unit of quantity_mw"),
        (f"{ORDERS};;;MWh;$/MWh", "orders", "'MWh' is not the unit of quantity_mw"),
        (f"{ORDERS};;;MW;$/kWh", "orders", "is not the unit of price"),
        (f"{ORDERS};;;MW;ct/MWh", "orders", "is not the unit of price"),
        (f"{ORDERS};;;MW;€/MWh", "orders", "price is in €"),
        (f"{ORDERS}g;a;sell;MW;5", "orders", "not a number"),
        ("participant,ramp_up_mw_per_h\n,MW/min", "units", "not the unit of ramp_up"),
        ("branch,from_bus,to_bus,x_pu\n,,,Ohm", "branches", "not the unit of x_pu"),
        ("period,scale\nh,%\n1,85", "load_profile", "85% or 0.85"),
        ("period,scale\nh,MW\n1,85", "load_profile", "not the unit of scale"),
    ],
)
def test_a_unit_that_contradicts_its_column(read, text, table, cause):
    with pytest.raises(gm.InputError, match=f"row 2: .*{cause}"):
        read(text, table, currency="USD")


def test_a_dash_is_a_unit_only_in_a_row_that_names_nothing(read):
    assert list(read("period,scale\nh,-\n1,0.8", "load_profile")["scale"]) == [0.8]
    for text, table in (("period,scale\n1,-", "load_profile"), ("bus,demand_mw\na,-", "loads")):
        with pytest.raises(gm.InputError, match="not a number"):
            read(text, table)


def test_units_and_totals_around_a_profile(read):
    table = read("period,scale\n15 min,%\n1,80%\n2,90%\nTotal,170%\nAverage,85%", "load_profile")
    assert (list(table["period"]), list(table["scale"])) == ([1, 2], [0.8, 0.9])
    assert read.codes == ["units-row", "period-unit", "total-row"]
    frame = pd.DataFrame({"participant": ["", " w", " w"], "period": ["h", 1, "Total"]})
    table = read_table(frame.assign(factor=["p.u.", 1, 1]), TABLES["availability"], notes=[])
    assert list(table["participant"]) == [" w"]


@pytest.mark.parametrize(
    ("minutes", "digits"), [(60, 2), (60, 5), (60, 11), (15, 2), (15, 3), (5, 4), (720, 1)]
)
@pytest.mark.parametrize("mark", ".,")
def test_serial_dates(read, minutes, digits, mark):
    times = [datetime(2025, 4, 1) + timedelta(minutes=minutes * i) for i in range(100)]
    cells = [str(round(to_excel(t), digits)).removesuffix(".0").replace(".", mark) for t in times]
    table = read("period;scale\n" + "".join(f"{cell};1\n" for cell in cells), "load_profile")
    assert (list(table["period"]), read.codes) == (times, ["serial-dates"])


def test_whole_numbers_stay_integers_and_vague_serial_dates_are_refused(read):
    assert list(read("period,scale\n45748,1\n45749.0,1", "load_profile")["period"]) == [
        45748,
        45749,
    ]
    assert read.codes == ["serial-date-as-integer"]
    with pytest.raises(gm.InputError, match=r"row 3: .* too few decimals"):
        read("period,scale\n45748,1\n45748.1,1", "load_profile")


def test_serial_dates_count_from_the_workbooks_own_epoch(tmp_path):
    book, noon = openpyxl.Workbook(), datetime(2025, 4, 1, 12)
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["period", "scale"])
    book.active.append([to_excel(noon, CALENDAR_MAC_1904), 1])
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", TABLES["load_profile"], notes=[])["period"][0] == noon


@pytest.mark.parametrize(
    "periods", ["1|2|1|2", "1|2|2|3", "2025-04-01|2025-04-01", "2025-04-01 24:00|2025-04-02 00:00"]
)
def test_loads_that_fall_into_one_period_are_told(read, periods):
    text = "bus,demand_mw,period\n" + "".join(f"a,1,{p}\n" for p in periods.split("|"))
    read(text, "loads")
    assert read.codes == ["periods-merged"]
    read(text, "loads", timezone="none")
    assert read.codes == []


def test_steps_and_separate_series_may_share_a_period(read):
    read("bus,demand_mw,period\na,1,1\nb,1,1\na,1,\na,1,", "loads")
    assert read.codes == []
    steps = ORDERS.strip() + ";period\ng;a;sell;1;5;2025-04-02 00:00\ng;a;sell;1;6;"
    read(steps + "2025-04-02 00:00", "orders")
    assert read.codes == []
    read(steps + "2025-04-01 24:00", "orders")
    assert read.codes == ["periods-merged"]


@pytest.mark.parametrize("text", ["period,scale", "period,scale\n,\n# none yet\n"])
def test_a_table_with_only_a_header_is_told(read, text):
    assert (len(read(text, "load_profile")), read.codes) == (0, ["empty-table"])
