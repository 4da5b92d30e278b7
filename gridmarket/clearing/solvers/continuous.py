"""Picks a method for an LP or QP, and falls back to another when one fails."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gridmarket.clearing.solvers import active_set, conic, highs
from gridmarket.clearing.solvers.program import AT_BOUND, Infeasible, Program, Solution
from gridmarket.clearing.solvers.stepped import Stepped
from gridmarket.errors import SolverError

_DENSE_ENTRIES = 5000
_POLISH_ROWS = 12_000

Method = Callable[[Program], Solution]


class Continuous:
    """Solves programs with integrality ignored, each warm from the last where that helps.

    `solver` is a cvxpy solver's name, or None for HiGHS on LPs and Clarabel on QPs.
    `cautious` starts with the slower, sturdier methods.
    """

    def __init__(self, solver: str | None = None, cautious: bool = False) -> None:
        self.solver, self.cautious = solver, cautious
        self._simplex = highs.Simplex()
        self._stepped = Stepped()
        self._last: Solution | None = None

    def solve(self, program: Program, interior: bool = False) -> Solution:
        """`interior` prefers an interior-point method for an LP too."""
        if (program.lower > program.upper).any() or (
            program.row_lower > program.row_upper + AT_BOUND
        ).any():
            raise Infeasible
        if (program.lower == program.upper).all():
            return _constant(program)
        *methods, last_resort = self._methods(program, interior)
        for method in methods:
            try:
                self._last = method(program)
                return self._last
            except SolverError:
                continue
        return last_resort(program)

    def _methods(self, program: Program, interior: bool) -> list[Method]:
        linear = not program.quadratic.any()
        plain = _polished(conic.solve_clarabel)
        careful = _polished(partial(conic.solve_clarabel, careful=True))
        if self.solver == "HIGHS":
            return [self._simplex.solve if linear else _polished(highs.solve_interior)]
        if self.solver == "CLARABEL":
            return [plain, careful]
        if self.solver is not None:
            return [_polished(partial(conic.solve_by_name, solver=self.solver))]
        if self.cautious:
            methods = [careful, plain, _polished(highs.solve_interior)]
            return [highs.solve_interior, *methods[:2]] if linear else methods
        if not linear:
            dense = program.matrix.nnz > max(_DENSE_ENTRIES, program.height * program.width / 10)
            first = self._by_steps if dense and program.height > 1 else self._from_last
            return [first, plain, careful, _polished(highs.solve_interior)]
        if interior:
            return [plain, careful, highs.solve_interior]
        return [self._simplex.solve, highs.solve_interior, plain]

    def _by_steps(self, program: Program) -> Solution:
        near = np.zeros(program.width)
        if self._last is not None:
            near[: len(self._last.x)] = self._last.x[: program.width]
        return self._stepped.solve(program, near)

    def _from_last(self, program: Program) -> Solution:
        last, found = self._last, None
        fits = last is not None and len(last.x) <= program.width and len(last.y) <= program.height
        if last is not None and fits and program.height <= _POLISH_ROWS // 10:
            found = active_set.polish(program, last.padded(program), rounds=6)
        if found is None:
            raise SolverError("The last active set is no help.")
        return found


def _polished(method: Method) -> Method:
    def solve(program: Program) -> Solution:
        rough = method(program)
        exact = active_set.polish(program, rough) if program.height <= _POLISH_ROWS else None
        return exact or active_set.cleaned(program, rough)

    return solve


def _constant(program: Program) -> Solution:
    activity = program.matrix @ program.lower
    if (
        (activity < program.row_lower - AT_BOUND) | (activity > program.row_upper + AT_BOUND)
    ).any():
        raise Infeasible
    return Solution(program.lower, np.zeros(program.height))
