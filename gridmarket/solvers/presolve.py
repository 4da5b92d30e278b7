"""What bounds alone settle: decisions that others imply, and rows that cannot bind."""

import numpy as np
import scipy.sparse as sp

from gridmarket.solvers.highs import Simplex
from gridmarket.solvers.program import Basis, Infeasible, Program, Solution, resized
from gridmarket.tolerances import AT_BOUND

_MOST_PASSES = 8


def implied(program: Program) -> np.ndarray:
    """The value of each integer column that has only one left; NaN for every other column.

    Only rows of integer columns alone are read, such as those that tie starts to states.
    """
    whole, matrix = program.integer, program.matrix
    others = np.append(0, np.cumsum(~whole[matrix.indices]))
    rows = np.flatnonzero(np.diff(others[matrix.indptr]) == 0)
    both = sp.coo_array(sp.vstack([matrix[rows], -matrix[rows]]))
    most = np.append(program.row_upper[rows], -program.row_lower[rows])
    bounding = np.isfinite(most)[both.row] & (both.data != 0)
    row, column, entry = both.row[bounding], both.col[bounding], both.data[bounding]
    lower, upper = np.ceil(program.lower - AT_BOUND), np.floor(program.upper + AT_BOUND)
    for _ in range(_MOST_PASSES):
        least = entry * np.where(entry > 0, lower[column], upper[column])
        room = (most - np.bincount(row, least, len(most)))[row]
        stuck = (room < np.abs(entry) - AT_BOUND) & (lower < upper)[column]
        if not stuck.any():
            break
        lower[column[stuck]] = upper[column[stuck]] = (least / entry)[stuck]
    return np.where(whole & (lower == upper), lower + 0.0, np.nan)


class Reduction:
    """An LP without its fixed columns, its rows of one column and its rows that cannot bind.

    It also serves later programs that only narrow bounds, change costs, or add rows and columns.
    """

    def __init__(self, program: Program) -> None:
        self._first = self._last = program
        fixed = program.lower == program.upper
        held = program.matrix @ np.where(fixed, program.lower, 0.0)
        low, high = program.row_lower - held, program.row_upper - held
        cells = sp.coo_array(program.matrix)
        live = ~fixed[cells.col] & (cells.data != 0)
        row, column, entry = cells.row[live], cells.col[live], cells.data[live]
        alone = np.bincount(row, minlength=program.height) == 1
        alone[row[np.abs(entry) < 0.1]] = False  # as a bound, its tolerance would be far tighter
        single = alone[row]
        self._row, self._column, self._entry = row[single], column[single], entry[single]
        self._ends = np.sort(np.array([low[self._row], high[self._row]]) / self._entry, axis=0)
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, self._column, self._ends[0])
        np.minimum.at(upper, self._column, self._ends[1])
        self._lower, self._upper = lower, upper
        least, most = (
            np.bincount(row, entry * np.where(entry > 0, a[column], b[column]), program.height)
            for a, b in ((lower, upper), (upper, lower))
        )
        if ((least > high + AT_BOUND) | (most < low - AT_BOUND))[~alone].any():
            raise Infeasible
        self._gone = lower >= upper
        moves = np.bincount(row, ~self._gone[column], program.height) > 0
        self._idle = alone | ~moves | ((least >= low) & (most <= high))
        self._take(program)

    def serves(self, program: Program) -> bool:
        first, idle = self._first, self._idle
        if program.matrix is not self._last.matrix and not (
            program.extends(self._last)
            and (
                np.diff(program.matrix.indptr[: first.height + 1]) == np.diff(first.matrix.indptr)
            )[idle].all()
        ):
            return False
        return bool(
            (program.lower[: first.width] >= first.lower).all()
            and (program.upper[: first.width] <= first.upper).all()
            and (program.row_lower[: first.height] == first.row_lower)[idle].all()
            and (program.row_upper[: first.height] == first.row_upper)[idle].all()
        )

    def _take(self, program: Program) -> None:
        self.columns = np.flatnonzero(~resized(self._gone, program.width, False))
        self.rows = np.flatnonzero(~resized(self._idle, program.height, False))
        self._x = resized(np.where(self._gone, self._upper, 0.0), program.width, 0.0)
        rows = program.matrix[self.rows]
        self._matrix, self._held, self._last = rows[:, self.columns], rows @ self._x, program

    def reduced(self, program: Program) -> Program:
        if program.matrix is not self._last.matrix:
            self._take(program)
        lower = np.maximum(program.lower, resized(self._lower, program.width, -np.inf))
        upper = np.minimum(program.upper, resized(self._upper, program.width, np.inf))
        if (lower > upper + AT_BOUND).any():
            raise Infeasible
        kept = self.columns
        return Program(
            program.cost[kept],
            program.quadratic[kept],
            np.minimum(lower, upper)[kept],
            upper[kept],
            program.integer[kept],
            self._matrix,
            program.row_lower[self.rows] - self._held,
            program.row_upper[self.rows] - self._held,
        )

    def point(self, x: np.ndarray) -> np.ndarray:
        """A point of the reduced program, in the whole one."""
        whole = self._x.copy()
        whole[self.columns] = x
        return whole

    def restored(self, program: Program, found: Solution) -> Solution:
        """A row of one column takes that column's reduced cost, if it is what holds it."""
        x, y = self.point(found.x), np.zeros(program.height)
        y[self.rows] = found.y
        reduced = program.reduced_costs(Solution(x, y))
        holding = self._holding(program, x, reduced)
        y[self._row[holding]] = reduced[self._column[holding]] / self._entry[holding]
        return Solution(x, y)

    def _holding(self, program: Program, x: np.ndarray, reduced: np.ndarray) -> np.ndarray:
        """Of the rows of one column, one for each column that presses on no bound of its own."""
        column, (low, high) = self._column, self._ends
        at, reduced = x[column], reduced[column]
        down = (reduced > 0) & (at - low < AT_BOUND) & (low > program.lower[column])
        up = (reduced < 0) & (high - at < AT_BOUND) & (high < program.upper[column])
        pressed = np.flatnonzero(down | up)
        return pressed[np.unique(column[pressed], return_index=True)[1]]

    def whole_basis(self, simplex: Simplex, solution: Solution) -> Basis:
        """`solution` may be of an earlier program, if the last was infeasible."""
        solution = solution.padded(self._last)
        basis = simplex.basis(solution.x[self.columns]).fitted(len(self.columns), len(self.rows))
        columns, rows = np.zeros(len(solution.x), dtype=bool), np.ones(len(solution.y), dtype=bool)
        columns[self.columns], rows[self.rows] = basis.columns, basis.rows
        holding = (solution.y[self._row] != 0) & ~columns[self._column]
        columns[self._column[holding]], rows[self._row[holding]] = True, False
        return Basis(columns, rows, solution.x)

    def reduced_basis(self, basis: Basis) -> Basis:
        basis = basis.fitted(self._last.width, self._last.height)
        columns = basis.columns.copy()
        columns[self._column[~basis.rows[self._row]]] = False
        return Basis(columns[self.columns], basis.rows[self.rows], basis.x[self.columns])


class Reducing:
    """The simplex method on reduced programs. The basis outlives a change of reduction."""

    def __init__(self) -> None:
        self._simplex = Simplex()
        self._reduction: Reduction | None = None
        self._solved: Solution | None = None
        self._start: Basis | None = None
        self._free = 0

    @property
    def basis(self) -> Basis | None:
        """Where the next solve starts: after a solve, its optimum."""
        if self._reduction is None or self._solved is None:
            return self._start
        return self._reduction.whole_basis(self._simplex, self._solved)

    def start_from(self, basis: Basis | None) -> None:
        self._reduction, self._solved, self._start = None, None, basis

    def solve(self, program: Program) -> Solution:
        reduction, start = self._reduction, None
        free = int(np.count_nonzero(program.integer & (program.lower < program.upper)))
        if reduction is None or free < self._free / 3 or not reduction.serves(program):
            reduction, start = Reduction(program), self.basis
            self.start_from(start)
        small = reduction.reduced(program)
        if not small.width:
            return reduction.restored(program, small.constant())
        if reduction is not self._reduction:
            self._reduction, self._free, self._simplex = (
                reduction,
                free,
                Simplex(devex=start is not None),
            )
            if start is not None:
                self._simplex.start_from(small, reduction.reduced_basis(start))
        self._solved = reduction.restored(program, self._simplex.solve(small))
        return self._solved
