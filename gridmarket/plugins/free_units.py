"""Committable units as a coarse pass sees them: with no decision of yes or no."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Series
from gridmarket.case.arrays import outage_rows
from gridmarket.case.order_book import signs
from gridmarket.case.table import among
from gridmarket.case.totals import ordered_mw
from gridmarket.plugins.base import series_less
from gridmarket.plugins.unit_data import RAMPS, SWITCHING_LIMITS

_OF_SWITCHING = dict.fromkeys(RAMPS, np.inf) | dict.fromkeys(
    (*SWITCHING_LIMITS, "initial_mw"), np.nan
)
"""A start or a stop may pass a ramp, so a unit that runs freely has none."""


def running_freely(case: Case, loose: Case) -> Case:
    """Committable units run freely from 0 MW, with their no-load cost spread over their capacity.

    One that is held off is out. One that is held on keeps its minimum and its no-load cost.
    `loose` is the case without commitment.
    """
    units, orders, span = case.table("units"), case.table("orders"), case.span
    rows = np.flatnonzero(units["committable"])
    names, fixed = units["participant"][rows], case.values("units", "on", span, rows)
    held_on = (fixed == 1) | (units["must_run"][rows] & (fixed != 0))
    held_on &= case.share_left(names, span) == 1
    free = ~held_on & (fixed != 0)
    per_mw = free.sum(axis=0) / (fixed != 0).sum(axis=0).clip(1)
    per_mw /= ordered_mw(case, "quantity_mw", names).max(axis=0).clip(1e-3)
    unit = pd.Index(names).get_indexer(orders["participant"])

    def spread(column: str) -> np.ndarray:
        return np.append(case.values("units", column, span, rows).mean(axis=0) * per_mw, 0.0)[unit]

    dearer = signs(orders) * spread("no_load_cost_per_h")
    added = {"price": dearer, "price_end": dearer, "heat_rate": spread("no_load_fuel_per_h")}
    parts = _raised(loose, added) | _unstated(loose, "units", names, _OF_SWITCHING)
    parts |= _unstated(loose.replace(**parts), "orders", names, {"min_mw": 0.0})
    if (held := held_on.any(axis=0)).any():
        for column in ("min_mw", "no_load_cost_per_h", "no_load_fuel_per_h"):
            name, values = f"units-{column}", case.values("units", column, span, rows) * held_on
            series = Series(name, case.periods, names[held], values[:, held])
            parts[name] = series.over(loose.parts.get(name))
    off = outage_rows(names, 1.0 * (fixed != 0), np.array(case.periods, dtype=object))
    return loose.replace(**parts, outages=case.table("outages").extended(**off))


def _raised(case: Case, added: dict[str, np.ndarray]) -> dict[str, Any]:
    """The changes that add an amount to each order in these columns. No cap limits the sum."""
    orders, settings = case.table("orders"), case.settings
    parts: dict[str, Any] = {"orders": orders.replace(**{c: orders[c] + added[c] for c in added})}
    for column, amounts in added.items():
        if series := case.parts.get(f"orders-{column}"):
            rows, values = case.varying("orders", column, case.span)
            parts[series.name] = series.replace(values + amounts[rows], orders["participant"][rows])
    load_bid = settings.price_cap if settings.voll is None else settings.voll
    return parts | {"price_floor": None, "price_cap": None, "voll": load_bid}


def _unstated(
    case: Case, name: str, participants: np.ndarray, defaults: dict[str, float]
) -> dict[str, Any]:
    """The changes that put these participants' columns of a table back to their defaults."""
    table = case.table(name)
    theirs = among(table["participant"], participants)
    columns = {column: np.where(theirs, value, table[column]) for column, value in defaults.items()}
    return series_less(case, name, defaults, participants) | {name: table.replace(**columns)}
