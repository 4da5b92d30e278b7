"""A coarse pass over the whole horizon, which tells rolling windows what to leave for later.

It clears the case itself, with whatever it holds, and differs in two ways alone. Nothing is a
choice of yes or no, and neighbouring periods are averaged as far as keeps the problem small.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case, Series
from gridmarket.case.order_book import signs
from gridmarket.case.table import among
from gridmarket.case.totals import ordered_mw
from gridmarket.horizon.averaging import PeriodBlocks, averaged, outage_rows
from gridmarket.plugins.builtin import without
from gridmarket.plugins.storage import StorageData
from gridmarket.plugins.targets import Targets

_MOST_STEPS = 150_000
_MOST_BUS_PERIODS = 150_000
_MOST_LOSSY_BUS_PERIODS = 3000
_OF_SWITCHING = {
    **dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), np.inf),
    **dict.fromkeys(("startup_limit_mw", "shutdown_limit_mw", "initial_mw"), np.nan),
}
"""A start or a stop may pass a ramp, so a unit that runs freely has none."""


def needs_targets(case: Case) -> bool:
    budgets = len(case.table("energy_limits")) or case.settings.co2_limit_t is not None
    return bool(budgets or len(case.table("storage")))


def affords_losses(coarse: Case) -> bool:
    """Losses over many coupled periods take longer than the windows that they would steer."""
    return len(coarse.table("buses")) * len(coarse.periods) <= _MOST_LOSSY_BUS_PERIODS


def find_targets(
    case: Case, network: str, clear: Callable[[Case], Result]
) -> tuple[dict[str, Targets], int]:
    """The targets by the table that they steer, and the number of blocks."""
    case = without(case, ["blocks"])  # windows refuse block orders, and say why
    blocks = PeriodBlocks.of(_free_units(case), _block_length(case, network))
    coarse = averaged(blocks).replace(storage=case.table("storage").replace(exclusive=False))
    result, targets = clear(coarse), {}
    passed_h, block = np.cumsum(case.calendar.hours), blocks.of_period
    done = 1 - (passed_h[blocks.edges[1:] - 1][block] - passed_h) / coarse.calendar.hours[block]

    def budget(used: np.ndarray, value: np.ndarray) -> Targets:
        after = -np.cumsum(used, axis=0)
        return Targets(after + used, after, value, block, done)

    if len(storage := case.table("storage")):
        level_mwh, value = (
            result.storage[column].to_numpy().reshape(len(blocks), -1)
            for column in ("level_mwh", "stored_value")
        )
        calendar = coarse.calendar
        last_mwh = level_mwh[np.flatnonzero(calendar.closes)[calendar.group]]
        first_mwh = np.where(storage["cyclic"], last_mwh, storage["initial_mwh"])
        before_mwh = np.where(calendar.opens[:, None], first_mwh, np.roll(level_mwh, 1, axis=0))
        value = value * calendar.weight[:, None] * StorageData(coarse, coarse.span).kept
        targets["storage"] = Targets(before_mwh, level_mwh, value, block, done)
    if len(case.table("energy_limits")):
        table, (used_mwh, value) = (
            result.energy_limits,
            np.zeros((2, len(blocks), len(case.table("energy_limits")))),
        )
        cells = (table["period"].to_numpy(), table["limit"].to_numpy() - 1)
        used_mwh[cells], value[cells] = table["energy_mwh"], table["shadow_price"]
        targets["energy_limits"] = budget(used_mwh, value)
    if case.settings.co2_limit_t is not None:
        used_t, value = (result.co2_limit[[name]].to_numpy() for name in ("co2_t", "shadow_price"))
        targets["co2_limit"] = budget(used_t, value)
    return targets, len(blocks)


def _block_length(case: Case, network: str) -> int:
    steps = int((case.period_of("orders") < 0).sum()) + len(case.table("storage"))
    buses = len(case.table("buses")) if network in ("nodal", "flow-based") else 1
    crowding = max(steps / _MOST_STEPS, buses / _MOST_BUS_PERIODS)
    return int(np.ceil(len(case.periods) * crowding))


def _free_units(case: Case) -> Case:
    """Committable units run freely from 0 MW, with their no-load cost spread over their capacity.

    One that is held off is out. One that is held on keeps its minimum and its no-load cost.
    """
    units, orders, span = case.table("units"), case.table("orders"), case.span
    if not len(rows := np.flatnonzero(units["committable"])):
        return case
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
    loose = without(case, ["commitment"])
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
    table, stated = case.table(name), (case.parts.get(f"{name}-{column}") for column in defaults)
    own = among(table["participant"], participants)
    columns = {column: np.where(own, value, table[column]) for column, value in defaults.items()}
    series = {one.name: one.without(participants) for one in stated if one}
    return series | {name: table.replace(**columns)}
