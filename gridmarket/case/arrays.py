"""Grouping and picking, as sparse matrices and sums."""

import numpy as np
import scipy.sparse as sp


def first_of(labels: np.ndarray) -> np.ndarray:
    """The first member of each group, in the order of the sorted labels."""
    return np.unique(labels, return_index=True)[1]


def membership(group: np.ndarray, count: int, weight: np.ndarray | float = 1.0) -> sp.csr_array:
    """A groups × items matrix with each item's weight in its group's row."""
    order = np.argsort(group, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(group, minlength=count)))
    data = np.full(len(group), weight, dtype=float)[order]
    return sp.csr_array((data, order, starts), (count, len(group)))


def selection(index: np.ndarray, count: int, weight: np.ndarray | float = 1.0) -> sp.csr_array:
    """The matrix whose rows pick, and weight, these entries of a vector of `count`."""
    data = np.full(len(index), weight, dtype=float)
    return sp.csr_array((data, index.copy(), np.arange(len(index) + 1)), (len(index), count))


def derated(limit: np.ndarray, share: np.ndarray) -> np.ndarray:
    """limit × share, where no share leaves nothing even of an unlimited one."""
    return np.where(share > 0, limit, 0.0) * np.where(share > 0, share, 1.0)


def total_by(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """Sum the columns of a periods × items array by group."""
    if count == 1:
        return values.sum(axis=1, dtype=float, keepdims=True)
    cells = np.arange(len(values))[:, None] * count + group
    totals = np.bincount(cells.ravel(), values.ravel(), len(values) * count)
    return totals.astype(float, copy=False).reshape(len(values), count)


def outage_rows(names: np.ndarray, share: np.ndarray, periods: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of `outages` that leave these periods × names shares."""
    starts, ends = (np.diff(share, axis=0, **{side: -1}) != 0 for side in ("prepend", "append"))
    (name, start), (_, end) = (np.nonzero((marks & (share < 1)).T) for marks in (starts, ends))
    return {
        "name": names[name],
        "start": periods[start],
        "end": periods[end],
        "share": share[start, name],
    }
