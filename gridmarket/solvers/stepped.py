"""QPs with dense rows, which an interior-point solver is slow on, by way of the warm simplex.

Each slope becomes a staircase that is finest around the last answer. The LP's vertex shows which
bounds bind, and the exact optimum follows from the optimality conditions on those.
"""

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import membership, selection
from gridmarket.errors import SolverError
from gridmarket.solvers.active_set import polish
from gridmarket.solvers.highs import Simplex
from gridmarket.solvers.program import Program, Solution, Unbounded

_STAIRS = 5
_ZOOMS = (0.02, 0.005, 0.002, 1e-3, 3e-4, 1e-4)
"""The width of the innermost stair, as a share of a column's range."""


class Stepped:
    def __init__(self) -> None:
        self._simplex = Simplex()

    def sketch(self, program: Program, near: np.ndarray, zoom: float = _ZOOMS[0]) -> Solution:
        """A feasible point that is close to the optimum."""
        curved = np.flatnonzero(program.quadratic)
        at = np.clip(near, program.lower, program.upper)[curved]
        try:
            found = self._simplex.solve(_staircase(program, curved, at, zoom))
        except Unbounded:
            raise SolverError("The staircase is unbounded.") from None
        return Solution(found.x[-program.width :], found.y[len(curved) :])

    def solve(self, program: Program, near: np.ndarray) -> Solution:
        for zoom in _ZOOMS[1:]:
            rough = self.sketch(program, near, zoom)
            if exact := polish(program, rough, rounds=3, vertex=True):
                return exact
            near = rough.x
        raise SolverError("The staircase did not find the binding bounds.")


def _staircase(program: Program, curved: np.ndarray, at: np.ndarray, zoom: float) -> Program:
    """x = at + Σ stairs. The stairs come first, so that added rows only extend the matrix."""
    reach = np.minimum((program.upper - program.lower)[curved], 1e4)[:, None]
    edges = np.append(0.0, np.geomspace(zoom, 1, _STAIRS)) * reach
    middle, width = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
    width[:, -1] = np.inf
    cost = program.quadratic[curved, None] * (at[:, None] + np.hstack([middle, -middle]))
    lower, upper = np.hstack([0 * middle, -width]), np.hstack([width, 0 * middle])
    stairs = membership(np.repeat(np.arange(len(curved)), cost.shape[1]), len(curved), -1.0)
    links = sp.hstack([stairs, selection(curved, program.width)], format="csr")
    matrix = program.matrix
    shifted = sp.csr_array(
        (matrix.data, matrix.indices + cost.size, matrix.indptr), (program.height, links.shape[1])
    )
    columns = Program.of(
        np.append(cost, program.cost),
        np.append(lower, program.lower),
        np.append(upper, program.upper),
    )
    return columns.with_rows(links, at, at).with_rows(shifted, program.row_lower, program.row_upper)
