"""Carries one optimum over to many variants of its numbers, wherever the same bounds bind."""

from dataclasses import dataclass

import numpy as np

from gridmarket.solvers.program import Numbers, Program, Solution
from gridmarket.tolerances import AT_BOUND, LINEAR_CUTOFF, QUADRATIC_CUTOFF, ZERO_PRICE

_MOST_ROWS = 400


@dataclass(frozen=True)
class Replayed:
    """The variants that kept the active set, with their optima. `y` is one row if all share it."""

    which: np.ndarray
    x: np.ndarray
    y: np.ndarray


def replay(program: Program, solution: Solution, variants: Numbers, count: int) -> Replayed | None:
    """Try the solution's active set on `count` variants of the program's numbers.

    This relies on the variants having the program's matrix and slopes: on a fixed active set, the
    optimum is then affine in bounds and costs. A variant is kept only if its slopes are the same
    and it meets every optimality condition, with nothing else at a bound.
    """
    x, y, matrix = solution.x, solution.y, program.matrix
    activity, reduced = matrix @ x, program.reduced_costs(solution)
    side = _side(x, reduced, program.lower, program.upper)
    row_side = _side(activity, y, program.row_lower, program.row_upper)
    free, active = np.flatnonzero(side == 0), np.flatnonzero(row_side)
    same_slopes = (variants.quadratic == program.quadratic).all(axis=1)
    if len(active) > _MOST_ROWS or not same_slopes.any():
        return None
    repriced = bool((variants.cost != program.cost).any())
    moving = (variants.lower != program.lower).any() or (variants.upper != program.upper).any()
    base_x = np.where(side < 0, variants.lower, np.where(side > 0, variants.upper, x))
    finite = np.asarray(np.isfinite(base_x).all(axis=1))
    base_x = np.where(np.isfinite(base_x), base_x, 0.0)
    base = np.broadcast_to((matrix @ base_x.T).T, (count, program.height))
    row_lower, row_upper = (
        np.broadcast_to(bound, base.shape) for bound in (variants.row_lower, variants.row_upper)
    )
    target = np.where(row_side[active] < 0, row_lower[:, active], row_upper[:, active])
    finite = finite & np.isfinite(target).all(axis=1)
    change = np.where(finite[:, None], target, 0.0) - base[:, active]
    on_free = program.block(np.arange(program.height), free)
    to_x, to_y, per_cost = _sensitivity(on_free[active], program.quadratic[free])
    free_x = x[free] + change @ to_x.T
    dearer = np.broadcast_to((variants.cost - program.cost)[:, free], free_x.shape)
    if repriced:
        free_x -= dearer @ per_cost
    inside = (free_x > variants.lower[:, free] + AT_BOUND) & (
        free_x < variants.upper[:, free] - AT_BOUND
    )
    alike = same_slopes & _same_open_duals(program, variants, active, on_free[active] @ to_x)
    which = np.flatnonzero(inside.all(axis=1) & finite & alike)
    variants, free_x, change = variants.select(which), free_x[which], change[which]
    activity = base[which] + (free_x - x[free]) @ on_free.T
    above, below = activity - row_lower[which], row_upper[which] - activity
    tight = np.abs(np.where(row_side < 0, above, below)) < AT_BOUND / 10
    tight &= np.minimum(above, below) > -AT_BOUND / 10
    kept = np.where(row_side != 0, tight, np.minimum(above, below) > AT_BOUND).all(axis=1)
    new_x = np.broadcast_to(base_x, (count, program.width))[which]
    new_x[:, free] = free_x
    new_y, own_duals = y[None], repriced or bool(program.quadratic.any())
    equal = row_lower[which] == row_upper[which]
    if own_duals:
        new_y = np.tile(y, (len(which), 1))
        new_y[:, active] += change @ to_y.T + (dearer[which] @ to_x if repriced else 0.0)
    if own_duals or moving or (equal != (program.row_lower == program.row_upper)).any():
        kept &= ((row_side * new_y < -ZERO_PRICE) | (row_side == 0) | equal).all(axis=1)
        reduced = variants.cost + program.quadratic * new_x - new_y @ matrix
        held = np.where(side == 0, np.abs(reduced) < 10 * ZERO_PRICE, side * reduced < -ZERO_PRICE)
        kept &= (held | (variants.lower == variants.upper)).all(axis=1)
    else:
        kept &= ((row_side * y < ZERO_PRICE) | equal).all(axis=1)
    return Replayed(which[kept], new_x[kept], new_y[kept] if own_duals else new_y)


def _same_open_duals(
    program: Program, variants: Numbers, active: np.ndarray, settled: np.ndarray
) -> np.ndarray:
    """A dual that no free column settles is bounded by other columns, unless they are fixed.

    So those must be fixed in the variant as in the program. `settled` projects the active rows
    onto what the free columns span.
    """
    switched = (variants.lower == variants.upper) != (program.lower == program.upper)
    if not len(columns := np.flatnonzero(switched.any(axis=0))):
        return np.ones(1, dtype=bool)
    entries = program.block(active, columns)
    bounding = (np.abs(entries - settled @ entries) > AT_BOUND).any(axis=0)
    return np.asarray(~switched[:, columns[bounding]].any(axis=1))


def _side(value: np.ndarray, dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    low, high = value - lower < AT_BOUND, upper - value < AT_BOUND
    return np.where(low & high, np.where(dual < 0, 1, -1), high.astype(int) - low)


def _sensitivity(
    matrix: np.ndarray, quadratic: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """dx/db, dy/db and −dx/dc, from Q dx + dc = Aᵀ dy and A dx = db. dy/dc is (dx/db)ᵀ."""
    curved, (height, width) = quadratic > 0, matrix.shape
    if not curved.any():
        to_x = np.linalg.pinv(matrix, rtol=LINEAR_CUTOFF)
        return to_x, np.zeros((height, height)), np.zeros((width, width))
    spread = matrix[:, curved].T / quadratic[curved, None]
    flat = matrix[:, ~curved]
    system = np.block(
        [[matrix[:, curved] @ spread, flat], [flat.T, np.zeros((flat.shape[1],) * 2)]]
    )
    inverse = np.linalg.pinv(system, rtol=QUADRATIC_CUTOFF, hermitian=True)
    lift = np.zeros((width, len(system)))
    lift[curved, :height], lift[~curved, height:] = spread, np.eye(flat.shape[1])
    unbound = np.diag(np.divide(1.0, quadratic, out=np.zeros(width), where=curved))
    return lift @ inverse[:, :height], inverse[:height, :height], unbound - lift @ inverse @ lift.T
