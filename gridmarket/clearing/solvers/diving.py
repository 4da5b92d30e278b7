"""A quick schedule from a tight relaxation, which often proves the gap with no branching."""

import numpy as np

from gridmarket.clearing.control import Control
from gridmarket.clearing.solvers import highs
from gridmarket.clearing.solvers.program import Infeasible, Program, Solution


def dive(
    program: Program, relaxed: Solution | None, gap: float, control: Control
) -> tuple[float, np.ndarray | None]:
    """The relaxation's bound, and the best point that keeps the integers it already settled."""
    x = (relaxed or highs.Simplex().solve(program)).x
    bound = program.objective(x)
    settled = program.integer & (np.abs(x - np.rint(x)) < 1e-6)
    try:
        found = highs.solve_mixed(
            program.fixing(np.rint(x), settled),
            gap=gap / 4,
            seconds=control.seconds_left,
            watch=lambda *_: control.interrupted,
            objective_target=bound + gap,
            mip_max_nodes=200,
        )
    except Infeasible:
        return bound, None
    return bound, found.x
