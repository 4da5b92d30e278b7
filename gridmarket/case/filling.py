"""Shares a participant's total among its steps, the cheapest first."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Merit:
    """For each step: q MW of it cost `cost` × q + `slope` × q² / 2.

    The steps of one `cell`, such as a position in a period, make up one total.
    """

    cell: np.ndarray
    cost: np.ndarray
    slope: np.ndarray


def capped(
    merit: Merit, least_mw: np.ndarray, most_mw: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds with each cell's total cut to its share, dearest steps first."""
    cell = merit.cell
    if (endless := np.isinf(most_mw)).any():  # any share of no limit is none, unless it is 0
        share = np.where(np.bincount(cell, endless, len(share)) > 0, share > 0, share)
        most_mw = np.where(endless & (share[cell] == 0), np.maximum(least_mw, 0), most_mw)
    own = np.flatnonzero((share[cell] < 1) & (most_mw > 0))
    total_mw = np.bincount(cell[own], most_mw[own], len(share)) * share
    if len(owing := own[least_mw[own] > 0]):
        owed_mw, least_mw = np.bincount(cell[owing], least_mw[owing]), least_mw.copy()
        least_mw[owing] *= np.minimum(total_mw[cell[owing]] / owed_mw[cell[owing]], 1.0)
    most_mw = most_mw.copy()
    most_mw[own] = filled(merit, own, least_mw, most_mw, total_mw)
    return least_mw, most_mw


def filled(
    merit: Merit, own: np.ndarray, least_mw: np.ndarray, most_mw: np.ndarray, total_mw: np.ndarray
) -> np.ndarray:
    """The cheapest way for the steps `own` to make up the total of each cell."""
    cell, low, high = merit.cell[own], least_mw[own], most_mw[own]
    accepted = np.clip(total_mw[cell], low, high)
    several = np.flatnonzero(np.bincount(cell)[cell] > 1)
    if not len(several):
        return accepted
    own, low, high = own[several], low[several], high[several]
    cells, group = np.unique(cell[several], return_inverse=True)
    wanted = total_mw[cells]
    cost, slope = merit.cost[own], merit.slope[own]
    low, high = np.maximum(low, -1e6), np.minimum(high, np.maximum(wanted[group], 0) + 1e6)

    def supply(price: np.ndarray) -> np.ndarray:
        margin = price[group] - cost
        flat = np.where(margin > 0, np.inf, -np.inf)
        return np.clip(np.divide(margin, slope, out=flat, where=slope > 0), low, high)

    below = np.full(len(cells), (cost + slope * low).min() - 1)
    above = np.full(len(cells), (cost + slope * high).max() + 1)
    for _ in range(60):
        middle = (below + above) / 2
        enough = np.bincount(group, supply(middle)) >= wanted
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    less, more = supply(below), supply(above)
    # Steps tied at the last price fill one after another, which keeps the commitment model small.
    jump, order = more - less, np.argsort(group, kind="stable")
    running = np.cumsum(jump[order]) - jump[order]
    before = np.empty(len(jump))
    before[order] = running - running[np.searchsorted(group[order], group[order])]
    left = (wanted - np.bincount(group, less))[group] - before
    accepted[several] = np.where(left > jump - 1e-9, more, less + np.where(left > 1e-9, left, 0))
    return accepted
