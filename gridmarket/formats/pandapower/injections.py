"""The orders, fixed loads and DC lines of a pandapower net."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.table import without_hairs
from gridmarket.formats.pandapower.costs import BUYERS, SELLERS, Cost, check_convex
from gridmarket.formats.pandapower.net import Elements, Net
from gridmarket.formats.pandapower.storage import Stores, note_overdrawn
from gridmarket.formats.varying import varies

PASSIVE = ("motor", "shunt", "ward", "xward")
_NO_COST = Cost()
_NUMBERS = ("min_mw", "quantity_mw", "price")


class Injections:
    """Collects the rows of `orders`, `loads`, `units`, `storage` and `links`.

    `balanced` holds the buses that a slack supplies. With no costs nothing says how to dispatch,
    so there an element without an upper limit stays at its set-point, as in a power flow.
    """

    def __init__(
        self, net: Net, costs: dict[str, Cost], balanced: pd.Index, period_hours: float
    ) -> None:
        self.net, self.costs, self.balanced = net, costs, balanced
        self.period_hours = period_hours
        self.rows: dict[str, list[dict[str, Any]]] = {
            name: [] for name in ("orders", "loads", "units", "storage", "links")
        }
        self.free: list[str] = []
        self.held: list[str] = []
        for kind in (*SELLERS, *BUYERS):
            self._add_traders(net.active(kind))
        for kind in PASSIVE:
            elements = net.active(kind)
            demand_mw = passive_demand_mw(net, elements)
            self._add_loads(elements.select(demand_mw != 0), demand_mw[np.newaxis, demand_mw != 0])
        self._add_dclines(net.active("dcline", ("from_bus", "to_bus")))
        net.note(
            "no-cost", "These are dispatchable but have no cost row, so they are free", self.free
        )
        net.note(
            "held-at-set-point",
            "With no costs and no max_p_mw, these stay at their set-points",
            self.held,
        )

    def _add_traders(self, elements: Elements) -> None:
        kind, labels = elements.kind, elements.labels
        least_mw = without_hairs(elements.timed("min_p_mw", -np.inf))
        most_mw = without_hairs(elements.timed("max_p_mw", np.inf))
        moves = self._dispatchable(elements, most_mw.max(axis=0))
        elements.refuse(moves & (least_mw > most_mw), "min_p_mw is above max_p_mw.")
        self.net.note(
            "set-point-unused",
            "These are dispatched by the market, so their series of p_mw or scaling plays no part",
            labels[moves & elements.controlled("p_mw", "scaling")],
            "Set controllable to False to follow it, or control max_p_mw instead.",
        )
        fixed = elements.select(~moves)
        fixed_mw = self._set_point_mw(fixed, least_mw[:, ~moves], most_mw[:, ~moves])
        low_mw, high_mw = (
            np.broadcast_to(mw, (max(len(mw), len(fixed_mw)), len(labels))).copy()
            for mw in (least_mw, most_mw)
        )
        low_mw[:, ~moves] = high_mw[:, ~moves] = fixed_mw
        priced = np.array([label in self.costs for label in labels], dtype=bool)
        counted = priced & (moves | (kind == "gen"))
        self.net.note(
            "cost-left-out",
            "These are not controllable, so their costs are left out, as in pandapower",
            labels[priced & ~counted],
        )
        if self.costs:
            self.free.extend(labels[moves & ~priced])
        if kind in BUYERS:
            self._add_loads(fixed, fixed_mw)
        trades = moves | (kind in SELLERS)
        if kind == "storage":
            note_overdrawn(self.net, fixed, fixed_mw[0] * self.period_hours)
            free = np.array([self.costs.get(label, _NO_COST) == _NO_COST for label in labels], bool)
            stores = Stores(
                elements.select(moves), low_mw[0, moves], high_mw[0, moves], self.period_hours
            )
            self.rows["storage"], tracked = stores.rows(self.net, free[moves])
            low_mw[:, moves], high_mw[:, moves] = stores.range_mw()
            trades[moves] = ~tracked
        buses = elements.text("bus")
        for row in np.flatnonzero(trades).tolist():
            cost = self.costs[labels[row]] if counted[row] else _NO_COST
            check_convex(elements, row, cost)
            steps = _steps(kind, cost, low_mw[:, row], high_mw[:, row])
            self._add_orders(labels[row], buses[row], list(steps))
            if cost.constant:
                unit = {"participant": labels[row], "no_load_cost_per_h": cost.constant}
                self.rows["units"].append(unit)

    def _add_orders(self, label: str, bus: str, steps: list[dict[str, Any]]) -> None:
        """One step that changes has series. Several have rows for each period."""
        varying, names = self.net.varying, np.array([label], dtype=object)
        for step in steps:
            timed = {name: step.pop(name)[:, np.newaxis] for name in _NUMBERS}
            row = {"participant": label, "bus": bus} | step
            if len(steps) > 1 and any(varies(values)[0] for values in timed.values()):
                cells = np.broadcast_arrays(*(values[:, 0] for values in timed.values()))
                self.rows["orders"] += [
                    row | dict(zip(("period", *_NUMBERS), each, strict=True))
                    for each in zip(varying.periods, *cells, strict=True)
                ]
            else:
                first = varying.constants("orders", names, **timed)
                self.rows["orders"].append(row | {k: values[0] for k, values in first.items()})

    def _dispatchable(self, elements: Elements, high_mw: np.ndarray) -> np.ndarray:
        if elements.kind == "ext_grid":
            return np.ones(len(elements), dtype=bool)
        moves = elements.flag("controllable", elements.kind == "gen")
        if elements.kind == "gen":
            unset = np.array([cell is None for cell in elements.cells("controllable")], dtype=bool)
            self.net.note(
                "held-at-set-point",
                "These are held at p_mw, because pandapower reads controllable=None as False",
                elements.labels[unset],
            )
            moves &= ~unset
        if self.costs:
            return moves
        slack = elements.flag("slack", False)
        held = moves & ~slack & np.isinf(high_mw) & self._supplied(elements, "bus")
        self.held.extend(elements.labels[held])
        return (moves & ~held) | slack

    def _supplied(self, elements: Elements, end: str) -> np.ndarray:
        return pd.Index(elements.text(end)).isin(self.balanced)

    def _set_point_mw(self, fixed: Elements, low_mw: np.ndarray, high_mw: np.ndarray) -> np.ndarray:
        power_mw, scaling = fixed.timed("p_mw"), fixed.timed("scaling", 1.0)
        if self.costs and fixed.kind == "sgen":
            clipped_mw = np.clip(power_mw, low_mw, high_mw)
            self.net.note(
                "set-point-clipped",
                "The fixed p_mw of these is moved inside their limits, as in pandapower's OPF",
                fixed.labels[(clipped_mw != power_mw).any(axis=0)],
            )
            power_mw = clipped_mw
        if self.costs and fixed.kind == "gen":
            self.net.note(
                "set-point-scaled",
                "These are held at p_mw × scaling, where pandapower's OPF would ignore scaling",
                fixed.labels[(scaling != 1).any(axis=0)],
            )
        return power_mw * scaling

    def _add_loads(self, elements: Elements, timed_mw: np.ndarray) -> None:
        (demand_mw,) = self.net.varying.constants(
            "loads", elements.labels, demand_mw=timed_mw
        ).values()
        self.rows["loads"] += [
            {"participant": label, "bus": bus, "demand_mw": mw}
            for label, bus, mw in zip(elements.labels, elements.text("bus"), demand_mw, strict=True)
        ]

    def _add_dclines(self, lines: Elements) -> None:
        """A DC line sends one way, by the sign of p_mw; its link measures flow at from_bus."""
        set_mw, most_mw = lines.number("p_mw"), lines.number("max_p_mw", np.inf)
        kept, loss_mw = dcline_losses(lines)
        forward = set_mw > 0
        held = np.isinf(most_mw) & (not self.costs)
        held &= self._supplied(lines, "from_bus") & self._supplied(lines, "to_bus")
        self.held.extend(lines.labels[held])
        floor_mw = lines.number("min_p_mw", 0.0)
        least_mw = np.where(held, abs(set_mw), np.maximum(loss_mw / kept, floor_mw))
        most_mw = np.where(held, abs(set_mw), most_mw)
        lines.refuse(least_mw > most_mw, "max_p_mw does not cover its losses and min_p_mw.")
        self.net.note(
            "dc-line-direction",
            "These DC lines have p_mw 0, so as in pandapower they send only towards from_bus",
            lines.labels[(set_mw == 0) & ~held],
            "Give a positive p_mw for the other direction.",
        )
        self.net.note(
            "dc-line-direction",
            "As in pandapower, these DC lines send one way only, though their min_p_mw is negative",
            lines.labels[(floor_mw < 0) & ~held],
        )
        costs = [self.costs.get(label, _NO_COST) for label in lines.labels]
        for row, cost in enumerate(costs):
            check_convex(lines, row, cost)
            if len(set(cost.slopes)) > 1:
                raise lines.error(row, "its pwl_cost has several slopes; a link can have one.")
        links = {
            "link": lines.labels,
            "from_bus": lines.text("from_bus"),
            "to_bus": lines.text("to_bus"),
            "min_mw": np.where(forward, least_mw, loss_mw - most_mw * kept),
            "max_mw": np.where(forward, most_mw, loss_mw - least_mw * kept),
            "loss_mw": np.where(forward, loss_mw, loss_mw / kept),
            "loss_fraction": np.where(forward, 1 - kept, 1 - 1 / kept),
            "price": [cost.slopes[0] for cost in costs],
            "price_slope": [2 * cost.c2 + 0.0 for cost in costs],
            "cost_per_h": [cost.constant + 0.0 for cost in costs],
        }
        self.rows["links"] = pd.DataFrame(links).to_dict("records")


def _steps(
    kind: str, cost: Cost, low_mw: np.ndarray, high_mw: np.ndarray
) -> Iterator[dict[str, Any]]:
    """An element's orders. A generator or load whose power is never positive changes sides."""
    mirrored = kind != "storage" and (low_mw < 0).any() and (high_mw <= 0).all()
    sells = (kind in SELLERS) != mirrored
    for least_mw, most_mw, slope in cost.steps(low_mw, high_mw):
        yield {
            "side": "sell" if sells else "buy",
            "min_mw": 0 - most_mw if mirrored else least_mw,
            "quantity_mw": 0 - least_mw if mirrored else most_mw,
            "price": slope if kind in SELLERS else 0 - slope,
            "price_slope": (2 if sells else -2) * cost.c2 if cost.c2 else np.nan,
        }


def dcline_losses(lines: Elements) -> tuple[np.ndarray, np.ndarray]:
    """`kept` and `loss_mw` of the power flow's rule: received = sent × kept − loss_mw."""
    kept = 1 - lines.number("loss_percent", 0.0) / 100
    lines.refuse((kept < 0.5) | (kept > 1), "loss_percent must lie between 0 and 50.")
    return kept, lines.number("loss_mw", 0.0)


def passive_demand_mw(net: Net, elements: Elements) -> np.ndarray:
    """What motors, shunts, wards or extended wards draw at rated voltage."""
    if elements.kind == "motor":
        share = elements.number("loading_percent", 100.0) * elements.number("scaling", 1.0)
        return elements.number("pn_mech_mw") * share / elements.positive("efficiency_percent", 100)
    if elements.kind != "shunt":
        return elements.number("ps_mw") + elements.number("pz_mw")
    step = elements.number("step", 1.0)
    demand_mw = elements.number("p_mw", 0.0) * step
    tabular = elements.flag("step_dependency_table", False)
    if tabular.any():
        table = net["shunt_characteristic_table"]
        keys = zip(table.number("id_characteristic"), table.number("step"), strict=True)
        known = dict(zip(keys, table.number("p_mw", 0.0), strict=True))
        wanted = zip(elements.number("id_characteristic_table", np.nan), step, strict=True)
        demand_mw = np.where(tabular, [known.get(key, np.nan) for key in wanted], demand_mw)
        elements.refuse(np.isnan(demand_mw), "shunt_characteristic_table has no row for its step.")
    bus_kv = net.buses.positive("vn_kv")[elements.place("bus", net.buses)]
    rated_kv = elements.number("vn_kv", bus_kv)
    elements.refuse(rated_kv <= 0, "vn_kv must be above 0.")
    return demand_mw * (bus_kv / rated_kv) ** 2
