"""Start-up costs from hot to cold, by matching each start with the stop before it."""

import cvxpy as cp
import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.case.arrays import membership
from gridmarket.market.model import MarketModel
from gridmarket.plugins.timing import flat


def add_startup_costs(
    model: MarketModel, units: Table, status_h: np.ndarray, down: np.ndarray
) -> None:
    """cost = coldest × v_t − Σ saving × match(stop, t);  each start and stop matches at most once.

    This is the matching form of Knueven, Ostrowski and Watson. A unit that begins off stopped
    `status_h` hours before the horizon. `down` is its minimum down time in periods.
    """
    table, count, hours = model.case.table("startups"), len(model.periods), model.period_hours
    coldest = units["startup_cost"].copy()
    unit_of_row = pd.Index(units["participant"]).get_indexer(table["participant"])
    start, stop = np.meshgrid(np.arange(count), np.arange(-1, count))
    matches = []
    for unit in np.unique(unit_of_row):
        rows = np.flatnonzero(unit_of_row == unit)
        rows = rows[np.argsort(table["offline_h"][rows])]
        coldest[unit] = table["cost"][rows[-1]]
        offline_h = np.where(stop < 0, start * hours - status_h[unit], (start - stop) * hours)
        category = np.searchsorted(table["offline_h"][rows], offline_h + 1e-9, side="right") - 1
        saving = coldest[unit] - table["cost"][rows][np.maximum(category, 0)]
        useful = (saving > 0) & np.where(stop < 0, status_h[unit] < 0, start - stop >= down[unit])
        matches.append((np.full(useful.sum(), unit), start[useful], stop[useful], saving[useful]))
    model.add_cost(cp.sum(model.variables["start"] @ coldest))
    if not sum(len(match[0]) for match in matches):
        return
    unit, start, stop, saving = map(np.concatenate, zip(*matches, strict=True))
    match = model.variable("warm_start", units["participant"][unit], upper=1, periods=start)
    size = count * len(units)
    stops = cp.hstack([flat(model.variables["stop"]), np.ones(len(units))])
    for name, cell, available in (
        ("one stop a start", unit * count + start, flat(model.variables["start"])),
        ("one start a stop", np.where(stop < 0, size + unit, unit * count + stop), stops),
    ):
        rows, group = np.unique(cell, return_inverse=True)
        model.constrain(name, membership(group, len(rows)) @ match <= available[rows])
    model.add_cost(-saving @ match)
