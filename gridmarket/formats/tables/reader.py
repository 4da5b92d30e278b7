"""The one reader of every table, from CSV, a workbook or memory."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case.project import PARTIAL_TABLES
from gridmarket.case.schema import SERIES, TABLES, Column, TableSpec
from gridmarket.case.series import Series
from gridmarket.case.table import Table
from gridmarket.errors import InputError, warn
from gridmarket.formats.tables.clock import NO_CLOCK_CHANGE, localise_bounds
from gridmarket.formats.tables.day_and_hour import join_day_and_hour
from gridmarket.formats.tables.delimited import read_delimited
from gridmarket.formats.tables.extra_rows import (
    drop_blank_rows,
    drop_summary_rows,
    drop_units_row,
    ends_in_total,
)
from gridmarket.formats.tables.headers import match_columns
from gridmarket.formats.tables.numerals import read_numbers
from gridmarket.formats.tables.periods import (
    note_merged,
    proved_order,
    read_beginnings,
    read_periods,
)
from gridmarket.formats.tables.quoting import SPREADSHEET_ERROR, plain_name, restore
from gridmarket.formats.tables.sheet import (
    FLAGS,
    SPACES,
    Cells,
    Conventions,
    Sheet,
    mask,
    may_be_wide,
    most_columns,
    objects,
    shown,
    typed_cells,
)
from gridmarket.formats.tables.wide import (
    WIDE_FORM,
    as_series,
    is_wide,
    name_time_column,
    wide_spec,
)
from gridmarket.formats.tables.workbook import is_workbook, open_workbook
from gridmarket.formats.text import as_path
from gridmarket.formats.unread import refuse_unread_format

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Table

_WORDS: dict[str, dict[str, Any]] = {"flag": FLAGS, "side": {"sell": "sell", "buy": "buy"}}


def read_table(
    source: TableSource,
    spec: TableSpec,
    *,
    conventions: Conventions | None = None,
    currency: str | None = None,
    notes: list[str] | None = None,
) -> Table:
    """Read a CSV file, a workbook, a DataFrame or a mapping of columns as the table `spec`.

    `currency` is that of the case which the table serves, where no `conventions` state it.
    What was assumed or left out is added to `notes`, or raised as warnings if there is no list.
    """
    if isinstance(source, Table) and source.spec == spec:
        return source
    try:
        sheet = as_sheet(source, spec, conventions, currency)
        table = _as_table(sheet, spec, _prepare(sheet, spec, conventions))
    except InputError:
        refuse_unread_format(source)
        raise
    if not len(table):
        refuse_unread_format(source)
    if notes is None:
        warn(sheet.notes)
    else:
        notes.extend(sheet.notes)
    return table


def read_part(
    source: TableSource | Series | Sheet,
    name: str,
    notes: list[str],
    *,
    conventions: Conventions | None = None,
    partial: bool = False,
    unread: bool = False,
) -> Table | Series:
    """Like `read_table`, for a case's table or series. A table that is written wide is a series.

    A `partial` table is a project's, whose empty cells stay empty.
    """
    spec = PARTIAL_TABLES[name] if partial and name in TABLES else spec_of(name)
    if isinstance(source, Table) and source.spec == spec:
        return source
    if isinstance(source, Series):
        return Series.of(WIDE_FORM.get(name, name), source)
    sheet = source if isinstance(source, Sheet) else as_sheet(source, spec, conventions)
    conventions = _prepare(sheet, spec, conventions)
    part: Table | Series
    if name in SERIES or (name in WIDE_FORM and is_wide(sheet, spec)):
        part = as_series(sheet, WIDE_FORM.get(name, name), conventions, unread=unread)
    else:
        if name in WIDE_FORM:
            name_time_column(sheet)
        part = _as_table(sheet, spec, conventions)
    notes.extend(sheet.notes)
    return part


def spec_of(part: str) -> TableSpec:
    """The columns by which the header of a case's table or series is known."""
    return TABLES[part] if part in TABLES else wide_spec(part)


def as_sheet(
    source: TableSource,
    spec: TableSpec,
    conventions: Conventions | None,
    currency: str | None = None,
) -> Sheet:
    """The cells of a file, or of a table in memory."""
    if isinstance(source, pd.DataFrame | Mapping):
        sheet = _from_memory(source, spec)
    elif isinstance(source, str | os.PathLike):
        sheet = _from_file(as_path(source), spec, conventions.encoding if conventions else None)
    else:
        raise InputError(
            f"{spec.name} must be a file, a DataFrame or a mapping of columns, "
            f"not {type(source).__name__}."
        )
    sheet.currency = currency
    return sheet


def _from_file(path: Path, spec: TableSpec, encoding: str | None) -> Sheet:
    if not is_workbook(path):
        return read_delimited(path, spec, encoding, most_columns=most_columns(spec))
    with open_workbook(path) as book:
        return book.sheet(book.find(spec.name), spec)


def _from_memory(data: pd.DataFrame | Mapping[str, Any], spec: TableSpec) -> Sheet:
    try:
        if not isinstance(data, pd.DataFrame):
            lone = bool(data) and not any(pd.api.types.is_list_like(v) for v in data.values())
            lists = {k: list(v) if pd.api.types.is_list_like(v) else v for k, v in data.items()}
            data = pd.DataFrame(lists, index=[0] if lone else None, dtype=object)
        if any(name is not None and name not in data.columns for name in data.index.names):
            data = data.reset_index()
        elif data.index.dtype.kind == "M" and may_be_wide(spec) and "period" not in data:
            data = data.rename_axis("period").reset_index()
        columns = [_memory_cells(str(name), values) for name, values in data.items()]
    except (ValueError, TypeError) as error:
        raise InputError(f"{spec.name}: this is not a table of equal columns: {error}") from error
    return Sheet(spec.name, columns, np.arange(1, len(data) + 1), None)


def _memory_cells(header: str, values: pd.Series) -> Cells:
    if values.dtype.kind in "iuf":
        text = pc.cast(pa.table({"v": values})["v"].combine_chunks(), pa.string())
        return Cells(header, text.fill_null(""), True)
    if values.dtype.kind not in "Mb" and pd.api.types.infer_dtype(values) != "string":
        return typed_cells(header, values.tolist())
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    cells = typed_cells(header, list(distinct))
    return Cells(header, cells.text.take(codes), np.asarray(cells.typed)[codes])


def _prepare(sheet: Sheet, spec: TableSpec, conventions: Conventions | None) -> Conventions:
    """What long and wide tables share. A table outside a case has no `conventions`."""
    conventions = conventions or Conventions(in_case=False)
    sheet.in_case = conventions.in_case
    sheet.currency = conventions.currency or sheet.currency
    for cells in sheet.columns:
        if sheet.separator is None:
            cells.exact = cells.text
        cells.text = pc.utf8_trim(cells.text, SPACES)
    if sheet.separator is not None:
        drop_blank_rows(sheet)
    if "period" in spec.names:
        join_day_and_hour(sheet, conventions)
    return conventions


def _as_table(sheet: Sheet, spec: TableSpec, conventions: Conventions) -> Table:
    all_rows = sheet.rows
    found = match_columns(sheet, spec)
    given = [(column, found[column.name]) for column in spec.columns if column.name in found]
    drop_units_row(sheet, given)
    drop_summary_rows(sheet, given)
    if sheet.separator is not None and not len(sheet.rows):
        sheet.note("empty-table", f"there are no rows, so the table {spec.name} is empty.")
    data = read_numbers(sheet, [p for p in given if p[0].kind == "number"], conventions.decimal)
    if sheet.separator is not None and ends_in_total(given, data):
        sheet.note("total-row", f"row {sheet.rows[-1]} is a total, and is left out.")
        sheet.keep(sheet.rows != sheet.rows[-1])
        data = {name: values[:-1] for name, values in data.items()}
    for column, cells in given:
        if column.kind == "text" and cells.exact is not None:
            # Names in memory are exact: nobody typed them into a file.
            typed = cells.exact.to_numpy(zero_copy_only=False)
            data[column.name] = typed[np.isin(all_rows, sheet.rows)]
        elif column.kind == "text":
            data[column.name] = _names(sheet, column, cells)
        elif column.kind in _WORDS:
            data[column.name] = read_keywords(sheet, column, cells)
    names = [data[column.name] for column, _ in given if column.kind in ("text", "side")]
    bounds = {column.name: cells for column, cells in given if column.name in ("start", "end")}
    order = conventions.date_order or proved_order(bounds.values())
    for column, cells in given:
        if column.kind == "period" and column.name in bounds:
            periods = read_periods(sheet, column.name, cells, order)
            last = column.name == "end"
            data[column.name] = localise_bounds(periods, conventions.timezone, last=last)
        elif column.kind == "period":
            data[column.name] = read_beginnings(sheet, cells, conventions, names)
            # A table with a key refuses a repeated period itself.
            if not spec.key and conventions.timezone != NO_CLOCK_CHANGE:
                note_merged(sheet, cells, data[column.name], names, steps=spec.name != "loads")
    return Table(spec, data, sheet.origin, sheet.rows)


def _names(sheet: Sheet, column: Column, cells: Cells) -> np.ndarray:
    dates = cells.typed
    if np.any(dates):
        dates = dates & mask(pc.match_substring_regex(cells.text, r"^\d{4}-\d\d-\d\d"))
    for position in np.flatnonzero(dates)[:1]:
        raise sheet.error(
            position,
            f"{column.name} is the date {cells[position][:10]}. A spreadsheet turns a name such as "
            "1-2 into a date: format the column as text, and type the name again.",
        )
    codes, texts = cells.distinct()
    for code, text in enumerate(texts):
        if not text.isascii():
            texts[code] = text = plain_name(text)
        if text[0:1] in ("#", "'", "="):
            if SPREADSHEET_ERROR.fullmatch(text):
                cause = f"{column.name} is the spreadsheet error {text}."
                raise sheet.error(np.argmax(codes == code), cause)
            texts[code] = restore(text, csv=bool(sheet.separator))
    return objects(texts)[codes]


def read_keywords(sheet: Sheet, column: Column, cells: Cells) -> np.ndarray:
    """A column of flags or sides; None where empty."""
    codes, texts = cells.distinct()
    words = _WORDS[column.kind] | {"": None}
    for code, text in enumerate(texts):
        if text.casefold() not in words:
            wanted = "true or false" if column.kind == "flag" else "sell or buy"
            cause = f"{column.name} is {shown(text)}, but must be {wanted}."
            raise sheet.error(np.argmax(codes == code), cause)
    return objects([words[text.casefold()] for text in texts])[codes]
