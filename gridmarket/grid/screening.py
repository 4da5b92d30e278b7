"""Finds the overloads after every outage, without working out every pair in every period.

A pair whose factor is large beside the two branches' ratings is always checked. All others together
can add no more than a known amount to a branch, so only a branch that near its limit needs its
whole row of factors, which is one back-solve.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gridmarket.grid.outages import Outages

_LARGE = 0.15
"""A pair is large if the lost item, at its size, adds this share of the branch's size."""
_CHUNK_CELLS = 400_000
_KEPT_CELLS = 4_000_000
_USUAL_MW = 1000.0


class OutageScreen:
    """`size_mw` is what each branch, link and seller may carry. Any guess gives exact answers."""

    def __init__(self, outages: Outages, size_mw: np.ndarray) -> None:
        self._outages, listed, count = outages, outages.listed, len(outages.grid.live)
        self._size_mw = np.where(np.isfinite(size_mw) & (size_mw > 0), size_mw, _USUAL_MW)
        self._width = np.diff(listed.first)
        item_mw = self._size_mw[listed.item] * self._width[listed.owner]
        least_mw = np.where(np.isinf(size_mw), np.inf, _LARGE * self._size_mw)[:count]
        self._rest_mw = np.zeros(count)
        self._apart: list[tuple[int, np.ndarray]] = []
        mixes, large = [], []
        for chunk in outages.factors(np.arange(len(listed))):
            effect_mw = np.abs(chunk.values)
            effect_mw *= item_mw[chunk.places, None]
            row, branch = np.divmod(np.flatnonzero(effect_mw > least_mw), count)
            effect_mw[row, branch] = 0.0
            self._rest_mw = np.maximum(self._rest_mw, effect_mw.max(axis=0))
            place = chunk.places[row]
            # Several items together add at most their number times the largest one's effect.
            factor = chunk.values[row, branch] * self._width[listed.owner[place]]
            moved = ~outages.opens[place] | (listed.item[place] != branch)
            large.append((branch[moved], listed.item[place][moved], factor[moved]))
            mixes.append(chunk.mix)
            self._apart += zip(chunk.places[chunk.apart], chunk.values[chunk.apart], strict=True)
        self._branch, self._item, self._factor = map(np.concatenate, zip(*large, strict=True))
        self._per_bus = sp.csr_array(sp.block_diag(mixes, format="csr") @ outages.transfers)
        self._applies = outages.applies
        self._rows: dict[int, np.ndarray] = {}

    def beyond(
        self, carried_mw: np.ndarray, edge_mw: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Chunks of (period, branch, outage, flow) for every pair whose flow is beyond the edge.

        `carried_mw` is periods × (branches, links, sellers). `edge_mw` has one row, or as many.
        """
        listed = self._outages.listed
        edge_mw = np.broadcast_to(edge_mw, (len(carried_mw), edge_mw.shape[1]))
        periods, branches = np.nonzero(self._suspects(carried_mw, edge_mw))
        size = max(_CHUNK_CELLS // len(listed.item), 1)
        lost_mw = carried_mw[:, listed.item]
        for begin in range(0, len(periods), size):
            period, branch = periods[begin : begin + size], branches[begin : begin + size]
            after_mw = self._factors_on(branch)
            after_mw *= lost_mw[period] if len(lost_mw) > 1 else lost_mw
            if len(listed.item) > len(listed):
                after_mw = np.add.reduceat(after_mw, listed.first[:-1], axis=1)
            after_mw += carried_mw[period, branch, None]
            over = np.flatnonzero(np.abs(after_mw) > edge_mw[period, branch, None])
            row, outage = np.divmod(over, len(listed))
            row, outage = row[self._applies[outage]], outage[self._applies[outage]]
            yield period[row], branch[row], outage, after_mw[row, outage]

    def _suspects(self, carried_mw: np.ndarray, edge_mw: np.ndarray) -> np.ndarray:
        size_mw = np.abs(carried_mw)
        loading = (size_mw / self._size_mw).max(axis=1)
        suspect = size_mw[:, : edge_mw.shape[1]] + loading[:, None] * self._rest_mw > edge_mw
        step = max(_CHUNK_CELLS // max(len(self._branch), 1), 1)
        for begin in range(0, len(carried_mw), step):
            own_mw, edges = carried_mw[begin : begin + step], edge_mw[begin : begin + step]
            after_mw = own_mw.take(self._item, axis=1) * self._factor
            after_mw += own_mw.take(self._branch, axis=1)
            period, pair = np.nonzero(np.abs(after_mw) > edges.take(self._branch, axis=1))
            suspect[begin + period, self._branch[pair]] = True
        return suspect

    def _factors_on(self, branches: np.ndarray) -> np.ndarray:
        """Branches × items."""
        outages, grid, listed = self._outages, self._outages.grid, self._outages.listed
        if len(self._rows) * len(listed.item) > _KEPT_CELLS:
            self._rows.clear()
        wanted = branches.tolist()
        if new := sorted(set(wanted) - self._rows.keys()):
            rows = (self._per_bus @ grid.sensitivities(grid.flow_map[new].toarray()).T).T
            for place, values in self._apart:
                rows[:, place] = values[new]
            for branch, row in zip(new, np.ascontiguousarray(rows), strict=True):
                itself = outages.opens & (listed.item == branch)
                row[np.isin(listed.owner, listed.owner[itself])] = 0.0
                row[itself] = -1.0
                self._rows[branch] = row
        return np.array([self._rows[branch] for branch in wanted])
