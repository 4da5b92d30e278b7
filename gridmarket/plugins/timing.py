"""Sparse operators over time, for periods × units matrices flattened a unit at a time."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def flat(matrix: Any) -> Any:
    return (
        cp.vec(matrix, order="F")
        if isinstance(matrix, cp.Expression)
        else np.ravel(matrix, order="F")
    )


def lagged(weights: np.ndarray, lag: int = 0) -> sp.csr_array:
    """The operator giving weights[t, unit] × x[t − lag, unit], or 0 off the horizon."""
    count, size = len(weights), weights.size
    earlier = np.arange(size) % count - lag
    rows = np.flatnonzero((earlier >= 0) & (earlier < count) & (flat(weights) != 0))
    return sp.csr_array((flat(weights)[rows].astype(float), (rows, rows - lag)), (size, size))


def window(lengths: np.ndarray, count: int) -> sp.csr_array:
    """The operator that sums each unit's last `lengths` periods, the present one included."""
    period = np.tile(np.arange(count), len(lengths))
    reach = np.minimum(np.repeat(lengths, count), period + 1)
    ends = np.cumsum(reach)
    columns = np.arange(ends[-1]) + np.repeat(np.arange(len(reach)) + 1 - ends, reach)
    return sp.csr_array((np.ones(len(columns)), columns, np.append(0, ends)), (len(reach),) * 2)


def rows_at_most(terms: list[tuple[sp.csr_array, Any]], bound: Any, where: np.ndarray) -> Any:
    """The constraint Σ operator @ vector ≤ bound, on the rows that `where` marks."""
    rows = np.flatnonzero(flat(where))
    total = sum(matrix[rows] @ vector for matrix, vector in terms if vector is not None)
    return total <= flat(np.broadcast_to(bound, where.shape))[rows]


def in_periods(hours: np.ndarray, period_hours: float) -> np.ndarray:
    """The fewest whole periods that cover these hours."""
    return np.ceil(np.clip(hours / period_hours, 0, 1e7) - 1e-9).astype(int)
