"""Carries one optimum over to many right-hand sides at once, wherever the same bounds bind."""

from dataclasses import dataclass

import numpy as np

from gridmarket.solvers.program import AT_BOUND, ZERO_PRICE, Program, Solution

_MOST_ROWS = 400


@dataclass(frozen=True)
class Replayed:
    """The variants that kept the active set, with their optima. `y` is one row if all share it."""

    which: np.ndarray
    x: np.ndarray
    y: np.ndarray


def replay(
    program: Program,
    solution: Solution,
    row_shifts: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
) -> Replayed | None:
    """Each row of `row_shifts` moves the rows' bounds, and of `bounds` replaces the columns'.

    On a fixed active set the optimum is affine in both. A variant is kept only if it then meets
    every optimality condition, with nothing else at a bound.
    """
    x, y, matrix = solution.x, solution.y, program.matrix
    activity, reduced = matrix @ x, program.reduced_costs(solution)
    side = _side(x, reduced, program.lower, program.upper)
    row_side = _side(activity, y, program.row_lower, program.row_upper)
    free, active = np.flatnonzero(side == 0), np.flatnonzero(row_side)
    if len(active) > _MOST_ROWS:
        return None
    lower, upper = bounds or (program.lower[None], program.upper[None])
    moved = np.zeros((1, program.width))
    if bounds is not None:
        moved = np.where(side < 0, lower - x, np.where(side > 0, upper - x, 0.0))
        row_shifts = row_shifts - (matrix @ moved.T).T
    on_free = program.block(np.arange(program.height), free)
    to_x, to_y = _sensitivity(on_free[active], program.quadratic[free])
    change = row_shifts[:, active]
    free_x = x[free] + change @ to_x.T
    inside = (free_x > lower[:, free] + AT_BOUND) & (free_x < upper[:, free] - AT_BOUND)
    which = np.flatnonzero(inside.all(axis=1))
    free_x, change = free_x[which], change[which]
    drift = (free_x - x[free]) @ on_free.T - row_shifts[which]
    slack = (activity + drift > program.row_lower + AT_BOUND) & (
        activity + drift < program.row_upper - AT_BOUND
    )
    kept = np.where(row_side != 0, np.abs(drift) < AT_BOUND / 10, slack).all(axis=1)
    new_x = np.tile(x, (len(which), 1)) if bounds is None else x + moved[which]
    new_x[:, free] = free_x
    new_y, curved = y[None], bool(program.quadratic.any())
    if curved:
        new_y = np.tile(y, (len(which), 1))
        new_y[:, active] += change @ to_y.T
        kept &= ((row_side * new_y < ZERO_PRICE) | (program.row_lower == program.row_upper)).all(
            axis=1
        )
    if curved or bounds is not None:
        reduced = program.cost + program.quadratic * new_x - new_y @ matrix
        fixed = lower == upper if bounds is None else (lower == upper)[which]
        held = np.where(side == 0, np.abs(reduced) < 10 * ZERO_PRICE, side * reduced < -ZERO_PRICE)
        kept &= (held | fixed).all(axis=1)
    return Replayed(which[kept], new_x[kept], new_y[kept] if curved else new_y)


def _side(value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    low, high = value - lower < AT_BOUND, upper - value < AT_BOUND
    return np.where(low & high, np.where(dual < 0, 1, -1), high.astype(int) - low)


def _sensitivity(matrix: np.ndarray, quadratic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(dx, dy) per unit of each active row's bound, from Q dx = Aᵀ dy and A dx = db."""
    curved, height = quadratic > 0, len(matrix)
    if not curved.any():
        return np.linalg.pinv(matrix, rtol=1e-11), np.zeros((height, height))
    spread = matrix[:, curved].T / quadratic[curved, None]
    flat = matrix[:, ~curved]
    system = np.block(
        [[matrix[:, curved] @ spread, flat], [flat.T, np.zeros((flat.shape[1],) * 2)]]
    )
    inverse = np.linalg.pinv(system, rtol=1e-13, hermitian=True)[:, :height]
    to_x = np.zeros((len(quadratic), height))
    to_x[curved], to_x[~curved] = spread @ inverse[:height], inverse[height:]
    return to_x, inverse[:height]
