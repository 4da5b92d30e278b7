"""Small least-squares problems, by Newton's method on the duals of their equalities.

Ties give thousands of these, each far too small to be worth a general solver's set-up.
"""

import numpy as np

from gridmarket.solvers.program import Program, Solution
from gridmarket.tolerances import (
    AT_BOUND,
    PROJECTED,
    PROJECTION_CUTOFF,
    ZERO_FLAT_SINGULAR_VALUE,
    ZERO_SINGULAR_VALUE,
)

_MOST_CELLS = 40_000
_MOST_STEPS = 25


def project(program: Program, x: np.ndarray) -> Solution | None:
    """The optimum, from the feasible point `x`, or None if the problem is not of this easy kind.

    That is so if an inequality binds, or a bound of a column that has no square. Such columns must
    have no cost, and move as little as they can.
    """
    free, tight = (
        np.flatnonzero(program.lower < program.upper),
        program.row_lower == program.row_upper,
    )
    if program.height * len(free) > _MOST_CELLS:
        return None
    block, curved = program.block(np.arange(program.height), free), program.quadratic[free] > 0
    squared, flat = free[curved], block[tight][:, ~curved]
    basis = np.eye(len(flat))
    if flat.size:  # the flat columns absorb any change in their own directions
        left, sizes, _ = np.linalg.svd(flat)
        basis = left[:, np.count_nonzero(sizes > ZERO_FLAT_SINGULAR_VALUE) :]
    left, sizes, _ = np.linalg.svd(basis.T @ block[tight][:, curved], full_matrices=False)
    basis = basis @ left[:, sizes > ZERO_SINGULAR_VALUE]
    rows = basis.T @ block[tight][:, curved]
    found = _nearest(
        rows,
        rows @ x[squared],
        *(v[squared] for v in (program.cost, program.quadratic, program.lower, program.upper)),
    )
    if found is None:
        return None
    change = np.zeros(len(free))
    change[curved] = found.x - x[squared]
    if flat.size:
        change[~curved] = -np.linalg.lstsq(flat, block[tight] @ change)[0]
    new_x, y = x.copy(), np.zeros(program.height)
    new_x[free] += change
    y[tight], activity = basis @ found.y, program.matrix @ new_x
    beyond = max(
        np.maximum(program.lower - new_x, new_x - program.upper)[free].max(),
        np.maximum(program.row_lower - activity, activity - program.row_upper).max(initial=0),
    )
    return (
        Solution(np.clip(new_x, program.lower, program.upper), y)
        if beyond < AT_BOUND / 100
        else None
    )


def _nearest(
    rows: np.ndarray,
    target: np.ndarray,
    cost: np.ndarray,
    quadratic: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Solution | None:
    """x = clip((rowsᵀ y − cost) / quadratic), with the y that makes rows @ x = target."""
    y, inside = np.zeros(len(rows)), np.ones(len(cost), dtype=bool)
    x = -cost / quadratic
    for _ in range(_MOST_STEPS):
        moving = rows[:, inside]
        normal = moving / quadratic[inside] @ moving.T
        y += np.linalg.lstsq(normal, target - rows @ x, rcond=PROJECTION_CUTOFF)[0]
        wanted = (y @ rows - cost) / quadratic
        x = np.clip(wanted, lower, upper)
        if np.abs(target - rows @ x).max(initial=0) < PROJECTED:
            return Solution(x, y)
        if np.array_equal(inside, x == wanted):
            return None
        inside = x == wanted
    return None
