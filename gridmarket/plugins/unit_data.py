"""What the case says of some units over one model's periods, as periods × units arrays."""

import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.market.model import MarketModel
from gridmarket.plugins.timing import Timeline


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
