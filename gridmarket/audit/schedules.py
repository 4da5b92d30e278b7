"""Every unit, storage and reserve constraint over the horizon, from the result's tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook

_MW = 1e-4


class Schedules:
    """`output_mw` and `capacity_mw` are periods × units; `cost` is each unit's plug-in cost."""

    def __init__(
        self,
        case: Case,
        tables: Mapping[str, pd.DataFrame],
        output_mw: np.ndarray,
        capacity_mw: np.ndarray,
        cost: np.ndarray,
    ) -> None:
        self.case, self.tables, self.units = case, tables, case.table("units")
        self.output_mw, self.capacity_mw, self.cost = output_mw, capacity_mw, cost
        names = self.units["participant"]
        self.on = self._matrix("commitment", "on", names, 1.0) > 0.5
        self.reserve_mw = self._matrix("reserves", "reserve_mw", names, 0.0)

    def faults(self) -> Iterator[str]:
        yield from self._output_faults()
        yield from self._switching_faults()
        yield from self._reserve_faults()
        yield from self._storage_faults()

    def _matrix(self, table: str, column: str, names: np.ndarray, default: float) -> np.ndarray:
        matrix = np.full((len(self.case.periods), len(names)), default)
        if table in self.tables:
            values = self.tables[table][column].to_numpy(dtype=float).reshape(len(matrix), -1)
            matrix[
                :, pd.Index(names).get_indexer(self.tables[table]["participant"][: values.shape[1]])
            ] = values
        return matrix

    def _over(self, excess: np.ndarray, names: np.ndarray, text: str) -> Iterator[str]:
        for period, unit in np.argwhere(excess > _MW)[:1]:
            when = self.case.periods[period]
            yield f"{names[unit]} {text} by {excess[period, unit]:.3g} in period {when}"

    def _was_on(self) -> np.ndarray:
        units = self.units
        stated = np.where(
            np.isnan(units["initial_status_h"]), units["initial_mw"], units["initial_status_h"]
        )
        return (stated > 0) | ~units["committable"]

    def _output_faults(self) -> Iterator[str]:
        units, on, mw, hours = self.units, self.on, self.output_mw, self.case.period_hours
        names, top_mw = units["participant"], mw + self.reserve_mw
        before_on, before_mw = (
            np.vstack([self._was_on(), on[:-1]]),
            np.vstack([units["initial_mw"], mw[:-1]]),
        )
        before_top_mw = np.vstack([units["initial_mw"], top_mw[:-1]])
        up_mw, down_mw = units["ramp_up_mw_per_h"] * hours, units["ramp_down_mw_per_h"] * hours
        start_mw = np.where(np.isnan(units["startup_limit_mw"]), up_mw, units["startup_limit_mw"])
        stop_mw = np.where(
            np.isnan(units["shutdown_limit_mw"]), down_mw, units["shutdown_limit_mw"]
        )
        for where, excess, text in (
            (~on, np.abs(mw) + self.reserve_mw, "runs while off"),
            (on & (units["min_mw"] > 0), units["min_mw"] - mw, "is below its minimum"),
            (on, top_mw - self.capacity_mw, "is above its capacity"),
            (on, self.reserve_mw - units["reserve_mw"], "holds more reserve than it offers"),
            (on & before_on, top_mw - before_mw - up_mw, "ramps up too fast"),
            (on & before_on, before_mw - mw - down_mw, "ramps down too fast"),
            (on & ~before_on, top_mw - start_mw, "starts too high"),
            (~on & before_on, before_top_mw - stop_mw, "stops from too high"),
            (~on & units["must_run"], np.ones(mw.shape), "is off though it must run"),
        ):
            yield from self._over(np.where(where, excess, 0.0), names, text)

    def _switching_faults(self) -> Iterator[str]:
        units, hours, startups = self.units, self.case.period_hours, self.case.table("startups")
        for unit in np.flatnonzero(units["committable"]):
            name, state = units["participant"][unit], bool(self._was_on()[unit])
            held_h = np.nan_to_num(abs(units["initial_status_h"][unit]), nan=np.inf)
            own = startups["participant"] == name
            categories = sorted(zip(startups["offline_h"][own], startups["cost"][own], strict=True))
            cost = (
                self.on[:, unit].sum() * units["no_load_cost_per_h"][unit]
                + self.reserve_mw[:, unit].sum() * units["reserve_price"][unit]
            ) * hours
            for period, on in zip(self.case.periods, self.on[:, unit], strict=True):
                if on != state:
                    if held_h < units["min_up_h" if state else "min_down_h"][unit] - 1e-6:
                        yield f"{name} switches after only {held_h:g} h in period {period}"
                    reached = [c for after_h, c in categories if held_h >= after_h - 1e-6] or [
                        c for _, c in categories[:1]
                    ]
                    cost += (
                        (reached or [units["startup_cost"][unit]])[-1]
                        if on
                        else units["shutdown_cost"][unit]
                    )
                    state, held_h = on, 0.0
                held_h += hours
            if not abs(cost - self.cost[unit]) <= 1e-4 + 1e-7 * abs(cost) and not np.isnan(
                self.cost[unit]
            ):
                yield f"{name} has fixed costs of {cost:,.2f}, not {self.cost[unit]:,.2f}"

    def _reserve_faults(self) -> Iterator[str]:
        if not len(self.case.table("reserves")):
            return
        book = OrderBook(self.case)
        needs = book.requirements(self.case.span)
        zones, required_mw = needs.zone, needs.required_mw
        zone = self.case.table("buses")["zone"][
            book.positions.bus[book.positions.find(self.units["participant"])]
        ]
        held_mw = np.column_stack(
            [self.reserve_mw[:, (zone == z) | (z == "")].sum(axis=1) for z in zones]
        )
        yield from self._over(required_mw - held_mw, "reserve " + zones, "falls short")

    def _storage_faults(self) -> Iterator[str]:
        table, hours = self.case.table("storage"), self.case.period_hours
        if not len(table):
            return
        names = table["participant"]
        charge, discharge, level = (
            self._matrix("storage", c, names, np.inf)
            for c in ("charge_mw", "discharge_mw", "level_mwh")
        )
        flow_mwh = hours * (
            charge * table["charge_efficiency"] - discharge / table["discharge_efficiency"]
        )
        last = np.arange(len(level))[:, None] == len(level) - 1
        for excess, text in (
            (-np.minimum(np.minimum(charge, discharge), level), "is below zero"),
            (
                charge
                - np.where(np.isnan(table["charge_mw"]), table["power_mw"], table["charge_mw"]),
                "charges too fast",
            ),
            (discharge - table["power_mw"], "discharges too fast"),
            (level - table["energy_mwh"], "is over full"),
            (
                np.abs(np.diff(level, axis=0, prepend=table["initial_mwh"][None]) - flow_mwh),
                "loses track of its level",
            ),
            (np.abs(level - table["final_mwh"]) * last, "misses its final level"),
            (np.minimum(charge, discharge) * table["exclusive"], "charges and discharges at once"),
        ):
            yield from self._over(excess, names, text)
