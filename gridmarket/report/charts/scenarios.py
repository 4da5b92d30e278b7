"""The charts of scenarios: named ones by name, and random draws as distributions."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gridmarket.report import facts
from gridmarket.report.charts import chart as c
from gridmarket.report.charts.common import by_bus, table_bars
from gridmarket.report.charts.view import ONE_PRICE, View
from gridmarket.report.words import count, heading, number

_MOST_ABREAST = 5


def charts(view: View) -> Iterator[c.Chart | None]:
    return _drawn(view) if "seed" in view.summary else _named(view)


def _named(view: View) -> Iterator[c.Chart | None]:
    lead = "cost" if facts.has_demand(view.result) else "welfare"
    for key in (lead, "congestion_rent", "load_weighted_price", "unserved_mwh"):
        unit = {"price": view.price_unit, "mwh": "MWh"}.get(key.split("_")[-1], view.money_unit)
        title, names = f"{heading(key)} in each scenario", {key: heading(key)}
        yield table_bars(view, key, title, "scenarios", "scenario", names, unit=unit)
    if (prices := view.table("prices", "scenario", "bus", "price")) is None:
        return
    order = list(prices["scenario"].unique())
    if len(order) > _MOST_ABREAST:
        title, often = "In how many scenarios each limit binds", {"scenarios_binding": "Scenarios"}
        yield table_bars(view, "lines", title, "lines", "branch", often, unit="Scenarios")
    elif (binding := view.table("binding", "scenario", "branch", "rent")) is not None:
        rents = binding.pivot(index="branch", columns="scenario", values="rent")
        rents = rents.reindex(columns=order).fillna(0.0).rename(view.titles.the_line)
        rents = rents.iloc[np.argsort(-rents.max(axis=1).to_numpy(), kind="stable")]
        title = "The rent of each binding limit in each scenario"
        yield c.bar_chart("lines", title, rents, view.money_unit, most=6)
    title = "The price at each bus in each scenario"
    if len(order) > len(c.SERIES):
        order = order[: len(c.SERIES)]
        title = f"The price at each bus in the first {len(order)} scenarios"
    prices = prices[prices["scenario"].isin(order)]
    prices = prices.pivot(index="bus", columns="scenario", values="price")[order]
    yield by_bus(view, "bus_prices", title, prices)


def _drawn(view: View) -> Iterator[c.Chart | None]:
    title, share = "How often each limit binds", {"share_of_scenarios": "Share"}
    how = {"unit": "% of cleared scenarios", "times": 100, "colours": [c.RED]}
    yield table_bars(view, "lines", title, "lines", "branch", share, **how)
    for key in ("cost", "congestion_rent", "load_weighted_price"):
        table = view.table("scenarios", key)
        values = np.zeros(0) if table is None else table[key].dropna().to_numpy(dtype=float)
        if table is None or len(values) < 2 or np.ptp(values) <= ONE_PRICE:
            continue
        heights, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 5, 40)))
        x, y = edges.repeat(2)[1:-1], heights.repeat(2)
        bins = [f"{number(low)} to {number(high)}" for low, high in pairwise(edges)]
        band = c.Band("", x, 0 * y, y, c.BLUE, 0.7, c.Hover(np.repeat(bins, 2), {"Scenarios": y}))
        unit = view.price_unit if key.endswith("price") else view.money_unit
        over = f"{len(values):,} of {count(len(table), 'scenario')}"
        title = f"How {heading(key).lower()} spreads over {over}"
        yield c.Chart(key, title, [band], c.Axis(unit), c.Axis("Scenarios"), height=280)
    if (table := view.table("bus_prices", "bus", "p5", "p50", "p95")) is not None:
        names = {"p50": "Median", "p95": "95th percentile", "p5": "5th percentile"}
        prices = table.set_index("bus")[list(names)].rename(columns=names)
        yield by_bus(view, "bus_prices", "Price at each bus over the scenarios", prices)
