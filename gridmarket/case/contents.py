"""What a case holds, indexed for look-up. `Case` adds the checks and the edits."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.holding import held
from gridmarket.case.periods import (
    NO_ROWS,
    Calendar,
    find_calendar,
    find_periods,
    index_periods,
    index_spans,
    period_column,
    require_every_period,
)
from gridmarket.case.schema import SERIES, TABLES
from gridmarket.case.series import Series
from gridmarket.case.series_rows import find_rows, with_rows_for
from gridmarket.case.settings import Settings
from gridmarket.case.table import Table
from gridmarket.errors import InputError, suggestion

Cells = Mapping[str, np.ndarray]
Rule = Callable[[Cells], np.ndarray]

_BUS_COLUMNS = [
    (name, column)
    for name, spec in TABLES.items()
    for column in spec.names
    if name != "buses" and column in ("bus", "from_bus", "to_bus")
]


class Contents:
    """Tables and series over one horizon. A `span` is a range of places in `periods`.

    `period_hours` is the usual length of a period, and `calendar` has each one's own.
    """

    settings: Settings
    periods: tuple[Any, ...]
    period_hours: float
    calendar: Calendar
    held_notes: list[str]
    """Of the series that were coarser than the periods."""
    _tables: dict[str, Table]
    _series: dict[str, Series]
    _series_rows: dict[str, tuple[np.ndarray, np.ndarray]]
    _buses: dict[tuple[str, str], np.ndarray]
    _periods: dict[str, np.ndarray]
    _spans: dict[str, np.ndarray]

    def __init__(
        self, settings: Settings, tables: dict[str, Table], series: dict[str, Series]
    ) -> None:
        if not len(tables["buses"]):
            tables = tables | {"buses": named_buses(tables)}
        tables = tables | with_rows_for(tables, series)
        periods = find_periods(tables, series.values())
        laid = {name: held(one, periods) for name, one in series.items()}
        series = {name: one for name, (one, _) in laid.items()}
        for one in series.values():
            require_every_period(one, periods)
        calendar, hours = find_calendar(tables["periods"], periods, settings.period_hours)
        vars(self).update(
            settings=settings,
            periods=periods,
            period_hours=hours,
            calendar=calendar,
            held_notes=[text for _, notes in laid.values() for text in notes],
            _tables=tables,
            _series=series,
            _series_rows={name: find_rows(one, tables) for name, one in series.items()},
            _buses=_index_buses(tables),
            _periods={n: index_periods(t, periods) for n, t in tables.items() if "period" in t},
            _spans={n: index_spans(t, periods) for n, t in tables.items() if "start" in t},
        )

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def currency(self) -> str:
        return self.settings.currency

    @property
    def parts(self) -> dict[str, Any]:
        """Every table, and every series under its name TABLE-COLUMN, with no copy."""
        return {**self._tables, **self._series}

    @property
    def span(self) -> range:
        """The whole horizon."""
        return range(len(self.periods))

    def table(self, name: str) -> Table:
        """A table's read-only arrays, with no copy. It holds constants, which series replace."""
        return self._tables[name]

    def bus_of(self, table: str, column: str = "bus") -> np.ndarray:
        """For each row of a table, the position of its bus in `buses`."""
        return self._buses[table, column]

    def period_of(self, table: str) -> np.ndarray:
        """For each row of a table, its position in `periods`; −1 for every period, −2 for any."""
        return self._periods[table]

    def span_of(self, table: str) -> np.ndarray:
        """For each row of a table with `start` and `end`: its first place, and after its last."""
        return self._spans[table]

    def varies(self, table: str, *columns: str) -> bool:
        """Whether there is a series for any of these columns, or for any of the table's."""
        return bool(self._series) and any(
            one.table == table and (not columns or one.column in columns)
            for one in self._series.values()
        )

    def varying(self, table: str, column: str, span: range) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have a series for this column, and their periods × rows values."""
        name = f"{table}-{column}"
        if name not in self._series:
            return np.zeros(0, dtype=int), np.zeros((len(span), 0))
        rows, columns = self._series_rows[name]
        return rows, self._series[name].values[span.start : span.stop, columns]

    def varied(self, table: str, *columns: str) -> np.ndarray:
        """Which rows have a series for any of these columns."""
        hit = np.zeros(len(self._tables[table]), dtype=bool)
        for column in columns:
            hit[self.varying(table, column, range(0))[0]] = True
        return hit

    def values(
        self, table: str, column: str, span: range, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Periods × rows (all by default): a column's constants, with series in their place.

        Read-only.
        """
        own, name = self._tables[table], f"{table}-{column}"
        rows = np.arange(len(own)) if rows is None else rows
        constant = own[column][rows] if column in own else SERIES[name].default
        values = np.broadcast_to(constant, (len(span), len(rows)))
        if name in self._series:
            place = self._column_of_row(name)[rows]
            values, hit = values.copy(), np.flatnonzero(place >= 0)
            values[:, hit] = self._series[name].values[span.start : span.stop, place[hit]]
        return values

    def _column_of_row(self, name: str) -> np.ndarray:
        """For each row of a series' table, its column of the series, or −1."""
        rows, columns = self._series_rows[name]
        place = np.full(len(self._tables[self._series[name].table]), -1)
        place[rows] = columns
        return place

    def share_left(self, names: np.ndarray, span: range) -> np.ndarray:
        """Periods × names: what planned outages leave of each branch, link or participant."""
        outages, (first, stop) = self._tables["outages"], self._spans["outages"].T
        rows = np.flatnonzero((first < span.stop) & (stop > span.start))
        if not len(rows):
            return np.broadcast_to(1.0, (len(span), len(names)))
        known, index = self._outage_names
        share = np.ones((len(span), len(known) + 1))
        for row in rows:
            during = slice(max(first[row] - span.start, 0), stop[row] - span.start)
            share[during, index[row]] *= outages["share"][row]
        return share[:, known.get_indexer(names)]

    @cached_property
    def period_index(self) -> pd.Index:
        """The periods as they stand in result tables."""
        return period_column(self.periods)

    @cached_property
    def _outage_names(self) -> tuple[pd.Index, np.ndarray]:
        index, names = pd.factorize(self._tables["outages"]["name"])
        return pd.Index(names), index

    def error_at(
        self, table: str, columns: tuple[str, ...], period: int, row: int, cause: str
    ) -> InputError:
        """An error that names a cell of the row's series for one of `columns`, or else the row."""
        for name in (f"{table}-{column}" for column in columns):
            if name in self._series and (place := self._column_of_row(name)[row]) >= 0:
                return self._series[name].error(period, place, cause)
        return self._tables[table].error(row, f"in period {self.periods[period]}, {cause}")

    def refuse_values(
        self, table: str, columns: tuple[str, ...], bad: np.ndarray, cause: str
    ) -> None:
        """Raise for the first of periods × rows that is `bad` where one of the columns varies."""
        for period, row in np.argwhere(bad & self.varied(table, *columns))[:1]:
            raise self.error_at(table, columns, period, row, cause)

    def refuse_if(
        self,
        table: str,
        columns: tuple[str, ...],
        is_bad: Rule,
        cause: str,
        **extra: np.ndarray,
    ) -> None:
        """Apply one rule to a table's constants, and to the series that replace any of `columns`.

        `is_bad` gets the cells by column, with `extra` ones. `cause` may name them in braces.
        """
        own = self._tables[table]
        if not len(own):
            return
        cells = own.columns | extra
        if not self.varies(table, *columns):
            own.refuse(is_bad(cells), cause, **extra)
            return
        varied = self.varied(table, *columns)
        own.refuse(is_bad(cells) & ~varied, cause, **extra)
        rows = np.flatnonzero(varied)
        cells = {name: values[rows] for name, values in cells.items()}
        cells |= {
            c: self.values(table, c, self.span, rows) for c in columns if self.varies(table, c)
        }
        bad = is_bad(cells)
        if bad.any():
            period, k = np.argwhere(np.atleast_2d(bad))[0]
            at = {name: v[period, k] if v.ndim == 2 else v[k] for name, v in cells.items()}
            raise self.error_at(table, columns, period, rows[k], cause.format(**at))

    def require_range(self, table: str, low: str, high: str) -> None:
        self.refuse_if(
            table,
            (low, high),
            lambda c: (c[low] > c[high]) | (c[low] == np.inf) | (c[high] == -np.inf),
            f"no value lies between {low} {{{low}:g}} and {high} {{{high}:g}}.",
        )


def named_buses(tables: Mapping[str, Table]) -> Table:
    """The buses that the other tables name, in order of appearance."""
    named = np.concatenate([tables[name][column] for name, column in _BUS_COLUMNS])
    return Table(TABLES["buses"], {"bus": pd.unique(named)})


def _index_buses(tables: Mapping[str, Table]) -> dict[tuple[str, str], np.ndarray]:
    buses = tables["buses"]
    place_of = dict(zip(buses["bus"], range(len(buses)), strict=True))
    places = {}
    for name, column in _BUS_COLUMNS:
        table = tables[name]
        if not len(table):
            places[name, column] = NO_ROWS
            continue
        place = np.fromiter(map(place_of.get, table[column], repeat(-1)), int, len(table))
        for position in np.flatnonzero(place < 0)[:1]:
            bus = table[column][position]
            cause = f"{column} {bus!r} is not in {buses.origin}.{suggestion(bus, buses['bus'])}"
            raise table.error(position, cause)
        live = table["in_service"] if name == "branches" else True
        table.refuse(live & ~buses["in_service"][place], f"bus {{{column}}} is out of service.")
        place.flags.writeable = False
        places[name, column] = place
    return places
