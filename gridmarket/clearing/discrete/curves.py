"""For the MILP: each bus's thousands of plain steps as one short curve from below.

The tangent to a bus's cost curve at price λ has slope λ. Neighbouring tangents meet at the mean
supply between their prices, so a set of prices gives flat steps that never overstate cost.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program
from gridmarket.tolerances import (
    DISTINCT_PRICE,
    DUST_MW,
    DUST_PRICE,
    LEAST_DIVISOR_MW,
    ZERO_MW,
    ZERO_PRICE,
)

_FEW_STEPS = 12
"""A bus with no more flat steps keeps them, since a curve would be no shorter."""
_NEIGHBOURS = np.unique(np.append(np.arange(10), (10 * 1.4 ** np.arange(30)).astype(int)))
"""The corners that get a tangent, counted from the price: all near it, and ever fewer beyond."""
_SHARES = 1e-4 * 1.25 ** np.arange(42)
"""The same for sloped steps, as shares of the curve's range of prices."""


class Curves:
    """Stands for the steps in `columns`, held at `around`, by moves along their joint curves."""

    def __init__(self, loop: LimitLoop, around: np.ndarray, prices: np.ndarray) -> None:
        market = loop.market
        program, steps = market.program, market.steps
        self._scale = market.scale[:, None]
        prices = prices * self._scale
        count = len(steps)
        plain = np.bincount(program.matrix.indices, minlength=count)[:count] == 0
        if loop.network.control_count:
            plain[loop.network.controls(market)[:, :count].indices] = False
        plain &= (
            np.isfinite(program.upper - program.lower)[:count]
            & (program.lower < program.upper)[:count]
        )
        cell = steps.period * prices.shape[1] + market.positions.bus[steps.position]
        weight = np.where(steps.slope != 0, _FEW_STEPS + 1, 1) * plain
        columns = np.flatnonzero(plain & (np.bincount(cell, weight)[cell] > _FEW_STEPS))
        self.columns = columns[np.argsort(cell[columns], kind="stable")]
        self._cells, first = np.unique(cell[self.columns], return_index=True)
        self._first = self.columns[first]
        self._sign, self._around = steps.sign, around
        self._curves = [
            _Curve(program, at_bus, steps.sign[at_bus], around[at_bus], prices.flat[place])
            for place, at_bus in zip(self._cells, np.split(self.columns, first[1:]), strict=False)
        ]
        self.constant = float(program.column_costs(around[: program.width])[self.columns].sum())

    def refine(self, prices: np.ndarray) -> None:
        prices = prices * self._scale
        for place, curve in zip(self._cells, self._curves, strict=True):
            curve.refine(prices.flat[place])

    def shortened(self, program: Program) -> Program:
        """The program with these steps replaced. Its objective is lower by `constant`."""
        if not self._curves:
            return program
        cost, lower, upper = (
            np.concatenate(v) for v in zip(*(c.moves for c in self._curves), strict=True)
        )
        like = np.repeat(self._first, [len(curve.moves[0]) for curve in self._curves])
        entries = sp.csc_array(program.matrix)[:, like] @ sp.diags_array(
            self._sign[like].astype(float)
        )
        held = np.zeros(program.width, dtype=bool)
        held[self.columns] = True
        shift = program.matrix[:, self.columns] @ self._around[self.columns]
        matrix = sp.csr_array(program.matrix @ sp.diags_array((~held).astype(float)))
        emptied = replace(
            program.fixing(np.zeros(program.width), held),
            quadratic=program.quadratic * ~held,
            matrix=matrix,
            row_lower=program.row_lower - shift,
            row_upper=program.row_upper - shift,
        )
        return emptied.with_columns(cost, lower, upper, entries)


class _Curve:
    """One bus in one period, in terms of MW injected."""

    def __init__(
        self, program: Program, at_bus: np.ndarray, sign: np.ndarray, at: np.ndarray, price: float
    ) -> None:
        self._low, self._high = np.sort(
            [sign * program.lower[at_bus], sign * program.upper[at_bus]], axis=0
        )
        self._price, self._slope = sign * program.cost[at_bus], program.quadratic[at_bus]
        self._at_mw = float(sign @ at)
        self._corners = np.unique(
            [self._price + self._slope * end for end in (self._low, self._high)]
        )
        self._prices = self._corners[[0, -1]]
        self.moves: tuple[np.ndarray, np.ndarray, np.ndarray]
        self._add(price, coarse=len(at_bus) <= _FEW_STEPS)

    def refine(self, price: float) -> None:
        if np.abs(self._prices - self._clipped(price)).min() > ZERO_PRICE:
            self._add(price, coarse=True)

    def _clipped(self, price: float) -> float:
        return float(np.clip(price, self._corners[0], self._corners[-1]))

    def _add(self, price: float, coarse: bool) -> None:
        corners, price = self._corners, self._clipped(price)
        middle = np.searchsorted(corners, price)
        reach = _NEIGHBOURS[:4] if coarse else _NEIGHBOURS
        new = [corners[np.clip(middle + np.append(reach, -reach), 0, len(corners) - 1)]]
        if self._slope.any():
            offsets = (corners[-1] - corners[0]) * (_SHARES[::5] if coarse else _SHARES)
            new.append(np.clip(price + np.append(offsets, -offsets), corners[0], corners[-1]))
        prices = np.unique(np.concatenate([self._prices, [price], *new]))
        self._prices = prices = prices[np.diff(prices, prepend=-np.inf) > DISTINCT_PRICE]
        edges_mw = np.concatenate(
            [[self._low.sum()], self._mean_supply(prices), [self._high.sum()]]
        )
        width_mw = np.maximum(np.diff(edges_mw), 0)
        filled_mw = np.clip(self._at_mw - edges_mw[:-1], 0, width_mw)
        real = width_mw > DUST_MW
        self.moves = prices[real], -filled_mw[real], (width_mw - filled_mw)[real]

    def _mean_supply(self, prices: np.ndarray) -> np.ndarray:
        """The mean of supply over each interval between neighbouring prices."""
        left, right = prices[:-1, None], prices[1:, None]
        begins, ends = (self._price + self._slope * end for end in (self._low, self._high))
        a, b = np.clip(begins, left, right), np.clip(ends, left, right)
        rising = np.divide(
            (a + b) / 2 - self._price, self._slope, out=np.zeros(a.shape), where=self._slope > 0
        )
        area = (a - left) * self._low + (b - a) * rising + (right - b) * self._high
        return area.sum(axis=1) / np.diff(prices)


def steepness(
    market: CompiledMarket, x: np.ndarray, price: float, cell: int, way: int, reach_mw: float
) -> float:
    """The most that a bus's price can move per MW, for any move up to `reach_mw`, on its own steps.

    `way` is +1 for a rise, when that much more must be supplied, and −1 for a fall.
    """
    program, at_bus = market.program, market.injection[[cell]].indices
    at_bus = at_bus[at_bus < len(market.steps)]
    more = way * market.steps.sign[at_bus]
    room_mw = np.minimum(
        np.where(more > 0, program.upper[at_bus] - x[at_bus], x[at_bus] - program.lower[at_bus]),
        2 * reach_mw + 1,
    )
    at_bus, more, room_mw = (values[room_mw > DUST_MW] for values in (at_bus, more, room_mw))
    if room_mw.sum() <= reach_mw + ZERO_MW:
        return np.inf
    slope = program.quadratic[at_bus]
    begins = np.maximum(more * (program.cost[at_bus] + slope * x[at_bus]) - way * price, 0)
    rate = np.divide(1.0, slope, out=np.zeros(len(at_bus)), where=slope > 0)
    moves, event = np.unique(np.append(begins, begins + slope * room_mw), return_inverse=True)
    jump_mw = np.bincount(event[: len(at_bus)], room_mw * (slope == 0), len(moves))
    gained_mw = np.append(
        0.0, np.cumsum(np.bincount(event, np.append(rate, -rate)))[:-1] * np.diff(moves)
    )
    after_mw = np.cumsum(gained_mw + jump_mw)
    reached = (np.append(0.0, after_mw[:-1]) <= reach_mw + ZERO_MW) & (moves > DUST_PRICE)
    return float((moves / np.maximum(after_mw - jump_mw, LEAST_DIVISOR_MW))[reached].max(initial=0))
