"""Unit commitment, in the tight three-binary form that Knueven, Ostrowski and Watson survey in
"On mixed-integer programming formulations for the unit commitment problem" (2020).

u is on, v starts and w stops; p is output and r reserve. SU and SD are the start-up and shut-down
limits, RU and RD one period's ramps, and UT and DT the minimum times in periods.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Table
from gridmarket.case.arrays import selection
from gridmarket.case.unit_checks import initially_on, switching_limits_mw
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.reserves import reserve_of
from gridmarket.plugins.startups import add_startup_costs
from gridmarket.plugins.timing import flat, in_periods, lagged, rows_at_most, window

_LONG_H = 1e6
_TRAJECTORY_PERIODS = 8
"""How far ahead of a stop, or after a start, ramps tighten the capacity. More adds little."""


class Commitment(Plugin):
    def __init__(self, units: Table) -> None:
        self._units = units

    def build(self, model: MarketModel) -> None:
        fleet = _Fleet(model, self._units)
        fleet.add_logic()
        fleet.add_steps()
        fleet.add_capacity()
        fleet.add_ramps()
        units = self._units
        model.add_cost(
            cp.sum(model.variables["on"] @ units["no_load_cost_per_h"]) * model.period_hours
        )
        model.add_cost(cp.sum(model.variables["stop"] @ units["shutdown_cost"]))
        add_startup_costs(model, units, fleet.status_h, fleet.down)

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        names = self._units["participant"]
        states = {name: solved.value(name) > 0.5 for name in ("on", "start", "stop")}
        output_mw = solved.value(solved.model.output_mw(names))
        return {"commitment": solved.table("participant", names, **states, output_mw=output_mw)}

    def carry(self, solved: SolvedModel, kept: int) -> "Commitment":
        units, hours = self._units, solved.model.period_hours
        status_h = _status_h(units)
        for on in solved.value("on")[:kept] > 0.5:
            status_h = np.where(
                on, np.maximum(status_h, 0) + hours, np.minimum(status_h, 0) - hours
            )
        output_mw = solved.value(solved.model.output_mw(units["participant"]))[kept - 1]
        return Commitment(
            units.replace(initial_mw=output_mw * (status_h > 0), initial_status_h=status_h)
        )


def _status_h(units: Table) -> np.ndarray:
    stated = units["initial_status_h"]
    return np.where(np.isnan(stated), np.where(initially_on(units), _LONG_H, -_LONG_H), stated)


class _Fleet:
    """The committable units of one model. Data are periods × units."""

    def __init__(self, model: MarketModel, units: Table) -> None:
        self.model, self.units = model, units
        names, hours, count = units["participant"], model.period_hours, len(model.periods)
        self.ones = np.ones((count, len(names)))
        self.period = np.arange(count)[:, None]
        self.status_h = _status_h(units)
        self.was_on = self.status_h > 0
        self.up, self.down = (
            np.maximum(in_periods(units[n], hours), 1) for n in ("min_up_h", "min_down_h")
        )
        self.min_mw, self.max_mw = units["min_mw"], model.capacity_mw(names)
        peak_mw = np.maximum(self.max_mw.max(axis=0), self.min_mw)
        start_mw, stop_mw = switching_limits_mw(units, hours)
        self.start_mw, self.stop_mw = (
            np.minimum(start_mw, peak_mw) * self.ones,
            np.minimum(stop_mw, peak_mw),
        )
        self.rise_mw, self.fall_mw = (
            units[f"ramp_{way}_mw_per_h"] * hours for way in ("up", "down")
        )
        self.range_mw = peak_mw - self.min_mw
        stays_on = self.was_on & (
            self.period < in_periods(units["min_up_h"] - self.status_h, hours)
        )
        stays_on[0] |= self.was_on & (units["initial_mw"] > stop_mw + 1e-6)
        stays_off = ~self.was_on & (
            self.period < in_periods(units["min_down_h"] + self.status_h, hours)
        )
        may_run = ~stays_off & (self.max_mw >= self.min_mw - 1e-6)
        must_run = stays_on | units["must_run"]
        # A unit that must run but cannot is left to a constraint, so that the diagnosis names it.
        self.u = flat(
            model.variable("on", names, lower=must_run & may_run, upper=may_run, integer=True)
        )
        if (stuck := must_run & ~may_run).any():
            model.constrain("must run", rows_at_most([(-lagged(self.ones), self.u)], -1.0, stuck))
        self.v, self.w = (
            flat(model.variable(n, names, upper=1, integer=True)) for n in ("start", "stop")
        )
        self.p, self.r = flat(model.output_mw(names)), reserve_of(model, names)

    def _add(
        self, name: str, terms: list[tuple[Any, Any]], where: np.ndarray, bound: Any = 0.0
    ) -> None:
        if where.any():
            self.model.constrain(name, rows_at_most(terms, bound, where))

    def add_logic(self) -> None:
        """u_t − u_{t−1} = v_t − w_t;  Σ v over UT periods ≤ u_t;  Σ w over DT ≤ 1 − u_t."""
        change = (lagged(self.ones) - lagged(self.ones, 1)) @ self.u
        before = flat((self.period == 0) & self.was_on).astype(float)
        self.model.constrain("switching", change - self.v + self.w == before)
        self.model.constrain("minimum up time", window(self.up, len(self.ones)) @ self.v <= self.u)
        self.model.constrain(
            "minimum down time", window(self.down, len(self.ones)) @ self.w <= 1 - self.u
        )

    def add_steps(self) -> None:
        """least × u ≤ step ≤ most × u − (its part above SU) v_t − (its part above SD) w_{t+1}."""
        steps, count = self.model.steps(self.units["participant"]), len(self.ones)
        cell = steps.member * count + steps.period
        extra_mw = steps.most_mw - steps.least_mw
        order = np.lexsort((steps.first_price, cell))
        running_mw = np.cumsum(extra_mw[order]) - extra_mw[order]
        below_mw = np.empty(len(cell))
        below_mw[order] = running_mw - running_mw[np.searchsorted(cell[order], cell[order])]
        below_mw += self.min_mw[steps.member]
        # Sloped steps may overlap, and then do not fill one after the other.
        in_turn = (np.bincount(cell, steps.sloped) == 0) | (np.bincount(cell) == 1)
        above = [
            (extra_mw - np.clip(flat(limit_mw * self.ones)[cell] - below_mw, 0, extra_mw))
            * in_turn[cell]
            for limit_mw in (self.start_mw, self.stop_mw)
        ]
        above[1] *= steps.period < count - 1
        each = sp.eye_array(len(cell), format="csr")

        def on(weights: np.ndarray, lead: int = 0) -> sp.csr_array:
            return selection(np.minimum(cell + lead, self.ones.size - 1), self.ones.size, weights)

        fixed = extra_mw < 1e-9
        if len(rows := np.flatnonzero(fixed)):
            self.model.constrain(
                "minimum output step", steps.accepted_mw[rows] == on(steps.most_mw)[rows] @ self.u
            )
        self._add(
            "minimum output",
            [(on(steps.least_mw), self.u), (-each, steps.accepted_mw)],
            ~fixed & (steps.least_mw > 0),
        )
        for suffix, start_mw, stop_mw, where in _switching(above, self.up[steps.member] == 1):
            terms = [
                (each, steps.accepted_mw),
                (-on(steps.most_mw), self.u),
                (on(start_mw), self.v),
                (on(stop_mw, 1), self.w),
            ]
            self._add(f"commitment{suffix}", terms, where & ~fixed)

    def add_capacity(self) -> None:
        """p + r ≤ max × u − Σ_i (max − SU − i RU) v_{t−i} − (max − SD) w_{t+1}.

        Without reserve, the same with Σ_i (max − SD − i RD) w_{t+1+i} ahead of a stop.
        """
        one = lagged(self.ones)
        rise_mw, fall_mw = np.minimum(self.rise_mw, 1e9), np.minimum(self.fall_mw, 1e9)
        lags = range(1, min(_TRAJECTORY_PERIODS, len(self.ones), self.up.max()))

        def climbing(most_lag: np.ndarray) -> sp.csr_array:
            cuts = (
                (self.max_mw - np.roll(self.start_mw, i, axis=0) - i * rise_mw).clip(0)
                * (i <= most_lag)
                for i in lags
            )
            return sum(
                (lagged(cut, i) for i, cut in zip(lags, cuts, strict=True)), lagged(0 * self.ones)
            )

        above = [(self.max_mw - limit_mw).clip(0) for limit_mw in (self.start_mw, self.stop_mw)]
        base = [(one, self.p), (-lagged(self.max_mw), self.u)]
        for suffix, start_mw, stop_mw, where in _switching(above, self.up == 1):
            terms = [
                (one, self.r),
                (lagged(start_mw) + climbing(self.up - 2), self.v),
                (lagged(stop_mw, -1), self.w),
            ]
            needed = (start_mw > 0) | (stop_mw > 0) | (self.r is not None)
            self._add(f"capacity{suffix}", base + terms, where & needed)
        ahead = np.minimum(
            np.ceil(above[1].max(axis=0) / np.maximum(fall_mw, 1e-9)) - 1,
            np.minimum(self.up - 1, len(lags)),
        )
        falling = sum(
            (lagged((above[1] - i * fall_mw).clip(0) * (i <= ahead), -1 - i) for i in lags),
            lagged(above[1], -1),
        )
        room = self.up - 2 - ahead
        terms = [(lagged(above[0] * (room >= 0)) + climbing(room), self.v), (falling, self.w)]
        self._add(
            "capacity before a stop", base + terms, (ahead > 0) & (self.period < len(self.ones) - 2)
        )

    def add_ramps(self) -> None:
        """With p′ = p − min × u:  p′_t + r_t − p′_{t−1} ≤ RU u_t + (SU − min − RU) v_t, and
        p′_{t−1} − p′_t ≤ RD u_{t−1} + (SD − min − RD) w_t.
        """
        one, minimum = lagged(self.ones), self.min_mw * self.ones
        rise, floor = one - lagged(self.ones, 1), lagged(minimum) - lagged(minimum, 1)
        rise_mw, fall_mw = (
            np.minimum(mw, self.range_mw) * self.ones for mw in (self.rise_mw, self.fall_mw)
        )
        up = [
            (rise, self.p),
            (one, self.r),
            (-floor - lagged(rise_mw), self.u),
            (-lagged(self.start_mw - minimum - rise_mw), self.v),
        ]
        down = [
            (-rise, self.p),
            (floor - lagged(fall_mw, 1), self.u),
            (-lagged(self.stop_mw - minimum - fall_mw), self.w),
        ]
        self._add("unit ramp up", up, (self.period > 0) & (rise_mw < self.range_mw))
        self._add("unit ramp down", down, (self.period > 0) & (fall_mw < self.range_mw))
        first = (self.period == 0) & self.was_on
        high_mw, low_mw = (
            self.units["initial_mw"] + self.rise_mw,
            self.units["initial_mw"] - self.fall_mw,
        )
        high, low = first & (high_mw < self.max_mw), first & (low_mw > self.min_mw)
        self._add(
            "first ramp up",
            [(one, self.p), (one, self.r), (-lagged(np.where(high, high_mw, 0)), self.u)],
            high,
        )
        self._add(
            "first ramp down", [(-one, self.p), (lagged(np.where(low, low_mw, 0)), self.u)], low
        )


def _switching(
    cuts_mw: list[np.ndarray], brief: np.ndarray
) -> list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """The cuts of capacity at a start and before a stop, as (name, at start, at stop, where).

    A `brief` unit may start and stop in one period, so it needs two rows that each take one cut
    whole, and only the excess of the other.
    """
    start_mw, stop_mw = cuts_mw
    both = brief & (start_mw > 0) & (stop_mw > 0)
    return [
        (
            "",
            start_mw,
            np.where(both, (stop_mw - start_mw).clip(0), stop_mw),
            np.ones(both.shape, dtype=bool),
        ),
        (" at a stop", (start_mw - stop_mw).clip(0), stop_mw, both),
    ]
