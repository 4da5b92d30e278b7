"""Edits to offers that hold whether their numbers are constants, series or the cost of fuel."""

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table
from gridmarket.case.edits import Changes, times, without_series
from gridmarket.case.fuels import fuel_cost
from gridmarket.case.names import Parts
from gridmarket.case.periods import EVERY

NUMBERS = ("quantity_mw", "price", "price_end", "price_slope", "min_mw", "heat_rate")


def slopes(orders: Table) -> np.ndarray:
    """The change of price per MW over each step."""
    rise, size_mw = orders["price_end"] - orders["price"], orders["quantity_mw"]
    slope = np.divide(rise, size_mw, out=np.zeros(len(orders)), where=size_mw > 0)
    return np.nan_to_num(np.where(np.isnan(rise), orders["price_slope"], slope))


def resized(parts: Parts, factor: np.ndarray) -> Changes:
    """Steps stretched by `factor`, each over the same range of prices as before."""
    changed = times(parts, "orders", factor, "quantity_mw", "min_mw")
    flatter = 1 / np.where(factor == 0, 1.0, factor)
    return changed | times({**parts, **changed}, "orders", flatter, "price_slope")


def written_out(case: Case, rows: np.ndarray) -> Case:
    """The same market, with a row for each period in place of the standing orders that are marked.

    Their series go into those rows, so an edit of the table alone then changes them.
    """
    orders, rows = case.table("orders"), rows & (case.period_of("orders") == EVERY)
    if not rows.any():
        return case
    row = np.repeat(np.arange(len(orders)), np.where(rows, len(case.periods), 1))
    columns = {name: orders[name][row] for name in ("period", *NUMBERS)}
    columns["period"][rows[row]] = np.tile(np.array(case.periods, dtype=object), rows.sum())
    for name in NUMBERS:
        values = case.values("orders", name, case.span, np.flatnonzero(rows))
        columns[name][rows[row]] = values.ravel("F")
    changed = without_series(case.parts, "orders", rows)
    return case.replace(**changed, orders=orders.select(row).replace(**columns))


def follows_fuel(case: Case) -> np.ndarray:
    """Which orders burn a fuel whose cost varies."""
    varies = np.append(np.ptp(fuel_cost(case, case.span), axis=0) > 0, False)
    return varies[unit_of_order(case)] & (case.table("orders")["heat_rate"] > 0)


def fuel_prices(case: Case) -> np.ndarray:
    """What fuel and carbon add to each order's price. One that `follows_fuel` needs a period."""
    cost = np.pad(fuel_cost(case, case.span), ((0, 0), (0, 1)))
    period = np.maximum(case.period_of("orders"), 0)
    return case.table("orders")["heat_rate"] * cost[period, unit_of_order(case)]


def unit_of_order(case: Case) -> np.ndarray:
    """Each order's row in `units`, or −1."""
    units, orders = case.table("units"), case.table("orders")
    return pd.Index(units["participant"]).get_indexer(orders["participant"])
