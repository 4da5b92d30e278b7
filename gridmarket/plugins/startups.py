"""Start-up costs from hot to cold, by matching each start with the stop before it."""

import cvxpy as cp
import numpy as np
import pandas as pd

from gridmarket.case.arrays import membership
from gridmarket.case.fuels import fuel_cost
from gridmarket.plugins.timing import flat
from gridmarket.plugins.unit_data import UnitData


def add_startup_costs(data: UnitData, status_h: np.ndarray, down: np.ndarray) -> None:
    """cost = coldest × v_t − Σ saving × match(stop, t);  each start and stop matches at most once.

    This is the matching form of Knueven, Ostrowski and Watson. A unit that begins off stopped
    `status_h` hours before its group. It stays off for at least `down` periods.
    """
    model, time, names = data.model, data.time, data.names
    table, count = model.case.table("startups"), time.count
    costs, coldest = model.case.values("startups", "cost", model.span), data.stated("startup_cost")
    unit_of_row = pd.Index(names).get_indexer(table["participant"])
    matches = []
    for unit in np.unique(unit_of_row):
        rows = np.flatnonzero(unit_of_row == unit)
        rows = rows[np.argsort(table["offline_h"][rows])]
        coldest[:, unit] = costs[:, rows[-1]]
        reach = min(int(table["offline_h"][rows[-1]] / time.hours.min()) + 2, count)
        start, back = np.meshgrid(np.arange(count), np.append(0, np.arange(down[unit], reach)))
        # A stop of −1 − group is the one before that group's first period.
        stop = np.where(back > 0, start - back, -1 - time.group[start])
        since_h = time.clock_h[start] - time.clock_h[stop.clip(0)]
        offline_h = np.where(back > 0, since_h, time.elapsed_h[start, 0] - status_h[unit])
        category = np.searchsorted(table["offline_h"][rows], offline_h + 1e-9, side="right") - 1
        saving = coldest[start, unit] - costs[start, rows[np.maximum(category, 0)]]
        useful = (saving > 0) & np.where(back > 0, stop >= time.first[start], status_h[unit] < 0)
        matches.append((np.full(useful.sum(), unit), start[useful], stop[useful], saving[useful]))
    coldest += data.stated("startup_fuel") * fuel_cost(model.case, model.span)[:, data.rows]
    model.add_cost(cp.multiply(model.variables["start"], coldest))
    if not sum(len(match[0]) for match in matches):
        return
    unit, start, stop, saving = map(np.concatenate, zip(*matches, strict=True))
    match = model.variable("warm_start", names[unit], upper=1, periods=start)
    size = count * len(names)
    stops = cp.hstack([flat(model.variables["stop"]), np.ones(len(names) * (time.group[-1] + 1))])
    earlier = np.where(stop < 0, size + (-1 - stop) * len(names) + unit, unit * count + stop)
    for name, cell, available in (
        ("one stop a start", unit * count + start, flat(model.variables["start"])),
        ("one start a stop", earlier, stops),
    ):
        rows, group = np.unique(cell, return_inverse=True)
        model.constrain(name, membership(group, len(rows)) @ match <= available[rows])
    model.add_cost(cp.multiply(-saving, match), periods=start)
