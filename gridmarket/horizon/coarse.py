"""A coarse pass over the whole horizon, which tells rolling windows what to leave for later.

Neighbouring periods are averaged into blocks, as few to a block as keeps the problem small. Units
run freely, with their no-load cost spread over their capacity, and there is no reserve or outage of
the grid to be secure against.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.accounts.periods import sides
from gridmarket.accounts.result import Result
from gridmarket.case import Case, Series
from gridmarket.case.arrays import first_of, membership
from gridmarket.case.fuels import co2_t_per_fuel, no_load_cost_per_h
from gridmarket.case.order_book import OrderBook
from gridmarket.grid.monitors import ratings_mw
from gridmarket.market.step_bounds import step_bounds
from gridmarket.plugins.storage import StorageData
from gridmarket.plugins.targets import Targets

_MOST_STEPS = 150_000
_MOST_BUS_PERIODS = 60_000
_BLOCKS_AT_ONCE = 50
_STORAGE_RATES = (
    *("charge_efficiency", "discharge_efficiency", "discharge_price"),
    *("inflow_mw", "standing_loss_per_h"),
)


@dataclass(frozen=True)
class Blocks:
    """`edges` are where each block of periods begins, and after the last where it ends."""

    case: Case
    edges: np.ndarray

    @classmethod
    def of(cls, case: Case) -> "Blocks":
        """No block spans the start of a group, or either end of an energy limit."""
        count, when = len(case.periods), case.period_of("orders")
        steps = int((when < 0).sum()) + len(case.table("storage"))
        length = -(-count * steps // _MOST_STEPS)
        edges = (range(0, count, max(length, 1)), np.flatnonzero(case.calendar.opens), [count])
        return cls(
            case,
            np.unique(np.concatenate([*edges, case.span_of("energy_limits").ravel()])).astype(int),
        )

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def of_period(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.edges))

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.edges[:-1])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of an array with a row for each period, or one for all."""
        hours = self.case.calendar.hours[:, None]
        return self.total(values * hours) / self.total(hours)


def needs_targets(case: Case) -> bool:
    budgets = len(case.table("energy_limits")) or case.settings.co2_limit_t is not None
    return bool(budgets or len(case.table("storage")))


def find_targets(
    book: OrderBook, network: str, clear: Callable[[Case, str], Result]
) -> tuple[dict[str, Targets], int]:
    """The targets by the table that they steer, and the number of blocks."""
    case, blocks = book.case, Blocks.of(book.case)
    if network == "flow-based" or book.bus_count * len(blocks) > _MOST_BUS_PERIODS:
        network = "copper-plate"
    coarse = _coarse_case(book, blocks, network)
    result, targets = clear(coarse, network), {}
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
        targets["co2_limit"] = budget(used_t + blocks.total(_running_co2_t(case))[:, None], value)
    return targets, len(blocks)


def _coarse_case(book: OrderBook, blocks: Blocks, network: str) -> Case:
    case, calendar, periods = book.case, book.case.calendar, range(len(blocks))
    hours, stores = blocks.total(calendar.hours), StorageData(case, case.span)
    orders, demand_mw = _orders_and_demand(book, blocks)

    def series(name: str, names: np.ndarray, values: np.ndarray) -> dict[str, Series]:
        return {name: Series(name, periods, names, values)}

    parts: dict[str, Any] = {
        "buses": case.table("buses").replace(angle_deg=None),
        "orders": orders,
        "periods": {
            "period": periods,
            "hours": hours,
            "weight": blocks.total(calendar.counted_h) / hours,
        }
        | {"group": calendar.group[blocks.edges[:-1]]},
        "storage": case.table("storage").replace(exclusive=False),
    }
    loaded = demand_mw.any(axis=0)
    parts |= series("loads-demand_mw", case.table("buses")["bus"][loaded], demand_mw[:, loaded])
    rates = {name: case.values("storage", name, case.span) for name in _STORAGE_RATES}
    for name, values in (
        rates | {"power_mw": stores.power_mw, "charge_mw": stores.intake_mw}
    ).items():
        parts |= series(
            f"storage-{name}",
            stores.names,
            blocks.mean(values).clip(values.min(axis=0), values.max(axis=0)),
        )
    for name, values in (("min_mwh", stores.least_mwh), ("energy_mwh", stores.most_mwh)):
        parts |= series(f"storage-{name}", stores.names, values[blocks.edges[1:] - 1])
    start, stop = np.searchsorted(blocks.edges, case.span_of("energy_limits")).T
    parts["energy_limits"] = case.table("energy_limits").replace(start=start, end=stop - 1)
    if case.settings.co2_limit_t is not None:
        burning = pd.unique(orders["participant"][orders["heat_rate"] > 0])
        parts["fuels"] = {"fuel": ["carbon"], "price": 0.0, "co2_t": 1.0}
        parts["units"] = {"participant": burning, "fuel": "carbon"}
        parts["co2_limit_t"] = max(case.settings.co2_limit_t - _running_co2_t(case).sum(), 0.0)
    else:
        del orders["heat_rate"]
    if network != "copper-plate":
        links, buses = book.links(case.span), case.table("buses")["bus"]
        ends = {"from_bus": buses[book.link_from], "to_bus": buses[book.link_to]}
        losses = {
            name: getattr(links, name).mean(axis=0)
            for name in ("loss_fraction", "two_way_loss_fraction")
        }
        parts["links"] = {"link": book.link_names, **ends, **losses}
        for name in ("min_mw", "max_mw", "loss_mw", "price"):
            parts |= series(f"links-{name}", book.link_names, blocks.mean(getattr(links, name)))
    if network == "nodal":
        branches = case.table("branches")
        parts["branches"] = branches.replace(limit_mw=ratings_mw(case, case.span).mean(axis=0))
    return Case(name=case.name, branch_model=case.settings.branch_model, **parts)


def _orders_and_demand(book: OrderBook, blocks: Blocks) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each order's mean over each block as a row of `orders`, and blocks × buses demand."""
    case, block_of, parts, demands = book.case, blocks.of_period, [], []
    share = case.calendar.hours / blocks.total(case.calendar.hours)[block_of]
    units = case.table("units")
    place = book.positions.find(units["participant"][units["committable"]])
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        span = range(*blocks.edges[[first, min(first + _BLOCKS_AT_ONCE, len(blocks))]])
        inputs = book.inputs(span)
        steps, own = inputs.steps, slice(span.start, span.stop)
        bounds, cell = (
            step_bounds(book, steps, span),
            steps.period * len(book.positions) + steps.position,
        )
        capacity_mw = np.bincount(cell, bounds.most_part_mw)[cell]
        running_t = co2_t_per_fuel(case, span) * case.values("units", "no_load_fuel_per_h", span)
        spread = []
        for per_h in (no_load_cost_per_h(case, span), running_t):
            by_position = np.zeros((len(span), len(book.positions)))
            by_position[:, place] = per_h[:, units["committable"]]
            spread.append(by_position.ravel()[cell] / np.maximum(capacity_mw, 1e-3))
        period = span.start + steps.period
        index = pd.factorize(block_of[period] * (steps.order.max(initial=0) + 1) + steps.order)[0]
        mean, head = membership(index, index.max(initial=-1) + 1, share[period]), first_of(index)
        rates = (
            steps.price + steps.sign * spread[0],
            steps.slope,
            book.co2_t_per_mwh(steps, span) + spread[1],
        )
        price, slope, t_per_mwh = (mean @ rate / mean.sum(axis=1) for rate in rates)
        parts.append(
            {
                "participant": book.positions.participant[steps.position[head]],
                "bus": case.table("buses")["bus"][book.positions.bus[steps.position[head]]],
                "side": sides(steps.sign[head]),
                "period": block_of[period[head]],
                "min_mw": mean @ np.where(bounds.switchable, 0.0, bounds.least_part_mw),
                "quantity_mw": mean @ bounds.most_part_mw,
                "price": price,
                "price_slope": slope,
                "heat_rate": t_per_mwh.clip(0),
            }
        )
        demands.append(
            sp.csr_array((share[own], (block_of[own] - first, range(len(span))))) @ inputs.demand_mw
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, np.vstack(
        demands
    )


def _running_co2_t(case: Case) -> np.ndarray:
    """In each period: what the units that are always on give off at no load."""
    units = case.table("units")
    per_h = co2_t_per_fuel(case, case.span) * case.values("units", "no_load_fuel_per_h", case.span)
    per_h = per_h * (case.share_left(units["participant"], case.span) > 0)
    return per_h[:, ~units["committable"]].sum(axis=1) * case.calendar.counted_h
