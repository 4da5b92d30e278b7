"""A relaxation under thousands of dense limits, with most units held as they are.

Units that tie hours together make every pivot touch every limit. So they are freed in
turns, those first that would gain most at the present prices. What all could still gain, taken from
the cost, is a Lagrangian bound: it holds whichever units are free.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.priming import running_freely
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.solvers.program import Program, resized
from gridmarket.tolerances import ZERO_PRICE

_FREED_SHARE = 0.45
"""Of the units, in one turn. Turns are few, since each costs the solver its warm start."""
_MOST_ROUNDS = 12
"""The bound holds after any turn, so the search can go on from this one."""
_MOST_LIMITS = 400
"""Learnt in one turn: each is a dense row, and the worst cure many others."""
_SLIGHT_OVERLOAD = 0.01
"""A limit passed by a smaller share is left to the clearing of a whole schedule."""
_HURRIED_GAP = 0.05
"""No time limit ends the turns before this. A schedule rounded from a worse point passes so many
limits that it takes minutes to clear."""


def sift(
    loop: LimitLoop, control: RunControl, responses: Responses, first: Optimum, gap: float
) -> tuple[Optimum, float, np.ndarray]:
    """A point within about `gap` of the relaxation's optimum, a bound, and the columns held.

    `first` is the optimum under fewer limits. Raises Infeasible if held units cannot meet the rest.
    """
    market, agent, half_s = loop.market_part, responses.agent, control.seconds_left / 2
    bound, free = loop.cost(first.x), np.zeros(len(responses.discrete), dtype=bool)
    found = replace(first, y=_likely_duals(loop, responses, first.y))
    held, stake = np.zeros(0), responses.stake(first.x)
    for turn in range(_MOST_ROUNDS):
        x, y = np.clip(found.x[: market.width], market.lower, market.upper), found.y.copy()
        y[responses.rows] = 0.0
        cost = (loop.program.cost - y @ loop.program.matrix)[: market.width]
        cost[np.abs(cost) < ZERO_PRICE] = 0.0
        best_x = responses.basis_at(replace(market, cost=cost)).x
        gain, close = np.bincount(agent, cost * (x - best_x), len(free)), False
        if turn:
            endless = np.isinf(np.where(cost < 0, market.upper, market.lower)) & (cost != 0)
            if not endless[~responses.tied].any():
                bound = max(bound, loop.cost(found.x) - gain.sum())
            limits, share = loop.reached(found.x)
            excess = loop.cost(found.x) - bound
            close = excess <= gap * stake
            late = control.stopped or control.seconds_left < half_s
            done = close and not (share > _SLIGHT_OVERLOAD).any()
            if done or (late and excess <= _HURRIED_GAP * stake) or turn == _MOST_ROUNDS - 1:
                break
            worst = np.argsort(-share)[:_MOST_LIMITS]
            loop.learn(limits.select(worst), share[worst])
        if not close:  # freeing a unit costs the solver its warm start
            gain *= ~free & responses.discrete
            wanting = np.argsort(-gain)[: int(_FREED_SHARE * responses.discrete.sum()) + 1]
            free[wanting[gain[wanting] > (gap * stake / 200 if turn else ZERO_PRICE)]] = True
            free[responses.fractional(x)] = True
            held = np.where(market.integer & ~free[agent], np.rint(x), np.nan)
        control.tell(f"Solving the relaxation, with {free.sum()} units free")
        found = loop.optimum(partial(Program.holding, held=held))
    return found, bound, held


def _likely_duals(loop: LimitLoop, responses: Responses, y: np.ndarray) -> np.ndarray:
    """`y` plus what congestion adds if units run freely. The loop keeps the limits that bind."""
    freely, basis = running_freely(responses), loop.solver.reducing.basis
    loop.solver.reducing.start_from(None)
    found = before = loop.optimum(freely)
    while loop.learn(*loop.reached(found.x)):
        found = loop.optimum(freely)
    first = loop.first_limit
    if loop.form.sparse:
        return np.zeros(loop.program.height)
    added = found.y + resized(y - before.y, len(found.y), 0.0)
    loop.keep(binding := added[first:] != 0)
    loop.solver.reducing.start_from(basis and basis.fitted(loop.market_part.width, first))
    return np.append(added[:first], added[first:][binding])
