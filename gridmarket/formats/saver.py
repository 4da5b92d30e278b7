"""A case to a folder or a workbook, from which `load` gives the same case."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from gridmarket.case import TABLES, Case, Column, Settings, Table
from gridmarket.errors import InputError, listing
from gridmarket.formats.atomic import (
    PathLike,
    already_exists,
    atomic_file,
    atomic_folder,
    check_not_input,
    entries,
    writing,
)
from gridmarket.formats.case_files import GUIDE, SETTINGS_FILE, SETTINGS_SHEET, table_of
from gridmarket.formats.loader import as_case
from gridmarket.formats.tables.clock import NO_CLOCK_CHANGE, doubled_hour
from gridmarket.formats.tables.extra_rows import TOTAL
from gridmarket.formats.tables.periods import merged_rows
from gridmarket.formats.tables.quoting import literal
from gridmarket.formats.tables.workbook import is_workbook, open_workbook
from gridmarket.formats.tables.writer import CREATOR, Verbatim, write_csv, write_workbook
from gridmarket.formats.text import as_path, read_bytes

OWN_FILES = (SETTINGS_FILE, *(f"{name}.csv" for name in (*TABLES, GUIDE)))
_STAMP = b"# Saved by gridmarket.\n"
_FOREIGN_ENDINGS = (".m", ".mat", ".json", ".raw", ".nc", ".csv", ".xls", ".xlsm", ".ods", ".toml")


def save(case: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a case as a folder of CSV files, or as one workbook if `path` ends in .xlsx.

    `overwrite` replaces a case saved earlier, but never a file that this one was read from.
    """
    _write(as_case(case), as_path(path), overwrite, {})


def write_template(path: PathLike, *, overwrite: bool = False) -> None:
    """Write a small case to start from, with a guide to every table and column."""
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
    _write(case, target, overwrite, {GUIDE: _guide()})


def is_workbook_name(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _write(case: Case, target: Path, overwrite: bool, extra: dict[str, pd.DataFrame]) -> None:
    if target.suffix.lower() in _FOREIGN_ENDINGS:
        raise InputError(f"{target}: a case is saved as a folder or as .xlsx, not {target.suffix}.")
    with writing(target):
        check_not_input(target, case.sources)
        if target.is_file() if is_workbook_name(target) else entries(target):
            if not overwrite:
                raise already_exists(target)
            _check_saved_case(target)
    if is_workbook_name(target):
        with atomic_file(target, overwrite=overwrite) as file:
            write_workbook(file, case_sheets(case) | extra)
        return
    with atomic_folder(target, replace=OWN_FILES if overwrite else ()) as folder:
        write_case_folder(case, folder)
        for name, frame in extra.items():
            write_csv(folder / f"{name}.csv", frame)


def _check_saved_case(target: Path) -> None:
    """Refuse to replace anything but a case that gridmarket saved."""
    if target.is_dir():
        settings = target / SETTINGS_FILE
        ours = settings.is_file() and read_bytes(settings, len(_STAMP) - 1) == _STAMP[:-1]
        foreign = [n for n in entries(target) if table_of(Path(n)) and n not in OWN_FILES]
    elif ours := is_workbook(target):
        with open_workbook(target) as book:
            ours = book.creator == CREATOR and SETTINGS_SHEET in book.names
            foreign = [n for n in book.names if n not in (*TABLES, SETTINGS_SHEET, GUIDE)]
    if not ours:
        raise InputError(f"{target} is not a case that gridmarket saved, so it is not overwritten.")
    if foreign:
        raise InputError(f"{target} holds {listing(foreign)}, which gridmarket did not write.")


def write_case_folder(case: Case, folder: Path) -> None:
    """Write a case's files into an empty folder."""
    text = tomli_w.dumps(_settings(case)).encode(errors="replace")
    (folder / SETTINGS_FILE).write_bytes(_STAMP + text)
    for name, frame in _frames(case).items():
        write_csv(folder / f"{name}.csv", frame)


def case_sheets(case: Case) -> dict[str, pd.DataFrame]:
    """A case as the sheets of a workbook."""
    settings = _settings(case)
    notes = [("notes", note) for note in settings.pop("notes", [])]
    # An empty cell would mean "not stated".
    rows = [(k, Verbatim(literal(v)) if v == "" else v) for k, v in (*settings.items(), *notes)]
    return _frames(case) | {SETTINGS_SHEET: pd.DataFrame(rows, columns=["key", "value"])}


def _settings(case: Case) -> dict[str, Any]:
    usual = asdict(Settings())
    settings = {"format_version": 1, "name": case.name}
    settings |= {key: value for key, value in asdict(case.settings).items() if value != usual[key]}
    timed = [case.table(name) for name, spec in TABLES.items() if "period" in spec.names]
    loads = case.table("loads")
    added_up = merged_rows(loads["period"], [loads["bus"], loads["participant"]]).any()
    if added_up or any(doubled_hour(table["period"]) for table in timed):
        settings["timezone"] = NO_CLOCK_CHANGE
    return settings | ({"notes": list(case.notes)} if case.notes else {})


def _frames(case: Case) -> dict[str, pd.DataFrame]:
    return {name: _frame(case.table(name)) for name in TABLES if len(case.table(name))}


def _frame(table: Table) -> pd.DataFrame:
    """The columns that state anything."""
    columns = {}
    for column in table.spec.columns:
        values = table[column.name]
        usual = pd.isna(values) | (values == column.default)
        if column.required or not usual.all():
            values = values.copy()
            if column.kind == "number" and not column.required and np.isinf(column.default):
                values[usual] = np.nan
            if column.kind == "text" and TOTAL.fullmatch(values[-1]):
                values[-1] = Verbatim(literal(values[-1]))
            columns[column.name] = pd.Series(values, dtype=values.dtype)
    return pd.DataFrame(columns)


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
    return pd.DataFrame(rows, columns=["table", "column", "default", "meaning"])
