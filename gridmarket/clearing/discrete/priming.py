"""A start for the relaxation of a large commitment, which spares most of its pivots.

Nearly every pivot of a cold solve only sets one unit's own variables. Given a guess at prices, each
unit can make those pivots alone, in a small program. The guess affects the time, never the answer.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridmarket.case.arrays import selection
from gridmarket.clearing.discrete.diving import DAY_PERIODS, LONG_PERIODS
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.errors import SolverError
from gridmarket.solvers.presolve import Reducing, implied
from gridmarket.solvers.program import Basis, Infeasible, Program, Unbounded, resized
from gridmarket.solvers.tangents import switches
from gridmarket.tolerances import DUST_MW, WHOLE, ZERO_PRICE

_BANDS = (0.06, 0.3, 1.0)
"""How far prices are doubted, as a share. The next is tried if the last leaves no solution."""


def prime(program: Program, solver: Reducing, responses: Responses) -> None:
    """Leave the solver with a basis at or near the optimum."""
    with suppress(Infeasible, Unbounded, SolverError):
        switch = switches(program)
        y = Reducing().solve(running_freely(responses)(program)).y
        y[responses.rows] = 0.0
        for band in _BANDS:
            with suppress(Infeasible):
                held = _sure(program, responses, y, band, switch)
                y = _improved(program.holding(held), responses, y)
                break
        priced, loose = _priced(program, y)
        solver.start_from(responses.basis_at(priced))
        solver.solve(priced)
        if basis := solver.basis:
            rows = basis.rows.copy()
            rows[loose] |= basis.columns[program.width :]
            solver.start_from(Basis(basis.columns, rows, basis.x).fitted(program.width, len(rows)))


def _priced(program: Program, y: np.ndarray) -> tuple[Program, np.ndarray]:
    """The same problem with y × row taken from its costs, and the rows that gained a slack column.

    In it, the basis of the agents' answers to those prices is dual feasible.
    """
    low, high = program.row_lower.copy(), program.row_upper.copy()
    loose = np.flatnonzero((y != 0) & (low < high))
    priced = replace(program, cost=program.cost - y @ program.matrix).with_columns(
        y[loose], low[loose], high[loose], -selection(loose, program.height).T
    )
    low[loose] = high[loose] = 0.0
    return replace(priced, row_lower=low, row_upper=high), loose


def running_freely(responses: Responses) -> Callable[[Program], Program]:
    """Changes a program so that units have no rules, and run at their mean cost at full output."""
    stated = responses.market.program
    switch = switches(stated)
    steps = np.flatnonzero((switch >= 0) & ~stated.integer & np.isfinite(stated.upper))
    size_mw = np.bincount(switch[steps], stated.upper[steps], stated.width)
    extra = np.zeros(stated.width)
    extra[steps] = (stated.cost / np.maximum(size_mw, DUST_MW))[switch[steps]]
    dropped = responses.rows[responses.discrete[responses.row_agent]]

    def freely(program: Program) -> Program:
        low, high = program.row_lower.copy(), program.row_upper.copy()
        low[dropped], high[dropped] = -np.inf, np.inf
        cost = program.cost + resized(extra, program.width, 0.0)
        return replace(program, cost=cost, row_lower=low, row_upper=high)

    return freely


def _sure(
    program: Program, responses: Responses, y: np.ndarray, band: float, switch: np.ndarray
) -> np.ndarray:
    """The decisions that units would make at any prices near these, and NaN for the others."""
    costs = (program.cost - share * y @ program.matrix for share in (1 / (1 + band), 1 + band))
    answers = np.array([responses.basis_at(replace(program, cost=cost)).x for cost in costs])
    whole = np.rint(answers[0])
    sure = np.isin(np.arange(program.width), switch) & (np.abs(answers - whole) < WHOLE).all(axis=0)
    return implied(program.holding(np.where(sure, whole, np.nan)))


def _improved(program: Program, responses: Responses, y: np.ndarray) -> np.ndarray:
    """The duals of the joint rows of a program in which most decisions are held."""
    priced, _ = _priced(program, y)
    start, y = responses.basis_at(priced), y.copy()
    for rows in _days(priced, responses):
        columns = np.unique(priced.matrix[rows].indices)
        solver = Reducing()
        solver.start_from(Basis(start.columns[columns], start.rows[rows], start.x[columns]))
        y[rows] += solver.solve(priced.part(rows, columns)).y
    y[responses.rows] = 0.0
    return np.where(np.abs(y) > ZERO_PRICE, y, 0.0)


def _days(program: Program, responses: Responses) -> Iterator[np.ndarray]:
    """All the rows; or for a long horizon, those that lie within each day."""
    market, matrix = responses.market, program.matrix
    rows = np.flatnonzero(np.diff(matrix.indptr))
    if market.period_count <= LONG_PERIODS:
        yield rows
        return
    day = resized(market.period // DAY_PERIODS, program.width, -1)[matrix.indices]
    last = np.maximum.reduceat(day, matrix.indptr[rows])
    first = np.minimum.reduceat(np.where(day < 0, day.max(), day), matrix.indptr[rows])
    for each in np.unique(last[first == last]):
        yield rows[(first == each) & (last == each)]
