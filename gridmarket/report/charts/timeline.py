"""Prices, dispatch, commitment, storage and welfare over the periods."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.generation import UNSTATED
from gridmarket.report import facts
from gridmarket.report.charts import chart as c
from gridmarket.report.charts.view import ONE_PRICE, View
from gridmarket.report.words import count, heading, plain

_MOST_POINTS, _MOST_UNITS = 400, 30
PRICE_SPREAD = {"max_price": "Highest", "load_weighted_price": "Mean", "min_price": "Lowest"}
_USUAL_COLOURS = {
    "wind": "#56b4e9",
    "solar|pv": "#c9a400",
    "hydro": c.BLUE,
    "coal": "#3d4b59",
    "lignite|oil": "#7a5230",
    "nuclear": "#8e5ea2",
    "gas|cycle|ccgt": c.ORANGE,
}


class TimeAxis:
    """A long horizon is drawn in groups of periods, whole days where that fits."""

    def __init__(self, view: View) -> None:
        self._view, size = view, len(view.periods)
        self._group, day = ceil(size / _MOST_POINTS), round(24 / view.case.period_hours)
        if day and self._group > day / 4:
            self._group = day * ceil(self._group / day)
        self._starts = np.arange(0, size, self._group)
        self._hours = view.case.calendar.counted_h
        self._x = np.arange(len(self._starts))
        lead = "From " if self._group > 1 else ""
        self._names = [heading(lead + view.period_name(int(place))) for place in self._starts]
        self._note = f"Each point is the mean of {self._group:,} periods. " * (self._group > 1)

    def charts(self) -> Iterator[c.Chart | None]:
        view, periods = self._view, self._view.result.tables["periods"]
        yield self._prices(periods)
        yield self._duration()
        yield self._dispatch()
        yield self._curtailment()
        yield self._commitment()
        yield self._storage()
        if not facts.has_demand(view.result):
            yield self.money("welfare", "Welfare over time", {"Welfare": periods["welfare"]})
        else:
            money = {"Cost of supply": periods["cost"], "Load payment": periods["load_payment"]}
            yield self.money("welfare", "What supply costs and what load pays, over time", money)
        loss = facts.loss_name(view.result)
        money = {"Congestion rent": periods["congestion_rent"]}
        money[heading(loss)], note = periods["efficiency_loss"], ""
        if (periods["efficiency_loss"] < -0.005).any():
            note = "One period's cost can be negative where ramps, starts or storage tie periods."
        yield self.money("congestion", f"Congestion rent and {loss}, over time", money, note)

    def _mean(self, values: Any) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        if self._group == 1:
            return values
        total, hours = (
            np.add.reduceat(v, self._starts) for v in (values * self._hours, self._hours)
        )
        return total / np.where(hours > 0, hours, np.nan)

    def money(
        self, name: str, title: str, totals: Mapping[str, Any], note: str = ""
    ) -> c.Chart | None:
        """Lines of each period's money, by the hour, as periods differ in length and weight."""
        hours = np.where(self._hours > 0, self._hours, np.nan)
        rates = {
            legend: np.asarray(values, dtype=float) / hours for legend, values in totals.items()
        }
        return self.lines(name, title, rates, f"{self._view.money_unit} an hour", note)

    def _axis(self) -> c.Axis:
        periods = [self._view.periods[place] for place in self._starts]
        texts, most = [str(period) for period in periods], 24 if len(str(periods[-1])) < 4 else 12
        shown = self._x[:: ceil(len(periods) / most)]
        if dated := isinstance(periods[0], datetime):
            days = (periods[-1] - periods[0]).days
            form = "%H:%M" if days < 1 else "%d %b %H:%M" if days < 14 else "%d %b %Y"
            texts, shown = [f"{p:{form}}" for p in periods], self._x[:: ceil(len(periods) / 8)]
        label = "Period" if not dated else f"Time from {plain(periods[0])}" * (days < 14)
        return c.Axis(label, (-0.5, len(periods) - 0.5), {k: texts[k] for k in shown})

    def lines(
        self, name: str, title: str, series: Mapping[str, Any], unit: str, note: str = ""
    ) -> c.Chart | None:
        table = pd.DataFrame({legend: self._mean(values) for legend, values in series.items()})
        return c.line_chart(name, title, table, self._names, self._axis(), unit, self._note + note)

    def _prices(self, periods: pd.DataFrame) -> c.Chart | None:
        view, unit = self._view, self._view.price_unit
        low = np.fmin.reduceat(periods["min_price"].to_numpy(), self._starts)
        high = np.fmax.reduceat(periods["max_price"].to_numpy(), self._starts)
        if np.isnan(low).all():
            return None
        zones = view.table("zones", "zone", "price")
        if zones is not None and 1 < zones["zone"].nunique() <= len(c.SERIES):
            series = dict(self._wide(zones, "zone", "price", np.nan).items())
            note = "Where zones have the same price, one line hides the others."
            if chart := self.lines(
                "prices", "The price of each zone over time", series, unit, note
            ):
                return chart
        marks: list[c.Mark] = []
        note = self._note
        if (high - low > ONE_PRICE).any():
            hover = c.Hover(self._names, {"Lowest": low, "Highest": high})
            marks.append(c.Band("Lowest to highest", self._x, low, high, c.BLUE, hover=hover))
            note += "The band spans every bus" + " and period" * (self._group > 1) + "."
        # With nothing bought there are no weights, but there may still be one price.
        single = periods["min_price"].where(periods["min_price"] == periods["max_price"])
        mean = self._mean(periods["load_weighted_price"].fillna(single))
        if (gaps := np.isnan(mean)).any():
            note += " A gap stands for an unknown price."
        if not gaps.all():
            hover, dots = c.Hover(self._names, {unit: mean}), len(mean) <= 48 or bool(gaps.any())
            marks.append(
                c.Line("Load-weighted mean", self._x, mean, c.BLUE, dots=dots, hover=hover)
            )
        return c.Chart(
            "prices", "Prices over time", marks, self._axis(), c.Axis(unit), note.strip()
        )

    def _duration(self) -> c.Chart | None:
        view, table = self._view, self._view.table("price_duration")
        if table is None or len(table) <= 48 or table["max_price"].isna().all():
            return None
        note = (
            "The price duration curves of the dearest bus, the load-weighted mean and the cheapest."
        )
        if len(table) > _MOST_POINTS:
            # Denser at both ends, where the spikes are.
            share = (1 - np.cos(np.linspace(0, np.pi, _MOST_POINTS))) / 2
            table = table.iloc[np.unique((share * (len(table) - 1)).round().astype(int))]
            note += f" Drawn through {len(table)} of the {len(view.periods):,} periods."
        table = table.set_index("hours")[list(PRICE_SPREAD)].rename(columns=PRICE_SPREAD)
        hours = [count(hours, "hour") for hours in table.index]
        title, x = "For how many hours each price is reached", c.Axis("Hours")
        return c.line_chart("price_duration", title, table, hours, x, view.price_unit, note)

    def _wide(self, table: pd.DataFrame, key: str, value: str, fill: float = 0.0) -> pd.DataFrame:
        """Periods × `key`."""
        groups = table[value].astype(float).groupby([self._view.period_of(table), table[key]])
        wide = groups.sum(min_count=1).unstack(fill_value=fill)
        return wide.reindex(range(len(self._view.periods)), fill_value=fill)

    def _largest(self, wide: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        """The largest columns, with the rest in one last column."""
        totals = wide.mul(self._hours, axis=0).sum().sort_values(ascending=False, kind="stable")
        names = list(totals.index[totals > 1e-6])
        if len(names) <= len(c.SERIES):
            return wide[names], ""
        names, rest = names[: len(c.SERIES) - 1], names[len(c.SERIES) - 1 :]
        others = wide[rest].sum(axis=1).rename(f"{len(rest):,} others")
        return pd.concat([wide[names], others], axis=1), f"The {len(names)} largest are named."

    def _stack(
        self, name: str, title: str, wide: pd.DataFrame, unit: str, *, technologies: bool = False
    ) -> c.Chart | None:
        (wide, note), marks, below = self._largest(wide), [], np.zeros(len(self._x))
        colours = _usual_colours(list(wide)) if technologies else list(c.SERIES[: wide.shape[1]])
        if note:
            colours[-1] = c.PALE
        for (who, values), colour in zip(wide.items(), colours, strict=True):
            mean = self._mean(values)
            hover = c.Hover(self._names, {f"{plain(who, 60)}, {unit}": mean})
            marks.append(c.Band(str(who), self._x, below, below + mean, colour, 0.8, hover))
            below = below + mean
        if not marks:
            return None
        return c.Chart(name, title, marks, self._axis(), c.Axis(unit), self._note + note)

    def _dispatch(self) -> c.Chart | None:
        view = self._view
        table = view.table("generation_by_period", "technology", "output_mw")
        if table is not None and facts.by_technology(view.result) is not None:
            wide = self._wide(table, "technology", "output_mw").clip(lower=0)
            return self._stack(
                "dispatch", "Generation by technology over time", wide, "MW", technologies=True
            )
        wide = pd.DataFrame(index=range(len(view.periods)))
        for part in view.parts("dispatch"):
            if len(sold := part[(part["side"] == "sell") & (part["quantity_mw"] > 0)]):
                wide = wide.add(self._wide(sold, "participant", "quantity_mw"), fill_value=0.0)
        return self._stack("dispatch", "Who sells, over time", wide, "MW")

    def _curtailment(self) -> c.Chart | None:
        if (table := self._view.table("generation_by_period", "curtailed_mw")) is None:
            return None
        wide = self._wide(table, "technology", "curtailed_mw")
        wide = wide.rename(columns={UNSTATED: "technology not stated"})
        return self._stack("curtailed", "When output is curtailed", wide, "MW", technologies=True)

    def _storage(self) -> c.Chart | None:
        if (table := self._view.table("storage", "level_mwh")) is None:
            return None
        wide = self._wide(table, "participant", "level_mwh")
        return self._stack("storage", "Energy in storage after each period", wide, "MWh")

    def _commitment(self) -> c.Chart | None:
        if (table := self._view.table("commitment", "on")) is None:
            return None
        on = self._wide(table, "participant", "on")
        note = self._note + "Dark is on, and pale is off."
        if on.shape[1] > _MOST_UNITS:
            note += f" The {_MOST_UNITS} of {on.shape[1]:,} units that switch most are shown."
            on = on[on.diff().abs().sum().nlargest(_MOST_UNITS).index]
        names = list(on.mean().sort_values(ascending=False, kind="stable").index)
        shares = np.array([self._mean(on[name]) for name in names])
        return c.Chart(
            "commitment",
            "Which units are on",
            [c.HeatCells(c.Scale("", shares, 0, 1, (c.GRID, c.BLUE)), names, self._names)],
            self._axis(),
            c.row_axis(names),
            note,
            height=80 + 20 * len(names),
        )


def _usual_colours(technologies: list[str]) -> list[str]:
    """Those that planners expect, each used once."""
    usual: dict[str, str] = {}
    for words, colour in _USUAL_COLOURS.items():
        for name in [n for n in technologies if n not in usual and re.search(words, n, re.I)][:1]:
            usual[name] = colour
    spare = (colour for colour in (c.GREEN, "#cc79a7", *c.SERIES) if colour not in usual.values())
    others = iter(dict.fromkeys(spare))
    return [usual.get(name) or next(others) for name in technologies]
