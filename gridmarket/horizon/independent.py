"""Many periods of one market that differ only in demand and availability.

They share one compiled period, its limits and its warm solver. Each optimum is then tried on all
the periods still open, so a year takes about as many solves as it has distinct binding sets.
"""

from dataclasses import replace

import numpy as np

from gridmarket.case.arrays import first_of
from gridmarket.clearing.cleared import ClearedSpan, Pricing, all_unique
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.clearing.optimum import Goal, gather
from gridmarket.clearing.price_choice import PriceChoice, choose_prices
from gridmarket.clearing.ties import Choice, break_ties
from gridmarket.solvers.program import Infeasible, Solution
from gridmarket.solvers.replay import Replayed, replay
from gridmarket.transmission.base import Limits
from gridmarket.transmission.forms import ShiftFactorForm, net_injection_mw


class InfeasiblePeriod(Infeasible):
    def __init__(self, period: int) -> None:
        super().__init__(period)
        self.period = period


class IndependentPeriods:
    """`step_bounds` are periods × steps (lower, upper), or None if they never change."""

    def __init__(
        self,
        loop: LimitLoop,
        span: range,
        demand_mw: np.ndarray,
        step_bounds: tuple[np.ndarray, np.ndarray] | None,
        goal: Goal,
    ) -> None:
        self._loop, self._span, self._goal = loop, span, goal
        self._demand_mw, self._step_bounds = demand_mw, step_bounds
        self._x = np.empty((len(span), loop.market.program.width))
        self._prices = np.empty(demand_mw.shape)
        self._unknown, self._scarce = np.zeros((2, *demand_mw.shape), dtype=bool)
        self._ranges = np.empty((*demand_mw.shape, 2)) if goal.price_ranges else None
        self._limits: list[Limits] = []
        self._shadow_prices = [np.zeros(0)]
        self._unique: set[bool | None] = set()
        self._form = loop.form
        self._idle = loop.form.idle_values(demand_mw)
        self._shifts = np.zeros((0, 0))

    def solve(self) -> ClearedSpan:
        loop, goal = self._loop, self._goal
        # Neighbours in total demand are few pivots apart.
        pending = np.argsort(self._demand_mw.sum(axis=1), kind="stable")
        misses = wait = 0
        while len(pending):
            period, pending = pending[0], pending[1:]
            self._move_to(period)
            try:
                chosen = break_ties(loop, loop.solve())
            except Infeasible:
                raise InfeasiblePeriod(self._span[period]) from None
            choice = choose_prices(
                loop, chosen.solution, ranges=goal.price_ranges, quick=goal.baseline
            )
            self._record(np.array([period]), chosen.solution.x[None], choice.y[None], choice)
            if (wait := wait - 1) >= 0 or not len(pending):
                continue
            found = self._carry_over(period, pending, chosen, choice)
            if found is not None and len(found.which):
                self._record(pending[found.which], found.x, found.y, choice)
                pending, misses = np.delete(pending, found.which), 0
            else:
                misses += 1
                wait = min(misses // 3, 10)
        unique = all_unique(self._unique)
        limits, shadow_prices = Limits.join(self._limits), np.concatenate(self._shadow_prices)
        pricing = Pricing(
            self._prices, self._unknown, self._scarce, limits, shadow_prices, unique, self._ranges
        )
        return gather(loop.market, loop.network, self._span, self._x, self._demand_mw, pricing)

    def _move_to(self, period: int) -> None:
        loop = self._loop
        if loop.form is not self._form:
            self._form, self._idle = loop.form, loop.form.idle_values(self._demand_mw)
        loop.move(self._demand_mw[[period]], self._idle[[period]])
        if self._step_bounds is not None:
            count = len(loop.market.steps)
            loop.lower[:count], loop.upper[:count] = (b[period] for b in self._step_bounds)

    def _carry_over(
        self, period: int, pending: np.ndarray, chosen: Choice, choice: PriceChoice
    ) -> Replayed | None:
        """The open periods that this optimum's binding set also solves, within every limit."""
        loop = self._loop
        curved = loop.market.program.quadratic.any()
        moving = curved or self._step_bounds is not None
        if moving and (chosen.tied or not (choice.unique or self._goal.baseline)):
            return None
        if chosen.tied and chosen.chooser is None:
            return None
        while loop.form is self._form and isinstance(self._form, ShiftFactorForm):
            found = self._replay(period, pending, chosen, choice)
            if found is None or not len(found.which) or not len(loop.network.names):
                return found
            count, known = len(found.which), loop.limits
            injection_mw = net_injection_mw(
                loop.market, found.x, self._demand_mw[pending[found.which]]
            )
            everywhere = known.select(np.tile(np.arange(len(known)), count))
            everywhere = everywhere.in_periods(np.repeat(np.arange(count), len(known)))
            limits, share = loop.network.reached(loop.network.monitored(injection_mw), everywhere)
            if not len(limits):
                return found
            limits = limits.in_periods(0)
            order = np.argsort(-share, kind="stable")
            first = order[first_of(loop.network.codes(limits)[order])]
            loop.learn(limits.select(first), share[first])
            if chosen.tied:
                return None
        return None

    def _replay(
        self, period: int, pending: np.ndarray, chosen: Choice, choice: PriceChoice
    ) -> Replayed | None:
        program = self._loop.program
        if self._shifts.shape[1] != program.height:
            self._shifts = self._loop.shifts(self._demand_mw, self._idle)
        shifts = self._shifts[pending] - self._shifts[period]
        solution = Solution(chosen.solution.x, choice.y).padded(program)
        if chosen.chooser is not None:
            found = replay(*chosen.chooser, shifts)
            return found and replace(found, y=solution.y[None])
        if self._step_bounds is None:
            return replay(program, solution, shifts)
        lower, upper = (
            np.tile(bound, (len(pending), 1)) for bound in (program.lower, program.upper)
        )
        count = len(self._loop.market.steps)
        lower[:, :count], upper[:, :count] = (bound[pending] for bound in self._step_bounds)
        return replay(program, solution, shifts, (lower, upper))

    def _record(
        self, periods: np.ndarray, x: np.ndarray, y: np.ndarray, choice: PriceChoice
    ) -> None:
        duals = self._loop.duals(y)
        self._x[periods] = x[:, : self._x.shape[1]]
        self._prices[periods] = duals.prices
        self._unique.add(choice.unique)
        if choice.unknown.any() or choice.scarce.any():
            self._unknown[periods], self._scarce[periods] = choice.unknown, choice.scarce
        if self._ranges is not None:
            ends = (
                (duals.prices,) * 2
                if choice.unique
                else choice.ranges or (duals.prices * np.nan,) * 2
            )
            self._ranges[periods] = np.stack(ends, axis=-1)
        row, period = np.arange(len(duals.limits)), periods[duals.limits.period]
        if len(y) < len(periods):
            row, period = np.tile(row, len(periods)), np.repeat(periods, len(row))
        self._limits.append(duals.limits.select(row).in_periods(period))
        self._shadow_prices.append(duals.shadow_prices[row])
