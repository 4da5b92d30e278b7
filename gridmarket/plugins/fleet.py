"""Unit commitment, in the tight three-binary form that Knueven, Ostrowski and Watson survey in
"On mixed-integer programming formulations for the unit commitment problem" (2020).

u is on, v starts and w stops; p is output and r reserve. SU and SD are the start-up and shut-down
limits, RU and RD one period's ramps, and UT and DT the minimum times in periods.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridmarket.case import Table
from gridmarket.case.arrays import selection
from gridmarket.case.fuels import no_load_cost_per_h
from gridmarket.case.unit_checks import initially_on
from gridmarket.market.model import MarketModel
from gridmarket.plugins.outlook import Forced
from gridmarket.plugins.reserves import offering, reserve_of
from gridmarket.plugins.startups import add_startup_costs
from gridmarket.plugins.timing import Timeline, flat, in_periods, rows_at_most
from gridmarket.plugins.unit_data import UnitData

_LONG_H = 1e6
_TRAJECTORY_PERIODS = 8
"""How far ahead of a stop, or after a start, ramps tighten the capacity. More adds little."""


@dataclass(frozen=True)
class State:
    """Each unit just before the first period."""

    status_h: np.ndarray
    """Hours on if positive, and off if negative."""
    output_mw: np.ndarray
    reserve_mw: np.ndarray | float = 0.0

    @classmethod
    def initial(cls, units: Table) -> "State":
        stated_h, long_h = units["initial_status_h"], np.where(initially_on(units), 1, -1) * _LONG_H
        return cls(np.where(np.isnan(stated_h), long_h, stated_h), units["initial_mw"])

    @classmethod
    def free(cls, units: Table) -> "State":
        """Long on at an unknown output, from which a unit can do anything."""
        return cls(np.full(len(units), _LONG_H), np.full(len(units), np.nan))


class Fleet(UnitData):
    """The committable units of one model."""

    def __init__(self, model: MarketModel, units: Table, state: State) -> None:
        super().__init__(model, units.replace(initial_mw=state.output_mw))
        self.state, self.was_on = state, state.status_h > 0
        model.edges.units[0, self.rows] = self.was_on
        model.edges.units[2, self.rows] = state.reserve_mw
        self.min_mw, self.max_mw = self.stated("min_mw"), self.most_mw
        self.forced = Forced.of(model.case, self.rows, model.span, self.max_mw)
        self.peak_mw = np.maximum(self.max_mw, self.min_mw).max(axis=0)
        self._find_limits()
        self._add_variables()
        self.p = flat(model.output_mw(self.names))
        self.r, self.r_down = reserve_of(model, self.names)

    def _find_limits(self) -> None:
        """Each limit stands in the period of the start, stop or move. An outage may ease it."""
        self.rise_mw, fall_mw = self.ramp_mw("up"), self.ramp_mw("down")
        start_mw, stop_mw = self.stated("startup_limit_mw"), self.stated("shutdown_limit_mw")
        self.start_mw = np.minimum(
            np.where(np.isnan(start_mw), self.rise_mw, start_mw), self.peak_mw
        )
        lowest_mw = self.lowest_before_mw(self.min_mw)
        self.fall_mw = np.fmax(fall_mw, np.where(self.forced.out, np.nan, lowest_mw - self.max_mw))
        stop_mw = np.where(np.isnan(stop_mw), fall_mw, stop_mw)
        self.stop_mw = np.fmax(stop_mw, np.where(self.forced.out, lowest_mw, np.nan))
        self.last_mw = np.minimum(np.roll(self.stop_mw, -1, axis=0), self.peak_mw)
        """The most output just before a stop."""

    def _add_variables(self) -> None:
        """A forced state ends a minimum time, unless the unit would freely begin that time."""
        model, time, state = self.model, self.time, self.state
        up_h, down_h = (self.stated(name) for name in ("min_up_h", "min_down_h"))
        # The fewest periods that a state lasts, which the tighter rows rely on.
        self.up, self.down = (
            np.where(held.any(axis=0), 1, in_periods(hours.min(axis=0), time.hours.max()).clip(1))
            for hours, held in ((up_h, self.forced.off), (down_h, self.forced.on))
        )
        opening = model.case.calendar.opens[: model.span.start + 1].nonzero()[0][-1]
        owed_h = [self._owed_h(name, opening) for name in ("min_up_h", "min_down_h")]
        stays_on = self.was_on & (time.elapsed_h < owed_h[0] - 1e-9) & ~time.so_far(self.forced.off)
        stays_off = (
            ~self.was_on & (time.elapsed_h < owed_h[1] - 1e-9) & ~time.so_far(self.forced.on)
        )
        too_high = state.output_mw + state.reserve_mw > self.stop_mw + 1e-6
        must_run = (
            stays_on | self.forced.on | (time.opens & self.was_on & too_high & ~self.forced.out)
        )
        may_run = ~stays_off & ~self.forced.unable & ~self.forced.off
        # A unit that must run but cannot is left to a constraint, so that the diagnosis names it.
        on = model.variable(
            "on", self.names, lower=must_run & may_run, upper=may_run, integer=True, relaxable=True
        )
        self.u = flat(on)
        self._add("must run", [(-time.lagged(self.ones), self.u)], must_run & ~may_run, -1.0)
        self.v, self.w = (
            flat(
                model.variable(
                    name, self.names, upper=~barred, integer=True, relaxable=True, follows=True
                )
            )
            for name, barred in zip(("start", "stop"), self._barred(up_h, down_h), strict=True)
        )

    def _barred(self, up_h: np.ndarray, down_h: np.ndarray) -> list[np.ndarray]:
        """The free starts and stops that a fixed state would undo within their minimum time."""
        model, count, later = self.model, self.time.count, self.outlook.later
        pairs = zip(vars(self.forced).values(), vars(self.outlook.forced).values(), strict=True)
        forced = Forced(*map(np.vstack, pairs))
        time = Timeline(model.case.calendar[range(model.span.start, later.stop)])
        free, period = ~(forced.off | forced.on | forced.unable), np.arange(time.count)[:, None]
        ends = np.minimum.accumulate(np.where(free, time.count - 1, period)[::-1])[::-1]
        lasts_h = (time.clock_h[ends] - time.clock_h[period])[:count]
        inside = (free & (ends <= time.last[:, None]))[:count]
        return [
            inside & np.take_along_axis(against, ends[:count], 0) & (lasts_h < least_h - 1e-9)
            for against, least_h in ((forced.off & ~forced.out, up_h), (forced.on, down_h))
        ]

    def _owed_h(self, column: str, opening: int) -> np.ndarray:
        """What is left of a minimum time: the one stated when the unit last switched."""
        model, held_h = self.model, np.abs(self.state.status_h)
        stated_h = self.stated(column)[self.time.first]
        if model.span.start > opening and model.case.varies("units", column):
            earlier = range(opening, model.span.start)
            ago_h = np.cumsum(model.case.calendar[earlier].hours[::-1])
            switched = (len(earlier) - 1 - np.searchsorted(ago_h, held_h - 1e-9)).clip(0)
            stated_h = model.case.values("units", column, earlier)[switched, self.rows]
        return stated_h - held_h

    def _add(
        self, name: str, terms: list[tuple[Any, Any]], where: np.ndarray, bound: Any = 0.0
    ) -> None:
        if where.any():
            self.model.constrain(name, rows_at_most(terms, bound, where))

    def add_logic(self) -> None:
        """u_t − u_{t−1} = v_t − w_t;  Σ v over UT periods ≤ u_t;  Σ w over DT ≤ 1 − u_t."""
        time, model = self.time, self.model
        change = (time.lagged(self.ones) - time.lagged(self.ones, 1)) @ self.u
        before = flat(time.opens & self.was_on).astype(float)
        model.constrain("switching", change - self.v + self.w == before)
        started = time.window(self.stated("min_up_h"), self.forced.off)
        stopped = time.window(self.stated("min_down_h"), self.forced.on)
        model.constrain("minimum up time", started @ self.v <= self.u)
        model.constrain("minimum down time", stopped @ self.w <= 1 - self.u)

    def add_steps(self) -> None:
        """least × u ≤ step ≤ most × u − (its part above SU) v_t − (its part above SD) w_{t+1}."""
        steps, count = self.model.steps(self.names), len(self.ones)
        cell = steps.member * count + steps.period
        extra_mw = steps.most_mw - steps.least_mw
        order = np.lexsort((steps.first_price, cell))
        running_mw = np.cumsum(extra_mw[order]) - extra_mw[order]
        below_mw = np.empty(len(cell))
        below_mw[order] = running_mw - running_mw[np.searchsorted(cell[order], cell[order])]
        below_mw += flat(self.min_mw)[cell]
        # Sloped steps may overlap, and then do not fill one after the other.
        in_turn = (np.bincount(cell, steps.sloped) == 0) | (np.bincount(cell) == 1)
        above = [
            (extra_mw - np.clip(flat(limit_mw)[cell] - below_mw, 0, extra_mw)) * in_turn[cell]
            for limit_mw in (self.start_mw, self.last_mw)
        ]
        above[1] *= ~self.time.closes[steps.period, 0]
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

        Without reserve, the same with Σ_i (max − SD − i RD) w_{t+1+i} ahead of a stop. And
        p − down reserve ≥ min × u.
        """
        lagged, time = self.time.lagged, self.time
        one = lagged(self.ones)
        rise_mw, fall_mw = (np.minimum(mw.max(axis=0), 1e9) for mw in (self.rise_mw, self.fall_mw))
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

        above = [(self.max_mw - limit_mw).clip(0) for limit_mw in (self.start_mw, self.last_mw)]
        base = [(one, self.p), (-lagged(self.max_mw), self.u)]
        for suffix, start_mw, stop_mw, where in _switching(above, self.up == 1):
            terms = [
                (one, self.r),
                (lagged(start_mw) + climbing(self.up - 2), self.v),
                (lagged(stop_mw, -1), self.w),
            ]
            needed = (start_mw + stop_mw > 1e-9) | offering(self.model, self.names, up=True)
            self._add(f"capacity{suffix}", base + terms, where & needed)
        over_mw = (self.max_mw - self.last_mw.max(axis=0)).clip(0)
        ahead = np.minimum(
            np.ceil(over_mw.max(axis=0) / np.maximum(fall_mw, 1e-9)) - 1,
            np.minimum(self.up - 1, len(lags)),
        )
        falling = sum(
            (lagged((over_mw - i * fall_mw).clip(0) * (i <= ahead), -1 - i) for i in lags),
            lagged(over_mw, -1),
        )
        room = self.up - 2 - ahead
        terms = [(lagged(above[0] * (room >= 0)) + climbing(room), self.v), (falling, self.w)]
        early = (np.arange(time.count) < time.last - 1)[:, None]
        self._add("capacity before a stop", base + terms, (ahead > 0) & early)
        if self.r_down is not None:
            floor_mw = self.model.minimum_mw(self.names)
            terms = [(lagged(floor_mw), self.u), (-one, self.p), (one, self.r_down)]
            holds = offering(self.model, self.names, up=False) & (self.ones > 0)
            self._add("unit footroom", terms, holds)

    def add_ramps(self) -> None:
        """With m the minimum of the period that is left on a rise, and entered on a fall:

        p_t + r_t − p_{t−1} ≤ (RU + m) u_t − m u_{t−1} + (SU − m − RU) v_t, and
        p_{t−1} − p_t ≤ (RD + m) u_{t−1} − m u_t + (SD − m − RD) w_t.
        """
        lagged, opens = self.time.lagged, self.time.opens
        one, left_mw, entered_mw = lagged(self.ones), np.roll(self.min_mw, 1, axis=0), self.min_mw
        rise = one - lagged(self.ones, 1)
        rise_mw = np.minimum(self.rise_mw, self.peak_mw - left_mw)
        fall_mw = np.minimum(self.fall_mw, self.peak_mw - entered_mw)
        up = [
            (rise, self.p),
            (one, self.r),
            (lagged(left_mw, 1) - lagged(rise_mw + left_mw), self.u),
            (-lagged(self.start_mw - left_mw - rise_mw), self.v),
        ]
        down = [
            (-rise, self.p),
            (lagged(entered_mw) - lagged(fall_mw + entered_mw, 1), self.u),
            (-lagged(np.minimum(self.stop_mw, self.peak_mw) - entered_mw - fall_mw), self.w),
        ]
        self._add("unit ramp up", up, ~opens & (self.rise_mw < self.peak_mw - left_mw))
        self._add("unit ramp down", down, ~opens & (self.fall_mw < self.peak_mw - entered_mw))
        first = opens & self.was_on
        high_mw, low_mw = self.state.output_mw + self.rise_mw, self.state.output_mw - self.fall_mw
        high, low = first & (high_mw < self.max_mw), first & (low_mw > self.min_mw)
        self._add(
            "first ramp up",
            [(one, self.p), (one, self.r), (-lagged(np.where(high, high_mw, 0)), self.u)],
            high,
        )
        self._add(
            "first ramp down", [(-one, self.p), (lagged(np.where(low, low_mw, 0)), self.u)], low
        )

    def add_costs(self) -> None:
        """Σ no-load cost × hours × u + shut-down cost × w + the cost of each start."""
        model = self.model
        per_h = no_load_cost_per_h(model.case, model.span)[:, self.rows]
        model.add_cost(cp.multiply(model.variables["on"], per_h * self.time.hours))
        model.add_cost(cp.multiply(model.variables["stop"], self.stated("shutdown_cost")))
        add_startup_costs(self, self.state.status_h, self.down)


def _switching(
    cuts_mw: list[np.ndarray], brief: np.ndarray
) -> list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """The cuts of capacity at a start and before a stop, as (name, at start, at stop, where).

    A `brief` unit may start and stop in one period, so it needs two rows that each take one cut
    whole, and only the excess of the other.
    """
    start_mw, stop_mw = cuts_mw
    both = brief & (start_mw > 1e-9) & (stop_mw > 1e-9)
    return [
        (
            "",
            start_mw,
            np.where(both, (stop_mw - start_mw).clip(0), stop_mw),
            np.ones(both.shape, dtype=bool),
        ),
        (" at a stop", (start_mw - stop_mw).clip(0), stop_mw, both),
    ]
