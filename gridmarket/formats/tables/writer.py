"""Tables to CSV files and workbooks, with every digit and every name intact."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.errors import InputError
from gridmarket.formats import limits
from gridmarket.formats.atomic import require_ending
from gridmarket.formats.tables.quoting import protect
from gridmarket.formats.tables.sheet import cell_text

CREATOR = "gridmarket"
_NEEDS_QUOTES = re.compile('[",;]')
_CELLS_AT_ONCE = 4_000_000


class Verbatim(str):
    """Text that is already protected."""


class BeyondExcel(InputError):
    """What a workbook cannot hold, and a folder can. `why` is the message without advice."""

    def __init__(self, why: str) -> None:
        super().__init__(f"{why} Write to a folder instead: leave out the ending .xlsx.")
        self.why = why


def written(value: Any, *, csv: bool) -> str:
    """A cell as text."""
    if isinstance(value, str):
        return value if isinstance(value, Verbatim) else protect(value, csv=csv)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, datetime) and value is not pd.NaT:
        return value.isoformat(sep=" ")
    text = cell_text(value)
    return text if isinstance(value, Real) else protect(text, csv=csv)


def write_csv(path: Path, frame: pd.DataFrame, *, append: bool = False) -> None:
    """UTF-8, commas and decimal points; NaN is an empty cell. `append` adds rows to a file."""
    with path.open("ab" if append else "wb") as file:
        if not append:
            file.write(",".join(_csv_cell(_header(name)) for name in frame).encode() + b"\n")
        rows = _CELLS_AT_ONCE // max(frame.shape[1], 8) + 1
        for start in range(0, len(frame) if frame.shape[1] else 0, rows):
            part = frame.iloc[start : start + rows]
            lines = pc.binary_join_element_wise(*(_csv_column(v) for _, v in part.items()), ",")
            file.write("\n".join(lines.to_pylist()).encode() + b"\n")


def _header(name: Any) -> str:
    return name if isinstance(name, str) else str(name)


def _csv_cell(value: Any) -> str:
    text = written(value, csv=True)
    # A semicolon is quoted too: where it is the separator, it could start a formula mid-name.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv_column(values: pd.Series) -> pa.Array:
    if values.dtype.kind == "f":
        numbers = values.to_numpy(dtype=float, na_value=np.nan) + 0.0  # No minus on a zero.
        return pc.cast(pa.array(numbers, from_pandas=True), pa.string()).fill_null("")
    kind = pd.api.types.infer_dtype(values) if values.dtype == object else ""
    if kind.startswith("mixed"):
        # Cells that compare equal may differ here, as 1 and True do.
        return pa.array([_csv_cell(value) for value in values], pa.string())
    codes, distinct = pd.factorize(values)
    texts = pa.array([*map(_csv_cell, distinct), ""], pa.string())
    return texts.take(np.where(codes < 0, len(distinct), codes))


def check_fits(name: str, rows: int, columns: int = 1) -> None:
    """Refuse a table that no sheet can hold."""
    for count, most, what in (
        (rows, limits.EXCEL_ROWS - 1, "rows"),
        (columns, limits.EXCEL_COLUMNS, "columns"),
    ):
        if count > most:
            raise BeyondExcel(
                f"The table {name} has {count:,} {what}, but an Excel sheet holds {most:,}."
            )


def write_workbook(
    path: Path, sheets: Mapping[str, pd.DataFrame], hidden: Iterable[str] = ()
) -> None:
    """One sheet a table, under a bold, frozen header."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, frame in sheets.items():
        check_fits(name, *frame.shape)
    book, bold = Workbook(write_only=True), Font(bold=True)
    book.properties.creator = CREATOR
    with saved_workbook(book, path):
        for name, frame in sheets.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for number, (header, values) in enumerate(frame.head(100).items(), 1):
                width = max(len(str(cell)) for cell in (header, *values))
                sheet.column_dimensions[get_column_letter(number)].width = min(width, 90) + 3
            headers = [_excel_cell(sheet, _header(header)) for header in frame.columns]
            for cell in filter(None, headers):
                cell.font = bold
            sheet.append(headers)
            for row in frame.itertuples(index=False, name=None):
                sheet.append([_excel_cell(sheet, value) for value in row])


@contextmanager
def saved_workbook(book: Any, path: Path) -> Iterator[None]:
    """Save an openpyxl workbook as the block ends. Any failed write is an OSError."""
    from openpyxl.writer.excel import ExcelWriter

    try:
        yield
        with _Archive(path, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).save()
    except Exception as error:
        if type(error).__name__ == "SerialisationError":  # of lxml, which may not be installed
            raise OSError(f"the temporary folder may be full ({error})") from error
        raise
    finally:
        for sheet in book.worksheets if book.write_only else ():
            with suppress(Exception):  # one that failed fails again, and would hide the cause
                if not sheet.closed:
                    sheet.close()


class _Archive(ZipFile):
    """Sheets come by way of temporary files, whose last write lxml lets fail in silence."""

    def write(self, filename: Any, *args: Any, **keywords: Any) -> None:
        require_ending(filename, b"</worksheet>")
        super().write(filename, *args, **keywords)


def _excel_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral) and abs(int(value)) < 1e15:
        return int(value)
    if isinstance(value, float | np.floating) and isfinite(value):
        # openpyxl would round to 16 digits; a float needs 17.
        cell = WriteOnlyCell(sheet, repr(float(value) + 0.0))
        cell.data_type = "n"
        return cell
    # Excel has no offsets and no dates before 1900, so those go as text.
    if (
        isinstance(value, datetime)
        and value.year > 1900
        and not (value.tzinfo or value.microsecond)
    ):
        return value
    if not (text := written(value, csv=False)):
        return None
    if len(text) > limits.EXCEL_CELL_CHARACTERS:
        raise BeyondExcel(f"{text[:40]}... is too long for an Excel cell.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if text[0] in "=+-@":
        cell.quotePrefix = True
    return cell
