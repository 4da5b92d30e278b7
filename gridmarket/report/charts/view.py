"""A result as the charts read it, whether it is in memory or was opened from a folder."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.errors import InputError
from gridmarket.report.words import number, plain

_PER_PERIOD = ("prices", "flows", "dispatch", "steps", "model_prices")
_MOST_ROWS = 20_000_000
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
        self._rows: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def case(self) -> Case:
        assert self.result.case is not None
        return self.result.case

    @cached_property
    def too_long(self) -> tuple[str, ...]:
        """The tables with a row for each bus or line and period, if they would swamp memory."""
        if not self.is_clearing:
            return ()
        width = max(len(self.case.table(name)) for name in ("buses", "branches"))
        names = _PER_PERIOD if width * len(self.periods) > _MOST_ROWS else ()
        return tuple(name for name in names if name in self.result.tables)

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
        return f"{number(value)} {self.currency}".strip()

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
        table = self.result.tables[name]
        if name not in self._rows:
            period = self.period_of(table)
            order = np.argsort(period, kind="stable")
            self._rows[name] = order, period[order].searchsorted(range(len(self.periods) + 1))
        order, starts = self._rows[name]
        return table.iloc[order[starts[place] : starts[place + 1]]]

    @cached_property
    def prices(self) -> np.ndarray:
        """Periods × buses."""
        table = self.result.tables["prices"]
        prices = np.full((len(self.periods), len(self._buses)), np.nan)
        prices[self.period_of(table), self.bus_of(table["bus"])] = table["price"]
        return prices

    @cached_property
    def telling_periods(self) -> list[int]:
        """The most congested period, then those of the highest and lowest price and demand."""
        table = self.result.tables["periods"]
        keys = [table[name] for name in ("congestion_rent", "max_price", "volume_mwh")]
        keys = [keys[0].round(4), keys[1], -table["min_price"], keys[2], -keys[2]]
        found = [int(key.argmax()) for key in keys if key.max() > key.min()]
        return list(dict.fromkeys(found)) or [0]

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {period: place for place, period in enumerate(self.periods)}

    @cached_property
    def _buses(self) -> pd.Index:
        return pd.Index(self.case.table("buses")["bus"])
