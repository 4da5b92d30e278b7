"""A linear or diagonal quadratic program, written one variable and one row at a time."""

from dataclasses import dataclass
from math import inf

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp


@dataclass
class Answer:
    cost: float
    x: np.ndarray

    def value(self, terms):
        return sum(weight * self.x[column] for column, weight in terms)


def scaled(terms, factor):
    return [(column, weight * factor) for column, weight in terms]


class Program:
    """Minimise Σ cost x + slope x² / 2. A linear expression is a list of (column, weight)."""

    def __init__(self):
        self.columns, self.rows, self.constant = [], [], 0.0

    def variable(self, low=-inf, high=inf, cost=0.0, slope=0.0, integer=False):
        self.columns.append((low, high, cost, slope, integer))
        return len(self.columns) - 1

    def row(self, terms, low=-inf, high=inf):
        self.rows.append((list(terms), low, high))
        return len(self.rows) - 1

    def _arrays(self):
        cells = [(k, *term) for k, (terms, _, _) in enumerate(self.rows) for term in terms]
        row, column, weight = zip(*cells, strict=True) if cells else ((), (), ())
        matrix = sp.csr_array((weight, (row, column)), (len(self.rows), len(self.columns)))
        row_low, row_high = np.array([row[1:] for row in self.rows], dtype=float).T
        return matrix, row_low, row_high, *np.array(self.columns, dtype=float).T

    def solve(self):
        """The optimum, or None if there is no feasible point."""
        matrix, row_low, row_high, low, high, cost, slope, integer = self._arrays()
        if (low > high).any() or (row_low > row_high).any():
            return None
        found = milp(
            cost * (not slope.any()),
            constraints=LinearConstraint(matrix, row_low, row_high),
            bounds=Bounds(low, high),
            integrality=integer,
            options={"mip_rel_gap": 0, "presolve": not integer.any()},
        )
        if found.status == 2:
            return None
        assert found.status == 0, found.message
        x = found.x
        if slope.any():
            assert not integer.any()
            matrix = sp.vstack([matrix, sp.eye_array(len(x))], format="csr")
            x = _quadratic(matrix, np.append(row_low, low), np.append(row_high, high), cost, slope)
        return Answer(self.constant + cost @ x + slope @ x**2 / 2, x)

    def duals(self, answer):
        """The program whose points are the valid duals. Column k is d cost / d (bound of row k)."""
        matrix, row_low, row_high, low, high, cost, slope, _ = self._arrays()

        def signs(value, least, most):
            return -inf if value > most - 1e-5 else 0.0, inf if value < least + 1e-5 else 0.0

        face, by_column = Program(), sp.csr_array(matrix.T)
        for entry in zip(matrix @ answer.x, row_low, row_high, strict=True):
            face.variable(*signs(*entry))
        for k, gradient in enumerate(cost + slope * answer.x):
            own = slice(*by_column.indptr[k : k + 2])
            least, most = signs(answer.x[k], low[k], high[k])
            noise = 1e-6 * (slope[k] > 0)
            terms = zip(by_column.indices[own], by_column.data[own], strict=True)
            face.row(terms, gradient - most - noise, gradient - least + noise)
        return face


def _quadratic(matrix, low, high, cost, slope):
    fixed = low == high
    above, below = np.isfinite(high) & ~fixed, np.isfinite(low) & ~fixed
    problem = (
        sp.csc_matrix(sp.diags_array(slope)),
        cost,
        sp.csc_matrix(sp.vstack([matrix[fixed], matrix[above], -matrix[below]])),
        np.concatenate([high[fixed], high[above], -low[below]]),
        [
            clarabel.ZeroConeT(int(fixed.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
        ],
    )
    # An interior-point method can cycle; shorter steps get it out.
    for step in (0.99, 0.8, 0.5):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_step_fraction = False, step
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        found = clarabel.DefaultSolver(*problem, settings).solve()
        if str(found.status) == "Solved":
            break
    assert str(found.status) in ("Solved", "AlmostSolved"), found.status
    return np.array(found.x)
