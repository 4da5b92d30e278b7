"""The nodal network: DC flows within their limits."""

from collections.abc import Callable
from copy import copy

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.case.order_book import OrderBook, market_shifters
from gridmarket.grid.losses import drawn_mw
from gridmarket.grid.monitors import Monitors, ratings_mw
from gridmarket.market.orders import Places
from gridmarket.solvers.program import Solution
from gridmarket.transmission.angles import AngleForm
from gridmarket.transmission.base import Form, Transmission
from gridmarket.transmission.limits import Limits
from gridmarket.transmission.losses import next_tangent


class Nodal(Transmission):
    """Each island balances, and lower ≤ PTDF @ injection + flow from phase shifts ≤ upper.

    With `losses`, each branch also draws r × flow² / 100, half at each end. The controls are the
    phase shifts that the market sets.
    """

    monitors: Monitors
    _by_period: tuple[str, ...] = ("_rating_mw",)
    """The attributes, beside the bounds, that may have a row for each period."""

    def __init__(self, monitors: Monitors, span: range, *, losses: bool = False) -> None:
        super().__init__("nodal", monitors.grid.island)
        self.monitors, self.grid, self.losses = monitors, monitors.grid, losses
        self._rating_mw = ratings_mw(self.grid.case, span)
        self.names, self.kinds = monitors.names, monitors.kinds
        self.lower, self.upper = monitors.bounds(span)
        self._by_state = monitors.state_map.T
        self.control_count = len(market_shifters(self.grid.case))
        if self.control_count:
            self._control_mw, self.control_effects = monitors.shifter_effects()

    def during(self, periods: range | np.ndarray) -> Transmission:
        part = copy(super().during(periods))
        for name in self._by_period:
            if len(rows := getattr(self, name)) > 1:
                setattr(part, name, rows[periods])
        return part

    def controls_of(
        self, book: OrderBook, places: Places, count: int, positions: int
    ) -> tuple[sp.csr_array, sp.csr_array]:
        shifts = selection(np.arange(places.shifts.start, places.shifts.stop), places.width)
        return shifts, sp.csr_array((shifts.shape[0], count * positions))

    def flows(
        self, injection_mw: np.ndarray, control: np.ndarray | None = None, *, angles: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if control is not None:
            injection_mw = injection_mw + control @ self._control_mw
        state = self.grid.state(injection_mw)
        values = (self.monitors.state_map @ state.T).T
        values += self.monitors.offset
        if values.shape[1] < len(self.names):
            values = np.pad(values, ((0, 0), (0, len(self.names) - values.shape[1])))
        if control is not None:
            values += control @ self.control_effects
        return values, self.grid.angles_deg(state) if angles else None

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        return self.grid.sensitivities((self._by_state @ weights[:, : self._by_state.shape[1]].T).T)

    def control_sensitivities(self, weights: np.ndarray, per_bus: np.ndarray) -> np.ndarray:
        return per_bus @ self._control_mw.T + weights @ self.control_effects.T

    def sparse_form(self, form: Form) -> Form | None:
        return None if form.sparse else AngleForm(form.market, form.network)

    def refined(
        self,
        form: Form,
        solution: Solution,
        demand_mw: np.ndarray,
        prices: Callable[[], np.ndarray],
    ) -> Form | None:
        return next_tangent(form, solution, demand_mw, prices) if self.losses else None

    def losses_mw(self, values: np.ndarray) -> np.ndarray | None:
        if not self.losses:
            return None
        return drawn_mw(self.grid, values[:, : len(self.grid.live)])

    def kinds_of(self, limits: Limits, bound: np.ndarray) -> np.ndarray:
        kinds = super().kinds_of(limits, bound)
        intact = np.flatnonzero((kinds == "branch") & (limits.outage < 0))
        rating_mw = self._rating_mw
        rated = (
            np.abs(bound[intact])
            == rating_mw[limits.period[intact] % len(rating_mw), limits.monitor[intact]]
        )
        kinds[intact[~rated]] = "angle of branch"
        return kinds
