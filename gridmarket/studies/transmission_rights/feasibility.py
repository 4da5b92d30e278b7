"""The simultaneous feasibility test: could the grid carry every right at once?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.order_book import OrderBook
from gridmarket.errors import SolverError
from gridmarket.grid.grid import differences
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import NO_OUTAGE, Limits
from gridmarket.transmission.security import Secure

OVERLOADS = ("constraint", "outage", "direction", "flow_mw", "limit_mw", "overload_mw")
_OVERLOAD_MW = 1e-4
_ROWS_A_ROUND = 50


@dataclass
class Portfolio:
    """One period's rights on one network.

    The first row of `injection_mw` is all obligations, netted. Each further row is one path of
    options, which count where they load a limit and never where they relieve it. Links may be set
    freely within their range, and are taken as lossless.
    """

    book: OrderBook
    network: Transmission
    now: int
    injection_mw: np.ndarray
    link_min_mw: np.ndarray
    link_max_mw: np.ndarray

    def __post_init__(self) -> None:
        self._delivery = differences(self.book.link_to, self.book.link_from, self.book.bus_count)
        self._offset = self.network.monitored(np.zeros((1, self.book.bus_count)))[0]

    def test(self) -> tuple[pd.DataFrame, float]:
        """The overloads, and the largest share of every right that fits (NaN if none does)."""
        _, link_mw = self._route(scaled=False)
        limits, flow_mw, limit_mw = self._passed(1.0, link_mw)
        network, count = self.network, len(self.link_min_mw)
        side = np.repeat([1, -1], count)
        link_flow_mw = np.append(_loading(link_mw), _loading(-link_mw))
        link_limit_mw = np.append(self.link_max_mw, -self.link_min_mw)
        side, flow_mw = np.append(limits.side, side), np.append(flow_mw, link_flow_mw)
        limit_mw = np.append(limit_mw, link_limit_mw)
        outage = np.append(limits.outage, np.full(2 * count, NO_OUTAGE))
        columns = (
            np.append(network.names[limits.monitor], np.tile(self.book.link_names, 2)),
            np.append(network.outage_names, "")[outage],
            np.where(side > 0, "forward", "reverse").astype(object),
            *(mw.round(6) + 0.0 for mw in (side * flow_mw, limit_mw, flow_mw - limit_mw)),
        )
        table = pd.DataFrame(dict(zip(OVERLOADS, columns, strict=True)))
        table = table[table["overload_mw"] > _OVERLOAD_MW]
        if not len(table):
            return table, 1.0
        return table.sort_values("overload_mw", ascending=False), self._route(scaled=True)[0]

    def _passed(self, share: float, link_mw: np.ndarray) -> tuple[Limits, np.ndarray, np.ndarray]:
        """The limits passed, each with the flow and limit in its direction."""
        network = self.network
        flow_mw = network.monitored(share * self.injection_mw + link_mw @ self._delivery)
        flow_mw[1:] -= self._offset
        monitor, parts, loads = np.arange(flow_mw.shape[1]), [], []
        for side, (outage, after_mw) in zip((1, -1), self._worst_outages(flow_mw), strict=True):
            lost = np.flatnonzero(outage != NO_OUTAGE)
            own = np.append(monitor, lost)
            outage = np.append(np.full(len(monitor), NO_OUTAGE), outage[lost])
            parts.append(Limits(np.full(len(own), self.now), own, outage, np.full(len(own), side)))
            loads += [_loading(side * flow_mw), after_mw[lost]]
        limits, load_mw = Limits.join(parts), np.concatenate(loads)
        limit_mw = self._limit_mw(limits)
        over = np.flatnonzero(load_mw - limit_mw > _OVERLOAD_MW / 10)
        over = over[np.argsort((limit_mw - load_mw)[over], kind="stable")]
        return limits.select(over), load_mw[over], limit_mw[over]

    def _limit_mw(self, limits: Limits) -> np.ndarray:
        lower, upper = self.network.bounds(limits)
        return np.where(limits.side > 0, upper, -lower)

    def _worst_outages(self, flow_mw: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Forward and reverse: the outage that loads each branch past its rating most."""
        network = self.network
        if not isinstance(network, Secure):
            return [(np.zeros(0, dtype=int), np.zeros(0))] * 2
        rating_mw, listed = network.emergency_mw[0], network.contingencies
        flow_mw = flow_mw[:, network.carriers]
        worst = [(np.full(len(rating_mw), NO_OUTAGE), rating_mw.copy()) for _ in range(2)]
        for chunk in network.outages.factors(np.arange(len(listed))):
            owner, lost, factors = (
                listed.owner[chunk.places],
                listed.item[chunk.places],
                chunk.values,
            )
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            loads = np.zeros((2, len(first), len(rating_mw)))
            for row, before_mw in enumerate(flow_mw):
                after_mw = (
                    np.add.reduceat(factors * before_mw[lost, None], first)
                    + before_mw[: len(rating_mw)]
                )
                loads += np.maximum([after_mw, -after_mw], 0 if row else -np.inf)
            for (outage, most_mw), load_mw in zip(worst, loads, strict=True):
                worse = load_mw.max(axis=0) > most_mw
                outage[worse] = owner[first[load_mw.argmax(axis=0)]][worse]
                most_mw[worse] = load_mw.max(axis=0)[worse]
        return worst

    def _route(self, scaled: bool) -> tuple[float, np.ndarray]:
        """The share and link flows: the most that fits, or else all with the least overload."""
        link_mw = np.zeros((len(self.injection_mw), len(self.link_min_mw)))
        if not link_mw.size and not scaled:
            return 1.0, link_mw
        known = Limits.none()
        while True:
            share, link_mw = self._solve(known, scaled)
            if np.isnan(share):
                return share, link_mw
            found, load_mw, _ = self._passed(share, link_mw)
            new, _ = self.network.unknown(found, load_mw, known)
            if not len(new):
                return share, link_mw
            known = Limits.join([known, new.select(np.arange(min(len(new), _ROWS_A_ROUND)))])

    def _solve(self, limits: Limits, scaled: bool) -> tuple[float, np.ndarray]:
        import cvxpy as cp

        network, shape = self.network, (len(self.injection_mw), len(self.link_min_mw))
        share = cp.Variable(bounds=[0, 1] if scaled else [1, 1])
        link_mw = cp.Variable(shape) if shape[1] else None

        def response(factors: np.ndarray) -> Any:
            own = share * (self.injection_mw @ factors.T)
            return own if link_mw is None else own + link_mw @ (self._delivery @ factors.T)

        rows, loads = [], []
        if len(limits):
            weights = network.weights(limits)
            spare_mw = self._limit_mw(limits) - limits.side * (weights @ self._offset)
            loads.append(
                (
                    response(network.sensitivities(weights.toarray()) * limits.side[:, None]),
                    spare_mw,
                )
            )
        if link_mw is not None:
            ends = np.unique(network.group[np.append(self.book.link_from, self.book.link_to)])
            rows.append(response(network.balance[ends].toarray()) == 0)
            for side, limit_mw in ((1, self.link_max_mw), (-1, -self.link_min_mw)):
                if len(finite := np.flatnonzero(np.isfinite(limit_mw))):
                    loads.append((side * link_mw[:, finite], limit_mw[finite]))
        excess = [
            mw[0] + (cp.sum(cp.pos(mw[1:]), axis=0) if shape[0] > 1 else 0) - limit_mw
            for mw, limit_mw in loads
        ]
        if scaled:
            problem = cp.Problem(cp.Maximize(share), rows + [mw <= 0 for mw in excess])
        else:
            problem = cp.Problem(cp.Minimize(sum(cp.sum(cp.pos(mw)) for mw in excess)), rows)
        with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by zero
            problem.solve(solver="HIGHS")
        if scaled and problem.status.startswith("infeasible"):
            return np.nan, np.zeros(shape)
        if problem.status != "optimal":
            raise SolverError(f"The feasibility test of the rights ended as {problem.status}.")
        return float(share.value), np.zeros(shape) if link_mw is None else link_mw.value


def _loading(flow_mw: np.ndarray) -> np.ndarray:
    return flow_mw[0] + np.maximum(flow_mw[1:], 0).sum(axis=0)
