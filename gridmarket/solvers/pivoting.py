"""QPs with a dense Hessian and few free columns, by parametric pivoting from a nearby optimum.

Any guess at which bounds bind is right for some other costs and bounds. Those are moved in a
straight line to the real ones, and a bound is held or released each time that the optimum meets
one (Best, 1996). Only the Hessian's rows for columns that become free are ever needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from gridmarket.errors import SolverError

_DAMPING = 1e-10
"""Ties each unknown to its start, so that every active set has one solution."""
_PASSED = 1e-10
_MOST_UNKNOWNS = 500
_MOST_WORK = 3e9
_PIVOT_WORK = 1e6
"""Work is the cube of the number of unknowns, plus this, for each pivot."""


@dataclass(frozen=True)
class Point:
    """Columns, then rows. A row's value is its activity, and a column's dual its reduced cost."""

    value: np.ndarray
    dual: np.ndarray
    side: np.ndarray
    """−1 held at the lower bound, +1 at the upper, 0 between."""


def error_of(point: Point, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    """How far the values, and the duals, are from the conditions of an optimum."""
    value, side = point.value, point.side
    off = np.maximum(
        np.where(side > 0, upper, lower) - value, value - np.where(side < 0, lower, upper)
    )
    wrong = np.where(side == 0, np.abs(point.dual), side * point.dual * (lower < upper))
    return float(off.max()), float(wrong.max())


def pivot(
    matrix: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    hessian_rows: Callable[[np.ndarray], np.ndarray],
    start: Point,
    margins: np.ndarray,
) -> Point:
    """The optimum of the convex QP whose activities and reduced costs at `start` are as stated.

    In `start`, held columns are at their bounds, rows that are not held have no dual, and all with
    equal bounds are held. `margins` guesses how far each held dual is from 0: the least are tried
    first. The damping leaves an error of 1e-10 of the step, which a second call removes.
    """
    system = _System(matrix, hessian_rows, start, lower, upper)
    side, size = system.side, len(lower)
    # Each unknown has two gaps that must stay positive: to its bounds, or its dual's to 0.
    gaps = np.abs(system.gaps(start.value, margins))
    gaps += np.random.default_rng(0).uniform(1e-7, 2e-7, 2 * size)
    work = 0.0
    while (work := work + system.count**3 + _PIVOT_WORK) < _MOST_WORK:
        value, dual = system.solve()
        ends = system.gaps(value, dual)
        passed = (ends < -_PASSED).nonzero()[0]
        if not len(passed):
            return system.point(value, dual)
        before = np.maximum(gaps[passed], 0.0)
        shares = before / (before - ends[passed])
        first = shares.argmin()
        gaps += shares[first] * (ends - gaps)
        at_upper, index = divmod(int(passed[first]), size)
        system.turn(index, 0 if side[index] else 2 * at_upper - 1)
        gaps[index] = gaps[size + index] = min(upper[index] - lower[index], _FAR)
        gaps[passed[first]] = 0.0
    raise SolverError("Too many pivots.")


_FAR = 1e30
"""Stands for an infinite gap, so that differences of gaps stay numbers."""


class _System:
    """The optimality conditions on an active set: its unknowns are free columns and held rows.

    A column's value and a row's dual are inputs, and the others are outputs, linear in those.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        hessian_rows: Callable[[np.ndarray], np.ndarray],
        start: Point,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> None:
        self._matrix, self._hessian_rows, self.side = matrix, hessian_rows, start.side.copy()
        self._lower, self._upper = np.maximum(lower, -_FAR), np.minimum(upper, _FAR)
        self._width = width = matrix.shape[1]
        self._inputs = np.append(start.value[:width], start.dual[width:])
        self._outputs = np.append(start.dual[:width], start.value[width:])
        self._movable = lower < upper
        self._free = self.side == 0
        self._at_lower, self._at_upper = (self._movable & (self.side == s) for s in (-1, 1))
        self._target = np.where(self.side < 0, lower, upper)
        self._target[:width] = 0.0
        columns, rows = np.flatnonzero(self._free[:width]), np.flatnonzero(self.side[width:])
        self.count = count = len(columns) + len(rows)
        if count > _MOST_UNKNOWNS:
            raise SolverError("Too many free columns and binding rows.")
        self._unknowns = np.zeros(_MOST_UNKNOWNS, dtype=int)
        self._unknowns[:count] = np.append(columns, width + rows)
        self._effects = np.zeros((count + 32, len(lower)))
        """For each unknown, what a unit of it adds to each output."""
        self._effects[: len(columns), :width] = hessian_rows(columns)
        self._effects[: len(columns), width:] = matrix[:, columns].T
        self._effects[len(columns) : count, :width] = -matrix[rows]
        self._effects[np.arange(count), self._unknowns[:count]] += _DAMPING
        self._moved = np.zeros(len(lower))
        """How far each input that is no unknown has moved since the start."""

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and duals, whatever bounds they pass."""
        unknowns, effects = self._unknowns[: self.count], self._effects[: self.count]
        inputs, outputs, width = self._inputs + self._moved, self._outputs, self._width
        if self.count:
            wanted = self._target[unknowns] - outputs[unknowns]
            *_, step, singular = dgesv(effects.take(unknowns, axis=1).T, wanted, 1, 1)
            if singular:
                raise SolverError("The active set is singular.")
            inputs[unknowns] += step
            outputs = outputs + step @ effects
        return (
            np.concatenate([inputs[:width], outputs[width:]]),
            np.concatenate([outputs[:width], inputs[width:]]),
        )

    def gaps(self, value: np.ndarray, dual: np.ndarray) -> np.ndarray:
        below = np.where(self._free, value - self._lower, dual * self._at_lower)
        above = np.where(self._free, self._upper - value, -dual * self._at_upper)
        return np.concatenate([below, above])

    def turn(self, index: int, side: int) -> None:
        """Hold a column or a row at a bound, or with side 0 release it."""
        self.side[index], self._free[index] = side, side == 0
        self._at_lower[index], self._at_upper[index] = side < 0, side > 0
        bound = (self._lower if side < 0 else self._upper)[index]
        if index < self._width:
            self._leave(index, bound) if side else self._enter(index)
        elif side:
            self._target[index] = bound
            self._enter(index)
        else:
            self._leave(index, 0.0)

    def _enter(self, index: int) -> None:
        if self.count == _MOST_UNKNOWNS:
            raise SolverError("Too many free columns and binding rows.")
        if self.count == len(self._effects):
            self._effects = np.vstack([self._effects, np.zeros_like(self._effects)])
        effect, width = self._effects[self.count], self._width
        if index < width:
            effect[:width] = self._hessian_rows(np.array([index]))[0]
            effect[width:] = self._matrix[:, index]
        else:
            effect[:width], effect[width:] = -self._matrix[index - width], 0.0
        effect[index] += _DAMPING
        self._outputs -= self._moved[index] * effect
        self._moved[index], self._unknowns[self.count] = 0.0, index
        self.count += 1

    def _leave(self, index: int, held_at: float) -> None:
        slot = (self._unknowns[: self.count] == index).argmax()
        self._moved[index] = held_at - self._inputs[index]
        self._outputs += self._moved[index] * self._effects[slot]
        self.count -= 1
        self._effects[slot] = self._effects[self.count]
        self._unknowns[slot] = self._unknowns[self.count]

    def point(self, value: np.ndarray, dual: np.ndarray) -> Point:
        step = np.append(value[: self._width], dual[self._width :]) - self._inputs
        if not np.abs(step).max() * _DAMPING < 1e-3:
            raise SolverError("Only the damping holds the answer: it is infeasible or unbounded.")
        return Point(value, np.where(self._free, 0.0, dual), self.side)
