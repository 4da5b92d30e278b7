"""Interior-point solves by Clarabel."""

import logging

import clarabel
import numpy as np
import scipy.sparse as sp

from gridmarket.errors import SolverError
from gridmarket.solvers.interrupts import holding_interrupts
from gridmarket.solvers.program import Infeasible, Program, Solution, Unbounded
from gridmarket.tolerances import (
    CLARABEL_ALMOST,
    CLARABEL_EXACT,
    CLARABEL_REGULARISATION,
    EMPTY_ROW_PU,
    ROUGH_GAP,
)

_log = logging.getLogger(__name__)


_LEAST_COST = 1e-3
"""Costs are divided by their median, but by no less, lest the few large ones become vast."""
_UNIT = 100.0
"""Clarabel sees MW in per unit, which it solves in fewer steps and to more digits."""


def solve_clarabel(program: Program, *, careful: bool = False, rough: bool = False) -> Solution:
    """`careful` weighs costs more, steps shorter and refines more, for a badly scaled program.

    `rough` stops at a relative gap of ROUGH_GAP, in a fraction of the time.
    """
    free = program.lower < program.upper
    x = np.where(free, 0.0, program.lower)
    rows = sp.vstack([program.matrix[:, free], sp.eye_array(int(free.sum()))], format="csr")
    held = np.append(program.matrix @ x, np.zeros(free.sum()))
    lower = (np.append(program.row_lower, program.lower[free]) - held) / _UNIT
    upper = (np.append(program.row_upper, program.upper[free]) - held) / _UNIT
    empty = np.diff(rows.indptr) == 0
    if (empty & ((lower > EMPTY_ROW_PU) | (upper < -EMPTY_ROW_PU))).any():
        raise Infeasible
    equal = np.flatnonzero((lower == upper) & ~empty)
    below, above = (
        np.flatnonzero(np.isfinite(b) & (lower != upper) & ~empty) for b in (upper, lower)
    )
    costs = np.abs(program.cost[program.cost != 0])
    scale = max(float(np.median(costs)), _LEAST_COST) if len(costs) else 1.0
    settings = clarabel.DefaultSettings()
    settings.verbose = verbose = _log.isEnabledFor(logging.DEBUG)
    settings.max_iter = 100
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CLARABEL_EXACT
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = CLARABEL_ALMOST
    settings.reduced_tol_feas = CLARABEL_ALMOST
    settings.static_regularization_constant = CLARABEL_REGULARISATION
    if rough:
        settings.iterative_refinement_enable = False
        settings.tol_gap_rel = settings.tol_feas = ROUGH_GAP
        settings.max_iter = 200
    if careful:
        scale /= _UNIT
        settings.iterative_refinement_max_iter = 50
        settings.iterative_refinement_stop_ratio = 1.2
        settings.max_step_fraction = 0.9
    solver = clarabel.DefaultSolver(
        sp.diags_array(program.quadratic[free] * _UNIT / scale, format="csc"),
        program.cost[free] / scale,
        sp.vstack([rows[equal], rows[below], -rows[above]], format="csr").tocsc(),
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))],
        settings,
    )
    if verbose:
        solver.print_to_buffer()
    with holding_interrupts() as raised:
        solver.set_termination_callback(lambda _: bool(raised))
        result = solver.solve()
    if verbose:
        for line in filter(str.strip, solver.get_print_buffer().splitlines()):
            _log.debug("%s", line)
    status = str(result.status).removeprefix("Almost")
    if status != "Solved":
        failure = SolverError(f"Clarabel stopped with the status: {result.status}.")
        raise {"PrimalInfeasible": Infeasible(), "DualInfeasible": Unbounded()}.get(status, failure)
    x[free] = np.array(result.x) * _UNIT
    sign = np.repeat([-1, -1, 1], [len(equal), len(below), len(above)])
    y = np.bincount(np.concatenate([equal, below, above]), sign * np.array(result.z), len(lower))
    return Solution(np.clip(x, program.lower, program.upper), y[: program.height] * scale)
