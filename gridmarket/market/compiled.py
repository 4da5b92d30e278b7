"""The market as matrices, ready for any transmission model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmarket.case.order_book import OrderBook, Positions, Steps
from gridmarket.market.model import MarketModel
from gridmarket.market.orders import Places
from gridmarket.market.statement import Named, Role, Statement
from gridmarket.market.touch import Touched
from gridmarket.solvers.program import Program
from gridmarket.tolerances import ZERO_MW


@dataclass(frozen=True)
class CompiledMarket:
    """Its objective is cost − benefit over `unit_h` hours, so that duals are about per MWh.

    The first columns are those of `places`. Rows of `injection` and `quantity` run over buses and
    positions within each period.
    """

    statement: Statement
    model: MarketModel
    plugins: list[Any]
    """Never hashed or compared: a user's may be a dataclass."""
    touched: Touched
    span: range
    program: Program
    steps: Steps
    injection: sp.csr_array
    quantity: sp.csr_array
    subject: np.ndarray
    """For each column, as in `Declared`."""
    period: np.ndarray
    """For each column, or −1 if it is a bare cvxpy variable."""
    role: np.ndarray
    prefer_zero: np.ndarray
    shared: np.ndarray
    """Which rows are market-wide limits."""
    named: dict[str, tuple[Named, np.ndarray]]
    """Each constraint, and its rows."""
    variables: list[tuple[Any, int]]
    """Each cvxpy variable, and its first column."""
    constant_cost: float

    @property
    def book(self) -> OrderBook:
        return self.statement.book

    @property
    def positions(self) -> Positions:
        return self.statement.positions

    @property
    def period_count(self) -> int:
        return len(self.span)

    @cached_property
    def places(self) -> Places:
        return Places.of(self.book, len(self.steps), len(self.span))

    @cached_property
    def unit_h(self) -> float:
        return float(self.book.case.calendar[self.span].counted_h.mean())

    @cached_property
    def scale(self) -> np.ndarray:
        """Each period's weight in the objective: its dual is its price times this."""
        return self.book.case.calendar[self.span].counted_h / self.unit_h

    @cached_property
    def owner(self) -> np.ndarray:
        """Each column's position, or −1."""
        return np.where(self.role >= Role.FLOW, -1, self.subject)

    def columns_of(self, variable: Any) -> np.ndarray:
        """The columns of a variable's entries, in its shape."""
        first = next(column for other, column in self.variables if other is variable)
        return first + np.arange(variable.size).reshape(variable.shape, order="F")

    def link_mw(self, x: np.ndarray) -> np.ndarray:
        """Periods × links, for one or more points (rows of `x`)."""
        count, book = len(x) * self.period_count, self.book
        flow_mw = x[:, self.places.sent].reshape(count, len(book.link_names)).copy()
        flow_mw[:, book.two_way] -= x[:, self.places.sent_back].reshape(count, book.two_way.sum())
        return flow_mw

    def sent_both_ways(self, x: np.ndarray) -> np.ndarray:
        """For each period of these points, whether a two-way link burns power by doing so."""
        count, book = len(x) * self.period_count, self.book
        sent_mw = x[:, self.places.sent].reshape(count, len(book.link_names))[:, book.two_way]
        back_mw = x[:, self.places.sent_back].reshape(sent_mw.shape)
        return (np.minimum(sent_mw, back_mw) > ZERO_MW).any(axis=1)
