"""Flows against angles and limits, and prices against shadow prices, on one state of the grid."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Choice
from gridmarket.audit.security import security_faults
from gridmarket.audit.wiring import Wiring
from gridmarket.case.arrays import first_of, total_by


class NodalCheck:
    """`rows` are the periods of the cleared span that have this wiring."""

    def __init__(self, seen: Evidence, wiring: Wiring, rows: range) -> None:
        self._seen, self._wiring, self._rows = seen, wiring, rows
        case, cleared = seen.case, seen.cleared
        self._own = own = slice(rows.start, rows.stop)
        self._buses, self._branches = case.table("buses")["bus"], case.table("branches")["branch"]
        self._flow_mw = cleared.values[own, : len(self._branches)]
        assert cleared.angles_deg is not None
        self._angles_deg = cleared.angles_deg[own]
        self._shift_deg = self._stated("branches", "shift_deg") * (not wiring.series)
        if len(seen.book.shifters):
            self._shift_deg = self._shift_deg + np.zeros((len(rows), 1))
            self._shift_deg[:, seen.book.shifters] = cleared.shift_deg[own]
        members = case.table("interfaces")
        self._member, interfaces = pd.factorize(members["interface"])
        branch = (
            pd.Index(self._branches).get_indexer(members["branch"])
            if len(members)
            else self._member
        )
        entries = (self._stated("interfaces", "weight")[0], (branch, self._member))
        self._crossing = sp.csr_array(entries, (len(self._branches), len(interfaces)))

    def _stated(self, table: str, column: str) -> np.ndarray:
        case, span = self._seen.case, self._wiring.span
        return case.values(table, column, span if case.varies(table, column) else span[:1])

    def _over(self, excess: np.ndarray, names: np.ndarray, text: str) -> Iterator[str]:
        return self._seen.faults(excess, self._seen.mw, names, text, self._rows.start)

    def flow_faults(self, injection_mw: np.ndarray) -> Iterator[str]:
        seen, wiring, flow_mw, names = self._seen, self._wiring, self._flow_mw, self._branches
        network, across_deg = seen.cleared.network, (wiring.ends @ self._angles_deg.T).T
        left_mw = injection_mw[self._own] - (wiring.incidence.T @ flow_mw.T).T
        if network.losses:
            left_mw -= (wiring.loss_per_mw2 * flow_mw**2 / 2) @ abs(wiring.incidence)
        yield from self._over(np.abs(left_mw), self._buses, "bus {} is out of balance")
        error_mw = across_deg - self._shift_deg  # in place from here, since a year's are large
        error_mw *= wiring.mw_per_deg
        error_mw -= flow_mw
        np.abs(error_mw, out=error_mw)
        error_mw[:, wiring.tie] = np.abs(across_deg[:, wiring.tie])
        yield from self._over(error_mw, names, "the flow on {} does not follow its angles")
        over_mw = np.abs(flow_mw)
        over_mw -= wiring.rating_mw()
        seen.deduct_paid(over_mw, self._rows)
        yield from self._over(over_mw, names, "branch {} is overloaded")
        if seen.penalty is None:
            yield from self._angle_faults(across_deg)
        if self._crossing.shape[1]:
            yield from self._interface_faults()
        yield from self._bound_faults()
        if len(network.outage_names):
            yield from security_faults(seen, wiring, self._rows)

    def _interface_bounds(self) -> np.ndarray:
        """(Least, most) × periods × interfaces."""
        first = first_of(self._member)
        ends = (self._stated("interfaces", name)[:, first] for name in ("min_mw", "max_mw"))
        return np.array([np.broadcast_to(mw, (len(self._rows), len(first))) for mw in ends])

    def _interface_faults(self) -> Iterator[str]:
        mw, first = self._flow_mw @ self._crossing, len(self._branches)
        low_mw, high_mw = self._interface_bounds()
        names = self._seen.case.table("interfaces")["interface"][first_of(self._member)]
        error_mw = np.abs(mw - self._seen.cleared.values[self._own, first : first + len(names)])
        yield from self._over(error_mw, names, "the flow on interface {} is wrong")
        beyond_mw = np.maximum(mw - high_mw, low_mw - mw)
        self._seen.deduct_paid(beyond_mw, self._rows, first)
        yield from self._over(beyond_mw, names, "interface {} is beyond its limit")

    def _bound_faults(self) -> Iterator[str]:
        """A branch or interface that has a shadow price is priced at the case's own limit."""
        seen, wiring, count = self._seen, self._wiring, len(self._branches)
        kept, limits = seen.cleared.pricing.limits.during(self._rows)
        intact = (limits.outage < 0) & (limits.monitor < count + self._crossing.shape[1])
        period, monitor, kept = limits.period[intact], limits.monitor[intact], kept[intact]
        side = np.sign(seen.cleared.pricing.shadow_prices[kept])
        branch = monitor.clip(max=count - 1)

        def of_branches(values: np.ndarray) -> np.ndarray:
            return values[period % len(values), branch]

        per_deg = wiring.mw_per_deg[branch] * ~np.isin(branch, seen.book.shifters)
        low_deg, high_deg = (
            of_branches(self._stated("branches", f"{e}_angle_deg")) for e in ("min", "max")
        )
        edge_deg = np.where(side * per_deg > 0, high_deg, low_deg) - of_branches(self._shift_deg)
        by_angle_mw = np.multiply(
            edge_deg, side * per_deg, out=np.full(len(side), np.inf), where=per_deg != 0
        )
        bound_mw = side * np.minimum(of_branches(wiring.rating_mw()), by_angle_mw)
        if (across := monitor >= count).any():
            cells = (1 * (side[across] > 0), period[across], monitor[across] - count)
            bound_mw[across] = self._interface_bounds()[cells]
        claimed_mw = seen.money.limits.bound_mw[kept]
        for k in np.flatnonzero(~(np.abs(claimed_mw - bound_mw) <= seen.mw))[:1]:
            name = seen.cleared.network.names[monitor[k]]
            yield f"{name} is priced at a limit of {claimed_mw[k]:.6g} MW, not {bound_mw[k]:.6g}"

    def _angle_faults(self, across_deg: np.ndarray) -> Iterator[str]:
        wiring = self._wiring
        joined = wiring.on & (wiring.island[wiring.start] == wiring.island[wiring.end])
        low, high = (
            np.where(joined, self._stated("branches", name), free)
            for name, free in (("min_angle_deg", -np.inf), ("max_angle_deg", np.inf))
        )
        if (across_deg > high).any() or (across_deg < low).any():
            beyond = np.maximum(across_deg - high, low - across_deg)
            yield from self._over(beyond, self._branches, "the angle across {} is beyond its limit")
        stated_deg = self._stated("buses", "angle_deg")
        if len(fixed := np.flatnonzero(~np.isnan(stated_deg[0]))) > 1:
            _, first, group = np.unique(
                wiring.island[fixed], return_index=True, return_inverse=True
            )
            offset_deg = self._angles_deg[:, fixed] - stated_deg[:, fixed]
            moved = np.abs(offset_deg - offset_deg[:, first[group]])
            yield from self._over(moved, self._buses[fixed], "the fixed angle at bus {} has moved")

    def price_faults(self, prices: np.ndarray, shifter_rent: np.ndarray) -> Iterator[str]:
        """No change of angles may gain: Σ over a bus's branches of susceptance × net gain is 0.

        Writes what phase shifts earn into its periods of `shifter_rent`.
        """
        seen, wiring, buses, start = self._seen, self._wiring, self._buses, self._rows.start
        prices, count, crossing = prices[self._own], len(self._branches), self._crossing
        shadow, network = seen.monitor_prices[self._own], seen.cleared.network
        loss = (wiring.incidence @ prices.T).T
        on_branches = shadow[:, :count]
        if crossing.nnz:
            on_branches += shadow[:, count : count + crossing.shape[1]] @ crossing.T
        priced = sp.coo_array(on_branches)
        loss[priced.row, priced.col] += priced.data
        if network.losses:
            loss += (abs(wiring.incidence) @ prices.T).T * wiring.loss_per_mw2 * self._flow_mw
        pull = (sp.csr_array(wiring.ends.T @ sp.diags_array(wiring.mw_per_deg)) @ loss.T).T
        angles = np.flatnonzero(network.kinds == "angle")
        monitors = network.during(self._rows).monitors
        if len(angles) and monitors is not None:
            pull[:, monitors.grid.free] += (
                shadow[:, angles] @ monitors.state_map[angles] * np.radians(100)
            )
        stiffness = abs(wiring.ends).T @ np.abs(wiring.mw_per_deg)
        tied = wiring.ends[np.flatnonzero(wiring.tie)]
        if tied.nnz:
            text = "the price at tied bus {} is off"
            yield from seen.faults(
                np.abs(loss[:, wiring.tie] @ tied), seen.price, buses, text, start
            )
            cluster = connected_components(abs(tied.T @ tied), directed=False)[1]
            pull, stiffness = (
                total_by(a, cluster, cluster.max() + 1)[:, cluster] for a in (pull, stiffness[None])
            )
        if len(angles) and monitors is not None:
            pull *= np.isin(
                np.arange(len(buses)), np.intersect1d(monitors.grid.free, monitors.grid.root)
            )
        text = "the price at bus {} contradicts the shadow prices"
        yield from seen.faults(np.abs(pull), seen.price * (stiffness + 1), buses, text, start)
        shifted = np.flatnonzero(self._shift_deg.any(axis=0))
        circulating_mw = self._shift_deg[:, shifted] * wiring.mw_per_deg[shifted]
        earned = (loss[:, shifted] * circulating_mw).sum(axis=1)
        shifter_rent[self._own] = earned * seen.money.counted_h[self._own]
        self.shift_gain = loss[:, seen.book.shifters] * np.sign(
            wiring.mw_per_deg[seen.book.shifters]
        )
        self.shift_mw_per_deg = np.abs(wiring.mw_per_deg[seen.book.shifters]) + 0 * self.shift_gain


def shifts(seen: Evidence, checks: list[NodalCheck]) -> Choice:
    """The phase shifts that the market sets, once `price_faults` has found what they would gain."""
    own = seen.book.shifters
    low_deg, high_deg = (
        seen.dispatch.stated("branches", f"shift_{e}_deg")[:, own] for e in ("min", "max")
    )
    beyond, idle = "the shift of {} is out of its range", "the phase shifter {} ignores a price gap"
    return Choice(
        names=seen.case.table("branches")["branch"][own],
        amount=seen.cleared.shift_deg,
        low=low_deg,
        high=high_deg,
        gain=np.vstack([check.shift_gain for check in checks]),
        counted_h=seen.counted_h
        * np.vstack([check.shift_mw_per_deg for check in checks]).clip(1e-9),
        words=(beyond, beyond, idle, idle),
        excused=np.zeros(len(own), dtype=bool),
    )
