"""HiGHS, kept alive between solves so that each starts from the last basis."""

import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import chdir, nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from gridmarket.errors import SolverError
from gridmarket.solvers.interrupts import holding_interrupts, run_aside
from gridmarket.solvers.program import Basis, Infeasible, Program, Solution, Unbounded
from gridmarket.tolerances import AT_BOUND, HIGHS_STRICT, HIGHS_ZERO_ENTRY, ZERO_PRICE

_log = logging.getLogger(__name__)

LEAST_TIME_S = 1e-3
"""A search whose time is up still needs a positive limit."""
MANY_BINARIES = 2000
"""Above this, branching alone seldom proves a small gap in good time."""
BRANCH_ONLY: dict[str, Any] = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
"""Settings for a search with no restarts, and none of the costly heuristics."""
STRICT: dict[str, Any] = {"mip_feasibility_tolerance": 10 * HIGHS_STRICT}
"""Settings for a search in which nothing passes by a hair."""

_STATUS = highspy.HighsModelStatus
_PRESOLVE_ROWS = 2000
"""On fewer, presolve costs more than it saves."""
_LONG_ENTRIES = 50_000
"""From this size, an LP may take long enough that it should listen for Ctrl-C."""
_DEVEX, _ANY_WEIGHTS = 1, -1
_RESTS = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kZero", "kBasic")],
    dtype=object,
)
_LARGE_SWITCH = 1e5
"""A binary that switches more than this lets a real amount through at the usual tolerance."""


@dataclass(frozen=True)
class Incumbent:
    """Where a mixed-integer search ended: its best point, if any, and a proven lower bound."""

    x: np.ndarray | None
    bound: float


class Simplex:
    """Solves LPs. If a program only extends the last one, just the difference is passed on."""

    def __init__(self, *, devex: bool = False, strict: bool = False) -> None:
        """`devex` spares the exact edge weights, which a large program is slow to start from.

        A `strict` solver lets no bound be passed by a hair.
        """
        self._weights, self._strict = _DEVEX if devex else _ANY_WEIGHTS, strict
        self._highs: Any = None
        self._loaded: Program | None = None

    def solve(self, program: Program) -> Solution:
        warm = self._update(program)
        highs = self._highs
        # Presolve costs more than it saves on a few dense rows, and discards a warm basis.
        sparse = program.height > _PRESOLVE_ROWS and program.matrix.nnz < 50 * program.height
        highs.setOptionValue("presolve", "on" if sparse and not warm else "off")
        _run(highs, program)
        if highs.getModelStatus() not in (
            _STATUS.kOptimal,
            _STATUS.kInfeasible,
            _STATUS.kUnbounded,
        ):
            highs.clearSolver()
            highs.setOptionValue("presolve", "off" if sparse and not warm else "on")
            _run(highs, program)
        _require_optimal(highs)
        found = highs.getSolution()
        x, y = np.array(found.col_value), np.array(found.row_dual)
        return _vertex(program, x.clip(program.lower, program.upper), y, found)

    def basis(self, x: np.ndarray) -> Basis:
        """The basis that the last solve ended in, near the point `x`."""
        columns, rows = (
            np.zeros(n, bool) for n in (self._highs.getNumCol(), self._highs.getNumRow())
        )
        if self._highs.getNumNz() and self._highs.getInfo().basis_validity:
            basic = np.asarray(self._highs.getBasicVariables()[1])
            columns[basic[basic >= 0]], rows[-1 - basic[basic < 0]] = True, True
        return Basis(columns, rows | ~columns.any(), x).fitted(len(columns), len(rows))

    def start_from(self, program: Program, basis: Basis) -> None:
        """HiGHS mends a basis that is singular, or has too many or too few members."""
        self._update(program)
        given = highspy.HighsBasis()
        given.col_status = _rests(basis.columns, basis.x, program.lower, program.upper)
        activity = program.matrix @ basis.x
        given.row_status = _rests(basis.rows, activity, program.row_lower, program.row_upper)
        given.alien = True
        self._highs.setBasis(given)

    def _update(self, program: Program) -> bool:
        if self._highs is None:
            self._highs = _new_highs()
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", self._weights)
            if self._strict:
                self._highs.setOptionValue("primal_feasibility_tolerance", HIGHS_STRICT)
        old, highs, self._loaded = self._loaded, self._highs, program
        if old is None or not program.extends(old):
            _load(highs, program, integer=False)
            return False
        if added := program.width - old.width:
            new = program.matrix[: old.height, old.width :].tocsc()
            bounds = program.lower[old.width :], program.upper[old.width :]
            entries = new.nnz, new.indptr[:-1], new.indices, new.data
            highs.addCols(added, program.cost[old.width :], *bounds, *entries)
        if added := program.height - old.height:
            new = program.matrix[old.height :]
            bounds = program.row_lower[old.height :], program.row_upper[old.height :]
            highs.addRows(added, *bounds, new.nnz, new.indptr[:-1], new.indices, new.data)
        for change, names in (
            (highs.changeColsCost, ("cost",)),
            (highs.changeColsBounds, ("lower", "upper")),
            (highs.changeRowsBounds, ("row_lower", "row_upper")),
        ):
            pairs = [(getattr(old, name), getattr(program, name)) for name in names]
            moved = np.flatnonzero(reduce(or_, (was != now[: len(was)] for was, now in pairs)))
            if len(moved):
                change(len(moved), moved.astype(np.int32), *(now[moved] for _, now in pairs))
        return True


def _rests(basic: np.ndarray, at: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[Any]:
    side = np.where(np.isinf(lower) & np.isinf(upper), 2, upper - at < at - lower)
    return list(_RESTS[np.where(basic, 3, side)])


def _run(highs: Any, program: Program) -> None:
    """Solve an LP. A callback gives Python the chance to hear Ctrl-C."""
    if program.matrix.nnz < _LONG_ENTRIES and not _log.isEnabledFor(logging.DEBUG):
        highs.run()
        return
    with holding_interrupts() as raised:

        def listen(event: Any) -> None:
            event.interrupt(bool(raised))

        callbacks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt
        for callback in callbacks:
            callback.subscribe(listen)
        highs.run()
        for callback in callbacks:
            callback.unsubscribe(listen)


def _vertex(program: Program, x: np.ndarray, y: np.ndarray, found: Any) -> Solution:
    """y is unique if no basic value is at a bound, and x too if all that binds is priced."""
    activity = np.array(found.row_value)
    binding = np.minimum(activity - program.row_lower, program.row_upper - activity) < AT_BOUND
    room = np.minimum(x - program.lower, program.upper - x)
    if np.count_nonzero(room >= AT_BOUND) != np.count_nonzero(binding) or np.isinf(room).any():
        return Solution(x, y)
    unpriced = binding & (np.abs(y) <= ZERO_PRICE) & (program.row_lower < program.row_upper)
    undecided = (np.abs(np.array(found.col_dual)) <= ZERO_PRICE) & (program.lower < program.upper)
    strict = not (unpriced.any() or (undecided & (room < AT_BOUND)).any())
    return Solution(x, y, strict=strict, only_duals=True)


def solve_interior(program: Program) -> Solution:
    """An LP by HiGHS's interior-point method with crossover, or a QP by its active-set method."""
    highs = _new_highs()
    _load(highs, program, integer=False)
    if program.quadratic.any():
        _load_squares(highs, program)
        highs.setOptionValue("qp_iteration_limit", 20 * (program.width + program.height))
    else:
        highs.setOptionValue("solver", "ipm")
    _run(highs, program)
    return _solution(highs)


def solve_mixed(
    program: Program,
    *,
    gap: float,
    seconds: float = np.inf,
    start: np.ndarray | None = None,
    watch: Callable[[float, float], bool] | None = None,
    **settings: Any,
) -> Incumbent:
    """A MILP to an absolute `gap`. `watch` sees (best, bound) often, and returns True to stop."""
    highs = _new_highs()
    _load(highs, program, integer=True)
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "time_limit": max(seconds, LEAST_TIME_S)}
    if np.abs(program.matrix.data).max(initial=0) > _LARGE_SWITCH:
        options |= STRICT
    if np.count_nonzero(program.integer) <= MANY_BINARIES:
        options |= BRANCH_ONLY  # that settles a small problem soonest
    for name, value in {**options, **settings}.items():
        highs.setOptionValue(name, value)
    if start is not None:
        index = np.flatnonzero(~np.isnan(start)).astype(np.int32)
        highs.setSolution(len(index), index, start[index])
    if watch is None:
        with holding_interrupts():  # the log is a callback too
            highs.run()
    elif (unfinished := _watched(highs, watch)) is not None:
        return unfinished
    stopped = (
        _STATUS.kTimeLimit,
        _STATUS.kInterrupt,
        _STATUS.kSolutionLimit,
        _STATUS.kObjectiveTarget,
    )
    if highs.getModelStatus() not in stopped:
        _require_optimal(highs)
    info = highs.getInfo()
    found = info.primal_solution_status == 2
    return Incumbent(
        np.array(highs.getSolution().col_value) if found else None, info.mip_dual_bound
    )


def _watched(highs: Any, watch: Callable[[float, float], bool]) -> Incumbent | None:
    """Run a MILP. If it does not stop when it is told to, return what it has reported so far."""
    cancel, cost, known = threading.Event(), np.inf, Incumbent(None, -np.inf)

    def listen(event: Any) -> None:
        nonlocal known
        known = replace(known, bound=event.data_out.mip_dual_bound)
        event.interrupt(cancel.is_set())

    def keep(event: Any) -> None:
        nonlocal known, cost
        known = replace(known, x=np.array(event.data_out.mip_solution))
        cost = event.data_out.objective_function_value

    highs.cbMipInterrupt.subscribe(listen)
    highs.cbMipImprovingSolution.subscribe(keep)
    return None if run_aside(highs.run, lambda: watch(cost, known.bound), cancel) else known


def write_program(
    program: Program, constant: float, columns: list[str], rows: list[str], path: Path
) -> None:
    """A .lp or .mps file that maximises minus the program's objective, less a constant.

    The file's own name must be ASCII.
    """
    highs = _new_highs()
    program = replace(program, cost=-program.cost, quadratic=-program.quadratic)
    _load(highs, program, integer=True)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    if program.quadratic.any():
        _load_squares(highs, program)
    if constant:  # Gurobi would read a bare number in an LP file as the name of a variable
        highs.addCol(-constant, 1.0, 1.0, 0, [], [])
        columns = [*columns, "constant"]
    for name_it, names in ((highs.passColName, columns), (highs.passRowName, rows)):
        for place, name in enumerate(names):
            name_it(place, name)
    # On Windows HiGHS reads a path in the local code page, which may lack the folder's letters.
    enter = sys.platform == "win32" and not str(path).isascii()
    with chdir(path.parent) if enter else nullcontext():
        status = highs.writeModel(os.fsencode(path.name if enter else path))
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS could not write the problem.")


def _load_squares(highs: Any, program: Program) -> None:
    curved = np.flatnonzero(program.quadratic).astype(np.int32)
    starts = np.searchsorted(curved, np.arange(program.width + 1)).astype(np.int32)
    highs.passHessian(program.width, len(curved), 1, starts, curved, program.quadratic[curved])


def _new_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", verbose := _log.isEnabledFor(logging.DEBUG))
    if verbose:
        highs.setOptionValue("log_to_console", False)
        highs.cbLogging.subscribe(_pass_on)
    highs.setOptionValue("small_matrix_value", HIGHS_ZERO_ENTRY)
    return highs


def _pass_on(event: Any) -> None:
    for line in filter(str.strip, event.message.splitlines()):
        _log.debug("%s", line)


def _load(highs: Any, program: Program, *, integer: bool) -> None:
    matrix = program.matrix
    row_wise, minimise, offset = 2, 1, 0.0
    highs.passModel(
        *(program.width, program.height, matrix.nnz, row_wise, minimise, offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, (program.integer & integer).astype(np.int32)),
    )


def _require_optimal(highs: Any) -> None:
    status = highs.getModelStatus()
    if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
        raise Infeasible
    if status == _STATUS.kUnbounded:
        raise Unbounded
    if status != _STATUS.kOptimal:
        raise SolverError(f"HiGHS stopped with the status: {highs.modelStatusToString(status)}.")


def _solution(highs: Any) -> Solution:
    _require_optimal(highs)
    found = highs.getSolution()
    return Solution(np.array(found.col_value), np.array(found.row_dual))
