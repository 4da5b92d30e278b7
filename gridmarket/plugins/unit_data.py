"""What the case says of some units over one model's periods, as periods × units arrays."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.market.model import MarketModel
from gridmarket.market.step_bounds import step_bounds
from gridmarket.plugins.timing import Timeline, flat, rows_at_most

_PERIODS_AHEAD = 96
"""How far past its end a window looks for an outage to ramp down for."""


class UnitData:
    """`units` are rows of the case's table, perhaps with the state that a rolling window left."""

    def __init__(self, model: MarketModel, units: Table) -> None:
        self.model, self.units, self.names = model, units, units["participant"]
        self.time = Timeline(model.calendar)
        self.rows = pd.Index(model.case.table("units")["participant"]).get_indexer(self.names)
        self.ones = np.ones((self.time.count, len(units)))
        self.most_mw = model.capacity_mw(self.names)
        span = model.span
        left = model.case.share_left(self.names, range(max(span.start - 1, 0), span.stop))
        self.left = left[-len(span) :]
        """The share that planned outages leave."""
        before = np.vstack([left[:1], left[:-1]])[-len(span) :]
        opens = model.case.calendar.opens[span.start : span.stop, None]
        self._change = self.left - np.where(opens, 1.0, before)

    def stated(self, column: str) -> np.ndarray:
        return self.model.case.values("units", column, self.model.span)[:, self.rows]

    def ramp_mw(self, way: str) -> np.ndarray:
        """The most that output may move into each period."""
        return self.stated(f"ramp_{way}_mw_per_h") * self.time.hours

    def lowest_before_mw(self, least_mw: np.ndarray) -> np.ndarray:
        """Where an outage begins: the least output that the period before can reach. Else NaN."""
        reach_mw = self._reach_mw(-self.ramp_mw("down"), least_mw, least_mw)
        return np.where(self._change < 0, reach_mw, np.nan)

    def highest_before_mw(self, least_mw: np.ndarray) -> np.ndarray:
        """Where an outage ends: the most output that the period before can reach. Else NaN."""
        reach_mw = self._reach_mw(self.ramp_mw("up"), self.most_mw, least_mw)
        return np.where(self._change > 0, reach_mw, np.nan)

    def keep_within_reach(self, name: str, reserve_mw: Any = None) -> None:
        """A window that ends early leaves each unit low enough to ramp into an outage or a stop."""
        model, case, stop = self.model, self.model.case, self.model.span.stop
        closing = stop - 1 + int(np.argmax(case.calendar.closes[stop - 1 :]))
        later = range(stop, min(closing + 1, stop + _PERIODS_AHEAD))
        if not later or not (len(case.table("outages")) or case.varies("units", "on")):
            return
        ceiling_mw, stop_mw = self._ceiling_mw(later)
        lowest_mw = self.units["initial_mw"]
        for fall_mw, floor_mw in zip(
            self.ramp_mw("down"), model.minimum_mw(self.names), strict=True
        ):
            lowest_mw = np.fmax(lowest_mw - fall_mw, floor_mw)
        output_mw, last = flat(model.output_mw(self.names)), self.time.lagged(self.ones)
        for words, mw, held_mw in (("", ceiling_mw, None), (", with reserve", stop_mw, reserve_mw)):
            bound_mw = np.maximum(mw, lowest_mw)
            if (where := self.time.closes & (bound_mw < self.most_mw)).any():
                terms = [(last, output_mw), (last, held_mw)]
                model.constrain(name + words, rows_at_most(terms, bound_mw, where))

    def _ceiling_mw(self, later: range) -> tuple[np.ndarray, np.ndarray]:
        """The most output before these periods, and the most with reserve before a forced stop."""
        case, book, switchable = self.model.case, self.model.book, self.units["committable"]
        fall_mw, stop_mw, min_mw, fixed = (
            case.values("units", column, later)[:, self.rows]
            for column in ("ramp_down_mw_per_h", "shutdown_limit_mw", "min_mw", "on")
        )
        fall_mw = fall_mw * case.calendar[later].hours[:, None]
        stop_mw = np.where(np.isnan(stop_mw), fall_mw, stop_mw)
        left, cap_mw = case.share_left(self.names, later), np.full(min_mw.shape, np.inf)
        place, cut = book.positions.find(self.names), left < np.vstack([self.left[-1], left[:-1]])
        limited = cut & np.isfinite(np.minimum(fall_mw, stop_mw))
        for t in np.flatnonzero(limited.any(axis=1)).tolist():
            steps = book.steps(later[t : t + 1])
            most_mw = step_bounds(book, steps, later[t : t + 1]).most_part_mw
            total_mw = np.bincount(steps.position, most_mw, len(book.positions))
            cap_mw[t] = np.where(cut[t], total_mw[place], np.inf)
        off = switchable & ((fixed == 0) | (left == 0) | (cap_mw < min_mw - 1e-6))
        may_stop = switchable & (fixed != 1) & ~self.units["must_run"]
        ceiling_mw = np.full(len(self.names), np.inf)
        for t in reversed(range(len(later))):
            staying_mw = np.minimum(cap_mw[t], np.maximum(ceiling_mw, min_mw[t])) + fall_mw[t]
            stopping_mw = np.where(may_stop[t] | off[t], stop_mw[t], -np.inf)
            ceiling_mw = np.maximum(np.where(off[t], -np.inf, staying_mw), stopping_mw)
        return ceiling_mw, np.where(off[0], stop_mw[0], np.inf)

    def _reach_mw(
        self, step_mw: np.ndarray, free_mw: np.ndarray, least_mw: np.ndarray
    ) -> np.ndarray:
        before_mw = np.full(self.ones.shape, np.nan)
        for t in range(self.time.count) if self._change.any() else ():
            if self.time.opens[t]:
                before_mw[t] = self.units["initial_mw"]
            else:
                reached_mw = before_mw[t - 1] + step_mw[t - 1]
                reached_mw = np.where(np.isnan(reached_mw), free_mw[t - 1], reached_mw)
                before_mw[t] = np.minimum(
                    np.maximum(reached_mw, least_mw[t - 1]), self.most_mw[t - 1]
                )
        return before_mw


def starts_afresh(model: MarketModel, kept: int) -> bool:
    """Whether the period after the first `kept` begins a group, into which no state carries."""
    return bool(model.case.calendar.closes[model.span.start + kept - 1])
