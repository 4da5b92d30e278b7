"""Reads the sheets of an .xlsx workbook. Formulas give their stored values and never run."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gridmarket.case.schema import TableSpec
from gridmarket.errors import InputError, listing
from gridmarket.formats import limits
from gridmarket.formats.tables.sheet import (
    SPACES,
    Sheet,
    cell_text,
    find_header,
    most_columns,
    squash,
    typed_cells,
)
from gridmarket.formats.text import read_bytes

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_LITERAL = re.compile(r'"[^"]*"|\[\$[^]]*]')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def is_workbook(path: Path) -> bool:
    """Whether the file is a zip archive, as a workbook is, whatever its name."""
    start = read_bytes(path, 4)
    if start == _OLD_EXCEL:
        raise InputError(
            f"{path} is an old .xls workbook, or has a password. Save it as a plain .xlsx file."
        )
    return start == b"PK\x03\x04"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"{path} is damaged, or is not an .xlsx workbook: {str(error)[:200]}"
        ) from error


@contextmanager
def open_workbook(path: Path) -> Iterator["Workbook"]:
    """The workbook, open for reading."""
    import openpyxl

    is_workbook(path)
    with path.open("rb") as file:
        with _reading(path):
            archive = zipfile.ZipFile(file)
            if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to over {limits.MAX_UNPACKED_BYTES:,} bytes.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield Workbook(path, book, archive)


class Workbook:
    """An open workbook."""

    def __init__(self, path: Path, book: Any, archive: zipfile.ZipFile) -> None:
        self.path, self._book, self._archive = path, book, archive
        self.names: list[str] = [sheet.title for sheet in book.worksheets]
        self.creator: str = book.properties.creator or ""

    def origin(self, name: str) -> str:
        return f"{self.path}, sheet {name}"

    def find(self, table: str) -> str:
        """The sheet named after a table, or the only one that has cells."""
        named = [name for name in self.names if squash(name) == squash(table)]
        names = named or (
            self.names if len(self.names) == 1 else list(filter(self.rows, self.names))
        )
        if len(names) != 1:
            raise InputError(f"{self.path} needs one sheet {table}, but has {listing(self.names)}.")
        return names[0]

    def rows(self, name: str) -> dict[int, list[Any]]:
        """The values of each row that has any, by row number."""
        with _reading(self.path):
            sheet = self._book[name]
            # The size that a file states is often wrong.
            sheet.reset_dimensions()
            xml = self._archive.read(sheet._worksheet_path)  # noqa: SLF001
            rows, empty_results = {}, set()
            for number, cells in enumerate(sheet.iter_rows(), 1):
                if number > limits.EXCEL_ROWS:
                    raise InputError(f"{self.origin(name)} has more rows than a sheet can hold.")
                values = [_value(cell) for cell in cells]
                empty_results |= {c.coordinate for c in cells if c.data_type == "str"}
                while values and values[-1] is None:
                    values.pop()
                if values:
                    rows[number] = values
            if _FORMULA.search(xml):
                self._check_formulas(name, rows, empty_results)
            _fill_merged(rows, xml)
        return rows

    def _check_formulas(self, name: str, rows: dict[int, list[Any]], empty: set[str]) -> None:
        """A formula that no spreadsheet has calculated would pass for an empty cell, or for 0."""
        import openpyxl

        stale = _NEVER_CALCULATED.search(self._archive.read("xl/workbook.xml"))
        with self.path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True, keep_links=False)[name]
            sheet.reset_dimensions()
            for cell in (c for cells in sheet.iter_rows() for c in cells if c.data_type == "f"):
                stored = next(iter(rows.get(cell.row, [])[cell.column - 1 :]), None)
                if (stored is None and cell.coordinate not in empty) or (stale and stored == 0):
                    raise InputError(
                        f"{self.origin(name)}, row {cell.row}: the formula in {cell.coordinate} "
                        "has no stored value. Open the workbook in a spreadsheet, and save it."
                    )

    def sheet(self, name: str, spec: TableSpec) -> Sheet:
        """A sheet's cells. `spec` serves to tell the header from the titles above it."""
        rows, origin = self.rows(name), self.origin(name)
        numbers = [n for n, row in rows.items() if any(cell_text(v).strip(SPACES) for v in row)]
        if not numbers:
            return Sheet(origin, [typed_cells(n, []) for n in spec.names], np.zeros(0, int), "")
        width = max(map(len, rows.values()))
        if width > most_columns(spec):
            raise InputError(f"{origin} has more than {most_columns(spec):,} columns.")
        top = {n: list(map(cell_text, rows[n])) for n in numbers[: limits.MAX_TITLE_ROWS + 1]}
        at = find_header(top.values(), spec)[1]
        header, below = top[numbers[at]] + [""] * width, numbers[at + 1 :]
        columns = [typed_cells(header[i], column_of(rows, below, i)) for i in range(width)]
        titles = {n: top[n] for n in numbers[:at]}
        places = np.array(below, dtype=int)
        return Sheet(origin, columns, places, "", numbers[at], titles, epoch=self._book.epoch)


def column_of(rows: dict[int, list[Any]], numbers: Any, place: int) -> list[Any]:
    """The values at one place in these rows; None beyond a row's end."""
    return [row[place] if place < len(row := rows.get(n, [])) else None for n in numbers]


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, datetime):
        # Filling a column with hours drifts by milliseconds.
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        bare = moment.time() == time() and "h" not in _LITERAL.sub("", cell.number_format).lower()
        return moment.date() if bare else moment
    if type(value) is int and cell.has_style and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _fill_merged(rows: dict[int, list[Any]], xml: bytes) -> None:
    """A cell merged downward holds for each of its rows, though only the first stores it."""
    from openpyxl.utils import column_index_from_string

    for letters, first, last in _MERGED.findall(xml):
        place = column_index_from_string(letters.decode()) - 1
        (value,) = column_of(rows, [int(first)], place)
        for number in range(int(first) + 1, min(int(last), limits.EXCEL_ROWS) + 1):
            if value is not None and (row := rows.get(number)):
                row.extend([None] * (place + 1 - len(row)))
                row[place] = value
