"""A result as the charts read it, whether it is in memory or was opened from a folder."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.titles import Titles
from gridmarket.errors import InputError
from gridmarket.report.words import number, plain, rounded

_PER_PERIOD = ("prices", "flows", "dispatch", "steps", "model_prices")
_OF_STUDIES = {
    "pricing": ("prices", "dispatch"),
    "redispatch": ("dispatch",),
    "forecast": ("held_out",),
}
"""Their tables that are as long."""
_MOST_ROWS, _MOST_WHOLE_ROWS = 20_000_000, 300_000
"""The most that a chart passes over, and that a table is built whole for."""
ONE_PRICE = 0.005
"""Prices this close read as the same."""


class View:
    def __init__(self, result: Result) -> None:
        if not isinstance(result, Result):
            raise InputError(
                f"This needs a result, not a {type(result).__name__}: pass what clear, a study or "
                "open_result returns."
            )
        self.result, self.summary, self.kind = result, result.summary, result.kind
        self.currency = plain(self.summary.get("currency") or "", 12)
        self.money_unit = self.currency or "Currency units"
        self.price_unit = f"{self.currency}/MWh" if self.currency else "per MWh"
        self.periods = result.case.periods if result.case else ()
        self.priced = result.case.settings.has_costs if result.case else True
        self.is_clearing = self.kind in ("clear", "compare") and result.case is not None
        self.hours = float(result.case.calendar.counted_h.sum()) if result.case else np.nan
        self.titles = Titles(result.case)
        self._last_rows: dict[str, tuple[int, pd.DataFrame]] = {}
        self._rows: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def case(self) -> Case:
        assert self.result.case is not None
        return self.result.case

    @cached_property
    def size(self) -> int:
        """About how many rows a table with one for each bus or line and period has."""
        if self.result.case is None:
            return 0
        return len(self.periods) * max(len(self.case.table(n)) for n in ("buses", "branches"))

    @cached_property
    def long(self) -> tuple[str, ...]:
        """The tables that are too long for a page."""
        names = _OF_STUDIES.get(self.kind, ()) if self.size > _MOST_ROWS else ()
        if self.is_clearing and self.size > _MOST_WHOLE_ROWS:
            names = _PER_PERIOD
        return tuple(name for name in names if name in self.result.tables)

    @property
    def too_long(self) -> tuple[str, ...]:
        """Those of them that no chart can pass over."""
        return self.long if self.size > _MOST_ROWS else ()

    @property
    def has_periods(self) -> bool:
        """Whether a single period can be read without swamping memory."""
        needed = (name for name in self.too_long if name != "model_prices")
        return self.is_clearing and all(map(self.result.tables.has_parts, needed))

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        """All of a table, some periods at a time. Nothing, if it is missing or too long."""
        if name in self.result.tables and name not in self.too_long:
            yield from filter(len, self.result.tables.parts(name, self.case.span))

    def table(self, name: str, *columns: str) -> pd.DataFrame | None:
        """A table that has rows, and these columns."""
        if name not in self.result.tables or name in self.too_long:
            return None
        table = self.result.tables[name]
        return table if len(table) and set(columns) <= set(table.columns) else None

    def figure(self, key: str) -> float:
        """A number of the summary. Saving turns NaN into None."""
        value = self.summary.get(key)
        return np.nan if value is None else float(value)

    def money(self, value: float) -> str:
        return rounded(value, self.currency)

    def price(self, value: float) -> str:
        return f"{number(value)} {self.price_unit}"

    def period_name(self, place: int) -> str:
        period = self.periods[place]
        return f"period {period}" if isinstance(period, int | np.integer) else plain(period)

    def when(self, place: int) -> str:
        """The end of a title."""
        return f", {self.period_name(place)}" if len(self.periods) > 1 else ""

    def period_of(self, table: pd.DataFrame) -> np.ndarray:
        codes, labels = pd.factorize(table["period"])
        return np.array([self._places[label] for label in labels], dtype=int)[codes]

    def bus_of(self, labels: Any) -> np.ndarray:
        """Positions in the case's buses, or −1."""
        return self._buses.get_indexer(labels)

    def rows(self, name: str, place: int) -> pd.DataFrame:
        """One period of a table."""
        if name in self.long and self.result.tables.has_parts(name):
            if self._last_rows.get(name, (-1,))[0] != place:
                self._last_rows[name] = place, self.result.lookup(name, period=self.periods[place])
            return self._last_rows[name][1]
        table = self.result.tables[name]
        if name not in self._rows:
            period = self.period_of(table)
            order = np.argsort(period, kind="stable")
            self._rows[name] = order, period[order].searchsorted(range(len(self.periods) + 1))
        order, starts = self._rows[name]
        return table.iloc[order[starts[place] : starts[place + 1]]]

    def prices(self, place: int) -> np.ndarray:
        """At each bus, in one period."""
        rows, prices = self.rows("prices", place), np.full(len(self._buses), np.nan)
        prices[self.bus_of(rows["bus"])] = rows["price"]
        return prices

    @cached_property
    def telling_periods(self) -> list[int]:
        """The most congested period, then those of the highest and lowest price and demand."""
        table = self.result.tables["periods"]
        keys = [table[name] for name in ("congestion_rent", "max_price", "volume_mwh")]
        hours = pd.Series(self.case.calendar.counted_h).where(lambda h: h > 0)
        rent, volume_mw = (keys[0] / hours).round(4), keys[2] / hours
        keys = [rent, keys[1], -table["min_price"], volume_mw, -volume_mw]
        found = [int(key.argmax()) for key in keys if key.max() > key.min()]
        return list(dict.fromkeys(found)) or [0]

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {period: place for place, period in enumerate(self.periods)}

    @cached_property
    def _buses(self) -> pd.Index:
        return pd.Index(self.case.table("buses")["bus"])
