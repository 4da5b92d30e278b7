"""A table as found in a file: cells of text under a header, before any has a meaning."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case import TableSpec
from gridmarket.case.table import as_label
from gridmarket.errors import Caution, InputError

# Every kind of space, the invisible ones that web pages leave behind included.
SPACES = " \t\n\r\v\f\x85\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
_MONEY_UNIT = re.compile(r"[(\[]\s*([$€£₹¥]|[a-z]{3})\s*(?:/\s*mwh\s*)?[)\]]$")


@dataclass(frozen=True)
class Conventions:
    """What `case.toml` may say about how its tables are written. None: tell it from the cells."""

    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    currency: str | None = None


@dataclass
class Cells:
    """One column. `typed` marks the cells that were numbers or dates, not text, at the source."""

    header: str
    text: pa.Array
    typed: np.ndarray | bool = False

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
    case's, or else the first that the sheet shows. `epoch` is day 0 of its serial dates.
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

    def note(self, code: str, text: str, position: int | np.integer | None = None) -> None:
        """Add a warning that names the file, and the row at `position` if there is one."""
        row = "" if position is None else f", row {self.rows[position]}"
        self.notes.append(Caution(code, f"{self.origin}{row}: {text}"))

    def or_state(self, setting: str) -> str:
        """The end of a sentence of advice, if the setting would reach this table."""
        return f", or state {setting} in case.toml" if self.in_case else ""

    def error(self, position: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.origin}, row {self.rows[position]}: {cause}")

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


def find_header(rows: Iterable[Sequence[str]], spec: TableSpec) -> tuple[int, int]:
    """How many columns the likeliest header among these rows names, and its position."""
    known = {squash(name) for name in spec.names}
    scores = [len(known & {squash(cell) for cell in row}) for row in rows]
    return max(scores), scores.index(max(scores))
