"""HiGHS, kept alive between solves so that each starts from the last basis."""

import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from gridmarket.errors import SolverError
from gridmarket.solvers.program import (
    AT_BOUND,
    ZERO_PRICE,
    Infeasible,
    Program,
    Solution,
    Unbounded,
)

MANY_BINARIES = 2000

_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
_STATUS = highspy.HighsModelStatus
_PRESOLVE_ROWS = 2000
_LARGE_SWITCH = 1e5
"""A binary that switches more than this lets a real amount through at the usual tolerance."""


@dataclass(frozen=True)
class Incumbent:
    """Where a mixed-integer search ended: its best point, if any, and a proven lower bound."""

    x: np.ndarray | None
    bound: float


class Simplex:
    """Solves LPs. If a program only extends the last one, just the difference is passed on."""

    def __init__(self) -> None:
        self._highs: Any = None
        self._loaded: Program | None = None

    def solve(self, program: Program) -> Solution:
        self._highs = highs = self._highs or _new_highs()
        warm = self._update(program)
        # Presolve costs more than it saves on a few dense rows, and discards a warm basis.
        sparse = program.height > _PRESOLVE_ROWS and program.matrix.nnz < 50 * program.height
        highs.setOptionValue("presolve", "on" if sparse and not warm else "off")
        highs.run()
        if highs.getModelStatus() not in (
            _STATUS.kOptimal,
            _STATUS.kInfeasible,
            _STATUS.kUnbounded,
        ):
            highs.clearSolver()
            highs.setOptionValue("presolve", "off" if sparse and not warm else "on")
            highs.run()
        _require_optimal(highs)
        found = highs.getSolution()
        x, y = np.array(found.col_value), np.array(found.row_dual)
        return _vertex(program, x, y, found)

    def _update(self, program: Program) -> bool:
        old, highs, self._loaded = self._loaded, self._highs, program
        if old is None or not _extends(program, old):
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
    highs.run()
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
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "time_limit": max(seconds, 1e-3)}
    if np.abs(program.matrix.data).max(initial=0) > _LARGE_SWITCH:
        options["mip_feasibility_tolerance"] = 1e-9
    if np.count_nonzero(program.integer) <= MANY_BINARIES:
        # Branching settles a small problem sooner than restarts and these heuristics do.
        options["mip_allow_restart"] = False
        options |= {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
    for name, value in {**options, **settings}.items():
        highs.setOptionValue(name, value)
    if start is not None:
        index = np.flatnonzero(~np.isnan(start)).astype(np.int32)
        highs.setSolution(len(index), index, start[index])
    with _holding_interrupts() as raised:

        def report(event: Any) -> None:
            data = event.data_out
            try:
                if raised or (watch and watch(data.mip_primal_bound, data.mip_dual_bound)):
                    event.interrupt()
            except BaseException as error:
                raised.append(error)
                event.interrupt()

        highs.cbMipInterrupt.subscribe(report)
        highs.run()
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


def write_program(
    program: Program, constant: float, columns: list[str], rows: list[str], ending: str
) -> bytes:
    """A .lp or .mps file that maximises minus the program's objective, less a constant."""
    highs = _new_highs()
    program = replace(program, cost=-program.cost, quadratic=-program.quadratic)
    _load(highs, program, integer=True)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.changeObjectiveOffset(-constant)
    if program.quadratic.any():
        _load_squares(highs, program)
    for name_it, names in ((highs.passColName, columns), (highs.passRowName, rows)):
        for place, name in enumerate(names):
            name_it(place, name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"problem{ending}")
        if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS could not write the problem.")
        return path.read_bytes()


def _load_squares(highs: Any, program: Program) -> None:
    curved = np.flatnonzero(program.quadratic).astype(np.int32)
    starts = np.searchsorted(curved, np.arange(program.width + 1)).astype(np.int32)
    highs.passHessian(program.width, len(curved), 1, starts, curved, program.quadratic[curved])


@contextmanager
def _holding_interrupts() -> Iterator[list[BaseException]]:
    """HiGHS takes an exception in its callback for a failure, so one is raised only afterwards."""
    raised: list[BaseException] = []
    usual = signal.getsignal(signal.SIGINT)
    swap = callable(usual) and threading.current_thread() is threading.main_thread()

    def hold(*given: Any) -> None:
        try:
            usual(*given)  # type: ignore[operator, misc]
        except KeyboardInterrupt as error:
            raised.append(error)

    if swap:
        signal.signal(signal.SIGINT, hold)
    try:
        yield raised
    finally:
        if swap:
            signal.signal(signal.SIGINT, usual)
    if raised:
        raise raised[0]


def _new_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def _extends(program: Program, old: Program) -> bool:
    new, was = program.matrix, old.matrix
    if program.width < old.width or program.height < old.height:
        return False
    if program.width > old.width:
        new = new[: old.height, : old.width]
    return new is was or (
        np.array_equal(new.indptr[: old.height + 1], was.indptr)
        and np.array_equal(new.indices[: was.nnz], was.indices)
        and np.array_equal(new.data[: was.nnz], was.data)
    )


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
