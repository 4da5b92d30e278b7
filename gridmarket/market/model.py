"""What a plug-in builds on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.case.names import find_line
from gridmarket.case.order_book import BUY, SELL, Positions
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.market.orders import link_flows
from gridmarket.market.statement import Declared, Expression, Named, Role, Statement

Names = Sequence[str] | np.ndarray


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
    """Whether it may overlap the others, so that they do not fill one after another."""


class MarketModel:
    """The market over a span of periods. Matrices have one row a period.

    `case`, `periods` (their labels), `span` (their places in the case) and `calendar` (their
    `hours`, `weight` and `group`) describe what is cleared. `variables` holds every plug-in's
    variables by name.
    """

    def __init__(self, statement: Statement) -> None:
        self.book, self.case = statement.book, statement.book.case
        self.span, self.calendar = statement.span, statement.calendar
        self.periods = self.case.periods[self.span.start : self.span.stop]
        self.period_index = self.case.period_index[self.span.start : self.span.stop]
        self.variables: dict[str, Any] = {}
        self.edges = statement.edges
        self._statement = statement
        self._steps, self._bounds = statement.inputs.steps, statement.orders.bounds
        self._mw = statement.mw

    @property
    def period_hours(self) -> float:
        """The length that all these periods share."""
        if np.ptp(self.calendar.hours):
            raise InputError("the periods differ in length, so it must use model.calendar.hours.")
        return float(self.calendar.hours[0])

    def output_mw(self, participants: Names) -> Expression:
        """Periods × participants: MW accepted from their orders, positive on both sides.

        For a participant on both sides it is sold minus bought.
        """
        shape = (len(self.periods), len(participants))
        return cp.reshape(self._totals(participants) @ self._mw, shape, order="F")

    def capacity_mw(self, participants: Names) -> np.ndarray:
        """Periods × participants: the most that `output_mw` can be."""
        own, member, sign = self._members(participants)
        reach_mw = np.where(sign > 0, self._bounds.most_part_mw[own], -self._bounds.lower_mw[own])
        capacity_mw = np.zeros((len(self.periods), len(participants)))
        np.add.at(capacity_mw, (self._steps.period[own], member), reach_mw)
        return capacity_mw

    def minimum_mw(self, participants: Names) -> np.ndarray:
        """Periods × participants: the least that `output_mw` can be while they are on."""
        own, member, sign = self._members(participants)
        reach_mw = np.where(sign > 0, self._bounds.least_part_mw[own], -self._bounds.most_mw[own])
        minimum_mw = np.zeros((len(self.periods), len(participants)))
        np.add.at(minimum_mw, (self._steps.period[own], member), reach_mw)
        return minimum_mw

    def unordered(self) -> np.ndarray:
        """The participants whose steps' bounds do not hold their total within its own."""
        return self.book.positions.participant[
            np.unique(self._steps.position[self._bounds.unordered])
        ]

    def steps(self, participants: Names, *, loads: bool = False) -> StepView:
        """Their single steps. A committable unit's may fall to 0, below `least_mw`.

        Under `voll`, `loads` adds the bids of the fixed loads of those who also have orders.
        """
        own, member, _ = self._members(participants, loads=loads)
        steps, bounds = self._steps.select(own), self._bounds
        return StepView(
            selection(own, self._mw.size) @ self._mw,
            steps.period,
            member,
            bounds.least_mw[own],
            bounds.most_mw[own],
            steps.sign * steps.price,
            (steps.slope != 0) | bounds.unordered[own],
        )

    def flow_mw(self, branches: Names) -> Expression:
        """Periods × branches or links: the flow from → to, as the network carries it.

        What a constraint on it is worth goes into the prices and the congestion rent. Only a nodal
        network has flows on branches: under the others they are free, so such a limit never binds.
        """
        names, book = [find_line(self.case, name) for name in branches], self.book
        branch = pd.Index(self.case.table("branches")["branch"]).get_indexer(names)
        link, count = pd.Index(book.link_names).get_indexer(names), len(self.periods)
        parts, order = [], np.argsort(np.argsort(branch < 0, kind="stable"))
        if (branch >= 0).any():
            parts.append(self._reading(Role.FLOW, branch[branch >= 0]))
        if len(link := link[branch < 0]):
            self._statement.read_links[link] = True
            cells = (np.arange(count)[:, None] * len(book.link_names) + link).ravel("F")
            flows = link_flows(book, self._statement.orders.places, self._mw.size)[cells]
            parts.append(cp.reshape(flows @ self._mw, (count, len(link)), order="F"))
        if not parts:
            raise InputError("flow_mw needs at least one branch.")
        return parts[0] if len(parts) == 1 else cp.hstack(parts)[:, order]

    def two_way_mw(self) -> tuple[Expression, Expression]:
        """Periods × the two-way lossy links: what each sends forward, and what it sends back."""
        places, count, own = self._statement.orders.places, len(self.periods), self.book.two_way
        sent_mw = cp.reshape(self._mw[places.sent], (count, len(own)), order="C")
        back_mw = cp.reshape(self._mw[places.sent_back], (count, int(own.sum())), order="C")
        return sent_mw[:, np.flatnonzero(own)], back_mw

    def injection_mw(self, buses: Names) -> Expression:
        """Periods × buses: sold − bought − fixed demand + links in − links out.

        What a constraint on it is worth goes into those buses' prices and the congestion rent.
        """
        labels = self.case.table("buses")["bus"]
        bus = pd.Index(labels).get_indexer([as_label(name) for name in buses])
        for k in np.flatnonzero(bus < 0)[:1]:
            raise InputError(f"there is no bus {buses[k]!r}.{suggestion(buses[k], labels)}")
        return self._reading(Role.INJECTION, bus)

    def _reading(self, role: Role, subjects: np.ndarray) -> Expression:
        count = len(self.periods)
        variable = cp.Variable((count, len(subjects)), name=f"{role.name.lower()}_mw")
        period = np.tile(np.arange(count), len(subjects))
        self._statement.declared.append(
            Declared(variable, np.repeat(subjects, count), period, role=role)
        )
        return variable

    def join(self, participants: Names, buses: Names, sides: Names) -> np.ndarray:
        """Bring participants that have no orders into the market. Returns their positions."""
        labels = self.case.table("buses")["bus"]
        bus = pd.Index(labels).get_indexer([as_label(name) for name in buses])
        if (bus < 0).any() or not set(sides) <= {"sell", "buy"}:
            raise InputError("join needs buses of the case, and sell or buy as each side.")
        sign = np.where(np.asarray(sides) == "sell", SELL, BUY)
        known = len(self._statement.positions)
        joining = Positions(np.array(participants, dtype=object), bus, sign)
        self._statement.positions, index = (self._statement.positions + joining).distinct()
        return index[known:]

    def trade(self, positions: np.ndarray, mw: Expression) -> None:
        """Add periods × positions MW to what these positions sell or buy, paid at bus prices."""
        count = len(self.periods)
        if mw.shape != (count, len(positions)):
            raise InputError(f"trade needs MW of shape {(count, len(positions))}, not {mw.shape}.")
        period = np.tile(np.arange(count), len(positions))
        self._statement.trades.append((period, np.repeat(positions, count), cp.vec(mw, order="F")))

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
        relaxable: bool = False,
        follows: bool = False,
    ) -> Expression:
        """A periods × owners variable, whose costs go to its owners' accounts.

        `owners` are participants, or positions from `join`. With `periods`, it is a vector with one
        entry for each owner and its period (0 is the first). `prefer_zero` breaks ties towards 0.

        An integer that is `relaxable` may be a fraction in the lookahead of a large window. One
        that `follows` from other decisions and the state before them is not held to another run's.
        """
        if name in self.variables:
            raise InputError(f"Two plug-ins name a variable {name!r}.")
        owner = np.asarray(owners)
        if owner.dtype.kind != "i":
            owner = self._statement.positions.find(owner)
            self._require_known(owners, owner >= 0)
        shape: tuple[int, ...] = (len(owner),)
        if periods is None:
            count = len(self.periods)
            shape, periods = (count, len(owner)), np.tile(np.arange(count), len(owner))
            owner = np.repeat(owner, count)
        bounds = [np.broadcast_to(np.asarray(side, dtype=float), shape) for side in (lower, upper)]
        self.variables[name] = cp.Variable(shape, name=name, bounds=bounds, integer=integer)
        self._statement.declared.append(
            Declared(
                self.variables[name], owner, periods, prefer_zero, Role.PLAIN, relaxable, follows
            )
        )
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

    def add_cost(self, cost: Expression, *, periods: np.ndarray | None = None) -> None:
        """Add money: convex, and at most quadratic.

        It counts as often as its period's weight says. Where weights differ, give it as a matrix
        with a row a period, or as a vector with the `periods` of its entries (0 is the first).
        """
        weight, shape = self.calendar.weight, np.shape(cost)
        if not np.ptp(weight):
            cost = cp.sum(cost) * weight[0] if weight[0] != 1 else cp.sum(cost)
        elif periods is not None:
            cost = weight[periods] @ cost
        elif len(shape) == 2 and shape[0] == len(weight):
            cost = cp.sum(weight @ cost)
        else:
            raise InputError("the periods differ in weight, so add_cost needs a row for each.")
        if not cost.is_convex():
            raise InputError("its cost is not convex.")
        self._statement.costs.append(cost)

    def shortfall(
        self,
        name: str,
        periods: np.ndarray,
        price: np.ndarray,
        *,
        upper: Any = np.inf,
        reported: bool = True,
    ) -> Expression:
        """A vector of amounts by which requirements may be missed, each in one of `periods`.

        Their cost, at `price` a unit, is no part of cost or welfare. It is in `penalty_cost` if
        `reported`, and else only steers the clearing.
        """
        nobody = np.full(len(periods), -1)
        variable = self.variable(name, nobody, upper=upper, periods=periods, prefer_zero=True)
        declared = self._statement.declared
        declared[-1] = replace(declared[-1], role=Role.PENALTY if reported else Role.GUIDE)
        self.add_cost(cp.multiply(price, variable), periods=periods)
        return variable

    def _name(self, name: str, named: Named) -> None:
        if name in self._statement.named:
            raise InputError(f"two constraints are named {name!r}.")
        if not isinstance(named.constraint, cp.Constraint) or not named.constraint.is_dcp():
            raise InputError(f"its constraint {name!r} is not a convex cvxpy constraint.")
        self._statement.named[name] = named

    def _members(
        self, participants: Names, *, loads: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their steps; for each, which participant it is, and whether it adds to the output."""
        wanted, positions = (
            pd.Index([as_label(name) for name in participants]),
            self.book.positions,
        )
        if not wanted.is_unique:
            raise InputError(f"it names {wanted[wanted.duplicated()][0]!r} twice.")
        member = wanted.get_indexer(positions.participant)
        self._require_known(wanted, np.isin(np.arange(len(wanted)), member))
        if not loads:  # so that `voll` does not put a power station's own load under its ramps
            ordered = self.book.ordered
            member = np.where(ordered | ~np.isin(member, member[ordered]), member, -1)
        sells = np.isin(member, member[positions.sign == SELL])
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
            hint = suggestion(names[k], self._statement.positions.participant)
            raise InputError(f"there is no participant {names[k]!r}.{hint}")
