"""Convex-hull prices: those that leave the least lost opportunity cost.

They are the duals of the market in which each agent may mix its whole schedules. Column generation
builds that market. An agent stays in its relaxed form for as long as its decisions come out whole,
since such a point is in its hull already.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.clearing.cleared import Claim
from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.responses import Regret, Responses
from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.clearing.price_choice import PriceChoice, choose_prices
from gridmarket.clearing.welfare import Duals
from gridmarket.solvers.program import Program
from gridmarket.tolerances import HULL_GAP, SCHEDULE_DECIMALS, ZERO_SCHEDULE_ENTRY
from gridmarket.transmission.limits import Limits

_MOST_ROUNDS = 400
"""Column generation can tail off. After so many, the gap that is left is reported."""
_SMOOTHING = 0.6
"""The weight of the best prices so far in the next that are tried."""


class _Mixes:
    """The agents that mix schedules: x = Σ weight × schedule, Σ weight = 1."""

    def __init__(self, responses: Responses) -> None:
        market = responses.market
        self._responses, self._program = responses, market.program
        seen_by_others = np.append(
            market.quantity.indices, market.program.matrix[market.shared].indices
        )
        seen_by_others = np.append(seen_by_others, market.injection.indices)
        self._visible = np.isin(np.arange(market.program.width), seen_by_others)
        self.agents: dict[int, tuple[np.ndarray, int]] = {}
        self._linked: list[np.ndarray] = []
        self._height = 0
        self._schedules: dict[tuple[int, bytes], tuple[float, np.ndarray, np.ndarray]] = {}

    def lift(self, agent: int) -> None:
        columns = np.flatnonzero(self._responses.agent == agent)
        self.agents[agent] = columns, self._height
        self._linked.append(np.append(columns[self._visible[columns]], -1))
        self._height += len(self._linked[-1])

    def offer(self, x: np.ndarray) -> bool:
        """Let each agent mix in its part of `x`. Returns whether any part was new."""
        before, costs = len(self._schedules), self._program.column_costs(x[: self._program.width])
        for agent, (columns, first) in self.agents.items():
            entries = np.append(-x[columns[self._visible[columns]]], 1.0)
            rows = np.flatnonzero(np.abs(entries) > ZERO_SCHEDULE_ENTRY)
            key = (agent, (x[columns].round(SCHEDULE_DECIMALS) + 0.0).tobytes())
            self._schedules.setdefault(key, (costs[columns].sum(), first + rows, entries[rows]))
        return len(self._schedules) > before

    def mixed(self, program: Program) -> Program:
        """The program in which these agents' mixes take the place of their rules and costs."""
        if not self.agents:
            return program
        responses, first = self._responses, program.height
        mixing = np.concatenate([columns for columns, _ in self.agents.values()])
        loose = responses.rows[np.isin(responses.row_agent, list(self.agents))]
        changed = {
            name: getattr(program, name).copy()
            for name in ("cost", "quadratic", "row_lower", "row_upper")
        }
        changed["cost"][mixing] = changed["quadratic"][mixing] = 0.0
        changed["row_lower"][loose], changed["row_upper"][loose] = -np.inf, np.inf
        linked = np.concatenate(self._linked)
        rows = selection(np.maximum(linked, 0), program.width, linked >= 0)
        rows.eliminate_zeros()
        program = replace(program, **changed).with_rows(rows, linked < 0, linked < 0)
        costs, places, entries = zip(*self._schedules.values(), strict=True)
        starts = np.cumsum([0, *map(len, places)])
        cells = (np.concatenate(entries), first + np.concatenate(places), starts)
        return program.with_columns(
            np.array(costs), 0.0, np.inf, sp.csc_array(cells, (program.height, len(costs)))
        )


def hull_prices(
    loop: LimitLoop,
    responses: Responses,
    x: np.ndarray,
    regret: Callable[[Duals], Regret],
    rivals: list[Duals],
    control: RunControl,
    *,
    ranges: bool,
) -> tuple[Duals, PriceChoice | None, float, list[Claim]]:
    """The prices, how they were chosen, how much lower lost opportunity cost could still be, and
    the optima on which that gap rests.

    `x` is the schedule, and `rivals` are prices by other rules, which the answer never trails.
    """
    mixes, cost = _Mixes(responses), loop.cost(x)
    tolerance = HULL_GAP * responses.stake(x)
    regrets = [regret(duals) for duals in rivals]
    best, best_regret = min(zip(rivals, regrets, strict=True), key=lambda pair: pair[1].total)
    seeds, least = [x, *(r.best_x for r in regrets)], 0.0
    for _ in range(_MOST_ROUNDS):
        optimum = _solve_whole(loop, responses, mixes, seeds)
        least = max(least, cost - _master_cost(loop, optimum))
        gap = best_regret.total - least
        control.tell(f"Convex-hull prices: within {max(gap, 0) * loop.market.unit_h:,.2f}")
        closing = gap <= tolerance
        chosen = choose_prices(loop, optimum, ranges=ranges) if closing else None
        y = optimum.y if chosen is None else chosen.y
        duals, new = loop.duals(y, earnings=True), False
        mixed = Claim("the mix of schedules", optimum.program, optimum.x, y, loop.market.unit_h)
        for trial in [duals] if closing else [_blend(best, duals, loop), duals]:
            found = regret(trial)
            if closing and found.total - least <= tolerance:
                return trial, chosen, max(found.total - least, 0.0), [mixed, responses.claim(found)]
            if found.total < best_regret.total:
                best, best_regret = trial, found
                seeds[1] = found.best_x
            new |= mixes.offer(found.best_x)
        if control.stopped or (not new and (closing or best_regret.total - least > tolerance)):
            break
    return best, None, max(best_regret.total - least, 0.0), [mixed, responses.claim(best_regret)]


def _solve_whole(
    loop: LimitLoop, responses: Responses, mixes: _Mixes, seeds: list[np.ndarray]
) -> Optimum:
    """Solve, letting each agent mix whose relaxed decisions are not whole."""
    while True:
        optimum = loop.solve(mixes.mixed)
        new = [agent for agent in responses.fractional(optimum.x) if agent not in mixes.agents]
        if not new:
            return optimum
        for agent in new:
            mixes.lift(agent)
        for seed in seeds:
            mixes.offer(seed)


def _master_cost(loop: LimitLoop, optimum: Optimum) -> float:
    costs = optimum.program.column_costs(optimum.x)
    return float(costs.sum() - costs[: len(loop.costed)][~loop.costed].sum())


def _blend(best: Duals, new: Duals, loop: LimitLoop) -> Duals:
    """A step from the best prices so far, which damps the swings of column generation."""
    limits = Limits.join([best.limits, new.limits])
    shadow = np.append(_SMOOTHING * best.shadow_prices, (1 - _SMOOTHING) * new.shadow_prices)
    limits = replace(limits, side=np.where(shadow > 0, 1, -1))
    _, first, index = np.unique(loop.network.codes(limits), return_index=True, return_inverse=True)
    prices, market_rows, readings, earnings = (
        _SMOOTHING * getattr(best, name) + (1 - _SMOOTHING) * getattr(new, name)
        for name in ("prices", "market_rows", "readings", "earnings")
    )
    shadow = np.bincount(index, shadow, len(first))
    return Duals(prices, market_rows, limits.select(first), shadow, readings, earnings)
