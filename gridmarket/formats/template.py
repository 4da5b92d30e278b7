"""A small case to start from, with a guide to every table and column."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import TABLES, Case, Column
from gridmarket.case.settings import BRANCH_MODELS
from gridmarket.case.times import DATE_ORDERS
from gridmarket.formats.atomic import PathLike
from gridmarket.formats.case_files import GUIDE, SETTINGS_SHEET
from gridmarket.formats.case_settings import FORMAT_VERSION, KEYS
from gridmarket.formats.saver import case_sheets, is_workbook_name, saving, write_case_folder
from gridmarket.formats.tables.writer import saved_workbook, write_csv, write_workbook
from gridmarket.formats.text import as_path

_COMMON = (
    *("buses", "branches", "links", "orders", "loads", "load_profile", "units", "availability"),
    *("storage", "fuels", "outages", "reserves", "reserve_offers"),
)
_SERIES = "loads-demand_mw"
_SERIES_DOC = (
    "Any number may vary in time. A table named TABLE-COLUMN, such as loads-demand_mw or "
    "branches-limit_mw, has the column period, and then a column for each name."
)
_FLAG_WORDS = ("true", "false")
_NAMED_IN = {"bus": "buses", "from_bus": "buses", "to_bus": "buses", "fuel": "fuels"}
_KEY_CHOICES = {
    "branch_model": BRANCH_MODELS,
    "has_costs": _FLAG_WORDS,
    "date_order": DATE_ORDERS,
}
_LAST_ROW = 10_000


def write_template(path: PathLike, *, overwrite: bool = False) -> None:
    """Write the case as a folder, or as a workbook with a sheet for each common table."""
    target = as_path(path)
    case = Case(
        name=target.stem or "case",
        description="Two buses and one congested line. Replace the rows with your own.",
        currency="EUR",
        buses={"bus": ["north", "south"], "zone": ["N", "S"]},
        branches={"branch": "tie", "from_bus": "north", "to_bus": "south"}
        | {"x_pu": 0.1, "limit_mw": 100},
        orders={
            "participant": ["wind", "gas", "factory"],
            "bus": ["north", "south", "south"],
            "side": ["sell", "sell", "buy"],
            "quantity_mw": [200, 200, 50],
            "price": [5, 60, 90],
        },
        loads={"bus": ["north", "south"], "demand_mw": [40, 120]},
    )
    with saving(target, overwrite=overwrite) as place:
        if is_workbook_name(target):
            from openpyxl import load_workbook

            write_workbook(place, _sheets(case))
            with saved_workbook(book := load_workbook(place), place):
                _annotate(book)
        else:
            write_case_folder(case, place)
            write_csv(place / f"{GUIDE}.csv", _guide())


def when_empty(column: Column) -> str:
    """What an empty cell of this column stands for, where its own description does not say."""
    if column.required:
        return "required"
    if column.kind in ("flag", "text"):
        return str(column.default).lower()
    return f"{column.default:g}" if column.kind == "number" and np.isfinite(column.default) else ""


def _guide() -> pd.DataFrame:
    rows = []
    for name, spec in TABLES.items():
        rows.append((name, "", "", spec.doc.replace("`", "")))
        rows += [(name, c.name, when_empty(c), c.doc.replace("`", "")) for c in spec.columns]
    rows.append(("TABLE-COLUMN", "", "", _SERIES_DOC))
    return pd.DataFrame(rows, columns=["table", "column", "default", "meaning"])


def _sheets(case: Case) -> dict[str, pd.DataFrame]:
    """Every column of the common tables, and every setting, whether it has a value or not."""
    saved = case_sheets(case)
    sheets = {n: saved.get(n, pd.DataFrame()).reindex(columns=TABLES[n].names) for n in _COMMON}
    stated = dict(saved[SETTINGS_SHEET].to_numpy()) | {"format_version": FORMAT_VERSION}
    settings = pd.DataFrame({"key": KEYS, "value": [stated.get(key) for key in KEYS]})
    series = pd.DataFrame(columns=["period"])
    return sheets | {_SERIES: series, SETTINGS_SHEET: settings, GUIDE: _guide()}


def _annotate(book: Any) -> None:
    """Put a note on each header, and a drop-down wherever there is a choice."""
    for name in _COMMON:
        sheet = book[name]
        for column, header in zip(TABLES[name].columns, sheet[1], strict=True):
            default = when_empty(column)
            rule = "Required." if column.required else f"Empty: {default}." if default else ""
            _note(header, f"{column.name}: {column.doc.replace('`', '')}. {rule}".strip())
            letter = header.column_letter
            cells = f"{letter}2:{letter}{_LAST_ROW}"
            words = {"flag": _FLAG_WORDS, "side": ("sell", "buy")}.get(column.kind, column.choices)
            if words:
                _drop_down(sheet, cells, _listed(words))
            elif (other := _NAMED_IN.get(column.name, name)) != name:
                _drop_down(sheet, cells, f"{other}!$A$2:$A${_LAST_ROW}", strict=False)
            if column.kind == "text":
                # Otherwise a spreadsheet makes a date of the name 1-2, and 1 of 01.
                for styled in (sheet.column_dimensions[letter], *sheet[letter][1:]):
                    styled.number_format = "@"
    _note(book[_SERIES]["A1"], _SERIES_DOC)
    for key, value in book[SETTINGS_SHEET].iter_rows(min_row=2, max_col=2):
        if key.value in _KEY_CHOICES:
            _drop_down(book[SETTINGS_SHEET], value.coordinate, _listed(_KEY_CHOICES[key.value]))


def _note(cell: Any, text: str) -> None:
    from openpyxl.comments import Comment

    cell.comment = Comment(text, "gridmarket", width=320, height=110)


def _listed(words: Iterable[str]) -> str:
    return '"' + ",".join(words) + '"'


def _drop_down(sheet: Any, cells: str, formula: str, *, strict: bool = True) -> None:
    from openpyxl.worksheet.datavalidation import DataValidation

    choice = DataValidation(type="list", formula1=formula, allow_blank=True)
    choice.showErrorMessage = strict
    choice.add(cells)
    sheet.add_data_validation(choice)
