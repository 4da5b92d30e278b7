"""Limits on a network's monitored values, and the price of passing them."""

from dataclasses import dataclass, replace

import numpy as np

from gridmarket.case.arrays import first_of

NO_OUTAGE = -1


@dataclass(frozen=True)
class Limits:
    """Limits on monitored values, each in one period, after one outage or none."""

    period: np.ndarray
    monitor: np.ndarray
    outage: np.ndarray
    side: np.ndarray
    """+1: the upper limit. −1: the lower. 0: both."""

    @classmethod
    def none(cls) -> "Limits":
        return cls(*np.zeros((4, 0), dtype=int))

    @classmethod
    def join(cls, parts: "list[Limits]") -> "Limits":
        fields = zip(*(vars(part).values() for part in [cls.none(), *parts]), strict=True)
        return cls(*map(np.concatenate, fields))

    def __len__(self) -> int:
        return len(self.period)

    def select(self, keep: np.ndarray) -> "Limits":
        return Limits(*(values[keep] for values in vars(self).values()))

    def during(self, periods: range) -> tuple[np.ndarray, "Limits"]:
        """Which lie in these periods, and those limits with periods counted from the first."""
        within = np.flatnonzero((self.period >= periods.start) & (self.period < periods.stop))
        return within, self.select(within).in_periods(self.period[within] - periods.start)

    def after_outages(self) -> "Limits":
        return self.select(self.outage != NO_OUTAGE)

    def one_sided(self) -> "Limits":
        """With each limit on both sides as two."""
        both = self.select(self.side == 0)
        halves = (replace(both, side=both.side + side) for side in (1, -1))
        return Limits.join([self.select(self.side != 0), *halves])

    def in_periods(self, period: np.ndarray | int) -> "Limits":
        return Limits(np.broadcast_to(period, len(self)), self.monitor, self.outage, self.side)


@dataclass(frozen=True)
class Penalty:
    """Any limit may be passed at `price` per MWh.

    With `worst`, a branch pays once a period, for its worst overload, and else for each outage's.
    """

    price: float
    worst: bool = False

    def charged_mw(self, limits: Limits, overload_mw: np.ndarray) -> np.ndarray:
        """The overloads that are paid for."""
        if not self.worst or not len(limits):
            return overload_mw
        order = np.argsort(-overload_mw, kind="stable")
        cell = limits.period * (limits.monitor.max() + 1) + limits.monitor
        charged_mw, worst = np.zeros(len(limits)), order[first_of(cell[order])]
        charged_mw[worst] = overload_mw[worst]
        return charged_mw
