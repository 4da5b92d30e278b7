"""What every transmission model offers, and what every form of its equations does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import membership, selection
from gridmarket.case.order_book import OrderBook
from gridmarket.grid.contingencies import Contingencies
from gridmarket.grid.monitors import Monitors
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.orders import Places
from gridmarket.solvers.program import Program, Solution, widened
from gridmarket.tolerances import TOUCHED_MW
from gridmarket.transmission.limits import NO_OUTAGE, Limits


class Transmission:
    """Each group of buses balances as a whole, and monitored values keep within limits.

        Σ over a group of net injection = 0
        `lower` ≤ monitored(net injection, controls) ≤ `upper`

    A model covers a span of periods, and its bounds have one row, or one a period. Controls are
    quantities of the market that act on it other than by injection, such as a phase shift. This
    base class monitors nothing.
    """

    carries_links = True
    losses = False
    monitors: Monitors | None = None
    """The grid, if the first monitored values are the real flows on all its branches."""
    contingencies: Contingencies
    """The outages of `outage_names`, if there are any."""
    control_count = 0
    control_effects: sp.csr_array
    """Controls × monitors: what each adds, with injections and angles held."""

    def __init__(self, name: str, group: np.ndarray) -> None:
        self.name = name
        self.group = group
        self.balance = membership(group, group.max() + 1)
        self.names = self.kinds = self.outage_names = np.zeros(0, dtype=object)
        self.lower = self.upper = np.zeros((1, 0))

    def stretches(self, count: int) -> list[tuple[range, "Transmission"]]:
        """The runs of its `count` periods in which only bounds change, and the model of each.

        `group`, `balance`, `monitors` and the sensitivities are to be asked of those.
        """
        return [(range(count), self)]

    def during(self, periods: range | np.ndarray) -> "Transmission":
        """The model of some of its periods: a run of them, or within one stretch any."""
        if len(self.lower) == 1:
            return self
        part = copy(self)
        part.lower, part.upper = self.lower[periods], self.upper[periods]
        return part

    def controls_of(
        self, book: OrderBook, places: Places, count: int, positions: int
    ) -> tuple[sp.csr_array, sp.csr_array]:
        """(period, control) × the orders' quantities, and × the MW traded by position."""
        raise NotImplementedError

    def controls(self, market: CompiledMarket) -> sp.csr_array:
        """(period, control) × the market's columns, if there are controls."""
        on_orders, on_traded = self.controls_of(
            market.book, market.places, market.period_count, len(market.positions)
        )
        return widened(on_orders, market.quantity.shape[1]) + on_traded @ market.quantity

    def flows(
        self, injection_mw: np.ndarray, control: np.ndarray | None = None, *, angles: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Periods × monitors, and on request the bus angles in degrees, if there are any."""
        return np.zeros((len(injection_mw), 0)), None

    def monitored(self, injection_mw: np.ndarray, control: np.ndarray | None = None) -> np.ndarray:
        return self.flows(injection_mw, control)[0]

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        """For each weighted sum of monitored values, its change per MW injected at each bus."""
        return np.zeros((weights.shape[0], len(self.group)))

    def control_sensitivities(self, weights: np.ndarray, per_bus: np.ndarray) -> np.ndarray:
        """And per unit of each control, given those `sensitivities`."""
        return np.zeros((weights.shape[0], 0))

    def sparse_form(self, form: "Form") -> "Form | None":
        """A form whose rows are all sparse, to take over from this one, if there is such a form."""
        return None

    def refined(
        self,
        form: "Form",
        solution: Solution,
        demand_mw: np.ndarray,
        prices: Callable[[], np.ndarray],
    ) -> "Form | None":
        """Of nonlinear equations: their tangent at a solution, unless `form` is that already."""
        return None

    def losses_mw(self, values: np.ndarray) -> np.ndarray | None:
        """Periods × buses: the losses that each bus supplies, if they are modelled."""
        return None

    def cautions(self) -> Iterable[str]:
        """What the user should know, once it has been cleared on."""
        return ()

    def weights(self, limits: Limits) -> sp.csr_array:
        """Each limit's value as a weighted sum of the monitored values."""
        return selection(limits.monitor, len(self.names))

    def limit_values(self, limits: Limits, values: np.ndarray) -> np.ndarray:
        """The flow that each limit constrains, from periods × monitors values."""
        if not len(limits):
            return np.zeros(0)
        weights = self.weights(limits)
        row = np.repeat(np.arange(len(limits)), np.diff(weights.indptr))
        terms = weights.data * values[limits.period[row], weights.indices]
        return np.bincount(row, terms, len(limits))

    def every_limit(self, count: int) -> Limits:
        """All the limits of the intact network, over `count` periods."""
        finite = np.isfinite(self.lower) | np.isfinite(self.upper)
        period, monitor = np.nonzero(np.broadcast_to(finite, (count, finite.shape[1])))
        return Limits(period, monitor, np.full(len(period), NO_OUTAGE), np.zeros(len(period), int))

    def outage_limits(self, count: int) -> Limits:
        """And all those after outages."""
        return Limits.none()

    def applying(self, limits: Limits) -> Limits:
        """Of the limits found on another state of the network, those that this one has too."""
        return limits

    def bounds(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        """Each limit's lower and upper bound, whichever its side."""
        cells = (limits.period % len(self.lower), limits.monitor)
        return self.lower[cells], self.upper[cells]

    def kinds_of(self, limits: Limits, bound: np.ndarray) -> np.ndarray:
        """What to call each limit, given the bound that it is at."""
        return self.kinds[limits.monitor]

    def codes(self, limits: Limits) -> np.ndarray:
        """A number for each limit that no other has."""
        pair = (limits.period * (len(self.outage_names) + 1) + limits.outage + 1) * len(self.names)
        return (pair + limits.monitor) * 3 + limits.side + 1

    def reached(
        self, values: np.ndarray, known: Limits, near: float = 0.0
    ) -> tuple[Limits, np.ndarray]:
        """The limits not yet `known` that `values` touch or pass, and by what share of the limit.

        `near` also counts those within this share.
        """
        upper, lower = self.upper, self.lower
        top, bottom = upper - TOUCHED_MW, lower + TOUCHED_MW
        if near:
            top -= near * np.where(np.isinf(upper), 0, np.abs(upper))
            bottom += near * np.where(np.isinf(lower), 0, np.abs(lower))
        over, under = np.flatnonzero(values > top), np.flatnonzero(values < bottom)
        period, monitor = np.divmod(np.concatenate([over, under]), values.shape[1])
        side = np.repeat([1, -1], [len(over), len(under)])
        limit = np.where(
            side > 0, upper[period % len(upper), monitor], lower[period % len(lower), monitor]
        )
        share = side * (values[period, monitor] - limit) / (np.abs(limit) + 1)
        limits = Limits(period, monitor, np.full(len(period), NO_OUTAGE), side)
        return self.unknown(limits, share, known)

    def worst_outages(self, values: np.ndarray) -> Limits:
        """For each branch and period that some outage overloads, the worst of those outages."""
        return Limits.none()

    def unknown(
        self, limits: Limits, share: np.ndarray, known: Limits
    ) -> tuple[Limits, np.ndarray]:
        """Drop the limits that are known, in their period or as both sides."""
        if not len(limits) or not len(known):
            return limits, share
        codes, taken = self.codes(limits), self.codes(known)
        taken = np.sort(np.concatenate([taken, *(taken[known.side == 0] + s for s in (-1, 1))]))
        new = taken.take(np.searchsorted(taken, codes), mode="clip") != codes
        return limits.select(new), share[new]


@dataclass(frozen=True)
class Layout:
    """Where a form's rows stand in a program."""

    balance: slice
    monitored: slice
    """The last rows, each of which holds a weighted sum of monitored values."""
    weights: sp.csr_array
    codes: np.ndarray
    """Of the limits, with which those rows end."""


class Form(ABC):
    """One way to attach a transmission model to a compiled market. All give the same optimum.

    Rows leave demand out. `balance_shifts` and `idle_values` say how far it moves their bounds, and
    `prices` is the transpose of that.
    """

    sparse = False
    """Whether limits are so cheap that all of the intact grid's go in at once."""
    iterates = False
    """Whether it is a tangent that moves with the answer, and so solves its own program."""
    balance_rows: int
    step_columns = slice(0, 0)
    """The columns whose cost is only a device of a Newton step."""

    def __init__(self, market: CompiledMarket, network: Transmission) -> None:
        self.market, self.network = market, network
        self.bus_count = market.book.bus_count

    @abstractmethod
    def attach(self, program: Program) -> Program:
        """Add the balance rows first, then any others."""

    @abstractmethod
    def rows(self, period: np.ndarray, weights: sp.csr_array) -> sp.csr_array:
        """A row for each weighted sum of one period's monitored values."""

    @abstractmethod
    def idle_values(self, demand_mw: np.ndarray) -> np.ndarray:
        """The part of the monitored values that no column accounts for."""

    @abstractmethod
    def balance_shifts(self, demand_mw: np.ndarray) -> np.ndarray:
        """For each of some horizons, stacked in `demand_mw`, a row."""

    @abstractmethod
    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        """Periods × monitors, for one or more points (rows of `x`)."""

    @abstractmethod
    def prices(self, balance_duals: np.ndarray, monitor_duals: np.ndarray) -> np.ndarray:
        """Periods × buses."""

    def entries(self, rows: int) -> int:
        """About how many matrix entries this many limits take."""
        return rows

    def move(self, network: Transmission) -> "Form | None":
        """Take up another period of the same equations, or return the form that should."""
        self.network = network
        return None

    def iterate(self, program: Program, demand_mw: np.ndarray, layout: Layout) -> Solution:
        """If it `iterates`: the optimum. After a SolverError, the sparse form takes over."""
        raise NotImplementedError

    def narrowed(self, face: Program, x: np.ndarray) -> Program:
        """Of the program's optima, among them `x`, those that the true equations have too."""
        return face

    def frozen(self) -> "Form | None":
        """If it is a tangent: the same, as a linear model in its own right."""
        return None


def each_period(matrix: sp.csr_array, count: int) -> sp.csr_array:
    """The matrix once for each period, along the diagonal."""
    if count == 1:
        return sp.csr_array(matrix)
    return sp.csr_array(sp.kron(sp.eye_array(count), matrix, format="csr"))


def by_stretch(
    network: Transmission, count: int, matrix: Callable[[Transmission], sp.csr_array]
) -> sp.csr_array:
    """Along the diagonal, a matrix of each period's own model."""
    blocks = [each_period(matrix(model), len(span)) for span, model in network.stretches(count)]
    return blocks[0] if len(blocks) == 1 else sp.csr_array(sp.block_diag(blocks, format="csr"))


def spread(weights: sp.csr_array, period: np.ndarray, count: int) -> sp.csr_array:
    """Move each row into its own period's block of columns."""
    height, width = weights.shape
    columns = weights.indices + np.repeat(period * width, np.diff(weights.indptr))
    return sp.csr_array((weights.data, columns, weights.indptr), (height, count * width))


def at_points(matrix: sp.csr_array, x: np.ndarray, periods: int) -> np.ndarray:
    """Periods × items: what (period, item) rows give at one or more points (rows of `x`)."""
    return (matrix @ x[:, : matrix.shape[1]].T).T.reshape(periods, -1 if matrix.shape[0] else 0)
