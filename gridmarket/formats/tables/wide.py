"""A sheet with a row for each period and a column for each name, to a series."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case.schema import FIXED_STATE, SERIES, TABLES, TableSpec
from gridmarket.case.series import Series
from gridmarket.case.zones import EVERY_ZONE
from gridmarket.errors import InputError, as_caution, listing
from gridmarket.formats.tables.extra_rows import TOTAL, drop_summary_rows, drop_units_row
from gridmarket.formats.tables.headers import (
    check_titles,
    holds_values,
    is_counter,
    is_remark,
    is_unnamed,
)
from gridmarket.formats.tables.numerals import number_columns
from gridmarket.formats.tables.periods import read_beginnings
from gridmarket.formats.tables.quoting import plain_name, restore
from gridmarket.formats.tables.sheet import (
    FLAGS,
    SPACES,
    TIME_WORDS,
    Cells,
    Conventions,
    Sheet,
    lone_time_column,
    shown,
    squash,
)

WIDE_FORM = {"availability": "availability-factor", "load_profile": "load_profile-scale"}
"""The tables that may be written wide, and the series that they then are."""

_REMARKS = re.compile(r"(note|comment|remark|description|weekday)s?", re.IGNORECASE)
_PERIOD = TABLES["periods"].columns[0]


def wide_spec(name: str) -> TableSpec:
    """What is known of a series' header before it is read."""
    return TableSpec(name, "", (_PERIOD,))


def is_wide(sheet: Sheet, spec: TableSpec) -> bool:
    """Whether a table that has a wide form is written in it."""
    words = [squash(cells.header) for cells in sheet.columns]
    time = _time_column(sheet)
    if time is None or spec.named_by in words or "factor" in words:
        return False
    others = [cells for cells in sheet.columns if cells is not time and not is_unnamed(cells)]
    if EVERY_ZONE not in words:
        return any(not cells.header.strip(SPACES).startswith("#") for cells in others)
    # Periods that repeat are a long table's, whose column of zones is misspelt.
    once = 2 * len(pc.unique(time.text)) > len(time.text)
    return once and sum(not is_remark(cells) for cells in others) > 1


def name_time_column(sheet: Sheet) -> None:
    """The long form of a table knows its time by the same words as the wide form."""
    if (time := _time_column(sheet)) is not None:
        time.header = _PERIOD.name


def as_series(sheet: Sheet, name: str, conventions: Conventions, *, unread: bool = False) -> Series:
    """Give the cells their meaning as the series `name`. `unread` leaves numbers for later."""
    time = _time_column(sheet)
    if time is None:
        header = listing((shown(cells.header) for cells in sheet.columns), 8)
        raise InputError(
            f"{sheet.header_place}: the header has no time: {header}. A series has period, or "
            "Date and Hour, or Year, Month, Day and Period, and then a column for each name."
        )
    column = replace(SERIES[name], required=name != FIXED_STATE)
    given = [(column, cells) for cells in _named_columns(sheet, time)]
    check_titles(sheet, [(_PERIOD, time), *given])
    drop_units_row(sheet, [(_PERIOD, time), *given])
    drop_summary_rows(sheet, [(_PERIOD, time)])
    if not given and sheet.separator is not None:
        sheet.note("empty-table", f"no column names anything, so the series {name} is empty.")
    sheet.periods = read_beginnings(sheet, time, conventions, wide=True)
    for _, cells in given if name == FIXED_STATE else ():
        cells.text = _states(cells)
    sheet.columns = [cells for _, cells in given]
    del given
    # A column of totals is known by its numbers.
    totals = any(TOTAL.fullmatch(cells.header.strip(SPACES)) for cells in sheet.columns)
    if unread and sheet.columns and len(sheet.rows) and not totals:
        return UnreadSeries(sheet, name, conventions.decimal)
    return _with_numbers(sheet, name, conventions.decimal)


class UnreadSeries(Series):
    """A series with its periods and names, whose numbers are read only for the periods kept.

    Anything else that asks for `values` has them all read. `notes` are that reading's warnings.
    """

    def __init__(self, sheet: Sheet, name: str, decimal: str | None) -> None:
        assert sheet.periods is not None
        super().__init__(name, sheet.periods, [], np.zeros(0), sheet.origin, sheet.rows)
        self.names = np.array(
            _names(sheet, [cells.header for cells in sheet.columns]), dtype=object
        )
        self._sheet, self._decimal, self.notes = sheet, decimal, list[str]()
        del self.values

    def __getattr__(self, name: str) -> np.ndarray:
        if name != "values":
            raise AttributeError(name)
        self.values = self.during(np.arange(len(self.periods))).values
        return self.values

    def during(self, places: np.ndarray) -> Series:
        sheet = self._sheet
        assert sheet.periods is not None
        wanted = np.isin(sheet.rows, self.rows[places])
        part = replace(
            sheet.part(sheet.columns, wanted), periods=sheet.periods[wanted], notes=self.notes
        )
        return _with_numbers(part, self.name, self._decimal)


def _with_numbers(sheet: Sheet, name: str, decimal: str | None) -> Series:
    column, told = replace(SERIES[name], required=name != FIXED_STATE), len(sheet.notes)
    numbers = number_columns(sheet, [(column, cells) for cells in sheet.columns], decimal)
    # What holds for one column mostly holds for thousands.
    sheet.notes[told:] = {as_caution(n).code: n for n in sheet.notes[told:][::-1]}.values()
    headers = [cells.header for cells in sheet.columns]
    del sheet.columns[:]
    if sheet.separator is not None:
        _drop_total_column(sheet, headers, numbers)
    values = np.array(numbers).T
    del numbers
    assert sheet.periods is not None
    return Series(name, sheet.periods, _names(sheet, headers), values, sheet.origin, sheet.rows)


def _names(sheet: Sheet, headers: list[str]) -> list[str]:
    if sheet.separator is None:
        return headers
    return [restore(plain_name(header), csv=bool(sheet.separator)) for header in headers]


def is_plain_header(name: str) -> bool:
    """Whether a name can head its column unquoted, and not pass for time, a remark or a sum."""
    special = squash(name) in TIME_WORDS or TOTAL.fullmatch(name) or _REMARKS.fullmatch(name)
    return not (special or name.startswith(("#", "Unnamed: ")))


def _time_column(sheet: Sheet) -> Cells | None:
    place = lone_time_column([cells.header for cells in sheet.columns])
    if place is not None:
        return sheet.columns[place]
    # pandas writes an index of timestamps under no name.
    first = sheet.columns[0] if sheet.columns and len(sheet.rows) else None
    return (
        first if first and is_unnamed(first) and re.match(r"\d+[-/.]\d+[-/.]", first[0]) else None
    )


def _named_columns(sheet: Sheet, time: Cells) -> list[Cells]:
    named = []
    for number, cells in enumerate(sheet.columns, 1):
        if cells is time or cells.header.strip(SPACES).startswith("#"):
            continue
        if _REMARKS.fullmatch(cells.header.strip(SPACES)) and not holds_values(cells):
            sheet.note("unknown-column", f"the column {shown(cells.header)} is left out.")
        elif not is_unnamed(cells):
            named.append(cells)
        elif cells.filled.any() and not (number == 1 and is_counter(cells)):
            raise InputError(
                f"{sheet.header_place}: column {number} has values but no name. If it is a remark, "
                "start its name with #."
            )
    return named


def _states(cells: Cells) -> pa.Array:
    """The words for true and false as 1 and 0."""
    codes, texts = cells.distinct()
    digits = [str(int(FLAGS[t.casefold()])) if t.casefold() in FLAGS else t for t in texts]
    return pa.array(digits, pa.string()).take(codes)


def _drop_total_column(sheet: Sheet, headers: list[str], numbers: list[np.ndarray]) -> None:
    for place in (i for i, header in enumerate(headers) if TOTAL.fullmatch(header.strip(SPACES))):
        others = sum(values for i, values in enumerate(numbers) if i != place)
        if len(headers) > 1 and np.allclose(numbers[place], others, rtol=1e-3):
            sheet.note("total-column", f"the column {headers[place]} is a sum, and is left out.")
            del headers[place], numbers[place]
            return
