"""The nodal network: DC flows within their limits, now and after each listed outage."""

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import first_of
from gridmarket.grid.grid import Grid, Monitors
from gridmarket.grid.outages import Outages, emergency_limits_mw
from gridmarket.transmission.base import Limits, Transmission


class Nodal(Transmission):
    """Each island balances, and lower ≤ PTDF @ injection + flow from phase shifts ≤ upper.

    After outage k, |flow + LODF_k × flow_k| ≤ emergency limit. With `losses`, each branch also
    draws r × flow² / 100, half at each end.
    """

    def __init__(self, grid: Grid, outages: Outages | None = None, losses: bool = False) -> None:
        super().__init__("nodal", grid.island)
        self.grid, self.outages, self.losses = grid, outages, losses
        self.monitors = monitors = Monitors(grid)
        self.names, self.kinds = monitors.names, monitors.kinds
        self.lower, self.upper = monitors.lower[None], monitors.upper[None]
        self._by_state = monitors.state_map.T
        self._suspects = np.zeros(0, dtype=int)
        if outages is not None:
            self.outage_names = outages.names
            self._emergency_mw = np.where(grid.live, emergency_limits_mw(grid.case), np.inf)

    def monitored(self, injection_mw: np.ndarray) -> np.ndarray:
        return self.values_at(self.grid.state(injection_mw))

    def values_at(self, state: np.ndarray) -> np.ndarray:
        values = (self.monitors.state_map @ state.T).T
        values += self.monitors.offset
        return values

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        return self.grid.sensitivities((self._by_state @ weights.T).T)

    def weights(self, limits: Limits) -> sp.csr_array:
        own = super().weights(limits)
        if self.outages is None:
            return own
        return own + self.outages.combinations(limits.monitor, limits.outage, len(self.names))

    def bounds(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().bounds(limits)
        if (after := limits.outage >= 0).any():
            upper[after] = self._emergency_mw[limits.monitor[after]]
            lower[after] = -upper[after]
        return lower, upper

    def kinds_of(self, limits: Limits, bound: np.ndarray) -> np.ndarray:
        kinds = super().kinds_of(limits, bound)
        rating_mw = np.resize(
            np.append(self.grid.case.table("branches")["limit_mw"], 0.0), len(self.names)
        )
        by_angle = (
            (kinds == "branch") & (limits.outage < 0) & (np.abs(bound) != rating_mw[limits.monitor])
        )
        return np.where(by_angle, "angle of branch", kinds)

    def reached(
        self, values: np.ndarray, known: Limits, near: float = 0.0
    ) -> tuple[Limits, np.ndarray]:
        """Base limits first, then outages that have mattered, and only then every outage."""
        found = [super().reached(values, known, near)]
        if self.outages is None:
            return found[0]
        rest = np.setdiff1d(np.arange(len(self.outages)), self._suspects)
        for outages in (self._suspects, rest):
            if not any((share > 1e-7).any() for _, share in found):
                found += self._after(self.outages, outages, values, known, near / 4)
        limits = Limits.join([part for part, _ in found])
        share = np.concatenate([share for _, share in found])
        self._suspects = np.union1d(self._suspects, limits.outage[limits.outage >= 0])
        return self._worst(limits, share, known)

    def worst_outages(self, values: np.ndarray) -> Limits:
        """For each branch and period that some outage overloads, the worst of those outages."""
        assert self.outages is not None
        every = np.arange(len(self.outages))
        found = self._after(self.outages, every, values, Limits.none(), 0.0)
        limits = Limits.join([part for part, _ in found])
        share = np.concatenate([np.zeros(0), *(share for _, share in found)])
        order = np.argsort(-share, kind="stable")[: np.count_nonzero(share > 1e-7)]
        cell = (limits.period * len(self.names) + limits.monitor)[order]
        return limits.select(order[first_of(cell)])

    def _after(
        self, outages: Outages, which: np.ndarray, values: np.ndarray, known: Limits, near: float
    ) -> list[tuple[Limits, np.ndarray]]:
        limit_mw, found = self._emergency_mw, []
        edge_mw = limit_mw * (1 - near) - 1e-7
        stricter = limit_mw < self.grid.case.table("branches")["limit_mw"]
        for owner, lost, factors in outages.factors(which):
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            for period, flow_mw in enumerate(values[:, : len(limit_mw)]):
                after_mw = factors * flow_mw[lost, None]
                if len(first) < len(owner):
                    after_mw = np.add.reduceat(after_mw, first)
                after_mw += flow_mw
                row, branch = np.nonzero(np.abs(after_mw) > edge_mw)
                mw = after_mw[row, branch]
                # An outage that leaves a flow as it was adds nothing to the normal limit.
                moved = (np.abs(mw - flow_mw[branch]) > 1e-7) | stricter[branch]
                row, branch, mw = row[moved], branch[moved], mw[moved]
                limits = Limits(
                    np.full(len(row), period), branch, owner[first[row]], np.where(mw < 0, -1, 1)
                )
                share = (np.abs(mw) - limit_mw[branch]) / (limit_mw[branch] + 1)
                found.append(self._worst(*self.unknown(limits, share, known), known))
        return found

    def _worst(self, limits: Limits, share: np.ndarray, known: Limits) -> tuple[Limits, np.ndarray]:
        """For each branch, its worst few outages; more as more of them have been needed."""
        if not len(limits):
            return limits, share
        cell = limits.period * len(self.names) + limits.monitor
        order = np.lexsort((-share, cell))
        rank = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
        needed = np.bincount(known.monitor, minlength=len(self.names)) // (
            known.period.max(initial=0) + 1
        )
        keep = order[rank < 2 + needed[limits.monitor[order]]]
        return limits.select(keep), share[keep]
