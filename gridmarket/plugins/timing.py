"""Sparse operators over time, for periods × units matrices flattened a unit at a time."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridmarket.case.periods import Calendar


class Timeline:
    """The periods of one model. No operator reaches from one group into another."""

    def __init__(self, calendar: Calendar) -> None:
        self.count = len(calendar)
        self.hours = calendar.hours[:, None]
        self.opens, self.closes = calendar.opens[:, None], calendar.closes[:, None]
        self.group = np.cumsum(calendar.opens) - 1
        self.first = np.flatnonzero(calendar.opens)[self.group]
        self.last = np.flatnonzero(calendar.closes)[self.group]
        self.clock_h = np.cumsum(calendar.hours) - calendar.hours
        """When each period begins."""
        self.elapsed_h = (self.clock_h - self.clock_h[self.first])[:, None]
        """And that counted from the start of its group."""

    def lagged(self, weights: np.ndarray, lag: int = 0) -> sp.csr_array:
        """The operator giving weights[t, unit] × x[t − lag, unit], or 0 outside t's group."""
        earlier = np.arange(self.count) - lag
        inside = (earlier >= self.first) & (earlier <= self.last)
        kept = flat(inside[:, None] & (weights != 0))
        rows, starts = np.flatnonzero(kept), np.append(0, np.cumsum(kept))
        entries = (flat(weights)[rows].astype(float), rows - lag, starts)
        return sp.csr_array(entries, (weights.size,) * 2)

    def window(self, length_h: np.ndarray, breaks: np.ndarray) -> sp.csr_array:
        """The operator that sums over the periods s ≤ t whose `length_h` still runs when t begins.

        Period t itself always counts. Nothing reaches into or past a period that `breaks`.
        """
        period = np.arange(self.count)[:, None]
        until = np.searchsorted(self.clock_h, self.clock_h[:, None] + length_h - 1e-9)
        ahead = np.minimum.accumulate(np.where(breaks, period, self.count)[::-1])[::-1]
        ahead = np.vstack([ahead[1:], np.full((1, ahead.shape[1]), self.count)])
        reach = flat(np.minimum(np.minimum(until, ahead), self.last[:, None] + 1) - period).clip(1)
        ends = np.cumsum(reach)
        rows = np.arange(ends[-1]) + np.repeat(np.arange(len(reach)) + reach - ends, reach)
        entries = (np.ones(len(rows)), rows, np.append(0, ends))
        return sp.csr_array(sp.csc_array(entries, (len(reach),) * 2))

    def so_far(self, marks: np.ndarray) -> np.ndarray:
        """Whether any period of the group up to each one is marked."""
        total = np.cumsum(marks, axis=0)
        return total > (total - marks)[self.first]


def flat(matrix: Any) -> Any:
    if isinstance(matrix, cp.Expression):
        return cp.vec(matrix, order="F")
    return np.ravel(matrix, order="F")


def rows_at_most(terms: list[tuple[sp.csr_array, Any]], bound: Any, where: np.ndarray) -> Any:
    """The constraint Σ operator @ vector ≤ bound, on the rows that `where` marks."""
    rows = np.flatnonzero(flat(where))
    total = sum(_tidy(matrix[rows]) @ vector for matrix, vector in terms if vector is not None)
    return total <= flat(np.broadcast_to(bound, where.shape))[rows]


def _tidy(matrix: sp.csr_array) -> sp.csr_array:
    """Without what rounding left of differences that are 0, which wrecks a solver's scaling."""
    matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
    matrix.eliminate_zeros()
    return matrix


def in_periods(hours: np.ndarray, period_hours: float) -> np.ndarray:
    """The fewest whole periods that cover these hours."""
    return np.ceil(np.clip(hours / period_hours, 0, 1e7) - 1e-9).astype(int)
