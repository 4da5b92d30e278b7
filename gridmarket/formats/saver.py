"""A case to a folder or a workbook, from which `load` gives the same case."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from gridmarket.case import TABLES, Case, Column, Series, Settings, Table
from gridmarket.case.settings import FORMAT_2_SETTINGS
from gridmarket.errors import InputError, listing
from gridmarket.formats.atomic import (
    PathLike,
    already_exists,
    atomic_file,
    atomic_folder,
    entries,
    make_ready,
    writing,
)
from gridmarket.formats.case_files import (
    GUIDE,
    PARTS,
    SETTINGS_FILE,
    SETTINGS_SHEET,
    part_in,
    sheet_name,
    table_of,
)
from gridmarket.formats.loader import as_case
from gridmarket.formats.tables.clock import NO_CLOCK_CHANGE, doubled_hour
from gridmarket.formats.tables.extra_rows import TOTAL
from gridmarket.formats.tables.periods import merged_rows
from gridmarket.formats.tables.quoting import literal
from gridmarket.formats.tables.wide import is_plain_header
from gridmarket.formats.tables.workbook import is_workbook, open_workbook
from gridmarket.formats.tables.writer import CREATOR, Verbatim, write_csv, write_workbook
from gridmarket.formats.text import as_path, read_bytes

OWN_FILES = (SETTINGS_FILE, *(f"{name}.csv" for name in (*PARTS, GUIDE)))
_STAMP = b"# Saved by gridmarket.\n"
_FOREIGN_ENDINGS = (".m", ".mat", ".json", ".raw", ".nc", ".csv", ".xls", ".xlsm", ".ods", ".toml")


def save(case: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a case as a folder of CSV files, or as one workbook if `path` ends in .xlsx.

    `overwrite` replaces a case saved earlier, but never a file that this one was read from.
    """
    case, target = as_case(case), as_path(path)
    with saving(target, overwrite=overwrite, inputs=case.sources) as place:
        if is_workbook_name(target):
            write_workbook(place, case_sheets(case))
        else:
            write_case_folder(case, place)


def is_workbook_name(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def saving(
    target: Path, *, overwrite: bool, inputs: Iterable[Path] = ()
) -> AbstractContextManager[Path]:
    """Where to write a case's workbook or folder, which becomes `target` if all goes well."""
    if target.suffix.lower() in _FOREIGN_ENDINGS:
        raise InputError(f"{target}: a case is saved as a folder or as .xlsx, not {target.suffix}.")
    make_ready(target, inputs)
    with writing(target):
        if target.is_file() if is_workbook_name(target) else entries(target):
            if not overwrite:
                raise already_exists(target)
            _check_saved_case(target)
    if is_workbook_name(target):
        return atomic_file(target, overwrite=overwrite)
    earlier = [name for name in OWN_FILES if part_in(target / name) == table_of(target / name)]
    return atomic_folder(target, replace=earlier if overwrite else ())


def format_version(case: Case | None) -> int:
    """The oldest format that holds the case, and so the results that it is saved with."""
    if case is None:
        return 1
    versions = [2 for key in FORMAT_2_SETTINGS if getattr(case.settings, key) is not None]
    for part in case.parts.values():
        if isinstance(part, Series):
            versions.append(2)
        elif len(part):
            stated = (c for c in part.spec.columns if c.since > 1 and not _usual(part, c).all())
            versions += [part.spec.since, *(column.since for column in stated)]
    return max(versions, default=1)


def _check_saved_case(target: Path) -> None:
    """Refuse to replace anything but a case that gridmarket saved."""
    if target.is_dir():
        settings = target / SETTINGS_FILE
        ours = settings.is_file() and read_bytes(settings, len(_STAMP) - 1) == _STAMP[:-1]
        foreign = [n for n in entries(target) if table_of(Path(n)) and n not in OWN_FILES]
    elif ours := is_workbook(target):
        with open_workbook(target) as book:
            ours = book.creator == CREATOR and SETTINGS_SHEET in book.names
            foreign = [
                n for n in book.names if n not in (*map(sheet_name, PARTS), SETTINGS_SHEET, GUIDE)
            ]
    if not ours:
        raise InputError(f"{target} is not a case that gridmarket saved, so it is not overwritten.")
    if foreign:
        raise InputError(f"{target} holds {listing(foreign)}, which gridmarket did not write.")


def write_case_folder(case: Case, folder: Path) -> None:
    """Write a case's files into an empty folder."""
    text = tomli_w.dumps(_settings(case)).encode(errors="replace")
    (folder / SETTINGS_FILE).write_bytes(_STAMP + text)
    for name, frame in _frames(case):
        write_csv(folder / f"{name}.csv", frame)


def case_sheets(case: Case, prefix: str = "") -> dict[str, pd.DataFrame]:
    """A case as the sheets of a workbook, whose names start with `prefix`."""
    settings = _settings(case)
    notes = [("notes", note) for note in settings.pop("notes", [])]
    # An empty cell would mean "not stated".
    rows = [(k, Verbatim(literal(v)) if v == "" else v) for k, v in (*settings.items(), *notes)]
    sheets = [*_frames(case), (SETTINGS_SHEET, pd.DataFrame(rows, columns=["key", "value"]))]
    return {sheet_name(name, prefix): frame for name, frame in sheets}


def _settings(case: Case) -> dict[str, Any]:
    usual = asdict(Settings())
    settings = {"format_version": format_version(case), "name": case.name}
    settings |= {key: value for key, value in asdict(case.settings).items() if value != usual[key]}
    timed = [case.table(name) for name, spec in TABLES.items() if "period" in spec.names]
    loads = case.table("loads")
    added_up = merged_rows(loads["period"], [loads["bus"], loads["participant"]]).any()
    if added_up or any(doubled_hour(table["period"]) for table in timed):
        settings["timezone"] = NO_CLOCK_CHANGE
    return settings | ({"notes": list(case.notes)} if case.notes else {})


def _frames(case: Case) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, part in case.parts.items():
        if len(part):
            yield name, _wide_frame(part) if isinstance(part, Series) else _frame(part)


def _wide_frame(series: Series) -> pd.DataFrame:
    names = [name if is_plain_header(name) else Verbatim(literal(name)) for name in series.names]
    frame = pd.DataFrame(series.values, columns=pd.Index(names, dtype=object))
    frame.insert(0, "period", pd.Series(series.periods, dtype=object))
    return frame


def _usual(table: Table, column: Column) -> np.ndarray:
    """Which cells hold nothing, or the default."""
    values = table[column.name]
    return np.asarray(pd.isna(values) | (values == column.default))


def _frame(table: Table) -> pd.DataFrame:
    """The columns that state anything."""
    columns = {}
    for column in table.spec.columns:
        values = table[column.name]
        usual = _usual(table, column)
        if column.required or not usual.all():
            values = values.copy()
            if column.kind == "number" and not column.required and np.isinf(column.default):
                values[usual] = np.nan
            if column.kind == "text" and TOTAL.fullmatch(values[-1]):
                values[-1] = Verbatim(literal(values[-1]))
            columns[column.name] = pd.Series(values, dtype=values.dtype)
    return pd.DataFrame(columns)
