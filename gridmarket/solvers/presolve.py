"""What bounds alone settle: decisions that others imply, and rows that cannot bind."""

import numpy as np
import scipy.sparse as sp

from gridmarket.solvers.program import AT_BOUND, Program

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
    own = np.isfinite(most)[both.row] & (both.data != 0)
    row, column, entry = both.row[own], both.col[own], both.data[own]
    lower, upper = np.ceil(program.lower - AT_BOUND), np.floor(program.upper + AT_BOUND)
    for _ in range(_MOST_PASSES):
        least = entry * np.where(entry > 0, lower[column], upper[column])
        room = (most - np.bincount(row, least, len(most)))[row]
        stuck = (room < np.abs(entry) - AT_BOUND) & (lower < upper)[column]
        if not stuck.any():
            break
        lower[column[stuck]] = upper[column[stuck]] = (least / entry)[stuck]
    return np.where(whole & (lower == upper), lower + 0.0, np.nan)
