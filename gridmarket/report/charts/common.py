"""Charts that several studies draw from their tables."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.report.charts import chart as c
from gridmarket.report.charts.view import View


def table_bars(
    view: View, name: str, title: str, source: str, key: str, columns: dict[str, str], **how: Any
) -> c.Chart | None:
    """Bars of a table's `columns`, under their new names. In money, unless `unit` is given."""
    if (table := view.table(source, key, *columns)) is None:
        return None
    names = table[key].map(view.titles.the_line) if key == "branch" else table[key]
    table = table[list(columns)].rename(columns=columns).set_axis(names) * how.pop("times", 1)
    return c.bar_chart(name, title, table, how.pop("unit", view.money_unit), **how)


def by_bus(view: View, name: str, title: str, prices: pd.DataFrame) -> c.Chart | None:
    prices = prices.dropna(how="all").sort_values(prices.columns[0], kind="stable")
    names = [f"Bus {view.titles.bus(bus)}" for bus in prices.index]
    axis = c.bus_axis([view.titles.short_bus(bus) for bus in prices.index])
    ranked = prices.set_axis(np.arange(len(prices)) + 1)
    return c.line_chart(name, title, ranked, names, axis, view.price_unit)
