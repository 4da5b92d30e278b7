"""The market's side of the welfare problem, as cvxpy pieces. Plug-ins add to it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import membership
from gridmarket.case.order_book import OrderBook
from gridmarket.market.edges import Edges
from gridmarket.market.orders import link_injections, orders_of

Expression = Any
"""A cvxpy expression."""


class Role(IntEnum):
    """What a plug-in's variable is to the accounts and the network."""

    PLAIN = 0
    PENALTY = 1
    """Its cost is reported apart, and is no part of cost or welfare."""
    GUIDE = 2
    """Its cost only steers a rolling window."""
    FLOW = 3
    """The network makes it equal to a branch's flow."""
    INJECTION = 4
    """The network makes it equal to a bus's net injection."""


@dataclass(frozen=True)
class Declared:
    """A variable, with each entry's period and its `subject`.

    That is the position that owns it or −1, or the branch or bus that it reads.
    """

    variable: Any
    subject: np.ndarray
    period: np.ndarray
    prefer_zero: bool = False
    role: Role = Role.PLAIN
    relaxable: bool = False
    follows: bool = False


@dataclass(frozen=True)
class Named:
    """A constraint. A shared one spans the market, and has a price."""

    constraint: Any
    shared: bool
    payers: np.ndarray | None = None


class Statement:
    """`mw` holds the quantities of `orders`. Money is over the span, with each period's weight."""

    def __init__(self, book: OrderBook, span: range) -> None:
        self.book, self.span, self.calendar = book, span, book.case.calendar[span]
        self.inputs = book.inputs(span)
        self.orders = orders_of(book, self.inputs)
        self.mw = cp.Variable(
            len(self.orders.lower), name="mw", bounds=[self.orders.lower, self.orders.upper]
        )
        self.positions = book.positions
        self.declared: list[Declared] = []
        self.named: dict[str, Named] = {}
        self.costs: list[Expression] = []
        self.trades: list[tuple[np.ndarray, np.ndarray, Expression]] = []
        self.edges = Edges.free(len(book.case.table("units")))
        self.read_links = np.zeros(len(book.link_names), dtype=bool)

    def cost(self, per_h: float = 1.0) -> Expression:
        """Σ hours × weight × (price × q + slope × q² / 2) + the plug-ins' costs, over `per_h`.

        A bid's price counts as negative.
        """
        orders = self.orders
        scale = (self.calendar.counted_h / per_h)[orders.period]
        cost = (scale * orders.price) @ self.mw
        if orders.slope.any():
            cost += (scale * orders.slope / 2) @ cp.square(self.mw)
        return cost + cp.sum(cp.hstack(self.costs)) / per_h if self.costs else cost

    def traded_mw(self) -> Expression:
        """For each period and position: its accepted steps, and what plug-ins trade for it."""
        steps, count, size = self.inputs.steps, len(self.positions), self.mw.size
        cells = max(count * len(self.span), 1)
        cell = np.append(steps.period * count + steps.position, np.zeros(size - len(steps), int))
        traded_mw = membership(cell, cells, np.arange(size) < len(steps)) @ self.mw
        for period, position, extra_mw in self.trades:
            traded_mw += membership(period * count + position, cells) @ extra_mw
        return traded_mw

    def injection_mw(self, traded_mw: sp.csr_array) -> sp.csr_array:
        """For each period and bus: sold − bought + links in − links out, on compiled columns."""
        book, count = self.book, len(self.span)
        cell = np.arange(count)[:, None] * book.bus_count + self.positions.bus
        sign = np.tile(self.positions.sign, count)
        injection_mw = membership(cell.ravel(), count * book.bus_count, sign) @ traded_mw
        if len(book.link_names):
            width = traded_mw.shape[1]
            injection_mw += link_injections(book, self.inputs.links, self.orders.places, width)
        return injection_mw
