"""The welfare problem, stated once, in cvxpy. Plug-ins add to it through `MarketModel`.

    maximise    benefit of accepted bids − cost of accepted offers − plug-in costs
    subject to  injection at each bus = sold − bought + links in − links out
                each step and link within its bounds, and the plug-ins' constraints

A network model then says which net injections can be delivered.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.case.order_book import BUY, SELL, OrderBook, Positions
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.market.step_bounds import step_bounds

Names = Sequence[str] | np.ndarray
Expression = Any
"""A cvxpy expression."""


@dataclass(frozen=True)
class StepView:
    """The steps of some participants, as vectors with one entry for each step and period."""

    accepted_mw: Expression
    period: np.ndarray
    member: np.ndarray
    """Which of the participants asked for."""
    least_mw: np.ndarray
    """The step's share of its participant's minimum."""
    most_mw: np.ndarray
    first_price: np.ndarray
    """Lower is accepted first: an offer's price, or minus a bid's."""
    sloped: np.ndarray


@dataclass(frozen=True)
class Declared:
    """A variable, with the position and period that each entry belongs to (or −1)."""

    variable: Any
    owner: np.ndarray
    period: np.ndarray
    prefer_zero: bool = False


@dataclass(frozen=True)
class Named:
    """A constraint. A shared one spans the market, and has a price."""

    constraint: Any
    shared: bool
    payers: np.ndarray | None = None


class MarketModel:
    """What a plug-in builds on. Matrices have one row a period.

    `case`, `periods` (their labels), `span` (their places in the case) and `period_hours` describe
    the horizon. `variables` holds every plug-in's variables by name. Underscored names are for
    this package alone.
    """

    def __init__(self, book: OrderBook, span: range) -> None:
        self.case = book.case
        self.span = span
        self.periods = book.case.periods[span.start : span.stop]
        self.period_hours = book.case.period_hours
        self.variables: dict[str, Any] = {}
        self._book = book
        self._positions = book.positions
        self._steps = steps = book.steps(span)
        self._bounds = bounds = step_bounds(book, steps, span)
        self._links = links = book.links(span)
        self._declared: list[Declared] = []
        self._named: dict[str, Named] = {}
        self._used: list[np.ndarray] = []
        self._costs: list[Expression] = []
        self._trades: list[tuple[np.ndarray, np.ndarray, Expression]] = []
        # Steps, then links. A last, idle entry spares cvxpy an empty variable.
        lower = np.concatenate([bounds.lower_mw, links.min_mw.ravel(), [0.0]])
        upper = np.concatenate([bounds.most_mw, links.max_mw.ravel(), [0.0]])
        self._mw = cp.Variable(len(lower), bounds=[lower, upper])

    def output_mw(self, participants: Names) -> Expression:
        """Periods × participants: MW accepted from their orders, positive on both sides.

        For a participant on both sides it is sold minus bought.
        """
        shape = (len(self.periods), len(participants))
        return cp.reshape(self._totals(participants) @ self._mw, shape, order="F")

    def capacity_mw(self, participants: Names) -> np.ndarray:
        """Periods × participants: the most that `output_mw` can be."""
        own, member, sign = self._members(participants)
        reach_mw = np.where(sign > 0, self._bounds.most_mw[own], -self._bounds.lower_mw[own])
        capacity_mw = np.zeros((len(self.periods), len(participants)))
        np.add.at(capacity_mw, (self._steps.period[own], member), reach_mw)
        return capacity_mw

    def steps(self, participants: Names) -> StepView:
        """Their single steps. A committable unit's may fall to 0, below `least_mw`."""
        own, member, _ = self._members(participants)
        steps, bounds = self._steps.select(own), self._bounds
        return StepView(
            selection(own, self._mw.size) @ self._mw,
            steps.period,
            member,
            bounds.least_mw[own],
            bounds.most_mw[own],
            steps.sign * steps.price,
            steps.slope != 0,
        )

    def join(self, participants: Names, buses: Names, sides: Names) -> np.ndarray:
        """Bring participants that have no orders into the market. Returns their positions."""
        labels = self.case.table("buses")["bus"]
        bus = pd.Index(labels).get_indexer([as_label(name) for name in buses])
        if (bus < 0).any() or not set(sides) <= {"sell", "buy"}:
            raise InputError("join needs buses of the case, and sell or buy as each side.")
        sign = np.where(np.asarray(sides) == "sell", SELL, BUY)
        known = len(self._positions)
        joining = Positions(np.array(participants, dtype=object), bus, sign)
        self._positions, index = (self._positions + joining).distinct()
        return index[known:]

    def trade(self, positions: np.ndarray, mw: Expression) -> None:
        """Add periods × positions MW to what these positions sell or buy, paid at bus prices."""
        count = len(self.periods)
        if mw.shape != (count, len(positions)):
            raise InputError(f"trade needs MW of shape {(count, len(positions))}, not {mw.shape}.")
        self._used.append(positions)
        period = np.tile(np.arange(count), len(positions))
        self._trades.append((period, np.repeat(positions, count), cp.vec(mw, order="F")))

    def variable(
        self,
        name: str,
        owners: Names,
        *,
        lower: Any = 0.0,
        upper: Any = np.inf,
        integer: bool = False,
        periods: np.ndarray | None = None,
        prefer_zero: bool = False,
    ) -> Expression:
        """A periods × owners variable, whose costs go to its owners' accounts.

        `owners` are participants, or positions from `join`. With `periods`, it is a vector with one
        entry for each owner and its period (0 is the first). `prefer_zero` breaks ties towards 0.
        """
        if name in self.variables:
            raise InputError(f"Two plug-ins name a variable {name!r}.")
        owner = np.asarray(owners)
        if owner.dtype.kind != "i":
            owner = self._positions.find(owner)
            self._require_known(owners, owner >= 0)
        shape: tuple[int, ...] = (len(owner),)
        if periods is None:
            count = len(self.periods)
            shape, periods = (count, len(owner)), np.tile(np.arange(count), len(owner))
            owner = np.repeat(owner, count)
        bounds = [np.broadcast_to(np.asarray(side, dtype=float), shape) for side in (lower, upper)]
        self.variables[name] = cp.Variable(shape, name=name, bounds=bounds, integer=integer)
        self._declared.append(Declared(self.variables[name], owner, periods, prefer_zero))
        return self.variables[name]

    def constrain(self, name: str, constraint: Any) -> None:
        """Add participants' own constraints, such as ramps. They bind a best response too."""
        self._name(name, Named(constraint, shared=False))

    def limit(self, name: str, constraint: Any, *, payers: Any = None) -> None:
        """Add a market-wide limit, such as an emission cap. Its shadow price is reported.

        With `payers` (one name for each entry of the constraint), participants are paid that price
        for what they contribute, and the payers bear it.
        """
        if payers is not None:
            payers = np.broadcast_to(np.array(payers, dtype=object), constraint.shape).ravel("F")
        self._name(name, Named(constraint, shared=True, payers=payers))

    def add_cost(self, cost: Expression) -> None:
        """Add money over the whole horizon: convex, and at most quadratic."""
        cost = cp.sum(cost)
        if not cost.is_convex():
            raise InputError("its cost is not convex.")
        self._costs.append(cost)

    def _name(self, name: str, named: Named) -> None:
        if name in self._named:
            raise InputError(f"two constraints are named {name!r}.")
        if not isinstance(named.constraint, cp.Constraint) or not named.constraint.is_dcp():
            raise InputError(f"its constraint {name!r} is not a convex cvxpy constraint.")
        self._named[name] = named

    def _members(self, participants: Names) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their steps; for each, which participant it is, and whether it adds to the output."""
        wanted, positions = (
            pd.Index([as_label(name) for name in participants]),
            self._book.positions,
        )
        if not wanted.is_unique:
            raise InputError(f"it names {wanted[wanted.duplicated()][0]!r} twice.")
        member = wanted.get_indexer(positions.participant)
        self._require_known(wanted, np.isin(np.arange(len(wanted)), member))
        sells = np.isin(member, member[positions.sign == SELL])
        self._used.append(np.flatnonzero(member >= 0))
        own = np.flatnonzero(member[self._steps.position] >= 0)
        position = self._steps.position[own]
        return own, member[position], np.where(sells, positions.sign, 1)[position]

    def _totals(self, participants: Names) -> sp.csr_array:
        own, member, sign = self._members(participants)
        count = len(self.periods)
        cells = (member * count + self._steps.period[own], own)
        return sp.csr_array((sign.astype(float), cells), (count * len(participants), self._mw.size))

    def _require_known(self, names: Any, known: np.ndarray) -> None:
        for k in np.flatnonzero(~known)[:1]:
            hint = suggestion(names[k], self._positions.participant)
            raise InputError(f"there is no participant {names[k]!r}.{hint}")
