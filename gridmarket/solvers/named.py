"""Solves by a solver that the user names, through cvxpy."""

import warnings
from typing import Any

import numpy as np

from gridmarket.errors import InputError, SolverError, suggestion
from gridmarket.solvers.highs import LEAST_TIME_S, Incumbent
from gridmarket.solvers.program import Infeasible, Program, Solution, Unbounded
from gridmarket.tolerances import AT_BOUND

_NO_LIMIT_S = 1e9
"""Stands for no time limit, since not every solver takes infinity."""


def installed_solver(name: str) -> str:
    """cvxpy's name for a solver that a user asks for."""
    import cvxpy as cp

    known = cp.installed_solvers()
    if str(name).upper() not in known:
        raise InputError(
            f"The solver {name!r} is not installed.{suggestion(str(name).upper(), known)}"
            f" Installed: {', '.join(known)}."
        )
    return name.upper()


def solve_by_name(program: Program, solver: str) -> Solution:
    """The continuous program, handed back to cvxpy for another solver."""
    x, sides, _ = _through_cvxpy(program, solver, integer=False)
    y = np.zeros(program.height)
    for rows, sign, constraint in sides:
        if constraint.dual_value is None:
            kind = "with quadratic costs" if program.quadratic.any() else "of a linear program"
            raise SolverError(f"{solver} gives no duals {kind}, so it cannot price this market.")
        y[rows] += sign * constraint.dual_value
    return Solution(np.clip(x, program.lower, program.upper), y)


def solve_mixed_by_name(
    program: Program, solver: str, gap: float, seconds: float, *, needs_point: bool
) -> Incumbent:
    """A MILP to an absolute `gap`, where we know the solver's words for it; else to its default.

    If the time runs out with no point and one is needed, the search goes on to the first.
    """
    options = _search_options(solver, gap, min(max(seconds, LEAST_TIME_S), _NO_LIMIT_S))
    try:
        x, _, finished = _through_cvxpy(program, solver, integer=True, **options)
    except SolverError:  # through cvxpy, a time-out with no point looks like any other failure
        if not options or seconds >= _NO_LIMIT_S:
            raise
        if not needs_point:
            return Incumbent(None, -np.inf)
        options = _search_options(solver, gap, _NO_LIMIT_S, first=True)
        x, _, finished = _through_cvxpy(program, solver, integer=True, **options)
    # Only a solver that we told the gap, and that finished, has proved a bound.
    proved = finished and options
    return Incumbent(x, program.objective(x) - gap * (solver != "SCIPY") if proved else -np.inf)


def _search_options(
    solver: str, gap: float, seconds: float, *, first: bool = False
) -> dict[str, Any]:
    """`first` stops at the first point, where the solver can."""
    gurobi = {"MIPGap": 0, "MIPGapAbs": gap, "TimeLimit": seconds}
    scip = {"limits/absgap": gap, "limits/time": seconds}
    known: dict[str, dict[str, Any]] = {
        "GUROBI": gurobi | ({"SolutionLimit": 1} if first else {}),
        "SCIP": {"scip_params": scip | ({"limits/bestsol": 1} if first else {})},
        "SCIPY": {"scipy_options": {"mip_rel_gap": 0, "time_limit": seconds}},
    }
    return known.get(solver, {})


def _through_cvxpy(
    program: Program, solver: str, integer: bool, **options: Any
) -> tuple[np.ndarray, list[tuple[np.ndarray, int, Any]], bool]:
    """The point, each constraint with its rows and sign, and whether the solver finished."""
    import cvxpy as cp

    whole = (np.flatnonzero(program.integer),) if integer else False
    x = cp.Variable(program.width, bounds=[program.lower, program.upper], integer=whole)
    sides, cost = _constraints(program, x), program.cost @ x
    if program.quadratic.any():
        cost += program.quadratic / 2 @ cp.square(x)
    problem = cp.Problem(cp.Minimize(cost), [constraint for *_, constraint in sides])
    _run(problem, solver, options)
    undecided = problem.status == cp.settings.INFEASIBLE_OR_UNBOUNDED
    if undecided and program.cost.any():  # with no costs, it can only be infeasible
        _through_cvxpy(program.without_costs(), solver, integer, **options)
        raise Unbounded
    # An "inaccurate" verdict proves nothing: cvxpy gives it to Gurobi's time-out with no point.
    if undecided or problem.status == cp.INFEASIBLE:
        raise Infeasible
    if problem.status == cp.UNBOUNDED:
        raise Unbounded
    if x.value is None or not np.isfinite(x.value).all():
        raise SolverError(f"{solver} stopped with the status: {problem.status}.")
    within_gap = solver == "SCIP" and problem.solver_stats.extra_stats["scip_status"] == "gaplimit"
    return x.value, sides, problem.status == cp.OPTIMAL or within_gap


def _run(problem: Any, solver: str, options: dict[str, Any]) -> None:
    """Whatever the solver raises becomes a SolverError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the audit, not the solver, judges accuracy
            problem.solve(solver=solver, **options)
    except MemoryError:
        raise
    except Exception as error:  # each solver has errors of its own, as for its licence
        integer = problem.is_mixed_integer()
        kind = "on/off decisions" if integer else "quadratic costs"
        linear = not integer and problem.objective.expr.is_affine()
        unfit = "cannot solve this problem" in str(error) and not linear
        why = f"cannot solve a market with {kind}." if unfit else f"failed: {error}"
        raise SolverError(f"{solver} {why}") from error


def _constraints(program: Program, x: Any) -> list[tuple[np.ndarray, int, Any]]:
    """Empty rows stay out, since some solvers drop them unchecked and others crash."""
    matrix, lower, upper = program.matrix, program.row_lower, program.row_upper
    used, sides = abs(matrix).sum(axis=1) > 0, []
    if (~used & ((lower > AT_BOUND) | (upper < -AT_BOUND))).any():
        raise Infeasible
    if len(rows := np.flatnonzero(used & (lower == upper))):
        sides.append((rows, -1, matrix[rows] @ x == upper[rows]))
    if len(rows := np.flatnonzero(used & (lower != upper) & np.isfinite(upper))):
        sides.append((rows, -1, matrix[rows] @ x <= upper[rows]))
    if len(rows := np.flatnonzero(used & (lower != upper) & np.isfinite(lower))):
        sides.append((rows, 1, matrix[rows] @ x >= lower[rows]))
    return sides
