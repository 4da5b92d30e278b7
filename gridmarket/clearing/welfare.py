"""The welfare problem: the one statement of what every clearing solves.

    maximise    Σ hours × weight × (benefit of accepted bids − cost of accepted offers)
                − plug-ins' costs − penalty × overloads

    subject to  least ≤ accepted ≤ most, for each step and link            (orders)
                ramps, commitment, storage, reserves, your own ...        (plug-ins)
                injection = sold − bought + links in − links out
                Σ (injection − demand) = 0 over each island or zone       (balance)
                what a plug-in reads = the network's flow or injection    (readings)
                lower − overload ≤ monitored value ≤ upper + overload     (limits)

The market states the first three in cvxpy, and comes compiled. The rest is stated here. A clearing
adds only the limits that turn out to matter; `gm.problem` adds them all.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.readings import Readings
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.statement import Statement
from gridmarket.solvers.program import Numbers, Program, stacked, widened
from gridmarket.tolerances import LISTED_PRICE
from gridmarket.transmission.base import Form, Transmission, spread
from gridmarket.transmission.limits import Limits, Penalty


@dataclass(frozen=True)
class Duals:
    """Prices per MWh, whichever form gave them."""

    prices: np.ndarray
    """Periods × buses."""
    market_rows: np.ndarray
    """The duals of the market's own rows."""
    limits: Limits
    shadow_prices: np.ndarray
    """For each of `limits`: positive at its upper bound, negative at its lower."""
    readings: np.ndarray
    """For each flow or injection that a plug-in reads: what its constraints charge per MWh."""
    earnings: np.ndarray | None = None
    """What the network pays a unit of each of the market's columns, where that was asked for."""


class WelfareProblem:
    """One market on one network, in one form, under the `limits` that have been added.

    Its rows are the market's, the form's, the readings' and then the limits'. They leave demand and
    ratings out, which `numbers` puts in, so that many periods can share them.
    """

    _structure: Program
    _program: Program | None
    _weights: sp.csr_array

    def __init__(
        self, form: Form, demand_mw: np.ndarray, penalty: Penalty | None, limits: Limits
    ) -> None:
        self.market, self.network = market, network = form.market, form.network
        self.demand_mw, self.penalty = demand_mw, penalty
        lower, upper = idle_held(market, network, market.program.lower, market.program.upper)
        self.market_part = replace(market.program, lower=lower, upper=upper)
        """The market's columns and rows, with the numbers of the period in hand."""
        self.readings = Readings(market, network)
        self.state(form, limits)

    def state(self, form: Form, limits: Limits) -> None:
        """The market, then balance, readings and these limits."""
        market = self.market.program
        balanced = form.attach(market)
        self._structure, self._weights = self.readings.attach(balanced, form)
        self.balance_rows = slice(market.height, market.height + form.balance_rows)
        self._at_buses = slice(balanced.height, balanced.height + len(self.readings.bus_cells))
        self.form, self.first_limit = form, self._structure.height
        self.limits, self._program = Limits.none(), None
        self._overload_columns: dict[int, int] = {}
        self._idle = form.idle_values(self.demand_mw)
        self.add(limits)

    def add(self, limits: Limits) -> None:
        """Add a row for each limit. Its bounds come with the period's numbers."""
        if not len(limits):
            return
        if self.penalty is not None and self.penalty.worst:
            limits = limits.one_sided()
        weights = self.network.weights(limits)
        rows = self.form.rows(limits.period, weights)
        if self.penalty is not None:
            overloads = self._add_overloads(limits, self.penalty)
            rows = widened(rows, self._structure.width) + overloads
        self._structure, self._program = self._structure.with_rows(rows, 0.0, 0.0), None
        self.limits = Limits.join([self.limits, limits])
        weights = spread(weights, limits.period, self.market.period_count)
        self._weights = stacked(self._weights, weights)

    def _add_overloads(self, limits: Limits, penalty: Penalty) -> sp.csr_array:
        """Add a column for each side of each limit, at the penalty, and return their entries.

        Where only the worst overload pays, all of a monitor's limits in a period share one column.
        """
        over, under = np.flatnonzero(limits.side >= 0), np.flatnonzero(limits.side <= 0)
        row, sign = np.append(over, under), np.repeat([-1.0, 1.0], [len(over), len(under)])
        first, period = self._structure.width, limits.period[row]
        column = first + np.arange(len(row))
        if penalty.worst:
            shared, start = self._overload_columns, first - len(self._overload_columns)
            cells = (period * len(self.network.names) + limits.monitor[row]).tolist()
            column = np.array([shared.setdefault(cell, start + len(shared)) for cell in cells])
        columns, entry = np.unique(column, return_index=True)
        cost = penalty.price * self.market.scale[period[entry[columns >= first]]]
        self._structure = self._structure.with_columns(cost, 0.0, np.inf)
        return sp.csr_array((sign, (row, column)), (len(limits), self._structure.width))

    @property
    def program(self) -> Program:
        """The market's columns and rows first, then the network's."""
        if self._program is None:
            vectors = (getattr(self.market_part, name)[None] for name in Numbers.__annotations__)
            shifts = self.shifts(self.demand_mw, self._idle)
            numbers = self.numbers(Numbers(*vectors), self.network, shifts)
            self._program = numbers.applied(self._structure, 0)
        return self._program

    def numbers(self, market: Numbers, network: Transmission, shifts: np.ndarray) -> Numbers:
        """The program's vectors for one horizon, or for several single periods of one market."""
        structure, width, height = self._structure, self.market_part.width, self.market_part.height
        columns = [
            _extended(getattr(market, name), getattr(structure, name)[width:])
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
            row[:, :height] = getattr(market, name)
            bound = np.where(limits.side == side, -side * np.inf, bound)
            row[:, self.first_limit :] += bound.reshape(count, len(self.limits))
            rows.append(row)
        return Numbers(*columns, *rows)

    def shifts(self, demand_mw: np.ndarray, idle: np.ndarray) -> np.ndarray:
        """How far demand moves each row's bounds. Several horizons, stacked, give a row each."""
        count = len(demand_mw) // self.market.period_count
        shifts = np.zeros((count, self._structure.height))
        shifts[:, self.balance_rows] = self.form.balance_shifts(demand_mw)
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
        prices = self.form.prices(y[:, self.balance_rows], (duals @ weights).reshape(shape))
        if len(cells := self.readings.bus_cells):
            prices += (y[:, self._at_buses] @ selection(cells, prices.size // len(y))).reshape(
                prices.shape
            )
        return prices / np.resize(self.market.scale, len(prices))[:, None]

    def duals(self, y: np.ndarray, *, earnings: bool = False) -> Duals:
        """For several rows of duals, the periods of each follow on from the last's."""
        y, scale, market = np.atleast_2d(y), self.market.scale, self.market.program
        shadow = -y[:, self.first_limit : self._structure.height]
        shadow = shadow / scale[self.limits.period[: shadow.shape[1]]]
        point, row = np.nonzero(np.abs(shadow) > LISTED_PRICE)
        limits = self.limits.select(row)
        limits = limits.in_periods(limits.period + point * self.market.period_count)
        readings = -y[:, self._at_buses.start : self.first_limit] / scale[self.readings.period]
        paid = None
        if earnings:
            of_network = np.zeros(self._structure.height)
            of_network[market.height : y.shape[1]] = y[0, market.height : len(of_network)]
            paid = (of_network @ self._structure.matrix)[: market.width]
        return Duals(
            self.prices(y), y[0, : market.height], limits, shadow[point, row], readings, paid
        )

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


def withdrawals_mw(book: OrderBook, inputs: SpanInputs, network: Transmission) -> np.ndarray:
    """Fixed demand at each bus, with the fixed losses of links."""
    links = inputs.links
    if not network.carries_links or not links.loss_mw.any():
        return inputs.demand_mw
    return inputs.demand_mw - book.link_injection_mw(links, np.zeros_like(links.loss_mw))


def fixed_cost(orders: Statement, network: Transmission) -> float:
    """What no decision changes: the no-load cost of units that are always on, and links' own."""
    per_h = orders.book.fixed_costs_per_h(orders.span)[1].sum(axis=1)
    per_h += orders.inputs.links.cost_per_h.sum(axis=1) * network.carries_links
    return float(orders.calendar.counted_h @ per_h)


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
