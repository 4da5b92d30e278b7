"""A checked, read-only view of a pandapower net's tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.table import as_label
from gridmarket.errors import InputError
from gridmarket.formats.foreign import note
from gridmarket.formats.varying import Varying

TimeSeries = Mapping[tuple[str, str], pd.DataFrame]
"""Periods × the indices of some elements, by table and column."""


class Elements:
    """One table of a net. Each accessor returns a new array, or names the first bad row."""

    def __init__(
        self, kind: str, frame: pd.DataFrame, origin: str, series: TimeSeries | None = None
    ) -> None:
        self.kind, self.frame, self.origin, self._series = kind, frame, origin, series or {}
        self.ids = np.array([as_label(i) for i in frame.index], dtype=object)
        self.labels = f"{kind}:" + self.ids

    def __len__(self) -> int:
        return len(self.frame)

    def select(self, keep: np.ndarray) -> "Elements":
        return Elements(self.kind, self.frame[keep], self.origin, self._series)

    def error(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.origin}, {self.kind} {self.ids[position]}: {cause}")

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        if np.any(bad):
            raise self.error(int(np.argmax(np.atleast_2d(bad).any(axis=0))), cause)

    def cells(self, column: str) -> np.ndarray:
        """The column as stored; NaN if the table lacks it."""
        if column not in self.frame:
            return np.full(len(self), np.nan, dtype=object)
        return np.array(self.frame[column].astype(object), dtype=object)

    def text(self, column: str) -> np.ndarray:
        cells = self.cells(column)
        cells[pd.isna(cells)] = ""
        return np.array([as_label(cell) for cell in cells], dtype=object)

    def number(self, column: str, default: float | np.ndarray | None = None) -> np.ndarray:
        """Floats. An empty cell takes `default`; with none it is refused."""
        cells = self.cells(column)
        empty = pd.isna(cells)
        cells[empty] = np.nan
        try:
            values = cells.astype(float)
        except (TypeError, ValueError, OverflowError):
            first = next(i for i, cell in enumerate(cells) if not _is_number(cell))
            cause = f"{column} is {cells[first]!r:.60}, which is not a number."
            raise self.error(first, cause) from None
        if default is not None:
            return np.where(np.isnan(values), default, values)
        self.refuse(~np.isfinite(values), f"{column} is missing or not finite.")
        return values

    def timed(self, column: str, default: float | None = None) -> np.ndarray:
        """`number` as periods × elements. It has one row unless a controller sets the column."""
        values = self.number(column, default)[np.newaxis]
        if (frame := self._series.get((self.kind, column))) is not None:
            place = frame.columns.get_indexer(self.ids)
            values = values.repeat(len(frame), axis=0)
            values[:, place >= 0] = frame.to_numpy()[:, place[place >= 0]]
        return values

    def controlled(self, *columns: str) -> np.ndarray:
        """Which elements have a series for any of these columns."""
        frames = (self._series.get((self.kind, column)) for column in columns)
        return pd.Index(self.ids).isin([i for f in frames if f is not None for i in f.columns])

    def positive(self, column: str, default: float | None = None) -> np.ndarray:
        values = self.number(column, default)
        self.refuse(values <= 0, f"{column} must be above 0.")
        return values

    def flag(self, column: str, default: bool | None = None) -> np.ndarray:
        values = self.number(column, default)
        self.refuse((values != 0) & (values != 1), f"{column} must be true or false.")
        return values == 1

    def place(self, column: str, target: "Elements") -> np.ndarray:
        """For each row, the position in `target` of the element that `column` names."""
        named = self.text(column)
        places = pd.Index(target.ids).get_indexer(named)
        for first in np.flatnonzero(places < 0)[:1]:
            cause = f"{column} is {named[first] or 'empty'}, but there is no such {target.kind}."
            raise self.error(first, cause)
        return places


class Net:
    """The tables of a net by name, and the notes made while reading them."""

    def __init__(
        self,
        content: Mapping[str, Any],
        origin: str,
        series: TimeSeries | None = None,
        varying: Varying | None = None,
    ) -> None:
        self.content, self.origin, self.series = content, origin, series or {}
        self.varying = varying or Varying(origin, [1])
        self.notes: list[str] = []
        self.buses = self["bus"]
        if not len(self.buses):
            raise InputError(f"{origin}: the net has no buses.")
        self.live_buses = self.buses.flag("in_service")

    def __getitem__(self, kind: str) -> Elements:
        frame = self.content.get(kind, pd.DataFrame())
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{self.origin}: {kind} is not a table.")
        for twice in frame.columns[frame.columns.duplicated()][:1]:
            raise InputError(f"{self.origin}: the table {kind} has two columns {twice!r}.")
        elements = Elements(kind, frame, self.origin, self.series)
        elements.refuse(pd.Index(elements.ids).duplicated(), "this index stands twice.")
        return elements

    def active(self, kind: str, ends: Iterable[str] = ("bus",)) -> Elements:
        """The elements in service whose buses are in service too."""
        elements = self[kind]
        elements = elements.select(elements.flag("in_service"))
        fed = np.all([self.live_buses[elements.place(end, self.buses)] for end in ends], axis=0)
        self.note(
            "bus-out-of-service",
            "These are left out, because their bus is out of service",
            elements.labels[~fed],
        )
        return elements.select(fed)

    def note(self, code: str, cause: str, names: Iterable[str], advice: str = "") -> None:
        """Warn about these elements, if there are any."""
        self.notes += note(code, cause, names, advice)


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return True
