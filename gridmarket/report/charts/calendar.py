"""Prices and congestion by day and hour."""

from collections.abc import Iterator
from datetime import datetime
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.report.charts import chart as c
from gridmarket.report.charts.view import ONE_PRICE, View
from gridmarket.report.words import number, percent

_LEAST_DAYS, _LEAST_HOURS, _MOST_DAYS = 3, 4, 740


class DayGrid:
    """Where periods are numbered, period 1 is taken to start at midnight, or each group is."""

    def __init__(self, view: View) -> None:
        self._view, periods, calendar = view, view.periods, view.case.calendar
        if dated := isinstance(periods[0], datetime):
            self._day, dates = pd.factorize(np.array([period.date() for period in periods]))
            hour = np.array([period.hour for period in periods])
            self._days = [f"{date:%d %b %Y}" for date in dates]
        else:
            grouped = calendar.group[-1] > 0
            before_h = 0 if grouped else max(periods[0] - 1, 0) * view.case.period_hours
            ended_h = pd.Series(calendar.hours).groupby(calendar.group).cumsum().to_numpy()
            day, hour = np.divmod((before_h + ended_h - calendar.hours + 1e-6).astype(int), 24)
            self._day, days = pd.factorize(calendar.group * (day.max() + 1) + day)
            self._days = [f"Day {day + 1:,}" for day in (range(len(days)) if grouped else days)]
        self._hours, self._hour = np.unique(hour, return_inverse=True)
        first = "Each group" if calendar.group[-1] else "Period 1"
        self._note = "" if dated else f" {first} is taken to start at midnight."
        if (together := ceil(len(self._days) / _MOST_DAYS)) > 1:
            self._day, self._days = self._day // together, self._days[::together]
            self._note += f" Each column is the mean of {together} days."
        self._dated = dated

    def charts(self) -> Iterator[c.Chart | None]:
        if len(self._days) < _LEAST_DAYS or len(self._hours) < _LEAST_HOURS:
            return
        view, periods = self._view, self._view.result.tables["periods"]
        hours = view.case.calendar.counted_h
        price = periods["load_weighted_price"].to_numpy(dtype=float)
        if np.isfinite(price).any() and np.nanmax(price) - np.nanmin(price) > ONE_PRICE:
            means = self._means(price, self._hour, len(self._hours))
            high, low = np.nanargmax(means), np.nanargmin(means)
            title = "The price by day and hour"
            if means[high] - means[low] > ONE_PRICE:
                title = (
                    f"Prices average {view.price(means[high])} at {self._clock(high)}, "
                    f"and {number(means[low])} at {self._clock(low)}"
                )
            label = f"Price, {view.price_unit}"
            note = "The load-weighted price in each hour of each day."
            yield self._chart("price_calendar", title, price, label, c.PRICE_SCALE, note)
        rent = periods["congestion_rent"].to_numpy(dtype=float) / np.where(hours, hours, np.nan)
        if (congested := np.abs(rent) > ONE_PRICE).any():
            title = f"The grid is congested in {percent(hours @ congested / hours.sum())} of hours"
            label, note = f"{view.money_unit} an hour", "Congestion rent in each hour of each day."
            yield self._chart("congestion_calendar", title, rent, label, c.RENT_SCALE, note)

    def _clock(self, row: Any) -> str:
        return f"{self._hours[row]:02}:00"

    def _means(self, values: np.ndarray, cell: np.ndarray, size: int) -> np.ndarray:
        hours = self._view.case.calendar.counted_h * np.isfinite(values)
        total, weight = (np.bincount(cell, v, size) for v in (np.nan_to_num(values) * hours, hours))
        return total / np.where(weight > 0, weight, np.nan)

    def _chart(
        self, name: str, title: str, values: Any, label: str, colours: tuple[str, ...], note: str
    ) -> c.Chart:
        shape = len(self._hours), len(self._days)
        cells = self._means(values, self._hour * shape[1] + self._day, shape[0] * shape[1])
        low, high = c.colour_range(cells)
        if np.nanmin(cells) < low or np.nanmax(cells) > high:
            note += (
                f" It runs from {number(np.nanmin(cells))} to {number(np.nanmax(cells))}; values "
                "beyond the colour scale take its end colours."
            )
        rows = [self._clock(row) for row in range(shape[0])]
        scale = c.Scale(label, cells.reshape(shape), low, max(high, low + ONE_PRICE), colours)
        every = ceil(shape[0] / 8)
        y = c.Axis("", (shape[0] - 0.5, -0.5), dict(list(enumerate(rows))[::every]))
        x = c.Axis("", (-0.5, shape[1] - 0.5), self._ticks())
        return c.Chart(name, title, [c.HeatCells(scale, rows, self._days)], x, y, note + self._note)

    def _ticks(self) -> dict[float, str]:
        ticks = list(enumerate(self._days))
        if self._dated and len(ticks) > 90:
            months = {day[3:]: place for place, day in reversed(ticks)}
            size = 3 if len(months) <= 12 else None
            ticks = sorted((place, month[:size]) for month, place in months.items())
            return dict(ticks[:: ceil(len(ticks) / 12)])
        return dict(ticks[:: ceil(len(ticks) / 8)])
