"""What the case forces on units, in a model's periods and in those after a rolling window."""

from dataclasses import dataclass

import numpy as np

from gridmarket.case import Case
from gridmarket.case.order_book import OrderBook
from gridmarket.case.periods import EVERY
from gridmarket.case.table import among
from gridmarket.case.totals import ROUNDING_MW

_PERIODS_AHEAD = 96
"""How far past its end a window looks."""


@dataclass(frozen=True)
class Forced:
    """Periods × units. An outage goes over a fixed state, and that over `must_run`."""

    unable: np.ndarray
    """Less than the minimum is available."""
    out: np.ndarray
    """An outage leaves no way to run."""
    off: np.ndarray
    on: np.ndarray

    @classmethod
    def of(cls, case: Case, rows: np.ndarray, span: range, capacity_mw: np.ndarray) -> "Forced":
        units = case.table("units")
        fixed, min_mw = (case.values("units", column, span, rows) for column in ("on", "min_mw"))
        left = case.share_left(units["participant"][rows], span)
        unable = capacity_mw < min_mw - ROUNDING_MW
        out = (left == 0) | ((left < 1) & unable)
        off = (fixed == 0) | out
        return cls(unable, out, off, ((fixed == 1) | units["must_run"][rows]) & ~off)


class Outlook:
    """The `later` periods of a window's group, for these rows of `units`.

    A unit whose range is the same in every period has no bounds here.
    """

    def __init__(self, book: OrderBook, rows: np.ndarray, span: range) -> None:
        self._case, self._rows, case = book.case, rows, book.case
        closing = span.stop + int(np.argmax(case.calendar.closes[span.stop - 1 :]))
        moving = _changing(book, rows) if closing > span.stop else np.zeros(len(rows), dtype=bool)
        self.later = range(span.stop, min(closing, span.stop + _PERIODS_AHEAD * int(moving.any())))
        unbounded_mw = np.tile(np.where(moving, 0.0, np.inf), (len(self.later), 1))
        self.floor_mw, self.capacity_mw = -unbounded_mw, unbounded_mw
        if self.later:
            member, names = np.full(len(book.positions), -1), case.table("units")["participant"]
            member[book.positions.find(names[rows[moving]])] = np.flatnonzero(moving)
            steps = book.steps(self.later)
            steps = steps.select(member[steps.position] >= 0)
            reach = book.reach(steps, self.later, member >= 0)
            cells = (steps.period, member[steps.position])
            np.add.at(self.floor_mw, cells, reach.least_part_mw)
            np.add.at(self.capacity_mw, cells, reach.most_part_mw)
        self.forced = Forced.of(case, rows, self.later, self.capacity_mw)

    def bounds_mw(self) -> np.ndarray:
        """(Least, most, most with reserve) × units: the outputs from which they can be reached."""
        forced, switchable = self.forced, self._case.table("units")["committable"][self._rows]
        hours = self._case.calendar[self.later].hours[:, None]
        rise_mw, fall_mw = (self._stated(f"ramp_{way}_mw_per_h") * hours for way in ("up", "down"))
        stop_mw = self._stated("shutdown_limit_mw")
        stop_mw = np.where(np.isnan(stop_mw), fall_mw, stop_mw)
        off, may_stop = switchable & (forced.off | forced.unable), switchable & ~forced.on
        least_mw, most_mw = np.full((2, len(self._rows)), [[-np.inf], [np.inf]])
        for t in reversed(range(len(self.later))):
            lowest_mw, highest_mw = (
                np.minimum(np.maximum(mw, self.floor_mw[t]), self.capacity_mw[t])
                for mw in (least_mw, most_mw)
            )
            least_mw = np.where(may_stop[t], -np.inf, lowest_mw - rise_mw[t])
            staying_mw = np.where(off[t], -np.inf, highest_mw + fall_mw[t])
            most_mw = np.maximum(staying_mw, np.where(may_stop[t] | off[t], stop_mw[t], -np.inf))
        return np.array([least_mw, most_mw, np.where(off[0], stop_mw[0], np.inf)])

    def _stated(self, column: str) -> np.ndarray:
        return self._case.values("units", column, self.later, self._rows)


def _changing(book: OrderBook, rows: np.ndarray) -> np.ndarray:
    case, orders = book.case, book.case.table("orders")
    timed = case.varied("orders", "quantity_mw", "min_mw") | (case.period_of("orders") != EVERY)
    named = (orders["participant"][timed], case.table("outages")["name"], book.profiled_names)
    moving = among(case.table("units")["participant"][rows], np.concatenate(named))
    return moving | case.varied("units", "on", "min_mw")[rows]
