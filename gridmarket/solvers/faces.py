"""The other optima of a solved program: its primal face and its dual face."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank

from gridmarket.solvers.active_set import Conditions
from gridmarket.solvers.highs import Simplex
from gridmarket.solvers.program import Infeasible, Program, Solution, Unbounded
from gridmarket.tolerances import (
    AT_BOUND,
    CONDITION_SLACK,
    DUAL_SIGN,
    NULL_SPACE_COST,
    NULL_SPACE_ENTRY,
    NULL_SPACE_MOVE,
    ZERO_PRICE,
    ZERO_SINGULAR_VALUE,
)

_DENSE_CELLS = 150_000
"""A larger block is too slow to decompose dense."""


def primal_face(program: Program, solution: Solution) -> Program:
    """The program whose feasible points are all the optima. It has no objective."""
    decided = (np.abs(program.reduced_costs(solution)) > ZERO_PRICE) | (program.quadratic > 0)
    tight, activity = np.abs(solution.y) > ZERO_PRICE, program.matrix @ solution.x
    tight |= program.row_lower == program.row_upper
    return replace(
        program.fixing(solution.x, decided).without_costs(),
        row_lower=np.where(tight, activity, np.minimum(program.row_lower, activity)),
        row_upper=np.where(tight, activity, np.maximum(program.row_upper, activity)),
    )


def is_point(face: Program) -> bool:
    """Whether the equalities leave no column any freedom."""
    free, tight = face.lower < face.upper, face.row_lower == face.row_upper
    return free.sum() <= tight.sum() and _rank(face, tight, free) == free.sum()


class DualFace:
    """All the duals that support a solution: y + `basis` @ z, for z in a polyhedron.

    A function of the duals is given by its weight on each row.
    """

    def __init__(self, program: Program, solution: Solution) -> None:
        self._program, self._solution, self.y = program, solution, solution.y
        activity, x = program.matrix @ solution.x, solution.x
        self._row_low = (activity - program.row_lower < AT_BOUND) | (self.y > ZERO_PRICE)
        self._row_high = (program.row_upper - activity < AT_BOUND) | (self.y < -ZERO_PRICE)
        self._reduced = program.reduced_costs(solution)
        self._low = (x - program.lower < AT_BOUND) | (self._reduced > ZERO_PRICE)
        self._high = (program.upper - x < AT_BOUND) | (self._reduced < -ZERO_PRICE)
        self.rows = np.flatnonzero(self._row_low | self._row_high)
        self._between = ~self._low & ~self._high
        self._reduced_basis = (
            len(self.rows) * max(len(self.rows), self._between.sum()) <= _DENSE_CELLS
        )
        self.unique = _rank(program, self.rows, self._between) == len(self.rows)
        self._lp: Program | None = None
        self._simplex: Simplex | None = None

    @cached_property
    def basis(self) -> sp.csr_array:
        """For a small face, the directions that keep every equality; else all directions."""
        if not self._reduced_basis:
            return sp.eye_array(len(self.rows), format="csr")
        pinned = self._program.block(self.rows, self._between)
        null = (
            np.linalg.svd(pinned)[0][:, _rank(self._program, self.rows, self._between) :]
            if pinned.size
            else np.eye(len(self.rows))
        )
        return sp.csr_array(np.where(np.abs(null) > NULL_SPACE_ENTRY, null, 0.0))

    def some_direction(self) -> np.ndarray:
        """A random change of the duals that keeps every equality; inequalities may forbid it."""
        direction = np.zeros(len(self.y))
        random = np.random.default_rng(0).uniform(0.5, 1.5, self.basis.shape[1])
        if self._reduced_basis:
            direction[self.rows] = self.basis @ random
        else:
            transposed = sp.csr_array(self._program.matrix[self.rows][:, self._between].T)
            projection = Conditions(np.ones(len(random)), transposed)
            step, _ = projection.solve(random[:, None], np.zeros((transposed.shape[0], 1)))
            direction[self.rows] = step[:, 0]
        return direction

    def evened(self) -> np.ndarray:
        """The duals of least norm if they are valid, so that twin limits share their price."""
        if not self._reduced_basis:
            return self.y
        step = -self.y[self.rows] @ self.basis
        lp = self._polyhedron()
        activity = lp.matrix @ step
        valid = (activity > lp.row_lower - DUAL_SIGN) & (activity < lp.row_upper + DUAL_SIGN)
        return self._moved(step) if valid.all() else self.y

    def require(self, weights: sp.csr_array, at_least: np.ndarray) -> bool:
        """Keep only the duals with `weights` @ y ≥ `at_least`, if there are any."""
        room = at_least - weights @ self.y
        if self.unique:
            return bool((room <= CONDITION_SLACK).all())
        before = self._polyhedron()
        for slack in (0.0, CONDITION_SLACK):
            self._lp = before.with_rows(weights[:, self.rows] @ self.basis, room - slack, np.inf)
            with suppress(Infeasible):
                self.maximise(np.zeros(len(self.y)))
                return True
        self._lp = before
        return False

    def maximise(self, weights: np.ndarray, reach: float = np.inf) -> np.ndarray:
        """The duals that maximise `weights` @ y, within `reach`. May raise Unbounded."""
        if self.unique:
            return self.y
        lp = self._polyhedron()
        cost = -weights[self.rows] @ self.basis
        cost[np.abs(cost) < NULL_SPACE_COST] = 0.0
        bound = np.full(lp.width, reach)
        self._simplex = self._simplex or Simplex()
        try:
            step = self._simplex.solve(replace(lp, cost=cost, lower=-bound, upper=bound)).x
        except Infeasible:
            if not cost.any():
                raise
            raise Unbounded from None  # presolve does not tell the two apart
        return self._moved(step)

    def _moved(self, step: np.ndarray) -> np.ndarray:
        y = self.y.copy()
        y[self.rows] += self.basis @ step
        return y

    def _polyhedron(self) -> Program:
        """Each dual and reduced cost keeps the sign that its bound asks for."""
        if self._lp is None:
            y, reduced = self.y[self.rows], self._reduced
            moves = sp.vstack(
                [self.basis, -self._program.matrix[self.rows].T @ self.basis], format="csr"
            )
            moves.data[np.abs(moves.data) < NULL_SPACE_MOVE] = 0.0
            moves.eliminate_zeros()
            value = np.append(y, reduced)
            low = np.append(self._row_low[self.rows], self._low)
            high = np.append(self._row_high[self.rows], self._high)
            lower = np.where(high, -np.inf, np.where(low, np.minimum(-value, 0), 0.0))
            upper = np.where(low, np.inf, np.where(high, np.maximum(-value, 0), 0.0))
            matters = (np.diff(moves.indptr) > 0) & ~(low & high)
            if self._reduced_basis:
                matters &= low | high
            keep = np.flatnonzero(matters)
            free = Program.of(np.zeros(self.basis.shape[1]), -np.inf, np.inf)
            self._lp = free.with_rows(moves[keep], lower[keep], upper[keep])
        return self._lp


def _rank(program: Program, rows: np.ndarray, columns: np.ndarray) -> int:
    """Of a block of the matrix. For a large one, the pattern stands in for the values."""
    rows = np.arange(program.height)[rows]
    if not (cells := len(rows) * columns.sum()):
        return 0
    if cells <= _DENSE_CELLS:
        return int(np.linalg.matrix_rank(program.block(rows, columns), tol=ZERO_SINGULAR_VALUE))
    matrix = program.matrix[rows][:, columns]
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return int(structural_rank(sp.csr_array((matrix.data, indices, starts), matrix.shape)))
