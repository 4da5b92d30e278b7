"""Results to a folder or a workbook, and back."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.errors import InputError, coded, listing
from gridmarket.formats import limits
from gridmarket.formats.atomic import (
    PathLike,
    already_exists,
    atomic_file,
    atomic_folder,
    check_replaceable,
    entries,
    make_ready,
    writing,
)
from gridmarket.formats.case_files import PARTS, SETTINGS_SHEET, is_settings, part_in, sheet_name
from gridmarket.formats.results import checksums
from gridmarket.formats.results.columns import describe
from gridmarket.formats.results.saved import (
    CASE_FOLDER,
    CASE_PREFIX,
    CONTENTS,
    OPTIONS,
    TABLE_NAME,
    SavedTables,
    case_rows,
    check_summary,
    read_summary,
    sealed_values,
)
from gridmarket.formats.saver import (
    OWN_FILES,
    case_sheets,
    format_version,
    is_workbook_name,
    write_case_folder,
)
from gridmarket.formats.sources import RECORD_SHEET, SUMMARY_FILE, is_results
from gridmarket.formats.tables.quoting import literal
from gridmarket.formats.tables.workbook import open_workbook
from gridmarket.formats.tables.writer import (
    Verbatim,
    check_fits,
    write_csv,
    write_workbook,
    written,
)
from gridmarket.formats.text import as_path

_SUMMARY_SHEET = "summary"
_CHUNK = 4000


def write_tables(
    path: PathLike,
    tables: Mapping[str, pd.DataFrame | Iterable[pd.DataFrame]],
    summary: Mapping[str, Any],
    *,
    kind: str,
    overwrite: bool = False,
    case: Case | None = None,
    inputs: Iterable[PathLike] = (),
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write `summary.json` and one CSV file a table, or one workbook if `path` ends in .xlsx.

    A table may come as parts, one or more, which a folder takes in turn. `case` and the record of
    `options` are saved with them. Neither its sources nor `inputs` are ever written over.
    """
    target, inputs = as_path(path), [*inputs, *(case.sources if case else ())]
    for name in tables:
        if not TABLE_NAME.fullmatch(name) or name in (_SUMMARY_SHEET, RECORD_SHEET):
            raise InputError(f"{name!r} cannot name a table: use up to 31 letters, digits and _.")
    parts = {
        name: [table] if isinstance(table, pd.DataFrame) else table
        for name, table in tables.items()
    }
    records, rows, frames = {}, {}, {}
    if not is_workbook_name(target):
        with results_folder(target, kind=kind, overwrite=overwrite, inputs=inputs) as folder:
            for name, own in parts.items():
                records[name], rows[name] = _write_parts(folder / f"{name}.csv", own)
            _seal(folder, summary, kind, {"tables": records, "rows": rows, OPTIONS: options}, case)
        return
    check_target(target, kind=kind, overwrite=overwrite, inputs=inputs)
    for name, own in parts.items():
        frames[name], records[name] = describe(_for_a_sheet(name, own))
        rows[name] = _filled_rows(frames[name])
    contents = {
        "tables": records,
        "rows": rows | (case_rows(case) if case else {}),
        OPTIONS: options,
    }
    record = _record(summary, kind, contents, case)
    text = json.dumps(record)
    chunks = [Verbatim(literal(text[i : i + _CHUNK])) for i in range(0, len(text), _CHUNK)]
    sheets = {_SUMMARY_SHEET: _summary_sheet(record), **frames}
    sheets |= case_sheets(case, CASE_PREFIX) if case else {}
    sheets[RECORD_SHEET] = pd.DataFrame({"summary.json": chunks}, dtype=object)
    with atomic_file(target, overwrite=overwrite) as file:
        write_workbook(file, sheets, hidden=[RECORD_SHEET])


def _write_parts(path: Path, parts: Iterable[pd.DataFrame]) -> tuple[dict[str, Any], int]:
    """One CSV file. Returns the record of its types, and its rows."""
    rows, unlike = 0, dict[str, pd.DataFrame]()
    for part in parts:
        if rows and not len(part):
            continue
        frame, record = describe(part)
        write_csv(path, frame, append=bool(rows))
        unlike = unlike if rows else {}
        unlike.setdefault(json.dumps(record), part)
        rows += len(part)
    # Parts may differ in their types, as when only some have an empty cell.
    return describe(pd.concat(unlike.values()))[1] if len(unlike) > 1 else record, rows


def _for_a_sheet(name: str, parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The whole table. One that is too long for a sheet is only counted."""
    rows, kept = 0, []
    for part in parts:
        if (rows := rows + len(part)) < limits.EXCEL_ROWS:
            kept.append(part)
    check_fits(name, rows)
    kept = [part for part in kept if len(part)] or kept[:1]
    return kept[0] if len(kept) == 1 else pd.concat(kept)


def _filled_rows(frame: pd.DataFrame) -> int:
    """A sheet keeps no trace of a row whose cells are all empty."""
    return int((frame.notna() & frame.ne("")).any(axis="columns").sum())


def read_tables(path: PathLike, *, kind: str | None = None) -> tuple[dict[str, Any], SavedTables]:
    """Open results again: their summary, and their tables, each read on first use.

    The tables' attribute `case` is the case saved with them, or None.
    """
    source = as_path(path)
    source = source.parent if source.name == SUMMARY_FILE else source
    summary = read_summary(source)
    if kind not in (None, summary["kind"]):
        raise InputError(f"{source} holds results of kind {summary['kind']!r}, not {kind!r}.")
    check_summary(source, summary)
    return {k: v for k, v in summary.items() if k != CONTENTS}, SavedTables(source, summary)


@contextmanager
def results_folder(
    path: PathLike, *, kind: str, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a temporary folder for results written piece by piece; end with `write_summary`."""
    replace = check_target(path, kind=kind, overwrite=overwrite, inputs=inputs)
    with atomic_folder(path, replace=replace) as folder:
        yield folder


def write_summary(
    folder: Path,
    summary: Mapping[str, Any],
    *,
    kind: str,
    case: Case | None = None,
    rows: Mapping[str, int] | None = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write `summary.json`, which records the folder's NAME.parquet and NAME.csv as its tables.

    `case` and `options` are saved with them, and `rows` are the tables' lengths.
    """
    names = [Path(n).stem for n in entries(folder) if n.endswith((".parquet", ".csv"))]
    contents = {"tables": dict.fromkeys(names), "rows": rows or {}, OPTIONS: options}
    _seal(folder, summary, kind, contents, case)


def _seal(
    folder: Path, summary: Mapping[str, Any], kind: str, contents: dict[str, Any], case: Case | None
) -> None:
    """Add the case to a folder of tables, and then the summary with every file's checksum."""
    names = entries(folder)
    if case:
        (folder / CASE_FOLDER).mkdir()
        write_case_folder(case, folder / CASE_FOLDER)
        names += [f"{CASE_FOLDER}/{name}" for name in entries(folder / CASE_FOLDER)]
    files = {name: checksums.of_file(folder / name) for name in names}
    _write_record(folder, _record(summary, kind, contents | {"files": files}, case))


def check_target(
    path: PathLike, *, kind: str, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> list[str]:
    """Refuse a place where results may not go; call it before long work.

    Returns the entries of earlier results, which the new ones replace.
    """
    target = as_path(path)
    make_ready(target, inputs)
    with writing(target):
        if target.exists() and target.is_dir() == is_workbook_name(target):
            found, wanted = ("folder", "file") if target.is_dir() else ("file", "folder or .xlsx")
            raise InputError(f"{target} is a {found}. Name a {wanted} for the results.")
        names = entries(target)
        if not names and not target.is_file():
            return []
        files = [target / name for name in names]
        if not is_results(target) and any(part_in(file) or is_settings(file) for file in files):
            raise InputError(f"{target} is a case folder, so no results go there. Choose another.")
        try:
            summary = read_summary(target)
        except InputError:
            raise InputError(
                f"{target} already exists and holds no results of this gridmarket, so even "
                "--overwrite does not replace it. Choose another place."
            ) from None
        if not overwrite:
            raise already_exists(target)
        if summary["kind"] != kind:
            raise InputError(
                f"{target} holds results of kind {summary['kind']!r}, so --overwrite does not "
                f"replace them with {kind!r}. Choose another place."
            )
        return _earlier(target, SavedTables(target, summary))


def _earlier(target: Path, saved: SavedTables) -> list[str]:
    """What earlier results consist of. Refuses if replacing them would lose anything else."""
    if target.is_file():
        ours = [_SUMMARY_SHEET, RECORD_SHEET, *saved]
        ours += [sheet_name(name, CASE_PREFIX) for name in (*PARTS, SETTINGS_SHEET)]
        with open_workbook(target) as book:
            foreign = [name for name in book.names if name not in ours]
    else:
        ours = [SUMMARY_FILE, *(saved.file(name).name for name in saved)]
        ours += [CASE_FOLDER] * saved.has_case
        inside = entries(target / CASE_FOLDER) if saved.has_case else []
        foreign = [f"{CASE_FOLDER}/{name}" for name in inside if name not in OWN_FILES]
    if foreign:
        raise InputError(f"{target} holds {listing(foreign)}, which gridmarket did not write.")
    check_replaceable(target / name for name in ours)
    return ours


def jsonable(value: Any) -> Any:
    """A value in the types of strict JSON: NaN and infinity become None, a timestamp text."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        value = value.tolist()
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(jsonable(key)): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, date):
        return written(value, csv=False)
    return value if isinstance(value, int) else str(value)


def _record(
    summary: Mapping[str, Any], kind: str, contents: Mapping[str, Any], case: Case | None
) -> dict[str, Any]:
    head = {"format_version": format_version(case), "kind": kind}
    if "warnings" in summary:
        summary = {**summary, **coded(summary["warnings"])}
    contents = {**contents, "case": bool(case)}
    record: dict[str, Any] = head | jsonable(summary) | head | {CONTENTS: contents}
    return record | {CONTENTS: contents | {"values": sealed_values(record)}}


def _write_record(folder: Path, record: Mapping[str, Any]) -> None:
    text = json.dumps({k: v for k, v in record.items() if k != CONTENTS}, indent=2)
    # The contents are for programs, so they take one line.
    text = re.sub(r"\n}$", "", text) + f',\n  "{CONTENTS}": {json.dumps(record[CONTENTS])}\n}}\n'
    (folder / SUMMARY_FILE).write_text(text, encoding="utf-8")


def _summary_sheet(record: Mapping[str, Any]) -> pd.DataFrame:
    """The summary for people: one row a value, with nested keys joined by dots."""

    def flat(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from flat(f"{key}.{name}", item)
        elif isinstance(value, list):
            for item in value:
                yield from flat(key, item)
        else:
            yield key, value

    rows = [row for key, value in record.items() if key != CONTENTS for row in flat(key, value)]
    return pd.DataFrame(rows, columns=["key", "value"], dtype=object)
