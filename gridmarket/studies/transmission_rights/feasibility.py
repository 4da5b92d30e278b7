"""The simultaneous feasibility test: could the grid carry every right at once?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.arrays import total_by
from gridmarket.case.order_book import OrderBook
from gridmarket.errors import SolverError
from gridmarket.grid.grid import differences
from gridmarket.grid.topology import components
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import NO_OUTAGE, Limits
from gridmarket.transmission.security import Secure

OVERLOADS = ("constraint", "outage", "direction", "flow_mw", "limit_mw", "overload_mw")
_OVERLOAD_MW = 1e-4
_ROWS_A_ROUND = 50


@dataclass
class HeldRights:
    """One period's rights on one network.

    The first row of `injection_mw` is all obligations, netted. Each further row is one path of
    options, which count where they load a limit and never where they relieve it. Links may be set
    freely within their range, and are taken as lossless. So may the phase shifters that the market
    sets, within `shift_deg` (least, most). A `setting` has the links' flows, and then these shifts.
    """

    book: OrderBook
    network: Transmission
    now: int
    injection_mw: np.ndarray
    link_min_mw: np.ndarray
    link_max_mw: np.ndarray
    shift_deg: np.ndarray

    def __post_init__(self) -> None:
        book, network, links = self.book, self.network, len(self.link_min_mw)
        shifts = len(book.shifters) * bool(network.monitors)
        self.shift_deg = self.shift_deg[:, :shifts]
        self._delivery = differences(book.link_to, book.link_from, book.bus_count)
        self._delivery.resize((links + shifts, book.bus_count))
        lost = network.contingencies.links if len(network.outage_names) else np.zeros(0, dtype=int)
        own = np.append(links + np.arange(shifts), lost)
        self._as_control = np.zeros((links + shifts, network.control_count))
        self._as_control[own, np.arange(len(own))] = 1.0
        self._offset = network.monitored(np.zeros((1, book.bus_count)))[0]

    def test(self) -> tuple[pd.DataFrame, float]:
        """The overloads, and the largest share of every right that fits (NaN if none does)."""
        market = markets_of(self.book, self.network.group)
        cut_off_mw = total_by(self.injection_mw, market, market.max() + 1).clip(0).sum()
        if cut_off_mw > _OVERLOAD_MW:
            row = ("the gap between islands", "", "forward", cut_off_mw, 0.0, cut_off_mw)
            return pd.DataFrame([row], columns=list(OVERLOADS)), 0.0
        _, setting = self._route(scaled=False)
        link_mw = setting[:, : len(self.link_min_mw)]
        limits, flow_mw, limit_mw = self._passed(1.0, setting)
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

    def _passed(self, share: float, setting: np.ndarray) -> tuple[Limits, np.ndarray, np.ndarray]:
        """The limits passed, each with the flow and limit in its direction."""
        network = self.network
        control = setting @ self._as_control if network.control_count else None
        flow_mw = network.monitored(share * self.injection_mw + setting @ self._delivery, control)
        flow_mw[1:] -= self._offset
        monitor, parts, loads = np.arange(flow_mw.shape[1]), [], []
        for side, (outage, after_mw) in zip((1, -1), self._worst_outages(flow_mw), strict=True):
            lost = np.flatnonzero(outage != NO_OUTAGE)
            own = np.append(monitor, lost)
            outage = np.append(np.full(len(monitor), NO_OUTAGE), outage[lost])
            parts.append(Limits(np.full(len(own), self.now), own, outage, np.full(len(own), side)))
            left: Any = 1.0
            if isinstance(network, Secure):
                left = network.outages.share_left(lost, outage[len(monitor) :])
            loads += [_loading(side * flow_mw), after_mw[lost] * left]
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
            loads[:, ~network.outages.applies[owner[first]]] = -np.inf
            for (outage, most_mw), load_mw in zip(worst, loads, strict=True):
                worse = load_mw.max(axis=0) > most_mw
                outage[worse] = owner[first[load_mw.argmax(axis=0)]][worse]
                most_mw[worse] = load_mw.max(axis=0)[worse]
        return worst

    def _route(self, scaled: bool) -> tuple[float, np.ndarray]:
        """The share and the setting: the most that fits, or else all with the least overload."""
        setting = np.zeros((len(self.injection_mw), self._delivery.shape[0]))
        if not setting.size and not scaled:
            return 1.0, setting
        known = Limits.none()
        while True:
            share, setting = self._solve(known, scaled)
            if np.isnan(share):
                return share, setting
            found, load_mw, _ = self._passed(share, setting)
            new, _ = self.network.unknown(found, load_mw, known)
            if not len(new):
                return share, setting
            known = Limits.join([known, new.select(np.arange(min(len(new), _ROWS_A_ROUND)))])

    def _solve(self, limits: Limits, scaled: bool) -> tuple[float, np.ndarray]:
        import cvxpy as cp

        network, shape = self.network, (len(self.injection_mw), self._delivery.shape[0])
        share, links = cp.Variable(bounds=[0, 1] if scaled else [1, 1]), len(self.link_min_mw)
        setting = cp.Variable(shape) if shape[1] else None

        def response(factors: np.ndarray, weights: np.ndarray | None = None) -> Any:
            own, per_unit = share * (self.injection_mw @ factors.T), self._delivery @ factors.T
            if weights is not None and network.control_count:
                per_unit += self._as_control @ network.control_sensitivities(weights, factors).T
            return own if setting is None else own + setting @ per_unit

        rows, loads = [], []
        if setting is not None and shape[1] > links:
            least_deg, most_deg = self.shift_deg[:, None] * (np.arange(shape[0]) == 0)[:, None]
            rows += [setting[:, links:] >= least_deg, setting[:, links:] <= most_deg]
        if len(limits):
            weights = network.weights(limits)
            spare_mw = self._limit_mw(limits) - limits.side * (weights @ self._offset)
            signed = weights.toarray() * limits.side[:, None]
            loads.append((response(network.sensitivities(signed), signed), spare_mw))
        if setting is not None and links:
            ends = np.unique(network.group[np.append(self.book.link_from, self.book.link_to)])
            rows.append(response(network.balance[ends].toarray()) == 0)
            for side, limit_mw in ((1, self.link_max_mw), (-1, -self.link_min_mw)):
                if len(finite := np.flatnonzero(np.isfinite(limit_mw))):
                    loads.append((side * setting[:, finite], limit_mw[finite]))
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
        fits = float(share.value) if scaled else 1.0
        return fits, np.zeros(shape) if setting is None else setting.value


def markets_of(book: OrderBook, group: np.ndarray) -> np.ndarray:
    """For each bus, its set of the groups that links join."""
    return components(group.max() + 1, group[book.link_from], group[book.link_to])[group]


def _loading(flow_mw: np.ndarray) -> np.ndarray:
    return flow_mw[0] + np.maximum(flow_mw[1:], 0).sum(axis=0)
