"""A compiled optimisation problem, and what a solver says about it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridmarket.tolerances import AT_BOUND


class Infeasible(Exception):
    """No point meets the constraints."""


class Unbounded(Exception):
    """The objective falls without end."""


@dataclass(frozen=True)
class Program:
    """Minimise cost·x + ½ Σ quadratic x², with lower ≤ x ≤ upper, row_lower ≤ A x ≤ row_upper."""

    cost: np.ndarray
    quadratic: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray

    @classmethod
    def of(
        cls, cost: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float
    ) -> "Program":
        """Continuous columns with no rows yet."""
        none = np.zeros(0)
        empty = cls(none, none, none, none, none.astype(bool), sp.csr_array((0, 0)), none, none)
        return empty.with_columns(cost, lower, upper)

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def objective(self, x: np.ndarray) -> float:
        return float(self.column_costs(x).sum())

    def column_costs(self, x: np.ndarray) -> np.ndarray:
        return (self.cost + self.quadratic * x / 2) * x

    def reduced_costs(self, solution: "Solution") -> np.ndarray:
        matrix = self.matrix
        if matrix.nnz > 10_000:
            return self.cost + self.quadratic * solution.x - solution.y @ matrix
        # Much quicker than a transpose for the small programs that are solved thousands of times.
        terms = np.repeat(solution.y, np.diff(matrix.indptr)) * matrix.data
        return (
            self.cost + self.quadratic * solution.x - np.bincount(matrix.indices, terms, self.width)
        )

    def extends(self, old: "Program") -> bool:
        """Whether the matrix is that of `old`, with any more rows and columns after it."""
        new, was = self.matrix, old.matrix
        if self.width < old.width or self.height < old.height:
            return False
        if self.width > old.width:
            new = new[: old.height, : old.width]
        return new is was or (
            np.array_equal(new.indptr[: old.height + 1], was.indptr)
            and np.array_equal(new.indices[: was.nnz], was.indices)
            and np.array_equal(new.data[: was.nnz], was.data)
        )

    def constant(self) -> "Solution":
        """The solution of a program whose columns are all fixed."""
        activity = self.matrix @ self.lower
        if ((activity < self.row_lower - AT_BOUND) | (activity > self.row_upper + AT_BOUND)).any():
            raise Infeasible
        return Solution(self.lower, np.zeros(self.height))

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Part of the matrix, dense."""
        if self.height * self.width <= 100_000:
            return self.matrix.toarray()[:, columns][rows]
        return self.matrix[np.arange(self.height)[rows]][:, columns].toarray()

    def with_columns(
        self,
        cost: np.ndarray,
        lower: np.ndarray | float,
        upper: np.ndarray | float,
        entries: sp.sparray | None = None,
    ) -> "Program":
        """More continuous columns, with `entries` in the existing rows."""
        count = len(cost)
        if entries is None:
            matrix = widened(self.matrix, self.width + count)
        else:
            matrix = sp.hstack([self.matrix, sp.csr_array(entries)], format="csr")
        return replace(
            self,
            cost=np.append(self.cost, cost),
            quadratic=np.append(self.quadratic, np.zeros(count)),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
            matrix=matrix,
        )

    def with_rows(
        self, rows: sp.sparray, lower: np.ndarray | float, upper: np.ndarray | float
    ) -> "Program":
        """More rows, which may stop short of the last columns."""
        matrix = widened(sp.csr_array(rows), self.width)
        return replace(
            self,
            matrix=stacked(self.matrix, matrix),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, rows.shape[0])),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, rows.shape[0])),
        )

    def without_costs(self) -> "Program":
        return replace(self, cost=np.zeros(self.width), quadratic=np.zeros(self.width))

    def with_only_rows(self, rows: np.ndarray) -> "Program":
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, matrix=self.matrix[rows], row_lower=lower, row_upper=upper)

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Program":
        """These rows and columns alone."""
        vectors = (self.cost, self.quadratic, self.lower, self.upper, self.integer)
        cost, quadratic, lower, upper, integer = (vector[columns] for vector in vectors)
        matrix = self.matrix[rows][:, columns]
        return Program(
            cost,
            quadratic,
            lower,
            upper,
            integer,
            matrix,
            self.row_lower[rows],
            self.row_upper[rows],
        )

    def holding(self, held: np.ndarray) -> "Program":
        """The first columns are held at these values, where not NaN. Their bounds still apply."""
        held = np.append(held, np.full(self.width - len(held), np.nan))
        return replace(self, lower=np.fmax(self.lower, held), upper=np.fmin(self.upper, held))

    def fixing(self, x: np.ndarray, columns: np.ndarray) -> "Program":
        """The columns that a mask marks are held at `x`."""
        return replace(
            self, lower=np.where(columns, x, self.lower), upper=np.where(columns, x, self.upper)
        )


@dataclass(frozen=True)
class Numbers:
    """The vectors of many programs that share a matrix: a row each, or one row if all agree."""

    cost: np.ndarray
    quadratic: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    @classmethod
    def of(cls, *vectors: np.ndarray) -> "Numbers":
        return cls(*(rows[:1].copy() if (rows == rows[0]).all() else rows for rows in vectors))

    def select(self, which: np.ndarray | slice) -> "Numbers":
        return Numbers(*(rows if len(rows) == 1 else rows[which] for rows in vars(self).values()))

    def applied(self, program: Program, which: int) -> Program:
        """The program with one variant's numbers."""
        vectors = {name: rows[which % len(rows)] for name, rows in vars(self).items()}
        return Program(integer=program.integer, matrix=program.matrix, **vectors)


@dataclass(frozen=True)
class Solution:
    """An optimum. `y` is the objective's change per unit that a row's binding bound rises.

    If `strict`, it is known that no other `x` and no other `y` is optimal. If `only_duals`, it is
    known of `y`.
    """

    x: np.ndarray
    y: np.ndarray
    strict: bool = False
    only_duals: bool = False

    def padded(self, program: Program) -> "Solution":
        """The same point in a program that has gained slack rows and zero columns."""
        if (len(self.x), len(self.y)) == (program.width, program.height):
            return self
        return Solution(
            np.append(self.x, np.zeros(program.width - len(self.x))),
            np.append(self.y, np.zeros(program.height - len(self.y))),
        )


@dataclass(frozen=True)
class Basis:
    """Which columns and rows are basic. The others rest at the bound that is nearest to `x`."""

    columns: np.ndarray
    rows: np.ndarray
    x: np.ndarray

    def fitted(self, width: int, height: int) -> "Basis":
        """Cut short, or extended by columns at 0 and slack rows."""
        return Basis(
            resized(self.columns, width, False),
            resized(self.rows, height, True),
            resized(self.x, width, 0.0),
        )


def resized(values: np.ndarray, size: int, fill: float) -> np.ndarray:
    return np.append(values[:size], np.full(max(size - len(values), 0), fill, dtype=values.dtype))


def widened(matrix: sp.csr_array, width: int) -> sp.csr_array:
    """The matrix with empty columns on its right."""
    if matrix.shape[1] == width:
        return matrix
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def stacked(top: sp.csr_array, bottom: sp.csr_array) -> sp.csr_array:
    """`sp.vstack` without its overhead, which is most of the time of a small solve."""
    if not top.shape[0]:
        return bottom
    starts = np.append(top.indptr, bottom.indptr[1:] + top.nnz)
    entries = np.append(top.data, bottom.data), np.append(top.indices, bottom.indices), starts
    return sp.csr_array(entries, (len(starts) - 1, top.shape[1]))
