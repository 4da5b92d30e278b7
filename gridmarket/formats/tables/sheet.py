"""A table as found in a file: cells of text under a header, before any has a meaning."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case.schema import SERIES, TableSpec
from gridmarket.case.table import as_label
from gridmarket.errors import Caution, InputError
from gridmarket.formats import limits

# Every kind of space, the invisible ones that web pages leave behind included.
SPACES = " \t\n\r\v\f\x85\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
_TRUE = "true t yes y on 1 1.0 1,0 wahr ja vrai oui verdadero vero si sí"
_FALSE = "false f no n off 0 0.0 0,0 falsch nein faux non falso"
FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_DAY_WORDS = (("year", "month", "day"), ("date",))
_HOUR_WORDS = ("period", "hour", "hourending", "he", "hourbeginning", "time")
_LONE_TIME_WORDS = ("period", "time", "timestamp", "datetime", "snapshot", "date", "hour")
TIME_WORDS = {*_DAY_WORDS[0], *_HOUR_WORDS, *_LONE_TIME_WORDS}
_PLAIN_NUMBER = re.compile(r"[-\d.,;\t| ]*")
_MONEY_UNIT = re.compile(r"[(\[]\s*([$€£₹¥]|[a-z]{3})\s*(?:/\s*mwh\s*)?[)\]]$")


@dataclass(frozen=True)
class Conventions:
    """What `case.toml` may say about how its tables are written. None: tell it from the cells."""

    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    currency: str | None = None
    period_hours: float | None = None
    in_case: bool = True
    """Whether a `case.toml` reaches the table, so that a message may advise one."""
    ending: timedelta | None = None
    """The length of the periods, if the stamps of another of the case's tables end them."""

    def with_period_hours(self, hours: float | None) -> "Conventions":
        return replace(self, period_hours=hours or self.period_hours)


@dataclass
class Cells:
    """One column. `typed` marks the cells that were numbers or dates, not text, at the source."""

    header: str
    text: pa.Array
    typed: np.ndarray | bool = False
    exact: pa.Array | None = None
    """Of a table in memory: every cell as it was given, with its outer spaces."""

    @property
    def filled(self) -> np.ndarray:
        return mask(pc.not_equal(self.text, ""))

    def __getitem__(self, position: int | np.integer) -> str:
        return str(self.text[int(position)].as_py())

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each cell's code, and the text of each code, in order of appearance."""
        encoded = pc.dictionary_encode(self.text)
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


@dataclass
class Sheet:
    """Columns, and the line or row of the file on which each of their cells stands.

    `separator` is that of a text file, "" for a workbook, and None for a table in memory.
    `in_case` says whether a `case.toml` can state how the table is written. `currency` is the
    case's, or else the first that the sheet shows. `epoch` is day 0 of its serial dates. A wide
    sheet's `periods`, once read, let a message name the column and period of a cell.
    """

    origin: str
    columns: list[Cells]
    rows: np.ndarray
    separator: str | None
    header_row: int | None = None
    titles: dict[int, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    in_case: bool = False
    currency: str | None = None
    epoch: datetime = datetime(1899, 12, 30)
    periods: np.ndarray | None = None
    joined: bool = False
    """Whether its column `period` was put together from those of a day and an hour."""
    ending: timedelta | None = None
    """The length of its periods, if its stamps turned out to end them."""

    @property
    def header_place(self) -> str:
        return self.origin + (f", row {self.header_row}" if self.header_row else "")

    def _place(self, position: int | np.integer | None, cells: Cells | None) -> str:
        row = "" if position is None else f", row {self.rows[position]}"
        if cells is None or self.periods is None:
            return self.origin + row
        period = "" if position is None else f", period {self.periods[position]}"
        return f"{self.origin}{row}, column {cells.header.strip(SPACES)}{period}"

    def note(
        self,
        code: str,
        text: str,
        position: int | np.integer | None = None,
        cells: Cells | None = None,
    ) -> None:
        """Add a warning that names the file, and the row at `position` if there is one."""
        self.notes.append(Caution(code, f"{self._place(position, cells)}: {text}"))

    def or_state(self, setting: str) -> str:
        """The end of a sentence of advice, if the setting would reach this table."""
        return f", or state {setting} in case.toml" if self.in_case else ""

    def error(
        self, position: int | np.integer, cause: str, cells: Cells | None = None
    ) -> InputError:
        return InputError(f"{self._place(position, cells)}: {cause}")

    def part(self, columns: Iterable[Cells], wanted: np.ndarray) -> "Sheet":
        """Some columns and rows, whose warnings go to this sheet."""
        part = replace(self, columns=[replace(cells) for cells in columns])
        part.keep(wanted)
        return part

    def keep(self, wanted: np.ndarray) -> None:
        """Drop every row that the mask does not mark."""
        if wanted.all():
            return
        self.rows = self.rows[wanted]
        for cells in self.columns:
            cells.text = cells.text.filter(pa.array(wanted))
            if isinstance(cells.typed, np.ndarray):
                cells.typed = cells.typed[wanted]


def mask(flags: pa.Array) -> np.ndarray:
    return np.asarray(flags.to_numpy(zero_copy_only=False))


def objects(values: Sequence[Any]) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values))


def shown(text: str) -> str:
    """A cell quoted for a message, cut short if long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def cell_text(value: Any) -> str:
    """A typed cell as text that loses nothing."""
    if isinstance(value, str):
        return value
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, date):
        return value.isoformat()
    return as_label(value)


def typed_cells(header: str, values: Sequence[Any]) -> Cells:
    """A column from cells of any type."""
    typed = np.array([not isinstance(value, str) for value in values], dtype=bool)
    return Cells(header, pa.array([cell_text(value) for value in values], pa.string()), typed)


def squash(name: str) -> str:
    """A header or keyword without case, spaces and punctuation: `Ramp (MW/h)` is `rampmwperh`."""
    plain = unicodedata.normalize("NFKC", name[:200]).casefold().strip(SPACES)
    if plain.startswith(("price", "startup", "shutdown", "cost")):
        plain = _MONEY_UNIT.sub("", plain)
    return re.sub(r"[^\w%#]|_", "", plain.replace("/", "per"))


def header_currency(header: str) -> str:
    """What stands for the currency in a header such as `Price (EUR/MWh)`, if anything."""
    found = _MONEY_UNIT.search(header.casefold().strip(SPACES))
    return found[1].upper() if found else ""


def day_and_hour_columns(headers: Sequence[str]) -> list[int]:
    """The places of `Year, Month, Day` or `Date`, and then of the hour or period; or none."""
    words = _words(headers)
    hours = [words[word] for word in _HOUR_WORDS if word in words]
    for day in _DAY_WORDS:
        if len(hours) == 1 and all(word in words for word in day):
            return [*(words[word] for word in day), *hours]
    return []


def lone_time_column(headers: Sequence[str]) -> int | None:
    """The place of the one column that holds a wide table's time."""
    words = _words(headers)
    return next((words[word] for word in _LONE_TIME_WORDS if word in words), None)


def _words(cells: Sequence[str]) -> dict[str, int]:
    """Where each word first stands. A quoted name, as saving writes it, is no word of ours."""
    named = [(i, c) for i, c in enumerate(cells) if not c[-1:].isdigit() and c[:2] != "'\""]
    return {squash(cell): place for place, cell in reversed(named)}


def may_be_wide(spec: TableSpec) -> bool:
    return spec.name in (*SERIES, "availability", "load_profile")


def most_columns(spec: TableSpec) -> int:
    return limits.MAX_SERIES_COLUMNS if may_be_wide(spec) else limits.MAX_COLUMNS


def find_header(rows: Iterable[Sequence[str]], spec: TableSpec) -> tuple[int, int]:
    """How many columns the likeliest header among these rows names, and its position."""
    known = {squash(name) for name in spec.names}
    scores = []
    for row in rows:
        words = [cell for cell in row if not _PLAIN_NUMBER.fullmatch(cell)]
        score = len(known & {squash(cell) for cell in words})
        if "period" in spec.names:
            score += len(day_and_hour_columns(words))
        scores.append(score + (may_be_wide(spec) and lone_time_column(words) is not None))
    return max(scores), scores.index(max(scores))
