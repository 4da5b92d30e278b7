"""The limit loop: solve, compute every flow, add rows for the worst violations, repeat."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.clearing.readings import Readings
from gridmarket.errors import SolverError
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import (
    ZERO_PRICE,
    Numbers,
    Program,
    Solution,
    Unbounded,
    stacked,
    widened,
)
from gridmarket.transmission.base import Form, Layout, Transmission, spread
from gridmarket.transmission.limits import NO_OUTAGE, Limits, Penalty
from gridmarket.transmission.shift_factors import ShiftFactorForm

_log = logging.getLogger(__name__)

FORMS = ("auto", "ptdf", "angle")

_DENSE_ENTRIES = 200_000
_MOST_ENTRIES = 10_000_000
_DENSE_RATIO = 80
"""Dense rows give way to a sparse form at this many entries for each bus and branch."""
_INTERIOR_ROWS = 3000
_MOST_TANGENTS = 200


@dataclass(frozen=True)
class Duals:
    """Prices per MWh, whichever form gave them."""

    prices: np.ndarray
    """Periods × buses."""
    own: np.ndarray
    """The duals of the market's own rows."""
    limits: Limits
    shadow_prices: np.ndarray
    """For each of `limits`: positive at its upper bound, negative at its lower."""
    readings: np.ndarray
    """For each flow or injection that a plug-in reads: what its constraints charge per MWh."""
    earnings: np.ndarray | None = None
    """What the network pays a unit of each of the market's columns, where that was asked for."""


Change = Callable[[Program], Program]
"""Makes a variant of a loop's program, such as the same with its decisions held."""


def as_stated(program: Program) -> Program:
    return program


@dataclass(frozen=True, kw_only=True)
class Optimum(Solution):
    """A solution with the program that it solves: the loop's at that time, after `change`."""

    program: Program
    change: Change


class LimitLoop:
    """One market on one network, with the limits found so far and a warm solver.

    Its rows are the market's own, the form's, the readings' and then the limits'.
    """

    _structure: Program
    _program: Program | None
    _weights: sp.csr_array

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
        self.market, self.network, self.solver = market, network, solver
        self.penalty, self.demand_mw = penalty, demand_mw
        own = market.program
        lower, upper = idle_held(market, network, own.lower, own.upper)
        self.own = replace(own, lower=lower, upper=upper)
        self.readings = Readings(market, network)
        self._may_switch, self._fell_back = form == "auto", False
        self.limits = known or Limits.none()
        self.form: Form = ShiftFactorForm(market, network)
        if form == "angle" or self._too_dense(0):
            self.form = network.sparse_form(self.form) or self.form
        self._build()

    @property
    def program(self) -> Program:
        """The market's columns and rows first, then the network's."""
        if self._program is None:
            own = Numbers(*(getattr(self.own, name)[None] for name in Numbers.__annotations__))
            numbers = self.numbers(own, self.network, self.shifts(self.demand_mw, self._idle))
            self._program = numbers.applied(self._structure, 0)
        return self._program

    def numbers(self, own: Numbers, network: Transmission, shifts: np.ndarray) -> Numbers:
        """The program's vectors for one horizon, or for several single periods of one market."""
        structure, width, height = self._structure, self.own.width, self.own.height
        columns = [
            _extended(getattr(own, name), getattr(structure, name)[width:])
            for name in ("cost", "quadratic", "lower", "upper")
        ]
        limits, count = self.limits, len(shifts)
        if count > 1:
            limits = limits.select(np.tile(np.arange(len(limits)), count))
            limits = limits.in_periods(np.repeat(np.arange(count), len(self.limits)))
        rows = []
        for side, name, bound in zip(
            (1, -1), ("row_lower", "row_upper"), network.bounds(limits), strict=True
        ):
            row = shifts + getattr(structure, name)
            row[:, :height] = getattr(own, name)
            bound = np.where(limits.side == side, -side * np.inf, bound)
            row[:, self.first_limit :] += bound.reshape(count, len(self.limits))
            rows.append(row)
        return Numbers(*columns, *rows)

    def move(
        self, own: Program, network: Transmission, demand_mw: np.ndarray, idle: np.ndarray
    ) -> None:
        """Take up another period's numbers, limits and demand, with that demand's `idle_values`."""
        self.own, self.demand_mw, self._idle, self._program = own, demand_mw, idle, None
        self.network = network
        if self._fell_back:
            self._fell_back = False
            self.limits = self.limits.select(self.limits.outage != NO_OUTAGE)
            self._build(ShiftFactorForm(self.market, network))
        elif form := self.form.move(network):
            self._build(form)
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
            self._build(form)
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
            layout = Layout(self._balance, monitored, self._weights, codes)
            program = change(self.program)
            try:
                solution = self.form.iterate(program, self.demand_mw, layout)
                return Optimum(**vars(solution), program=program, change=change)
            except SolverError:
                self._fell_back = True
        self._build(self.network.sparse_form(self.form))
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
        kept = (paid_mw <= 0) | (share > -1e-9)
        return limits.select(kept), share[kept]

    def learn(self, limits: Limits, share: np.ndarray) -> bool:
        """Add the worst of these limits, in a sparse form if dense rows have become too many."""
        if not len(limits):
            return False
        if not self.form.sparse:
            most = max(50 * self.market.period_count, len(self.limits) // 2)
            # A limit passed now is often cured by the rows for others, so count only a part.
            more = max(min(len(limits), most), len(limits) // 8)
            if self._too_dense(more) and (form := self.network.sparse_form(self.form)):
                self._build(form)
                return True
            limits = limits.select(np.argsort(-share, kind="stable")[:most])
        self.add(limits)
        return True

    def add(self, limits: Limits) -> None:
        """Add a row for each limit. Its bounds come with the period's numbers."""
        if not len(limits):
            return
        if self.penalty is not None and self.penalty.worst:
            limits = limits.one_sided()
        weights = self.network.weights(limits)
        rows = self.form.rows(limits.period, weights)
        if self.penalty is not None:
            passing = self._passing(limits, self.penalty)
            rows = widened(rows, self._structure.width) + passing
        self._structure, self._program = self._structure.with_rows(rows, 0.0, 0.0), None
        self.limits = Limits.join([self.limits, limits])
        weights = spread(weights, limits.period, self.market.period_count)
        self._weights = stacked(self._weights, weights)

    def keep(self, wanted: np.ndarray) -> None:
        """Drop the limits that a mask does not mark. They come back if they are needed."""
        self.limits = self.limits.select(wanted)
        self._build()

    def _passing(self, limits: Limits, penalty: Penalty) -> sp.csr_array:
        """lower − overload ≤ value ≤ upper + overload. Adds columns; returns their entries."""
        over, under = np.flatnonzero(limits.side >= 0), np.flatnonzero(limits.side <= 0)
        row, sign = np.append(over, under), np.repeat([-1.0, 1.0], [len(over), len(under)])
        first, period = self._structure.width, limits.period[row]
        column = first + np.arange(len(row))
        if penalty.worst:
            known, cells = (
                self._overload_columns,
                period * len(self.network.names) + limits.monitor[row],
            )
            start = first - len(known)
            column = np.array(
                [known.setdefault(cell, start + len(known)) for cell in cells.tolist()]
            )
            period = period[np.unique(column, return_index=True)[1]][np.unique(column) >= first]
        cost = penalty.price * self.market.scale[period]
        self._structure = self._structure.with_columns(cost, 0.0, np.inf)
        return sp.csr_array((sign, (row, column)), (len(limits), self._structure.width))

    def shifts(self, demand_mw: np.ndarray, idle: np.ndarray) -> np.ndarray:
        """How far demand moves each row's bounds. Several horizons, stacked, give a row each."""
        count = len(demand_mw) // self.market.period_count
        shifts = np.zeros((count, self._structure.height))
        shifts[:, self._balance] = self.form.balance_shifts(demand_mw)
        shifts[:, self._at_buses] = demand_mw.reshape(count, -1)[:, self.readings.bus_cells]
        if self._weights.shape[0]:
            shifts[:, self._at_buses.stop :] = -(self._weights @ idle.reshape(count, -1).T).T
        return shifts

    def price_weights(self, volume_mw: np.ndarray) -> np.ndarray:
        """The weights on the duals that give Σ volume × price, for periods × buses volumes."""
        count = self.market.period_count
        volume_mw = volume_mw / np.resize(self.market.scale, len(volume_mw))[:, None]
        offset = self.form.idle_values(np.zeros_like(volume_mw[:count]))
        steady = len(self.network.stretches(count)) == 1
        horizons = [volume_mw] if steady else np.split(volume_mw, len(volume_mw) // count)
        idle = np.vstack(
            [self.form.idle_values(mw) - offset[: 1 if steady else count] for mw in horizons]
        )
        return self.shifts(volume_mw, idle)

    def prices(self, y: np.ndarray) -> np.ndarray:
        """Periods × buses prices. Several rows of duals give several horizons, stacked."""
        y, weights = np.atleast_2d(y), self._weights
        duals = np.zeros((len(y), weights.shape[0]))
        known = y[:, self._at_buses.stop : self._structure.height]
        duals[:, : known.shape[1]] = known
        shape = (len(y) * self.market.period_count, len(self.network.names))
        prices = self.form.prices(y[:, self._balance], (duals @ weights).reshape(shape))
        if len(cells := self.readings.bus_cells):
            prices += (y[:, self._at_buses] @ selection(cells, prices.size // len(y))).reshape(
                prices.shape
            )
        return prices / np.resize(self.market.scale, len(prices))[:, None]

    def duals(self, y: np.ndarray, *, earnings: bool = False) -> Duals:
        """For several rows of duals, the periods of each follow on from the last's."""
        y, scale, own = np.atleast_2d(y), self.market.scale, self.market.program
        shadow = -y[:, self.first_limit : self._structure.height]
        shadow = shadow / scale[self.limits.period[: shadow.shape[1]]]
        point, row = np.nonzero(np.abs(shadow) > ZERO_PRICE / 10)
        limits = self.limits.select(row)
        limits = limits.in_periods(limits.period + point * self.market.period_count)
        readings = -y[:, self._at_buses.start : self.first_limit] / scale[self.readings.period]
        paid = None
        if earnings:
            of_network = np.zeros(self._structure.height)
            of_network[own.height : y.shape[1]] = y[0, own.height : len(of_network)]
            paid = (of_network @ self._structure.matrix)[: own.width]
        return Duals(self.prices(y), y[0, : own.height], limits, shadow[point, row], readings, paid)

    def cost(self, x: np.ndarray) -> float:
        """Cost − benefit + penalties, over the market's `unit_h`."""
        structure = self._structure
        return float(structure.column_costs(x[: structure.width])[self.costed].sum())

    @property
    def costed(self) -> np.ndarray:
        """The columns whose cost is real, and not a device of the Newton step."""
        costed = np.ones(self._structure.width, dtype=bool)
        costed[self.form.step_columns] = False
        return costed

    def freeze(self) -> bool:
        """Keep nonlinear equations as their last tangent. Returns whether there are any."""
        if form := self.form.frozen():
            self._build(form)
        return form is not None

    def _build(self, form: Form | None = None) -> None:
        self.form = form = form or self.form
        known, self.limits = self.limits, Limits.none()
        structure = form.attach(self.market.program)
        first = self.market.program.height
        self._balance = slice(first, first + form.balance_rows)
        self._at_buses = slice(structure.height, structure.height + len(self.readings.bus_cells))
        self._structure, self._weights = self.readings.attach(structure, form)
        self.first_limit, self._program = self._structure.height, None
        self._overload_columns: dict[int, int] = {}
        self._idle = form.idle_values(self.demand_mw)
        if form.sparse:
            every = self.network.every_limit(self.market.period_count)
            known = Limits.join([every, known.select(known.outage != NO_OUTAGE)])
        self.add(known)

    def _add_every_limit(self) -> bool:
        """With unlimited orders, a program may be unbounded only for want of its limits."""
        every = self.network.every_limit(self.market.period_count)
        missing, _ = self.network.unknown(every.one_sided(), np.zeros(2 * len(every)), self.limits)
        if not len(missing):
            return False
        self.limits = Limits.join([every, self.limits.select(self.limits.outage != NO_OUTAGE)])
        self._build(self.network.sparse_form(self.form))
        return True

    def _too_dense(self, more: int) -> bool:
        if not self._may_switch or self.form.sparse:
            return False
        size = self.market.period_count * (self.form.bus_count + len(self.network.names))
        most = max(_DENSE_RATIO * size, _DENSE_ENTRIES)
        if len(self.network.outage_names):  # a sparse form would need as many rounds
            most = max(most, min(10 * most, _MOST_ENTRIES))
        return self.form.entries(len(self.limits) + more) > most


LoopMaker = Callable[[CompiledMarket, Transmission, np.ndarray, Limits | None], LimitLoop]
"""Makes the loop for a market, a network, its demand and any limits already known."""


def idle_held(
    market: CompiledMarket, network: Transmission, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The columns' bounds, with the links and phase shifts that the network lacks held at 0."""
    lower, upper = lower.copy(), upper.copy()
    if not network.carries_links:
        lower[..., market.places.links] = upper[..., market.places.links] = 0.0
    if network.monitors is None:
        lower[..., market.places.shifts] = upper[..., market.places.shifts] = 0.0
    return lower, upper


def _extended(rows: np.ndarray, more: np.ndarray) -> np.ndarray:
    if not len(more):
        return rows
    extended = np.empty((len(rows), rows.shape[1] + len(more)))
    extended[:, : rows.shape[1]], extended[:, rows.shape[1] :] = rows, more
    return extended
