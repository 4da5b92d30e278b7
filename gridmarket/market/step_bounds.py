"""Turns each participant's minimum and availability into bounds on its steps."""

from dataclasses import dataclass

import numpy as np

from gridmarket.case.arrays import derated
from gridmarket.case.order_book import OrderBook, Steps
from gridmarket.errors import InputError


@dataclass(frozen=True)
class Bounds:
    """For each step: `least_mw` ≤ accepted ≤ `most_mw` while its participant is on."""

    least_mw: np.ndarray
    most_mw: np.ndarray
    switchable: np.ndarray
    unordered: np.ndarray
    """Steps that may not fill in the order of their prices. Rows must hold their total."""
    least_part_mw: np.ndarray
    most_part_mw: np.ndarray
    """Each step's part of its participant's least and most total."""

    @property
    def lower_mw(self) -> np.ndarray:
        return np.where(self.switchable, 0.0, self.least_mw)


def step_bounds(book: OrderBook, steps: Steps, periods: range) -> Bounds:
    """A cap or minimum on a total is exact as bounds, because cheaper steps always fill first.

    Availability and outages scale the total, and a step's own minimum gives way to both. A unit's
    gives way to an outage.
    """
    units, count = book.case.table("units"), len(book.positions)
    least_mw, most_mw = steps.min_mw, steps.quantity_mw
    cell = steps.period * count + steps.position
    capped, factor = book.availability(periods)
    left = book.share_left(periods)
    if derating := bool((left < 1).any()):
        own = left.ravel()[cell]
        least_mw, most_mw = (np.where(mw < 0, derated(mw, own), mw) for mw in (least_mw, most_mw))
    if len(capped) or derating:
        share = left.copy()
        share[:, capped] *= factor
        least_mw, most_mw = _capped(steps, cell, least_mw, most_mw, share.ravel())
    unordered, owed_mw = _unordered(book, steps, cell, periods), least_mw
    minimum_mw, switchable = np.zeros((len(periods), count)), np.zeros(count, dtype=bool)
    place = book.positions.find(units["participant"])
    minimum_mw[:, place] = book.case.values("units", "min_mw", periods)
    switchable[place] = units["committable"]
    own = np.flatnonzero(minimum_mw.ravel()[cell] > 0) if minimum_mw.any() else cell[:0]
    if minimum_mw.any():
        offered_mw = np.bincount(cell[own], most_mw[own], minimum_mw.size).reshape(len(periods), -1)
        short = (offered_mw < minimum_mw - 1e-6) & ~switchable & (left == 1 if derating else True)
        for period, position in np.argwhere(short)[:1] if len(own) else ():
            raise InputError(
                f"{units.origin}: {book.positions.participant[position]} has less than its min_mw "
                f"of {minimum_mw[period, position]:g} to trade in period "
                f"{book.case.periods[periods[period]]}, and is not committable."
            )
        least_mw = least_mw.copy()
        least_mw[own] = _fill(steps, own, cell, least_mw, most_mw, minimum_mw.ravel())
    parts_mw = least_mw, most_mw
    if unordered.any():
        least_mw = np.where(unordered, owed_mw, least_mw)
        most_mw = np.where(unordered, np.maximum(steps.quantity_mw, most_mw), most_mw)
    return Bounds(least_mw, most_mw, switchable[steps.position], unordered, *parts_mw)


def _unordered(book: OrderBook, steps: Steps, cell: np.ndarray, periods: range) -> np.ndarray:
    """Under a CO2 limit, a dearer step that gives off less may fill first."""
    if book.case.settings.co2_limit_t is None or not len(steps):
        return np.zeros(len(steps), dtype=bool)
    t_per_mwh = book.co2_t_per_mwh(steps, periods)
    order = np.lexsort((steps.sign * steps.price, cell))
    rise_t, sloped = np.diff(t_per_mwh[order]), (np.bincount(cell, steps.slope != 0) > 0)[cell]
    tied = np.diff(steps.price[order]) == 0
    swaps = (np.diff(cell[order]) == 0) & np.where(
        tied | sloped[order[1:]], rise_t != 0, rise_t < 0
    )
    return np.isin(cell, cell[order[1:]][swaps])


def _capped(
    steps: Steps, cell: np.ndarray, least_mw: np.ndarray, most_mw: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds with each cell's total cut to its share, dearest steps first."""
    if (endless := np.isinf(most_mw)).any():  # any share of no limit is none, unless it is 0
        share = np.where(np.bincount(cell, endless, len(share)) > 0, share > 0, share)
        most_mw = np.where(endless & (share[cell] == 0), np.maximum(least_mw, 0), most_mw)
    own = np.flatnonzero((share[cell] < 1) & (most_mw > 0))
    total_mw = np.bincount(cell[own], most_mw[own], len(share)) * share
    if len(owing := own[least_mw[own] > 0]):
        owed_mw, least_mw = np.bincount(cell[owing], least_mw[owing]), least_mw.copy()
        least_mw[owing] *= np.minimum(total_mw[cell[owing]] / owed_mw[cell[owing]], 1.0)
    most_mw = most_mw.copy()
    most_mw[own] = _fill(steps, own, cell, least_mw, most_mw, total_mw)
    return least_mw, most_mw


def _fill(
    steps: Steps,
    own: np.ndarray,
    cell: np.ndarray,
    least_mw: np.ndarray,
    most_mw: np.ndarray,
    total_mw: np.ndarray,
) -> np.ndarray:
    """The cheapest way for the steps `own` to make up the total of each cell."""
    cell, low, high = cell[own], least_mw[own], most_mw[own]
    accepted = np.clip(total_mw[cell], low, high)
    several = np.flatnonzero(np.bincount(cell)[cell] > 1)
    if not len(several):
        return accepted
    own, low, high = own[several], low[several], high[several]
    cells, group = np.unique(cell[several], return_inverse=True)
    wanted = total_mw[cells]
    cost, slope = steps.sign[own] * steps.price[own], np.abs(steps.slope[own])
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
