"""Rows of a result's table by bus, line, period or any other label, and the same laid out wide."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.tables import Tables
from gridmarket.case import Case
from gridmarket.case.names import line_between, line_names, participant_names
from gridmarket.case.periods import find_span, named_period
from gridmarket.case.table import as_label
from gridmarket.case.times import as_last_period, as_period, ends_day
from gridmarket.errors import InputError, listing, suggestion

_BUSES = ("bus", "from_bus", "to_bus")
_LINES = ("branch", "constraint", "outage")
_FIGURES = {
    "constraints": "shadow_price",
    "steps": "accepted_mw",
    "storage": "level_mwh",
    "reserve_prices": "price",
    "commitment": "on",
}
"""What a wide table holds, where that is not the first number."""
_ACROSS = {"reserve_prices": "product"}


class Lookup:
    """The rows of one table that match `where`. A long table is never held whole."""

    def __init__(
        self, tables: Tables, case: Case | None, name: str, where: Mapping[str, Any]
    ) -> None:
        if not isinstance(name, str) or name not in tables:
            raise InputError(
                f"This result has no table {name!r}.{suggestion(name, tables)} "
                f"It has {listing(tables, 40)}."
            )
        self._tables, self._case, self._name = tables, case, name
        self._where = {key: value for key, value in where.items() if value is not None}
        self._when = {k: self._where.pop(k) for k in ("period", "start", "end") if k in self._where}
        self._periods = case.periods if case is not None else self._own_periods()
        self._reversed: dict[str, str] = {}

    def rows(self) -> pd.DataFrame:
        parts = list(self._matches())
        return pd.concat([p for p in parts if len(p)] or parts[:1], ignore_index=True)

    def wide(self, column: str | None, by: str | None) -> pd.DataFrame:
        blocks, summed = [], self._name in ("dispatch", "steps")
        for part in self._matches():
            self._require(part, "period", "It has no periods to lay out.")
            by, column = self._layout(part, by, column)
            values = part[column]
            if summed := summed and column.endswith("_mw"):
                values = values * np.where(part["side"] == "sell", 1, -1)
            blocks.append(self._block(part, by, values, summed=summed))
        table = pd.concat([block for block in blocks if len(block)] or blocks[:1])
        if not table.index.is_unique:  # a file's parts may end within a period
            periods = table.groupby(level=0, sort=False)
            table = periods.sum() if summed else periods.first()
        return table.fillna(0.0) + 0.0 if summed else table

    def _layout(self, part: pd.DataFrame, by: str | None, column: str | None) -> tuple[str, str]:
        others = [name for name in part if name != "period"]
        labels = [name for name in others if part[name].dtype.kind == "O"]
        numbers = [name for name in others if part[name].dtype.kind in "fiub"]
        if not labels:
            raise InputError(f"The table {self._name} has one row a period already.")
        by = by or _ACROSS.get(self._name, labels[0])
        column = column or _FIGURES.get(self._name) or (numbers or labels)[0]
        for name in (by, column):
            self._require(part, name)
        if column not in numbers and len(part):
            raise InputError(f"A wide table holds numbers, such as {listing(numbers, 12)}.")
        if column == "flow_mw":
            for asked, line in self._reversed.items():
                raise InputError(
                    f"{asked} runs the other way, so its flow would have the other sign. "
                    f"Swap its ends, or use its name, {line!r}."
                )
        return by, column

    def _block(self, part: pd.DataFrame, by: str, values: Any, *, summed: bool) -> pd.DataFrame:
        (row, periods), (place, names) = pd.factorize(part["period"]), pd.factorize(part[by])
        cell, size = row * len(names) + place, len(periods) * len(names)
        repeats = np.bincount(cell, minlength=size)
        if summed:
            cells = np.bincount(cell, values, size)
        elif repeats.max(initial=0) > 1:
            raise self._repeated(part[cell == repeats.argmax()], by)
        else:
            cells = np.full(size, np.nan)
            cells[cell] = values
        index, columns = pd.Index(periods, name="period"), pd.Index(names, name=by)
        return pd.DataFrame(cells.reshape(len(index), len(columns)), index, columns)

    def _repeated(self, rows: pd.DataFrame, by: str) -> InputError:
        differ = [name for name in rows if rows[name].dtype == object and rows[name].nunique() > 1]
        hint = f" Pick one with {differ[0]}=, or give by={differ[0]!r}." if differ else ""
        return InputError(
            f"The table {self._name} has {len(rows):,} rows for {by} {rows[by].iloc[0]!r} in "
            f"period {rows['period'].iloc[0]}, so one cell cannot hold them.{hint}"
        )

    def _matches(self) -> Iterator[pd.DataFrame]:
        places = self._places()
        span = range(places[0], places[-1] + 1) if places else range(len(self._periods))
        periods = {self._periods[place] for place in places}
        wanted: dict[str, list[Any]] | None = None
        seen: dict[str, set[Any]] = {}
        for part in self._tables.parts(self._name, span):
            if wanted is None:
                wanted = dict(self._wanted(part, *item) for item in self._where.items())
            keep = np.ones(len(part), dtype=bool)
            if places:
                self._require(part, "period", "It sums over all periods.")
                codes, labels = pd.factorize(part["period"])
                keep &= np.array([*(label in periods for label in labels), False])[codes]
            for column, names in wanted.items():
                if part[column].dtype == object:
                    seen.setdefault(column, set()).update(part[column].unique())
                keep &= part[column].isin(names).to_numpy()
            yield part if keep.all() else part[keep]
        for column, found in seen.items():
            self._require_known(column, (wanted or {})[column], found)

    def _require(self, part: pd.DataFrame, column: str, why: str = "") -> None:
        if column not in part:
            columns = [str(name) for name in part]
            why = f" {why}" if why else suggestion(column, columns)
            raise InputError(
                f"The table {self._name} has no column {column!r}.{why} "
                f"Its columns are {listing(columns, 20)}."
            )

    def _own_periods(self) -> tuple[Any, ...]:
        periods = self._tables[self._name].get("period", pd.Series([1]))
        return tuple(sorted(map(as_period, periods.dropna().unique()))) or (1,)

    def _places(self) -> list[int]:
        """Of the periods asked for, in order. Empty if any will do."""
        if not self._when:
            return []
        places = set(self._span(self._when.get("start"), self._when.get("end")))
        if "period" in self._when:
            named = _several(self._when["period"])
            named = [named_period(self._periods, one) if ends_day(one) else one for one in named]
            places &= {place for one in named for place in self._span(one, one)}
        if not places:
            raise InputError("No period is named that lies between start and end.")
        return sorted(places)

    def _span(self, start: Any, end: Any) -> range:
        try:
            first = None if start is None else as_period(start)
            last = None if end is None else as_last_period(end)
        except ValueError as error:
            raise InputError(f"A period is {error}, not {_asked(start, end)}.") from None
        if not (span := find_span(self._periods, first, last)):
            raise InputError(
                f"There is no period {_asked(start, end)}. They run from {self._periods[0]} to "
                f"{self._periods[-1]}."
            )
        return span

    def _wanted(self, part: pd.DataFrame, key: str, given: Any) -> tuple[str, list[Any]]:
        """The column that a keyword stands for, and the labels that its values stand for."""
        column = "constraint" if key == "branch" not in part and "constraint" in part else key
        self._require(part, column)
        if part[column].dtype.kind in "fiub":
            for value in _several(given):
                if isinstance(value, str):
                    raise InputError(f"The column {column} holds numbers, not text like {value!r}.")
            return column, _several(given)
        names = [as_label(value) for value in _several(given)]
        if self._case is not None and column in _BUSES:
            names = [_bus(self._case, name) for name in names]
        elif self._case is not None and column in _LINES:
            own = {*self._known(column), *part[column].unique()}
            names = [name if name in own else self._line(self._case, name) for name in names]
        return column, names

    def _line(self, case: Case, text: str) -> str:
        line, forward = line_between(case.parts, text) or (text, True)
        if not forward:
            self._reversed[text] = line
        return line

    def _known(self, column: str) -> Iterable[str]:
        """The names that the case has, which may well have no row."""
        if self._case is None:
            return ()
        parts = self._case.parts
        if column in _LINES:
            traders = participant_names(parts) if column == "outage" else ()
            return [*line_names(parts), *parts["interfaces"]["interface"], *traders]
        if column == "participant":
            return participant_names(parts)
        if column == "zone":
            return parts["buses"]["zone"]
        return parts["buses"]["bus"] if column in _BUSES else ()

    def _require_known(self, column: str, names: list[str], found: set[Any]) -> None:
        if missing := [name for name in names if name not in found]:
            known = {*map(str, found), *self._known(column)}
            for name in (name for name in missing if name not in known):
                near = suggestion(name, sorted(known))
                raise InputError(f"There is no {column} {name!r} in this result.{near}")


def _bus(case: Case, text: str) -> str:
    """A bus also answers to the name that it is shown by."""
    buses = case.table("buses")
    named = buses["bus"][buses["name"] == text]
    if not text or not len(named) or (buses["bus"] == text).any():
        return text
    if len(named) > 1:
        raise InputError(f"{len(named):,} buses are called {text!r}: {listing(named)}. Name one.")
    return named[0]


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _asked(start: Any, end: Any) -> str:
    if start is end:
        return str(start)
    ends = (("from", start), ("to", end))
    return " ".join(f"{word} {label}" for word, label in ends if label is not None)
