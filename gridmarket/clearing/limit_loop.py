"""The solve loop: solve, compute every flow, add rows for the worst violations, repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import membership
from gridmarket.errors import SolverError
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import ZERO_PRICE, Program, Solution, Unbounded, stacked
from gridmarket.transmission import losses
from gridmarket.transmission.base import NO_OUTAGE, Limits, Transmission
from gridmarket.transmission.forms import AngleForm, ShiftFactorForm, spread
from gridmarket.transmission.nodal import Nodal

FORMS = ("auto", "ptdf", "angle")

_DENSE_ENTRIES = 200_000
_MOST_ENTRIES = 10_000_000
_DENSE_RATIO = 80
"""Dense rows give way to the angle form at this many entries for each bus and branch."""
_INTERIOR_ROWS = 3000
_LOSS_ROUNDS = 200


@dataclass(frozen=True)
class Duals:
    """Prices, whichever form gave them."""

    prices: np.ndarray
    """Periods × buses, per MWh."""
    own: np.ndarray
    """The duals of the market's own rows."""
    limits: Limits
    shadow_prices: np.ndarray
    """For each of `limits`: positive at its upper bound, negative at its lower."""


class LimitLoop:
    """One market on one network, with the limits found so far and a warm solver.

    With a `penalty` per MWh, any limit may be passed at that price. `adjust` may change the
    program before each solve, to fix binaries for example. While `rough`, optima need few digits.
    """

    _structure: Program
    _weights: sp.csr_array

    def __init__(
        self,
        market: CompiledMarket,
        network: Transmission,
        demand_mw: np.ndarray,
        solver: Continuous,
        *,
        form: str = "auto",
        penalty: float | None = None,
        known: Limits | None = None,
    ) -> None:
        self.market, self.network, self.solver = market, network, solver
        self.penalty, self.demand_mw = penalty, demand_mw
        self.adjust: Callable[[Program], Program] = lambda program: program
        self.lower, self.upper = market.program.lower.copy(), market.program.upper.copy()
        if not network.carries_links:
            self.lower[market.link_columns] = self.upper[market.link_columns] = 0.0
        self.rough = self._losses_frozen = False
        self._may_switch = form == "auto"
        self.limits = known or Limits.none()
        self.form: ShiftFactorForm | AngleForm = ShiftFactorForm(market, network)
        if isinstance(network, Nodal) and (form == "angle" or self._too_dense(0)):
            self.form = AngleForm(market, network)
        self._build()

    @property
    def program(self) -> Program:
        """The market's columns and rows first, then the network's."""
        structure, width = self._structure, len(self.lower)
        shift = self.shifts(self.demand_mw, self._idle)[0]
        return self.adjust(
            replace(
                structure,
                lower=np.append(self.lower, structure.lower[width:]),
                upper=np.append(self.upper, structure.upper[width:]),
                row_lower=structure.row_lower + shift,
                row_upper=structure.row_upper + shift,
            )
        )

    def move(self, demand_mw: np.ndarray, idle: np.ndarray) -> None:
        """Take up another period's demand, and the form's `idle_values` of it."""
        self.demand_mw, self._idle = demand_mw, idle

    def solve(self, near: float = 0.0) -> Solution:
        """The optimum with integrality ignored. `near` also learns limits within that share."""
        solution = self._solve_lazily(near)
        if self._losses_frozen or not (isinstance(self.network, Nodal) and self.network.losses):
            return solution
        for _ in range(_LOSS_ROUNDS):
            if self._losses_settled(self.network, solution):
                return solution
            solution = self._solve_lazily(near)
        raise SolverError(f"The losses did not settle in {_LOSS_ROUNDS} linearisations.")

    def optimum(self) -> Solution:
        """The optimum under the limits known so far."""
        program = self.program
        large = isinstance(self.form, AngleForm) and program.height > _INTERIOR_ROWS
        many_rounds = program.integer.any() or len(self.network.outage_names) > 0
        return self.solver.solve(program, large and not many_rounds, self.rough)

    def _solve_lazily(self, near: float) -> Solution:
        grew = False
        while True:
            sketch = self.solver.sketch(self.program) if grew else None
            if sketch is not None and self.learn(*self.reached(sketch, near)):
                continue
            try:
                solution = self.optimum()
            except Unbounded:
                if not self._add_every_limit():
                    raise
                continue
            if not (grew := self.learn(*self.reached(solution.x, near))):
                return solution

    def reached(self, x: np.ndarray, near: float = 0.0) -> tuple[Limits, np.ndarray]:
        """The limits outside the program that a point touches or passes."""
        if not len(self.network.names):
            return Limits.none(), np.zeros(0)
        return self.network.reached(self.form.values(x, self.demand_mw), self.limits, near)

    def learn(self, limits: Limits, share: np.ndarray) -> bool:
        """Add the worst of these limits, in the angle form if dense rows have become too many."""
        if not len(limits):
            return False
        if isinstance(self.form, ShiftFactorForm):
            count = self.market.period_count
            most = max(50 * count, len(self.limits) // 2)
            # A limit passed now is often cured by the rows for others, so count only a part.
            if isinstance(self.network, Nodal) and self._too_dense(
                max(min(len(limits), most), len(limits) // 8)
            ):
                self.form = AngleForm(self.market, self.network)
                self._build()
                return True
            limits = limits.select(np.argsort(-share, kind="stable")[:most])
        self.add(limits)
        return True

    def add(self, limits: Limits) -> None:
        """Add a row for each limit."""
        if not len(limits):
            return
        weights = self.network.weights(limits)
        rows = self.form.limit_rows(limits, weights)
        lower, upper = self.network.bounds(limits)
        structure = self._structure
        first = structure.height
        structure = structure.with_rows(
            rows,
            np.where(limits.side > 0, -np.inf, lower),
            np.where(limits.side < 0, np.inf, upper),
        )
        if self.penalty is not None:
            over, under = np.flatnonzero(limits.side >= 0), np.flatnonzero(limits.side <= 0)
            sign = np.repeat([-1.0, 1.0], [len(over), len(under)])
            entries = membership(first + np.append(over, under), structure.height, sign)
            structure = structure.with_columns(
                np.full(len(sign), self.penalty), 0.0, np.inf, entries
            )
        self._structure = structure
        self.limits = Limits.join([self.limits, limits])
        weights = spread(weights, limits.period, self.market.period_count)
        self._weights = stacked(self._weights, weights)
        self._by_monitor = self._weights.T

    def shifts(self, demand_mw: np.ndarray, idle: np.ndarray) -> np.ndarray:
        """How far demand moves each row's bounds. Several horizons, stacked, give a row each."""
        count = len(demand_mw) // self.market.period_count
        shifts = np.zeros((count, self._structure.height))
        shifts[:, self._balance] = self.form.balance_shifts(demand_mw).reshape(count, -1)
        if len(self.limits):
            shifts[:, self._first_limit :] = -(self._weights @ idle.reshape(count, -1).T).T
        return shifts

    def price_weights(self, volume_mw: np.ndarray) -> np.ndarray:
        """The weights on the duals that give Σ volume × price, for periods × buses volumes."""
        idle = self.form.idle_values(volume_mw) - self.form.idle_values(
            np.zeros_like(volume_mw[:1])
        )
        return self.shifts(volume_mw, idle)

    def prices(self, y: np.ndarray) -> np.ndarray:
        """Periods × buses prices. Several rows of duals give several horizons, stacked."""
        y = np.atleast_2d(y)
        shape = (len(y) * self.market.period_count, len(self.network.names))
        duals = y[:, self._first_limit : self._first_limit + len(self.limits)]
        on_monitors = (
            self._by_monitor @ np.pad(duals, ((0, 0), (0, len(self.limits) - duals.shape[1]))).T
        )
        return self.form.prices(y[:, self._balance], on_monitors.T.reshape(shape))

    def duals(self, y: np.ndarray) -> Duals:
        """For several rows of duals, the periods of each follow on from the last's."""
        y = np.atleast_2d(y)
        shadow = -y[:, self._first_limit : self._first_limit + len(self.limits)]
        point, row = np.nonzero(np.abs(shadow) > ZERO_PRICE / 10)
        limits = self.limits.select(row)
        limits = limits.in_periods(limits.period + point * self.market.period_count)
        return Duals(self.prices(y), y[0, : self.market.program.height], limits, shadow[point, row])

    def cost(self, x: np.ndarray) -> float:
        """Cost − benefit + penalties, per hour."""
        structure = self._structure
        return float(structure.column_costs(x[: structure.width])[self.costed].sum())

    @property
    def costed(self) -> np.ndarray:
        """The columns whose cost is real, and not a device of the Newton step."""
        costed = np.ones(self._structure.width, dtype=bool)
        if isinstance(self.form, AngleForm):
            costed[self.form.value_columns] = False
        return costed

    def drawn_mw(self, x: np.ndarray) -> np.ndarray | None:
        """The losses at each bus, if they are modelled."""
        if not (isinstance(self.network, Nodal) and self.network.losses):
            return None
        grid = self.network.grid
        return losses.drawn_mw(grid, self.form.values(x, self.demand_mw)[:, : len(grid.live)])

    def freeze_losses(self) -> bool:
        """Keep the losses as the tangent at the last flows. Returns whether there are any."""
        form = self.form
        if isinstance(form, AngleForm) and form.around_mw is not None:
            self.form = AngleForm(self.market, form.network, form.around_mw, 0 * form.around_mw)
            self._losses_frozen = True
            self._build()
        return self._losses_frozen

    def _build(self) -> None:
        known, self.limits = self.limits, Limits.none()
        self._structure = self.form.attach(self.market.program)
        first = self.market.program.height
        self._balance = slice(first, first + self.form.balance_rows)
        self._first_limit = self._structure.height
        self._weights = sp.csr_array((0, self.market.period_count * len(self.network.names)))
        self._by_monitor = self._weights.T
        self._idle = self.form.idle_values(self.demand_mw)
        if isinstance(self.form, AngleForm):
            known = Limits.join([self._every_limit(), known.select(known.outage != NO_OUTAGE)])
        self.add(known)

    def _every_limit(self) -> Limits:
        finite = np.isfinite(self.network.lower) | np.isfinite(self.network.upper)
        period, monitor = np.nonzero(
            np.broadcast_to(finite, (len(self.demand_mw), finite.shape[1]))
        )
        return Limits(period, monitor, np.full(len(period), NO_OUTAGE), np.zeros(len(period), int))

    def _add_every_limit(self) -> bool:
        """With unlimited orders, a program may be unbounded only for want of its limits."""
        every = self._every_limit()
        if np.isin(self.network.codes(every), self.network.codes(self.limits)).all():
            return False
        if isinstance(self.network, Nodal):
            self.form = AngleForm(self.market, self.network)
        else:
            self.limits = every
        self._build()
        return True

    def _too_dense(self, more: int) -> bool:
        if not self._may_switch or not isinstance(self.form, ShiftFactorForm):
            return False
        size = self.market.period_count * (len(self.network.group) + len(self.network.names))
        most = max(_DENSE_RATIO * size, _DENSE_ENTRIES)
        if len(self.network.outage_names):  # the angle form would need as many rounds
            most = max(most, min(10 * most, _MOST_ENTRIES))
        return self.form.entries(len(self.limits) + more) > most

    def _losses_settled(self, network: Nodal, solution: Solution) -> bool:
        """Whether the flows are those that losses were linearised at; if not, linearise again."""
        grid = network.grid
        flow_mw = self.form.values(solution.x, self.demand_mw)[:, : len(grid.live)]
        resistance = losses.resistance(grid)
        around_mw = self.form.around_mw if isinstance(self.form, AngleForm) else None
        if (
            around_mw is not None
            and (resistance * np.abs(flow_mw - around_mw)).max(initial=0) < 1e-9
        ):
            return True
        prices = self.prices(solution.y)
        worth = np.maximum(np.abs(prices[:, grid.start] + prices[:, grid.end]), 0.1)
        self.form = AngleForm(self.market, network, flow_mw, resistance * worth)
        self._build()
        return False
