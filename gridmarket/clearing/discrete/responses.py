"""What each participant would do at given prices, and what it loses by following the schedule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.clearing.cleared import Claim
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.clearing.welfare import Duals
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import Basis, Program
from gridmarket.solvers.tangents import solve_exactly
from gridmarket.tolerances import RESPONSE_GAP, WHOLE, ZERO_PRICE

_BATCH_ROWS = 1000
"""Small enough to pivot fast, and large enough that few LPs have to be set up."""


@dataclass(frozen=True)
class Regret:
    """Lost opportunity cost per hour: of each column, and of limits that are priced but slack."""

    columns: np.ndarray
    limits: float
    best_x: np.ndarray
    priced: Program
    """The market in which every column pays and earns the prices."""

    @property
    def total(self) -> float:
        return float(self.columns.sum()) + self.limits


class Responses:
    """Splits the market into agents: sets of columns that only their own constraints join."""

    def __init__(self, market: CompiledMarket) -> None:
        self.market = market
        program = market.program
        self.rows = np.flatnonzero(~market.shared & (np.diff(program.matrix.indptr) > 0))
        matrix = program.matrix[self.rows]
        first = np.repeat(matrix.indices[matrix.indptr[:-1]], np.diff(matrix.indptr))
        graph = sp.coo_array((np.ones(matrix.nnz), (first, matrix.indices)), (program.width,) * 2)
        count, self.agent = connected_components(graph, directed=False)
        self.row_agent = self.agent[matrix.indices[matrix.indptr[:-1]]]
        self.discrete = np.bincount(self.agent, program.integer, count) > 0
        self.tied = np.bincount(matrix.indices, minlength=program.width) > 0
        """The columns that lie in some agent's own rows."""
        self._parts: dict[int, tuple[np.ndarray, Program]] = {}

    @cached_property
    def _batches(self) -> list[tuple[np.ndarray, np.ndarray, Program, Continuous]]:
        """Rows, columns, program and solver of a few agents at a time: small LPs pivot faster."""
        program = replace(self.market.program, integer=np.zeros(len(self.agent), dtype=bool))
        batch = np.cumsum(np.bincount(self.row_agent, minlength=len(self.discrete))) // _BATCH_ROWS
        of_row, of_column = batch[self.row_agent], np.where(self.tied, batch[self.agent], -1)
        places = [
            (self.rows[of_row == k], np.flatnonzero(of_column == k)) for k in np.unique(of_row)
        ]
        return [
            (rows, columns, program.part(rows, columns), Continuous()) for rows, columns in places
        ]

    def basis_at(self, priced: Program) -> Basis:
        """The basis of a linear program in which each agent answers these costs alone."""
        x = np.where(priced.cost < 0, priced.upper, priced.lower)
        x = np.where(np.isinf(x), np.clip(0.0, priced.lower, priced.upper), x)
        columns, basic = np.zeros(priced.width, dtype=bool), np.ones(priced.height, dtype=bool)
        for rows, in_batch, part, solver in self._batches:
            x[in_batch] = solver.simplex.solve(replace(part, cost=priced.cost[in_batch])).x
            found = solver.simplex.basis(x[in_batch])
            columns[in_batch], basic[rows] = found.columns, found.rows
        return Basis(columns, basic, x)

    def stake(self, x: np.ndarray) -> float:
        """The money per hour on the orders that have integer decisions; at least 1.

        Welfare itself can be mostly bids at the price cap, beside which any decision looks small.
        """
        costs = self.market.program.column_costs(x[: len(self.agent)])
        stake = float(np.abs(costs[self.discrete[self.agent]]).sum())
        return max(min(stake, abs(float(costs.sum()))) or stake, 1.0)

    def fractional(self, x: np.ndarray) -> np.ndarray:
        """The agents whose integer decisions are not whole."""
        program = self.market.program
        x = x[: program.width]
        return np.unique(self.agent[program.integer & (np.abs(x - np.rint(x)) > WHOLE)])

    def regret(self, x: np.ndarray, duals: Duals, bounded: Program, unused: float) -> Regret:
        """`bounded` has the columns' bounds. `unused` is the network's part: price × idle MW."""
        market, program = self.market, self.market.program
        x, y = x[: program.width], duals.market_rows * market.shared
        cost = program.cost - duals.earnings - y @ program.matrix
        cost[np.abs(cost) < ZERO_PRICE] = 0.0
        priced = replace(bounded, cost=cost)
        best_x = self._best(priced, x)
        row = np.flatnonzero(np.abs(y) > ZERO_PRICE)
        bound = np.where(y[row] > 0, program.row_lower[row], program.row_upper[row])
        slack = float(y[row] @ (program.matrix[row] @ x - bound))
        lost = priced.column_costs(x) - priced.column_costs(best_x)
        return Regret(lost, unused + slack, best_x, priced)

    def claim(self, regret: Regret) -> Claim:
        """That each agent's best response is the best for its integer decisions."""
        unshared = regret.priced.with_only_rows(self.rows)
        held = unshared.fixing(regret.best_x, unshared.integer)
        return Claim("the best responses", held, regret.best_x, None, self.market.unit_h)

    def _best(self, priced: Program, x: np.ndarray) -> np.ndarray:
        flat = np.where(priced.cost == 0, x, np.where(priced.cost > 0, -np.inf, np.inf))
        wanted = np.divide(-priced.cost, priced.quadratic, out=flat, where=priced.quadratic > 0)
        best_x = np.clip(wanted, priced.lower, priced.upper)
        # Optimal prices leave an unlimited step no margin; what is left here is rounding.
        best_x = np.where(np.isinf(best_x), x, best_x)
        best_x[priced.integer & ~self.tied] = np.rint(best_x[priced.integer & ~self.tied])
        if not self.tied.any():
            return best_x
        # Tight constraints make most agents' relaxations whole, so a few LPs settle them.
        for _, columns, part, solver in self._batches:
            best_x[columns] = solver.solve(replace(part, cost=priced.cost[columns])).x
        for agent in self.fractional(best_x):
            if agent not in self._parts:
                columns = np.flatnonzero(self.agent == agent)
                self._parts[agent] = (
                    columns,
                    priced.part(self.rows[self.row_agent == agent], columns),
                )
            columns, part = self._parts[agent]
            best_x[columns] = solve_exactly(
                replace(part, cost=priced.cost[columns]), gap=RESPONSE_GAP
            )
        return best_x


def unused_capacity(loop: LimitLoop, duals: Duals, values: np.ndarray) -> float:
    """Σ shadow price × (limit − flow), plus any penalty not covered by its shadow price."""
    network, limits, shadow = loop.network, duals.limits, duals.shadow_prices
    if not len(limits):
        return 0.0
    lower, upper = network.bounds(limits)
    value, scale = network.limit_values(limits, values), loop.market.scale[limits.period]
    room = np.where(shadow > 0, upper - value, value - lower)
    paid = 0.0
    if loop.penalty is not None:
        paid = loop.penalty.price * loop.penalty.charged_mw(limits, np.maximum(-room, 0)) @ scale
    return float(np.abs(shadow * scale) @ room + paid)
