"""What the case says of some units over one model's periods, as periods × units arrays."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.market.model import MarketModel
from gridmarket.plugins.outlook import Outlook
from gridmarket.plugins.timing import Timeline, flat, rows_at_most

RAMPS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h")
SWITCHING_LIMITS = ("startup_limit_mw", "shutdown_limit_mw")


class UnitData:
    """`units` are rows of the case's table, perhaps with the state that a rolling window left."""

    def __init__(self, model: MarketModel, units: Table) -> None:
        self.model, self.units, self.names = model, units, units["participant"]
        self.time = Timeline(model.calendar)
        self.rows = pd.Index(model.case.table("units")["participant"]).get_indexer(self.names)
        self.ones = np.ones((self.time.count, len(units)))
        self.most_mw = model.capacity_mw(self.names)
        span = model.span
        self.outlook = Outlook(model.book, self.rows, span)
        left = model.case.share_left(self.names, range(max(span.start - 1, 0), span.stop))
        before = np.vstack([left[:1], left[:-1]])[-len(span) :]
        opens = model.case.calendar.opens[span.start : span.stop, None]
        model.edges.units[1, self.rows] = units["initial_mw"]
        self._change = left[-len(span) :] - np.where(opens, 1.0, before)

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

    def keep_within_reach(self, name: str, on: Any = None, reserve_mw: Any = None) -> None:
        """A window that ends early leaves each unit where its ramps reach what later periods ask.

        A unit that cannot get there goes as far as it can.
        """
        if not self.outlook.later:
            return
        model, lowest_mw, floor_mw = (
            self.model,
            self.units["initial_mw"],
            self.model.minimum_mw(self.names),
        )
        highest_mw = lowest_mw if on is None else np.nan
        for t, (rise_mw, fall_mw) in enumerate(
            zip(self.ramp_mw("up"), self.ramp_mw("down"), strict=True)
        ):
            lowest_mw = np.fmax(lowest_mw - fall_mw, floor_mw[t])
            highest_mw = np.fmin(np.maximum(highest_mw + rise_mw, floor_mw[t]), self.most_mw[t])
        least_mw, *most_mw = self.outlook.bounds_mw()
        least_mw, most_mw = np.minimum(least_mw, highest_mw), np.maximum(most_mw, lowest_mw)
        model.edges.closing_mw[:, self.rows] = least_mw, *most_mw
        output_mw, last = flat(model.output_mw(self.names)), self.time.lagged(self.ones)
        for words, bound_mw, held_mw in zip(
            ("", ", with reserve"), most_mw, (None, reserve_mw), strict=True
        ):
            if (where := self.time.closes & (bound_mw < self.most_mw)).any():
                terms = [(last, output_mw), (last, held_mw)]
                model.constrain(name + words, rows_at_most(terms, bound_mw, where))
        if (where := self.time.closes & (least_mw > floor_mw)).any():
            owed_mw = np.where(where, least_mw, 0.0)
            terms = [(-last, output_mw), (self.time.lagged(owed_mw), on)]
            bound_mw = -owed_mw if on is None else 0.0
            model.constrain(f"{name}, from below", rows_at_most(terms, bound_mw, where))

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
