"""The limit loop: solve, compute every flow, add rows for the worst violations, repeat."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridmarket.clearing.welfare import WelfareProblem
from gridmarket.errors import SolverError
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import (
    Program,
    Solution,
    Unbounded,
)
from gridmarket.tolerances import HAIR_SHARE
from gridmarket.transmission.base import Form, Layout, Transmission
from gridmarket.transmission.limits import NO_OUTAGE, Limits, Penalty
from gridmarket.transmission.shift_factors import ShiftFactorForm

_log = logging.getLogger(__name__)

FORMS = ("auto", "ptdf", "angle")

_ROWS_A_PERIOD = 50
"""A round adds no more, or half as many as there are: the worst few often cure the others."""
_DENSE_RATIO = 80
"""Dense rows give way to a sparse form at this many entries for each bus and branch."""
_DENSE_ENTRIES = 200_000
"""But so few are quick on any grid."""
_MOST_ENTRIES = 10_000_000
"""Under outages ten times as many are allowed, as far as this, which bounds the memory."""
_INTERIOR_ROWS = 3000
"""A sparse form with more rows, if it is solved only once, goes to an interior-point method."""
_MOST_TANGENTS = 200
"""Newton steps settle in a few, so losses that take this many never will."""

Change = Callable[[Program], Program]
"""Makes a variant of a loop's program, such as the same with its decisions held."""


def as_stated(program: Program) -> Program:
    return program


@dataclass(frozen=True, kw_only=True)
class Optimum(Solution):
    """A solution with the program that it solves: the loop's at that time, after `change`."""

    program: Program
    change: Change


class LimitLoop(WelfareProblem):
    """A welfare problem that finds the limits it needs, and keeps them and a warm solver."""

    def __init__(
        self,
        market: CompiledMarket,
        network: Transmission,
        demand_mw: np.ndarray,
        solver: Continuous,
        *,
        form: str = "auto",
        penalty: Penalty | None = None,
        known: Limits | None = None,
    ) -> None:
        self.solver, self._may_switch, self._fell_back = solver, form == "auto", False
        known = known or Limits.none()
        chosen: Form = ShiftFactorForm(market, network)
        if form == "angle" or self._too_dense(chosen, len(known)):
            chosen = network.sparse_form(chosen) or chosen
        super().__init__(chosen, demand_mw, penalty, known)

    def state(self, form: Form, limits: Limits) -> None:
        """A sparse form takes all the intact grid's limits at once."""
        if form.sparse:
            every = self.network.every_limit(self.market.period_count)
            limits = Limits.join([every, limits.after_outages()])
        super().state(form, limits)

    def move(
        self, market_part: Program, network: Transmission, demand_mw: np.ndarray, idle: np.ndarray
    ) -> None:
        """Take up another period's numbers, limits and demand, with that demand's `idle_values`."""
        self.market_part, self.network, self.demand_mw = market_part, network, demand_mw
        self._idle, self._program = idle, None
        if self._fell_back:
            self._fell_back = False
            self.state(ShiftFactorForm(self.market, network), self.limits.after_outages())
        elif form := self.form.move(network):
            self.state(form, self.limits)
        elif self.form.iterates:
            self._idle = self.form.idle_values(demand_mw)

    def solve(
        self, change: Change = as_stated, *, near: float = 0.0, rough: bool = False
    ) -> Optimum:
        """The optimum under every limit, with integrality ignored.

        `near` also learns limits within that share. If `rough`, a few digits will do.
        """
        if (optimum := self.settle(_MOST_TANGENTS, change, near=near, rough=rough)) is None:
            raise SolverError(f"The losses did not settle in {_MOST_TANGENTS} linearisations.")
        return optimum

    def settle(
        self, rounds: int, change: Change = as_stated, *, near: float = 0.0, rough: bool = False
    ) -> Optimum | None:
        """Solve on so many tangents at most, if the network is not linear. None if too few."""
        for _ in range(rounds):
            optimum = self._solve_lazily(change, near, rough)
            prices = partial(self.prices, optimum.y)
            form = self.network.refined(self.form, optimum, self.demand_mw, prices)
            if form is None:
                return optimum
            self.state(form, self.limits)
        return None

    def optimum(self, change: Change = as_stated, *, rough: bool = False) -> Optimum:
        """The optimum under the limits known so far."""
        if self.form.iterates and (optimum := self._iterated(change)):
            return optimum
        program = change(self.program)
        large = self.form.sparse and program.height > _INTERIOR_ROWS
        many_rounds = program.integer.any() or len(self.network.outage_names) > 0
        solution = self.solver.solve(program, interior=large and not many_rounds, rough=rough)
        return Optimum(**vars(solution), program=program, change=change)

    def extended(self, optimum: Optimum) -> Optimum:
        """The same point, in the program with the limits that have been added since."""
        program = optimum.change(self.program)
        if program.height == optimum.program.height:
            return optimum
        return Optimum(**vars(optimum.padded(program)), program=program, change=optimum.change)

    def _iterated(self, change: Change) -> Optimum | None:
        """The form's own optimum. Failing that, the sparse form takes over for this period."""
        if not (self.solver.solver or self.solver.cautious):
            monitored, codes = slice(self._at_buses.stop, None), self.network.codes(self.limits)
            layout = Layout(self.balance_rows, monitored, self._weights, codes)
            program = change(self.program)
            try:
                solution = self.form.iterate(program, self.demand_mw, layout)
                return Optimum(**vars(solution), program=program, change=change)
            except SolverError:
                self._fell_back = True
        self.state(self.network.sparse_form(self.form) or self.form, self.limits)
        return None

    def _solve_lazily(self, change: Change, near: float, rough: bool) -> Optimum:
        grew, rounds = False, 0
        while True:
            began, known, rounds = time.perf_counter(), len(self.limits), rounds + 1
            sketches = grew and not self.form.iterates
            sketch = self.solver.sketch(change(self.program)) if sketches else None
            if sketch is not None and self.learn(*self.reached(sketch, near)):
                self._log_round(rounds, known, began)
                continue
            try:
                optimum = self.optimum(change, rough=rough)
            except Unbounded:
                if not self._add_every_limit():
                    raise
                continue
            grew = self.learn(*self.reached(optimum.x, near))
            if grew or rounds > 1:  # a year has thousands of solves that need no new limit
                self._log_round(rounds, known, began)
            if not grew:
                return optimum

    def _log_round(self, number: int, known: int, began: float) -> None:
        added, seconds = len(self.limits) - known, time.perf_counter() - began
        _log.info("Round %d, with %d limits, adds %d: %.3f s", number, known, added, seconds)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Periods × monitors."""
        return self.form.values(x[None], self.demand_mw)

    def reached(self, x: np.ndarray, near: float = 0.0) -> tuple[Limits, np.ndarray]:
        """The limits outside the program that a point touches or passes."""
        if not len(self.network.names):
            return Limits.none(), np.zeros(0)
        found = self.network.reached(self.values(x), self.limits, near)
        return self.unpaid(*found, self.network, x[None])

    def unpaid(
        self, limits: Limits, share: np.ndarray, network: Transmission, points: np.ndarray
    ) -> tuple[Limits, np.ndarray]:
        """Without the outages that overload a branch by less than the worst, which it pays for.

        The periods of each of `points` follow on from the last's.
        """
        if not self._overload_columns or not len(limits):
            return limits, share
        point, period = np.divmod(limits.period, self.market.period_count)
        cells = (period * len(network.names) + limits.monitor).tolist()
        column = np.array([self._overload_columns.get(cell, -1) for cell in cells])
        charged = (limits.outage != NO_OUTAGE) & (column >= 0) & (column < points.shape[1])
        paid_mw = np.zeros(len(limits))
        paid_mw[charged] = points[point[charged], column[charged]]
        share = share - paid_mw / (network.bounds(limits)[1] + 1)
        kept = (paid_mw <= 0) | (share > -HAIR_SHARE)
        return limits.select(kept), share[kept]

    def learn(self, limits: Limits, share: np.ndarray) -> bool:
        """Add the worst of these limits, in a sparse form if dense rows have become too many."""
        if not len(limits):
            return False
        if not self.form.sparse:
            most = max(_ROWS_A_PERIOD * self.market.period_count, len(self.limits) // 2)
            # A limit passed now is often cured by the rows for others, so count only a part.
            more = max(min(len(limits), most), len(limits) // 8)
            too_dense = self._too_dense(self.form, len(self.limits) + more)
            if too_dense and (form := self.network.sparse_form(self.form)):
                self.state(form, self.limits)
                return True
            limits = limits.select(np.argsort(-share, kind="stable")[:most])
        self.add(limits)
        return True

    def keep(self, wanted: np.ndarray) -> None:
        """Drop the limits that a mask does not mark. They come back if they are needed."""
        self.state(self.form, self.limits.select(wanted))

    def freeze(self) -> bool:
        """Keep nonlinear equations as their last tangent. Returns whether there are any."""
        if form := self.form.frozen():
            self.state(form, self.limits)
        return form is not None

    def _add_every_limit(self) -> bool:
        """With unlimited orders, a program may be unbounded only for want of its limits."""
        every = self.network.every_limit(self.market.period_count)
        missing, _ = self.network.unknown(every.one_sided(), np.zeros(2 * len(every)), self.limits)
        if not len(missing):
            return False
        form = self.network.sparse_form(self.form) or self.form
        self.state(form, Limits.join([every, self.limits.after_outages()]))
        return True

    def _too_dense(self, form: Form, limit_count: int) -> bool:
        if not self._may_switch or form.sparse:
            return False
        size = form.market.period_count * (form.bus_count + len(form.network.names))
        most = max(_DENSE_RATIO * size, _DENSE_ENTRIES)
        if len(form.network.outage_names):  # a sparse form would need as many rounds
            most = max(most, min(10 * most, _MOST_ENTRIES))
        return form.entries(limit_count) > most


LoopMaker = Callable[[CompiledMarket, Transmission, np.ndarray, Limits | None], LimitLoop]
"""Makes the loop for a market, a network, its demand and any limits already known."""
