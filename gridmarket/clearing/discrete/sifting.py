"""A relaxation under thousands of dense limits, with most units held as they are.

Units that tie hours together make every pivot touch every limit. So they are freed a few at a
time, those first that would gain most at the present prices. What all could still gain, taken from
the cost, is a Lagrangian bound: it holds whichever units are free.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.priming import running_freely
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.solvers.program import ZERO_PRICE, Basis, Program, Solution, resized

_FREED = 50
_MOST_ROUNDS = 30
_MOST_LIMITS = 400
_SLIGHT_OVERLOAD = 0.01
_FAR_SHARE = 0.15
"""A step is held if its price is further than this from that of its bus."""


def sift(
    loop: LimitLoop, control: RunControl, responses: Responses, first: Solution, gap: float
) -> tuple[Solution, float, np.ndarray]:
    """A point within about `gap` of the relaxation's optimum, a bound, and the columns held.

    `first` is the optimum under fewer limits. Raises Infeasible if held units cannot meet the rest.
    """
    own, agent, half_s = loop.own, responses.agent, control.seconds_left / 2
    bound, free = loop.cost(first.x), np.zeros(len(responses.discrete), dtype=bool)
    found = replace(first, y=_likely_duals(loop, control, responses, first.y))
    steps = responses.discrete[agent] & (np.arange(own.width) < len(loop.market.steps))
    for turn in range(_MOST_ROUNDS):
        x, y = np.clip(found.x[: own.width], own.lower, own.upper), found.y.copy()
        y[responses.rows] = 0.0
        cost = (loop.program.cost - y @ loop.program.matrix)[: own.width]
        cost[np.abs(cost) < ZERO_PRICE] = 0.0
        answers = responses.basis_at(replace(own, cost=cost))
        best_x, before = answers.x, free.copy()
        gain = np.bincount(agent, cost * (x - best_x), len(free))
        if turn:
            endless = np.isinf(np.where(cost < 0, own.upper, own.lower)) & (cost != 0)
            if not endless[~responses.tied].any():
                bound = max(bound, loop.cost(found.x) - gain.sum())
            limits, share = loop.reached(found.x)
            close = loop.cost(found.x) - bound <= gap * responses.stake(x)
            if close and not (share > _SLIGHT_OVERLOAD).any():
                break
            if control.stopped or control.seconds_left < half_s or turn == _MOST_ROUNDS - 1:
                break
            loop.learn(limits.select(worst := np.argsort(-share)[:_MOST_LIMITS]), share[worst])
        wanting = np.argsort(-gain * ~free * responses.discrete)[: _FREED * (1 if turn else 2)]
        free[wanting[gain[wanting] > ZERO_PRICE]] = True
        free[responses.fractional(x)] = True
        far = steps & (np.abs(cost) > _FAR_SHARE * np.abs(own.cost)) & (np.abs(x - best_x) < 1e-6)
        held = np.where((own.integer | (far & bool(turn))) & ~free[agent], x, np.nan)
        if turn and (basis := loop.solver.reducing.basis):
            loop.solver.reducing.start_from(
                _with_answers(basis, answers, free & ~before, responses)
            )
        control.tell(f"Solving the relaxation, with {free.sum()} units free")
        found = _adjusted(loop, partial(Program.holding, held=held))
    return found, bound, held


def _likely_duals(
    loop: LimitLoop, control: RunControl, responses: Responses, y: np.ndarray
) -> np.ndarray:
    """`y` plus what congestion adds if units run freely. The loop keeps the limits that bind."""
    freely, basis = running_freely(responses), loop.solver.reducing.basis
    loop.solver.reducing.start_from(None)
    found = before = _adjusted(loop, freely)
    while not control.stopped and loop.learn(*loop.reached(found.x)):
        found = _adjusted(loop, freely)
    first = loop.first_limit
    if loop.form.sparse:
        return np.zeros(loop.program.height)
    added = found.y + resized(y - before.y, len(found.y), 0.0)
    loop.keep(binding := added[first:] != 0)
    loop.solver.reducing.start_from(basis and basis.fitted(loop.own.width, first))
    return np.append(added[:first], added[first:][binding])


def _with_answers(basis: Basis, answers: Basis, freed: np.ndarray, responses: Responses) -> Basis:
    """Freed agents start from their own answers, which keeps the basis dual feasible."""
    columns, rows, x = basis.columns.copy(), basis.rows.copy(), basis.x.copy()
    own, own_rows = (
        np.flatnonzero(freed[responses.agent]),
        responses.rows[freed[responses.row_agent]],
    )
    columns[own], x[own], rows[own_rows] = (
        answers.columns[own],
        answers.x[own],
        answers.rows[own_rows],
    )
    return Basis(columns, rows, x)


def _adjusted(loop: LimitLoop, adjust: Callable[[Program], Program]) -> Solution:
    loop.adjust = adjust
    try:
        return loop.optimum()
    finally:
        loop.adjust = lambda program: program
