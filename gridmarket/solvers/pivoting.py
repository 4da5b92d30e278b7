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
from gridmarket.tolerances import (
    PIVOT_BIAS,
    PIVOT_DAMPING,
    PIVOT_GAP,
    PIVOT_MOST_BIAS,
    PIVOT_PASSED,
    PIVOT_ROUNDING,
)

_FAR = 1e30
"""Stands for no bound, so that differences of gaps stay numbers."""
_MOST_UNKNOWNS = 500
_MOST_WORK = 6e10
_PIVOT_WORK = 1e7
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


def unlike(count: int) -> np.ndarray:
    """Numbers near 1, no two alike, to break a symmetry in the same way every time."""
    turns = np.arange(count) * (5**0.5 - 1) / 2
    return 0.5 + turns - np.floor(turns)


class Pivoting:
    """Solves QPs that share their matrix, bounds and Hessian, each from the last's active set.

    Its unknowns are the free columns and the held rows. A column's value and a row's dual are
    inputs, and the others are outputs, linear in those. All with equal bounds must be held.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        hessian_rows: Callable[[np.ndarray], np.ndarray],
        side: np.ndarray,
    ) -> None:
        self._matrix, self._hessian_rows, self._side = matrix, hessian_rows, side.copy()
        self._lower, self._upper = np.maximum(lower, -_FAR), np.minimum(upper, _FAR)
        self._width = width = matrix.shape[1]
        self._free = side == 0
        self._sign = (lower < upper) * np.where(side > 0, -1.0, 1.0)
        """That which a held dual must have."""
        self._target = np.where(side < 0, lower, upper)
        self._target[:width] = 0.0
        columns, rows = np.flatnonzero(self._free[:width]), np.flatnonzero(side[width:])
        self._count = count = len(columns) + len(rows)
        if count > _MOST_UNKNOWNS:
            raise SolverError("Too many free columns and binding rows.")
        self._unknowns = np.zeros(_MOST_UNKNOWNS, dtype=int)
        self._unknowns[:count] = np.append(columns, width + rows)
        self._effects = np.empty((count + 32, len(lower)))
        """For each unknown, what a unit of it adds to each output."""
        self._effects[: len(columns), :width] = hessian_rows(columns)
        self._effects[: len(columns), width:] = matrix[:, columns].T
        self._effects[len(columns) : count, :width] = -matrix[rows]
        self._effects[len(columns) : count, width:] = 0.0
        self._effects[np.arange(count), self._unknowns[:count]] += PIVOT_DAMPING
        self._least_gaps = PIVOT_GAP * unlike(len(lower))

    def solve(self, start: Point, margins: np.ndarray) -> Point:
        """The optimum of the convex QP whose activities and reduced costs at `start` are as stated.

        There, held columns are at their bounds and other rows have no dual. `margins` guesses how
        far each held dual is from 0. The damping leaves an error of 1e-10 of the step, which a
        second call removes.
        """
        width, side = self._width, self._side
        self._inputs = np.append(start.value[:width], start.dual[width:])
        self._outputs = np.append(start.dual[:width], start.value[width:])
        self._moved = np.zeros(len(side))
        gaps = np.abs(self._gaps(start.value, margins)) + self._least_gaps
        work = 0.0
        while (work := work + self._count**3 + _PIVOT_WORK) < _MOST_WORK:
            value, dual, bias = self._on_active_set()
            ends = self._gaps(value, dual)
            # The damping alone would release every twin of a free column.
            noise = PIVOT_PASSED + min(bias, PIVOT_BIAS) + PIVOT_ROUNDING * bias / PIVOT_DAMPING
            passed = (ends.ravel() < -noise).nonzero()[0]
            if not len(passed):
                if not bias < PIVOT_MOST_BIAS:
                    raise SolverError("Only the damping holds it: it is infeasible or unbounded.")
                return Point(value, np.where(self._free, 0.0, dual), side.copy())
            before = np.maximum(gaps.take(passed), 0.0)
            shares = before / (before - ends.take(passed))
            first = shares.argmin()
            gaps += shares[first] * (ends - gaps)
            at_upper, index = divmod(int(passed[first]), len(side))
            if side[index]:
                room = self._upper[index] - self._lower[index]
                gaps[:, index] = (room, 0.0) if side[index] > 0 else (0.0, room)
                self._release(index)
            else:
                gaps[:, index] = 0.0
                self._hold(index, 1 if at_upper else -1)
        raise SolverError("Too many pivots.")

    def _on_active_set(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Values and duals, whatever bounds they pass, and the most that damping moves any."""
        unknowns, effects = self._unknowns[: self._count], self._effects[: self._count]
        inputs, outputs, width = self._inputs + self._moved, self._outputs, self._width
        bias = 0.0
        if self._count:
            wanted = self._target[unknowns] - outputs[unknowns]
            *_, step, singular = dgesv(effects.take(unknowns, axis=1).T, wanted, 1, 1)
            if singular:
                raise SolverError("The active set is singular.")
            inputs[unknowns] += step
            outputs, bias = outputs + step @ effects, PIVOT_DAMPING * np.abs(step).max()
        return (
            np.concatenate([inputs[:width], outputs[width:]]),
            np.concatenate([outputs[:width], inputs[width:]]),
            bias,
        )

    def _gaps(self, value: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """Two rows that must stay positive: the room below and above, or a held dual and 0."""
        gaps = np.empty((2, len(value)))
        gaps[0] = np.where(self._free, value - self._lower, dual * self._sign)
        gaps[1] = (self._upper - value) * self._free
        return gaps

    def _hold(self, index: int, side: int) -> None:
        self._side[index], self._free[index], self._sign[index] = side, False, -side
        bound = (self._lower if side < 0 else self._upper)[index]
        if index < self._width:
            self._leave(index, bound)
        else:
            self._target[index] = bound
            self._enter(index)

    def _release(self, index: int) -> None:
        self._side[index], self._free[index] = 0, True
        if index < self._width:
            self._enter(index)
        else:
            self._leave(index, 0.0)

    def _enter(self, index: int) -> None:
        if self._count == _MOST_UNKNOWNS:
            raise SolverError("Too many free columns and binding rows.")
        if self._count == len(self._effects):
            self._effects = np.vstack([self._effects, np.zeros_like(self._effects)])
        effect, width = self._effects[self._count], self._width
        if index < width:
            effect[:width] = self._hessian_rows(np.array([index]))[0]
            effect[width:] = self._matrix[:, index]
        else:
            effect[:width], effect[width:] = -self._matrix[index - width], 0.0
        effect[index] += PIVOT_DAMPING
        self._outputs -= self._moved[index] * effect
        self._moved[index], self._unknowns[self._count] = 0.0, index
        self._count += 1

    def _leave(self, index: int, held_at: float) -> None:
        slot = (self._unknowns[: self._count] == index).argmax()
        self._moved[index] = held_at - self._inputs[index]
        self._outputs += self._moved[index] * self._effects[slot]
        self._count -= 1
        self._effects[slot] = self._effects[self._count]
        self._unknowns[slot] = self._unknowns[self._count]
