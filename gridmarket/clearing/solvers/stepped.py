"""QPs with dense rows, which an interior-point solver is slow on, by way of the warm simplex.

Each slope becomes a staircase that is finest around the last answer. The LP's vertex shows which
bounds bind, and the exact optimum follows from the optimality conditions on those.
"""

import numpy as np
import scipy.sparse as sp

from gridmarket.case.book import membership, selection
from gridmarket.clearing.solvers.active_set import polish
from gridmarket.clearing.solvers.highs import Simplex
from gridmarket.clearing.solvers.program import Program, Solution, Unbounded
from gridmarket.errors import SolverError

_EDGES = np.array([0.0, 1 / 27, 1 / 9, 1 / 3, 1.0])
_ZOOMS = (1.0, 0.2, 0.04, 0.008)


class Stepped:
    def __init__(self) -> None:
        self._simplex = Simplex()

    def solve(self, program: Program, near: np.ndarray) -> Solution:
        curved = np.flatnonzero(program.quadratic)
        x = np.clip(near, program.lower, program.upper)
        for zoom in _ZOOMS:
            try:
                found = self._simplex.solve(_staircase(program, curved, x[curved], zoom))
            except Unbounded:
                break
            x = found.x[-program.width :]
            if exact := polish(program, Solution(x, found.y[len(curved) :]), rounds=3, vertex=True):
                return exact
        raise SolverError("The staircase did not find the binding bounds.")


def _staircase(program: Program, curved: np.ndarray, at: np.ndarray, zoom: float) -> Program:
    """x = at + Σ stairs. The stairs come first, so that added rows only extend the matrix."""
    reach = np.minimum((program.upper - program.lower)[curved], 1e4)[:, None]
    edges = np.append(_EDGES[:-1] * zoom, _EDGES[-2] * zoom * 3) * reach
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
