"""Picks a method for an LP or QP, and falls back to another when one fails."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from gridmarket.errors import SolverError
from gridmarket.solvers import active_set, conic, highs, named
from gridmarket.solvers.presolve import Reducing
from gridmarket.solvers.program import Infeasible, Program, Solution
from gridmarket.solvers.stepped import Stepped
from gridmarket.tolerances import AT_BOUND

_FEW_ROWS, _DENSE_ENTRIES = 10, 5000
"""A QP with no more is quick by any method, however dense."""
_POLISH_ROWS = 12_000
"""With more, an exact solve on the bounds that bind is too dear, and the point is only cleaned."""
_SMALL_ROWS = 1200
"""Up to here, a guess at the bounds that bind is cheap enough to try first."""

Method = Callable[[Program], Solution]


class Continuous:
    """Solves programs with integrality ignored, each warm from the last where that helps.

    `solver` is a cvxpy solver's name, or None for HiGHS on LPs and Clarabel on QPs.
    `cautious` starts with the slower, sturdier methods. `strict` lets no bound of an LP be passed
    by a hair.
    """

    def __init__(
        self, solver: str | None = None, *, cautious: bool = False, strict: bool = False
    ) -> None:
        self.solver, self.cautious, self.strict = solver, cautious, strict
        self.simplex = highs.Simplex(strict=strict)
        self.reducing = Reducing()
        self._stepped = Stepped()
        self._last: Solution | None = None

    def solve(self, program: Program, *, interior: bool = False, rough: bool = False) -> Solution:
        """`interior` prefers an interior-point method for an LP too. `rough` needs few digits."""
        if (program.lower > program.upper).any() or (
            program.row_lower > program.row_upper + AT_BOUND
        ).any():
            raise Infeasible
        if (program.lower == program.upper).all():
            return program.constant()
        *methods, last_resort = self._methods(program, interior)
        if rough and not (self.solver or self.cautious):
            methods.insert(0, partial(conic.solve_clarabel, rough=True))
        for method in methods:
            try:
                self._last = method(program)
                return self._last
            except SolverError:
                continue
        try:
            return last_resort(program)
        except SolverError:
            _require_feasible(program)
            raise

    def reduces(self, program: Program) -> bool:
        """Whether this goes to `reducing`: in a large commitment, most rows are idle."""
        usual = self.solver in (None, "HIGHS") and not (self.cautious or self.strict)
        many = np.count_nonzero(program.integer) > highs.MANY_BINARIES / 2
        return bool(usual and many and not program.quadratic.any())

    def _methods(self, program: Program, interior: bool) -> list[Method]:
        linear = not program.quadratic.any()
        plain = _polished(conic.solve_clarabel)
        careful = _polished(partial(conic.solve_clarabel, careful=True))
        if self.reduces(program):
            return [self.reducing.solve, highs.solve_interior]
        if self.solver == "HIGHS" or (self.strict and linear):
            return [self.simplex.solve if linear else _polished(highs.solve_interior)]
        if self.solver == "CLARABEL":
            return [plain, careful]
        if self.solver is not None:
            return [_polished(partial(named.solve_by_name, solver=self.solver))]
        if self.cautious:
            methods = [careful, plain, _polished(highs.solve_interior)]
            if linear:
                return [highs.solve_interior, *methods[:2]]
            return [self._at_vertex, *methods] if program.height <= _SMALL_ROWS else methods
        if not linear:
            first = self._by_steps if _is_dense(program) else self._from_last
            return [first, plain, careful, _polished(highs.solve_interior)]
        if interior:
            return [plain, highs.solve_interior, careful]
        return [self.simplex.solve, highs.solve_interior, plain]

    def sketch(self, program: Program) -> np.ndarray | None:
        """Where an exact solve is dear: a quick point that shows which limits are still missing."""
        if self.solver or self.cautious or not program.quadratic.any() or not _is_dense(program):
            return None
        if (program.lower > program.upper).any():
            raise Infeasible
        try:
            self._last = self._stepped.sketch(program, self._near(program))
        except SolverError:
            return None
        return self._last.x

    def _near(self, program: Program) -> np.ndarray:
        near = np.zeros(program.width)
        if self._last is not None:
            near[: len(self._last.x)] = self._last.x[: program.width]
        return near

    def _by_steps(self, program: Program) -> Solution:
        return self._stepped.solve(program, self._near(program))

    def _at_vertex(self, program: Program) -> Solution:
        """Where two bounds lie a hair apart, an interior point cannot show which of them binds."""
        return self._stepped.solve(program, conic.solve_clarabel(program, careful=True).x)

    def _from_last(self, program: Program) -> Solution:
        last, found = self._last, None
        fits = last is not None and len(last.x) <= program.width and len(last.y) <= program.height
        if last is not None and fits and program.height <= _SMALL_ROWS:
            found = active_set.polish(program, last.padded(program), rounds=6)
        if found is None:
            raise SolverError("The last active set is no help.")
        return found


def _require_feasible(program: Program) -> None:
    """An interior-point method cannot tell that a program misses by a hair: it just fails."""
    with suppress(SolverError):
        highs.Simplex(strict=True).solve(program.without_costs())


def _is_dense(program: Program) -> bool:
    cells = program.height * program.width
    return program.height > _FEW_ROWS and program.matrix.nnz > max(_DENSE_ENTRIES, cells / 10)


def _polished(method: Method) -> Method:
    def solve(program: Program) -> Solution:
        rough = method(program)
        exact = active_set.polish(program, rough) if program.height <= _POLISH_ROWS else None
        return exact or active_set.cleaned(program, rough)

    return solve
