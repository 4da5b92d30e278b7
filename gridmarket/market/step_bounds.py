"""The bounds that the market puts on steps. What a participant can do is `OrderBook.reach`."""

from dataclasses import dataclass

import numpy as np

from gridmarket.case.order_book import OrderBook, Steps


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
    """A cap or minimum on a total is exact as bounds, wherever cheaper steps fill first."""
    reach = book.reach(steps, periods)
    unordered = _unordered(
        book, steps, steps.period * len(book.positions) + steps.position, periods
    )
    least_mw, most_mw = parts_mw = reach.least_part_mw, reach.most_part_mw
    if unordered.any():
        least_mw = np.where(unordered, reach.least_mw, least_mw)
        most_mw = np.where(unordered, reach.most_mw, most_mw)
    return Bounds(least_mw, most_mw, reach.switchable, unordered, *parts_mw)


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
