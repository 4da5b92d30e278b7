"""Every outage once more, by another method: a shift in each lost circuit that cancels its flow.

Every pair of outage and branch is covered in every period. Most are cleared at once, by the range
that the two flows span over all the periods, and then over each day of them.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.wiring import Wiring
from gridmarket.case.order_book import SELL
from gridmarket.grid.contingencies import seller_sizes_mw

_CHUNK_CELLS = 200_000
_BLOCK_PERIODS = 12
_TIE_STIFFNESS = 1e6
"""Ties are taken as this many times stiffer than the stiffest branch."""

Overloads = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Period, outage, branch and change of flow."""


def security_faults(seen: Evidence, wiring: Wiring, rows: range) -> Iterator[str]:
    check, names = _Check(seen, wiring, rows), seen.cleared.network.outage_names
    branches, count = seen.case.table("branches")["branch"], len(wiring.on)
    kept, paid = seen.cleared.pricing.limits.during(rows)
    paid_mw = seen.money.overload_mw[kept]
    worst = seen.penalty is not None and seen.penalty.worst

    def code(period: np.ndarray, outage: np.ndarray, branch: np.ndarray) -> np.ndarray:
        return (period * (len(names) + 1) + (outage + 1) * (not worst)) * count + branch

    codes, index = np.unique(
        code(paid.period, paid.outage, paid.monitor)[paid.monitor < count], return_inverse=True
    )
    paid_mw = np.append(np.bincount(index, paid_mw[paid.monitor < count], len(codes)), 0.0)
    codes = np.append(codes, np.iinfo(int).max)
    for period, outage, branch, change_mw in check.overloads():
        over_mw = np.abs(check.flow_mw[period, branch] + change_mw) - check.limit_mw[period, branch]
        over_mw *= check.share_left(outage, branch)
        if seen.penalty is not None:
            place = np.searchsorted(codes, wanted := code(period, outage, branch))
            over_mw -= paid_mw[place] * (codes[place] == wanted)
            over_mw[np.abs(change_mw) < check.tolerance_mw] = 0.0
        if len(over_mw) and not over_mw.max() <= check.tolerance_mw:
            k = np.argmax(over_mw)
            yield (
                f"{branches[branch[k]]} is overloaded by {over_mw[k]:.3g} MW after the outage of "
                f"{names[outage[k]]} in period {seen.case.periods[wiring.span[period[k]]]}"
            )
            return
    yield from check.priced_faults(kept)


class _Check:
    def __init__(self, seen: Evidence, wiring: Wiring, rows: range) -> None:
        cleared, own, count = seen.cleared, slice(rows.start, rows.stop), len(wiring.on)
        self._seen, self._wiring = seen, wiring
        self._listed = listed = cleared.network.contingencies
        self.flow_mw = cleared.values[own, :count]
        traders_mw = cleared.link_mw[own, listed.links], cleared.quantity_mw[own, listed.sellers]
        self._carried_mw = np.hstack([self.flow_mw, *traders_mw])
        self.limit_mw = np.broadcast_to(wiring.rating_mw(emergency=True), self.flow_mw.shape)
        self.tolerance_mw = (
            10 * seen.mw + 1e-4 * np.abs(self.flow_mw).max(initial=0) * wiring.tie.any()
        )
        stiffest = _TIE_STIFFNESS * np.abs(wiring.mw_per_deg).max(initial=1)
        self._stiffness = np.where(wiring.tie, stiffest, wiring.mw_per_deg)
        self._share = wiring.live / seen.case.table("branches")["circuits"]
        self._free = np.setdiff1d(
            np.arange(wiring.bus_count), np.unique(wiring.island, return_index=True)[1]
        )
        ends = wiring.incidence[:, self._free]
        self._driven = sp.csr_array(sp.diags_array(self._stiffness) @ ends)
        self._matrix = sp.csc_array(ends.T @ self._driven)
        self._priced = cleared.pricing.limits.during(rows)[1]
        self._priced_change_mw = np.full(len(self._priced), np.nan)
        """For each limit that has a shadow price: what its outage adds to its flow."""

    def priced_faults(self, kept: np.ndarray) -> Iterator[str]:
        """Once `overloads` has run out: each priced pair has the flow and limit that it claims."""
        seen, after = self._seen, self._priced.outage >= 0
        pairs, kept, claimed = self._priced.select(after), kept[after], seen.money.limits
        cells, left = (pairs.period, pairs.monitor), self.share_left(pairs.outage, pairs.monitor)
        flow_mw = (self.flow_mw[cells] + self._priced_change_mw[after]) * left
        error_mw = np.abs(flow_mw - claimed.flow_mw[kept])
        error_mw += np.abs(self.limit_mw[cells] * left - np.abs(claimed.bound_mw[kept]))
        for k in np.flatnonzero(~(error_mw <= self.tolerance_mw))[:1]:
            network = seen.cleared.network
            yield (
                f"{network.names[pairs.monitor[k]]} is priced at another flow or limit than it has "
                f"after the outage of {network.outage_names[pairs.outage[k]]}"
            )

    def share_left(self, outage: np.ndarray, branch: np.ndarray) -> np.ndarray:
        """Of the branch's circuits. Its flow and limit are counted as if all were left."""
        listed, width = self._listed, self._carried_mw.shape[1]
        lost = np.isin(outage * width + branch, listed.owner * width + listed.item)
        return 1 - lost * self._share[branch]

    def overloads(self) -> Iterator[Overloads]:
        """All the cells beyond their limit, and perhaps some that are at it."""
        listed, count, priced = self._listed, len(self._share), self._priced
        if not len(self._free):
            return
        self._factors = splu(
            self._matrix, "MMD_AT_PLUS_A", relax=1, panel_size=1, options={"SymmetricMode": True}
        )
        first = listed.item[listed.first[:-1]]
        single = (np.diff(listed.first) == 1) & (first < count)
        alone = np.flatnonzero(single & (np.append(self._share, 0)[np.minimum(first, count)] > 0))
        size_mw = np.abs(self._carried_mw).max(axis=0)
        room_mw = (self.limit_mw - np.abs(self.flow_mw)).min(axis=0) + self.tolerance_mw / 2
        lone = np.flatnonzero(np.isin(priced.outage, alone))
        step, pairs = max(_CHUNK_CELLS // count, 16), []
        for outages in (alone[begin : begin + step] for begin in range(0, len(alone), step)):
            lost, factors = first[outages], self._single_factors(first[outages])
            pair = lone[(priced.outage[lone] >= outages[0]) & (priced.outage[lone] <= outages[-1])]
            row = np.searchsorted(outages, priced.outage[pair])
            carried_mw = self.flow_mw[priced.period[pair], lost[row]]
            self._priced_change_mw[pair] = factors[row, priced.monitor[pair]] * carried_mw
            reach_mw = np.abs(factors)
            reach_mw *= size_mw[lost, None]
            row, branch = np.divmod(np.flatnonzero(~(reach_mw <= room_mw)), count)
            known = ~np.isnan(factors[row, branch])
            pairs.append((outages[row[known]], branch[known], factors[row, branch][known]))
        if pairs:
            outage, branch, factor = map(np.concatenate, zip(*pairs, strict=True))
            yield from self._by_block(outage, first[outage], branch, factor)
        for several in np.flatnonzero(~single).tolist():
            yield from self._joint(several)

    def _by_block(
        self, outage: np.ndarray, lost: np.ndarray, branch: np.ndarray, factor: np.ndarray
    ) -> Iterator[Overloads]:
        for start in range(0, len(self.flow_mw), _BLOCK_PERIODS):
            own = slice(start, start + _BLOCK_PERIODS)
            flow_mw = np.ascontiguousarray(self.flow_mw[own].T)
            edge_mw = np.ascontiguousarray(self.limit_mw[own].T) + self.tolerance_mw / 2
            low_mw, high_mw = flow_mw.min(axis=1), flow_mw.max(axis=1)
            middle_mw, swing_mw = (
                factor * (high_mw + low_mw)[lost] / 2,
                np.abs(factor) * (high_mw - low_mw)[lost] / 2,
            )
            above_mw, below_mw = (edge_mw - flow_mw).min(axis=1), (edge_mw + flow_mw).min(axis=1)
            near = np.flatnonzero(
                (middle_mw + swing_mw > above_mw[branch])
                | (swing_mw - middle_mw > below_mw[branch])
            )
            for part in np.array_split(near, 1 + len(near) * _BLOCK_PERIODS // _CHUNK_CELLS):
                change_mw = flow_mw[lost[part]] * factor[part, None]
                row, period = np.nonzero(
                    np.abs(flow_mw[branch[part]] + change_mw) > edge_mw[branch[part]]
                )
                yield start + period, outage[part[row]], branch[part[row]], change_mw[row, period]

    def _driven_flows(self, injections: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self._driven @ self._factors.solve(injections.T)).T)

    def _single_factors(self, lost: np.ndarray) -> np.ndarray:
        """The change of each flow per MW that the lost branch carried; NaN where it islands."""
        flows, share = self._driven_flows(self._driven[lost].toarray()), self._share[lost]
        against = self._stiffness[lost] - share * flows[np.arange(len(lost)), lost]
        for k in np.flatnonzero(np.abs(against) < 1e-6 * np.abs(self._stiffness[lost])):
            against[k] = np.nan if self._splits(lost[[k]]) else against[k]
        flows *= (share / against)[:, None]
        flows[np.flatnonzero(share == 1), lost[share == 1]] = -1.0
        return flows

    def _joint(self, outage: int) -> Iterator[Overloads]:
        listed, count = self._listed, len(self._share)
        items = listed.item[listed.first[outage] : listed.first[outage + 1]]
        lost, traders = items[items < count], items[items >= count]
        lost, moves = lost[self._share[lost] > 0], self._moves(traders - count)
        if moves is None or self._splits(lost) or not len(lost) + len(traders):
            return
        change_mw = np.zeros(self.flow_mw.shape)
        if len(traders):
            change_mw += self._carried_mw[:, traders] @ self._driven_flows(moves[:, self._free])
        if len(lost):
            flows = self._share[lost, None] * self._driven_flows(self._driven[lost].toarray())
            against = np.diag(self._stiffness[lost]) - flows[:, lost]
            change_mw += (
                np.linalg.lstsq(against.T, (self.flow_mw + change_mw)[:, lost].T)[0].T @ flows
            )
        pair = self._priced.outage == outage
        self._priced_change_mw[pair] = change_mw[
            self._priced.period[pair], self._priced.monitor[pair]
        ]
        period, branch = np.nonzero(np.abs(self.flow_mw + change_mw) > self.limit_mw)
        yield period, np.full(len(period), outage), branch, change_mw[period, branch]

    def _moves(self, traders: np.ndarray) -> np.ndarray | None:
        """The change of injections per MW of these links and sellers; None if one is stranded."""
        book, island, listed = self._seen.book, self._wiring.island, self._listed
        moves = np.zeros((len(traders), len(island)))
        for move, trader in zip(moves, traders, strict=True):
            if trader < len(listed.links):
                source, sink = (
                    book.link_from[listed.links[trader]],
                    book.link_to[listed.links[trader]],
                )
                move[source] = island[source] == island[sink]
            else:
                seller, bus = listed.sellers[trader - len(listed.links)], book.positions.bus
                others = (book.positions.sign == SELL) & (np.arange(len(bus)) != seller)
                size_mw = np.where(others & (island[bus] == island[bus[seller]]), self._sizes_mw, 0)
                size_mw = np.isinf(size_mw) if np.isinf(size_mw).any() else size_mw
                move += np.bincount(bus, size_mw, len(island))
                sink = bus[seller]
            if not move.any():
                return None
            move /= move.sum()
            move[sink] -= 1
        return moves

    @cached_property
    def _sizes_mw(self) -> np.ndarray:
        return seller_sizes_mw(self._seen.book)

    def _splits(self, lost: np.ndarray) -> bool:
        wiring, rest = self._wiring, self._wiring.live.copy()
        rest[lost[self._share[lost] == 1]] = False
        edges = (np.ones(rest.sum()), (wiring.start[rest], wiring.end[rest]))
        graph = sp.coo_array(edges, (wiring.bus_count,) * 2)
        return bool(connected_components(graph, directed=False)[0] > wiring.island.max() + 1)
