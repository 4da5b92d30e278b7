"""Many linear programs of one row at once, by sorting: Σ sign × x = total, within bounds."""

from dataclasses import dataclass

import numpy as np

from gridmarket.solvers.program import Numbers
from gridmarket.tolerances import AT_BOUND, LEAST_DIVISOR, LEAST_STEP_MW, ZERO_PRICE


@dataclass(frozen=True)
class Sorted:
    """The variants that have one price, with their optima."""

    which: np.ndarray
    x: np.ndarray
    price: np.ndarray


def merit_order(numbers: Numbers, sign: np.ndarray, total: np.ndarray) -> Sorted:
    """`sign` is 1 or −1, or 0 for a column that is fixed. Every bound is finite.

    Columns tied at the price are as large as they can be, in proportion to their size.
    """
    count, width = len(total), len(sign)
    ends = sign * numbers.lower, sign * numbers.upper
    low = np.broadcast_to(np.minimum(*ends), (count, width))
    room = np.broadcast_to(np.abs(ends[1] - ends[0]), (count, width))
    cost = sign * numbers.cost
    order = np.argsort(cost, axis=1)
    wanted = total - low.sum(axis=1)
    filled = np.cumsum(np.take_along_axis(room, order, axis=1), axis=1)
    last = np.minimum((filled < wanted[:, None]).sum(axis=1), width - 1)
    price = np.broadcast_to(np.take_along_axis(cost, order, axis=1), room.shape)[range(count), last]
    margin = price[:, None] - cost
    net = low + room * (margin > ZERO_PRICE)
    row, column = np.nonzero((np.abs(margin) <= ZERO_PRICE) & (room > 0))
    left, tied = total - net.sum(axis=1), np.bincount(row, room[row, column], count)
    lower, upper = (
        np.broadcast_to(b, room.shape)[row, column] for b in (numbers.lower, numbers.upper)
    )
    x = np.where(sign == 0, numbers.lower, sign * net)
    target = left + np.bincount(row, net[row, column], count)
    x[row, column] = _shared(row, sign[column], lower, upper, target)
    which = np.flatnonzero((left > AT_BOUND) & (left < tied - AT_BOUND))
    return Sorted(which, x[which], price[which])


def _shared(
    row: np.ndarray, sign: np.ndarray, lower: np.ndarray, upper: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """x = size × (1 + sign × μ) within its bounds, with the μ that meets each row's total."""
    if len(row) == len(np.unique(row)):
        return sign * total[row]
    size, full = np.maximum(np.where(upper > 0, upper, -lower), LEAST_STEP_MW), upper > 0

    def at(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.clip(size * (full + sign * level[row]), lower, upper)
        return x, np.bincount(row, sign * x, len(total))

    reach = 2 + (np.abs(lower) / size).max(initial=0)
    below, above = np.full(len(total), -reach), np.full(len(total), reach)
    for _ in range(40 + int(np.log2(reach))):
        middle = (below + above) / 2
        enough = at(middle)[1] >= total
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    (less, least), (more, most) = at(below), at(above)
    share = np.clip((total - least) / np.maximum(most - least, LEAST_DIVISOR), 0, 1)
    return less + share[row] * (more - less)
