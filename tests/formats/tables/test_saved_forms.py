"""Every table gives the same values in every form in which people save it."""

import csv
import io
import unicodedata
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from gridmarket.case import TABLES, Table
from gridmarket.formats.tables.reader import read_table
from tests.formats.sample import ALL_ROWS, assert_same_table, columns


def text(
    name,
    sep=",",
    number=str,
    date=str,
    flags=("false", "true"),
    header=str,
    side=str,
    order=1,
    quoting=csv.QUOTE_MINIMAL,
):
    def cell(value):
        if isinstance(value, bool):
            return flags[value]
        if isinstance(value, int | float):
            return number(value)
        if isinstance(value, datetime):
            return date(value)
        return side(value) if value in ("sell", "buy", "any") else value

    out = io.StringIO()
    rows = [
        list(map(header, ALL_ROWS[name][0])),
        *(list(map(cell, row)) for row in ALL_ROWS[name][1:]),
    ]
    writer = csv.writer(out, delimiter=sep, lineterminator="\n", quoting=quoting)
    writer.writerows(row[::order] for row in rows)
    return out.getvalue()


def grouped(group, decimal):
    return lambda value: f"{value:,.4f}".translate({ord(","): group, ord("."): decimal})


def dated(pattern):
    return lambda name: text(name, date=lambda value: value.strftime(pattern))


def encoded(encoding):
    return lambda name: text(name).encode(encoding)


FORMS = {
    "clean": text,
    **{name: encoded(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": lambda n: unicodedata.normalize("NFD", text(n)),
    "crlf": lambda n: text(n).replace("\n", "\r\n"),
    "cr": lambda n: text(n).replace("\n", "\r"),
    "no last line end": lambda n: text(n).rstrip(),
    "semicolons": lambda n: text(n, ";"),
    "tabs": lambda n: text(n, "\t"),
    "unicode text": lambda n: text(n, "\t").encode("utf-16"),
    "decimal commas": lambda n: text(n, ";", lambda v: str(v).replace(".", ",")),
    "quoted decimal commas": lambda n: text(n, ",", lambda v: str(v).replace(".", ",")),
    "english thousands": lambda n: text(n, ",", grouped(",", ".")),
    "german thousands": lambda n: text(n, ";", grouped(".", ",")),
    "french thousands": lambda n: text(n, ";", grouped("\u202f", ",")),
    "swiss thousands": lambda n: text(n, ";", grouped("'", ".")),
    "exponents": lambda n: text(n, number=lambda v: f"{v:.10E}"),
    "true minus": lambda n: text(n, number=lambda v: str(v).replace("-", "−")),
    "capitals": lambda n: text(n, header=str.upper, side=str.upper, flags=("FALSE", "TRUE")),
    "header words": lambda n: text(n, header=lambda h: h.replace("_", " ").title() + " "),
    "yes and no": lambda n: text(n, flags=("No", "Yes")),
    "ones and zeros": lambda n: text(n, flags="01"),
    "german flags": lambda n: text(n, ";", flags=("FALSCH", "WAHR")),
    "all quoted": lambda n: text(n, quoting=csv.QUOTE_ALL),
    "spaces": lambda n: text(n, ";").replace(";", " ; "),
    "space and quotes": lambda n: text(n, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "reversed columns": lambda n: text(n, order=-1),
    "titles": lambda n: "Study of April, draft\nExported;2025-04-01\n\n" + text(n),
    "comments": lambda n: "# ours\n" + text(n) + "# the end\n",
    "sep line": lambda n: "sep=;\n" + text(n, ";"),
    "empty rows": lambda n: "\n" + text(n).replace("\n", "\n\n  \n,,\n"),
    "trailing separator": lambda n: text(n).replace("\n", ",\n"),
    "iso dates": dated("%Y-%m-%dT%H:%M"),
    "german dates": dated("%d.%m.%Y %H:%M"),
    "british dates": dated("%d/%m/%Y %H:%M"),
    "american dates": dated("%m/%d/%y %I:%M:%S %p"),
    "slashed dates": dated("%Y/%m/%d %H:%M"),
    "named months": dated("%a, %d %b %Y %H:%M"),
    "month first": dated("%B %d, %Y %I %p"),
}


def test_the_sample_has_every_table():
    assert ALL_ROWS.keys() == TABLES.keys()


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    for name, spec in TABLES.items():
        data = FORMS[form](name)
        (tmp_path / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        read = read_table(tmp_path / "t.csv", spec, notes=[])
        assert_same_table(read, Table(spec, columns(name)))


@pytest.mark.parametrize("name", TABLES)
def test_workbooks_and_memory(tmp_path, name):
    book = openpyxl.Workbook()
    for row in [("A title",), (), *ALL_ROWS[name]]:
        book.active.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    for source in (tmp_path / "t.xlsx", columns(name), pd.DataFrame(columns(name))):
        read = read_table(source, TABLES[name], notes=[])
        assert_same_table(read, Table(TABLES[name], columns(name)))
