"""What every network model offers the solve loop."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import membership, selection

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

    def in_periods(self, period: np.ndarray | int) -> "Limits":
        return Limits(np.broadcast_to(period, len(self)), self.monitor, self.outage, self.side)


class Transmission:
    """Each group of buses balances as a whole, and monitored values keep within limits.

    Σ over a group of net injection = 0;  `lower` ≤ monitored(net injection) ≤ `upper`.
    The bounds have one row, or one a period. This base class monitors nothing.
    """

    carries_links = True
    losses = False

    def __init__(self, name: str, group: np.ndarray) -> None:
        self.name = name
        self.group = group
        self.balance = membership(group, group.max() + 1)
        self.names = self.kinds = self.outage_names = np.zeros(0, dtype=object)
        self.lower = self.upper = np.zeros((1, 0))

    def monitored(self, injection_mw: np.ndarray) -> np.ndarray:
        """Periods × monitors."""
        return np.zeros((len(injection_mw), 0))

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        """For each weighted sum of monitored values, its change per MW injected at each bus."""
        return np.zeros((weights.shape[0], len(self.group)))

    def weights(self, limits: Limits) -> sp.csr_array:
        """Each limit's value as a weighted sum of the monitored values."""
        return selection(limits.monitor, len(self.names))

    def limit_values(self, limits: Limits, values: np.ndarray) -> np.ndarray:
        """The flow that each limit constrains, from periods × monitors values."""
        if not len(limits):
            return np.zeros(0)
        weights = self.weights(limits)
        row = np.repeat(np.arange(len(limits)), np.diff(weights.indptr))
        terms = weights.data * values[limits.period[row], weights.indices]
        return np.bincount(row, terms, len(limits))

    def bounds(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        """Each limit's lower and upper bound, whichever its side."""
        cells = (limits.period % len(self.lower), limits.monitor)
        return self.lower[cells], self.upper[cells]

    def kinds_of(self, limits: Limits, bound: np.ndarray) -> np.ndarray:
        """What to call each limit, given the bound that it is at."""
        return self.kinds[limits.monitor]

    def codes(self, limits: Limits) -> np.ndarray:
        """A number for each limit that no other has."""
        pair = (limits.period * (len(self.outage_names) + 1) + limits.outage + 1) * len(self.names)
        return (pair + limits.monitor) * 3 + limits.side + 1

    def reached(
        self, values: np.ndarray, known: Limits, near: float = 0.0
    ) -> tuple[Limits, np.ndarray]:
        """The limits not yet `known` that `values` touch or pass, and by what share of the limit.

        `near` also counts those within this share.
        """
        parts, shares = [], []
        for side, bound in ((1, self.upper), (-1, self.lower)):
            edge = side * bound - 1e-7 - near * np.where(np.isinf(bound), 0, np.abs(bound))
            period, monitor = np.nonzero(values > edge if side > 0 else values < -edge)
            limit = bound[period % len(bound), monitor]
            parts.append(
                Limits(period, monitor, np.full(len(period), NO_OUTAGE), np.full(len(period), side))
            )
            shares.append(side * (values[period, monitor] - limit) / (np.abs(limit) + 1))
        return self.unknown(Limits.join(parts), np.concatenate(shares), known)

    def unknown(
        self, limits: Limits, share: np.ndarray, known: Limits
    ) -> tuple[Limits, np.ndarray]:
        """Drop the limits that are known, in their period or as both sides."""
        if not len(limits) or not len(known):
            return limits, share
        codes, taken = self.codes(limits), self.codes(known)
        new = ~np.isin(
            codes, np.concatenate([taken, *(taken[known.side == 0] + s for s in (-1, 1))])
        )
        return limits.select(new), share[new]
