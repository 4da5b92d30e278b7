"""Exact optima from a guess at which bounds bind.

An interior-point answer lies between vertices: it is a little off every bound, and every dual is
a little off zero. Solving the optimality conditions on its active set removes both errors.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridmarket.solvers.program import Program, Solution
from gridmarket.tolerances import (
    ACTIVE_SET_DAMPING,
    AT_BOUND,
    REFINED,
    REFINED_ENOUGH,
    ROUNDING_SHARE,
    ZERO_PRICE,
)

_DENSE_SIZE = 150


class Conditions:
    """The system Q dx − Aᵀ dy = a, A dx = b, on some free columns and binding rows.

    Damping keeps it solvable where the optimum is not unique, and refinement then takes the
    damping out again.
    """

    def __init__(self, quadratic: np.ndarray, matrix: sp.csr_array) -> None:
        self._quadratic, self._matrix, self._transposed = quadratic[:, None], matrix, matrix.T
        self._inverse = 1 / (quadratic + ACTIVE_SET_DAMPING * (quadratic == 0))
        height, width = matrix.shape
        self._dense = height <= _DENSE_SIZE or matrix.nnz > 0.2 * height * width
        if self._dense:
            dense = matrix.toarray()
            normal = (dense * self._inverse) @ dense.T
            normal += np.diag(ROUNDING_SHARE * normal.diagonal() + ACTIVE_SET_DAMPING)
            self._normal_inverse = np.linalg.inv(normal)
        else:
            diagonals = (
                sp.diags_array(1 / self._inverse),
                sp.diags_array(np.full(height, -ACTIVE_SET_DAMPING)),
            )
            system = sp.block_array(
                [[diagonals[0], matrix.T], [matrix, diagonals[1]]], format="csc"
            )
            self._factors = splu(
                system,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )

    def solve(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(dx, dy), with one column a right-hand side."""
        dx, dy = np.zeros(a.shape), np.zeros(b.shape)
        error = np.inf
        for _ in range(12):
            left_a = a - self._quadratic * dx + self._transposed @ dy
            left_b = b - self._matrix @ dx
            last, error = error, max(np.abs(left_a).max(initial=0), np.abs(left_b).max(initial=0))
            if error < REFINED or (error < REFINED_ENOUGH and error > last / 2):
                break
            if self._dense:
                step_y = self._normal_inverse @ (
                    left_b - self._matrix @ (left_a * self._inverse[:, None])
                )
                dx += (left_a + self._transposed @ step_y) * self._inverse[:, None]
                dy += step_y
            else:
                step = self._factors.solve(np.vstack([left_a, left_b]))
                dx += step[: len(a)]
                dy -= step[len(a) :]
        return dx, dy


def polish(
    program: Program, guess: Solution, *, rounds: int = 4, vertex: bool = False
) -> Solution | None:
    """The exact optimum, if a few corrections of the guess's active set reach it.

    At a `vertex`, what is at a bound is exactly there, whatever its dual.
    """
    matrix, x, y = program.matrix, guess.x, guess.y
    activity, reduced = matrix @ x, program.reduced_costs(guess)
    if vertex:
        reduced = np.clip(reduced, -AT_BOUND, AT_BOUND)
    side = _sides(x, reduced, program.lower, program.upper)
    row_side = _sides(activity, y, program.row_lower, program.row_upper)
    for _ in range(rounds):
        free, rows = np.flatnonzero(side == 0), np.flatnonzero(row_side)
        x = np.where(side < 0, program.lower, np.where(side > 0, program.upper, x))
        y = np.where(row_side != 0, y, 0.0)
        target = np.where(row_side < 0, program.row_lower, program.row_upper)[rows]
        try:
            conditions = Conditions(program.quadratic[free], matrix[rows][:, free])
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        dx, dy = conditions.solve(
            -program.reduced_costs(Solution(x, y))[free, None],
            (target - (matrix @ x)[rows])[:, None],
        )
        x[free] += dx[:, 0]
        y[rows] += dy[:, 0]
        activity, reduced = matrix @ x, program.reduced_costs(Solution(x, y))
        new_side = _corrected(side, x, reduced, program.lower, program.upper)
        new_row_side = _corrected(row_side, activity, y, program.row_lower, program.row_upper)
        if np.array_equal(new_side, side) and np.array_equal(new_row_side, row_side):
            exact = (np.abs(reduced[free]) < ZERO_PRICE / 10).all()
            exact &= (np.abs(activity[rows] - target) < AT_BOUND / 10).all()
            return Solution(np.clip(x, program.lower, program.upper), y) if exact else None
        side, row_side = new_side, new_row_side
    return None


def cleaned(program: Program, guess: Solution) -> Solution:
    """The guess with no dual on a row that does not bind, for where polishing fails."""
    side = _sides(program.matrix @ guess.x, guess.y, program.row_lower, program.row_upper)
    return Solution(guess.x, np.where(side != 0, guess.y, 0.0))


def _sides(value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """−1 at the lower bound, +1 at the upper, 0 between: whichever of gap and dual is smaller."""
    return np.where(
        (value - lower < dual) | (lower == upper), -1, (upper - value < -dual).astype(int)
    )


def _corrected(
    side: np.ndarray, value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Hold what crossed a bound, and release what is held with a dual of the wrong sign."""
    crossed = (value > upper + AT_BOUND / 100).astype(int) - (value < lower - AT_BOUND / 100)
    released = (side * dual > ZERO_PRICE / 10) & (lower != upper)
    return np.where(side == 0, crossed, np.where(released, 0, side))
