"""Flows after outages, from outage factors worked out a chunk at a time.

Losing an item acts as a transfer on the intact grid: between a branch's ends, or as a lost link or
seller moves injections. With X the flows per MW of each transfer, v what the items carried, and s
the share of each that is lost, flows change by v diag(s) (I − X[:, lost] diag(s))⁻¹ X.

A row of several circuits that loses one is then read as if it were still whole: the circuits left
carry (1 − s) of that flow, against (1 − s) of its limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.grid.contingencies import Contingencies
from gridmarket.grid.grid import Grid
from gridmarket.grid.states import Recent
from gridmarket.grid.topology import components
from gridmarket.tolerances import NO_OTHER_PATH

_CHUNK_CELLS = 200_000
"""Factors are worked out this many at a time, so that no whole table of them is held."""


@dataclass(frozen=True)
class Factors:
    """For the items of some outages: the MW that each branch gains per MW that an item carried."""

    places: np.ndarray
    """In the list's `item`."""
    values: np.ndarray
    mix: sp.csr_array
    """`values` = `mix` @ the flows of the items' transfers, but for those `apart`."""
    apart: np.ndarray


class Outages:
    """A list of contingencies on one state of the grid."""

    def __init__(self, grid: Grid, listed: Contingencies) -> None:
        self.grid, self.listed = grid, listed
        trips, possible = listed.trips(grid)
        item, count = listed.item, len(grid.live)
        circuits = grid.case.table("branches")["circuits"]
        self.share = np.append(grid.live / circuits, np.ones(len(possible)))[item]
        """The share of each item that is lost."""
        self.transfers = sp.vstack([grid.incidence, trips], format="csr")[item]
        self.opens = (item < count) & (self.share == 1)
        self.islanding = (
            np.bincount(listed.owner, ~np.append(np.ones(count, bool), possible)[item], len(listed))
            > 0
        )
        """The outages that this state cannot take. It is complete once all factors are known."""
        self._combined = Recent[sp.coo_array](2)

    @property
    def applies(self) -> np.ndarray:
        """The outages that take something away, and leave the islands whole."""
        return (np.bincount(self.listed.owner, self.share, len(self.listed)) > 0) & ~self.islanding

    def factors(self, outages: np.ndarray) -> Iterator[Factors]:
        """In chunks of whole outages. One that would island the grid changes nothing."""
        size = max(_CHUNK_CELLS // max(len(self.grid.live), 1), 16)
        for begin in range(0, len(outages), size):
            yield self._chunk(outages[begin : begin + size])

    def _chunk(self, outages: np.ndarray) -> Factors:
        grid, listed = self.grid, self.listed
        places = listed.items_of(outages)
        item, owner, share = listed.item[places], listed.owner[places], self.share[places]
        flows = np.ascontiguousarray(grid.transfer_flows(self.transfers[places].toarray()))
        rows, branch = np.arange(len(places)), item < len(grid.live)
        elsewhere = 1 - np.where(branch, share * flows[rows, item * branch], 0.0)
        alone = listed.first[owner + 1] - listed.first[owner] == 1
        simple = alone & (np.abs(elsewhere) > NO_OTHER_PATH) & ~self.islanding[owner]
        gain = np.where(simple, share / np.where(simple, elsewhere, 1.0), 1.0)
        flows *= gain[:, None]
        opened = simple & self.opens[places]
        flows[rows[opened], item[opened]] = -1.0
        cells, apart = [(gain[simple], rows[simple], rows[simple])], np.zeros(len(rows), dtype=bool)
        for outage in np.unique(owner[~simple]):
            items = rows[owner == outage]
            flows[items], mix = self._joint(outage, places[items], flows[items])
            if mix is None:
                apart[items] = True
            else:
                count = len(items)
                cells.append((mix.ravel(), np.repeat(items, count), np.tile(items, count)))
        data, row, column = map(np.concatenate, zip(*cells, strict=True))
        return Factors(places, flows, sp.csr_array((data, (row, column)), (len(rows),) * 2), apart)

    def _joint(
        self, outage: int, places: np.ndarray, flows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        grid, item, opens = self.grid, self.listed.item[places], self.opens[places]
        coupled = np.flatnonzero(item < len(grid.live))
        mix = self._mix(places, flows, coupled)
        if mix is None and not self.islanding[outage]:
            rest = grid.live & ~np.isin(np.arange(len(grid.live)), item[opens])
            islands = components(grid.bus_count, grid.start[rest], grid.end[rest]).max()
            self.islanding[outage] = islands > grid.island.max()
        if self.islanding[outage]:
            return 0 * flows, np.zeros((len(item), len(item)))
        if mix is None:
            # A tie takes the whole of a transfer between its ends, so the formula is 0 / 0.
            after = Grid(grid.case, period=grid.period, opened=item[opens])
            flows = after.transfer_flows(self.transfers[places].toarray())
            flows = self._mix(places, flows, coupled[~opens[coupled]]) @ flows
        else:
            flows = mix @ flows
        flows[:, item[opens]] = -np.eye(len(item))[:, opens]
        return flows, mix

    def _mix(self, places: np.ndarray, flows: np.ndarray, coupled: np.ndarray) -> np.ndarray | None:
        share, elsewhere = self.share[places], np.eye(len(places))
        elsewhere[:, coupled] -= flows[:, self.listed.item[places][coupled]] * share[coupled]
        if np.linalg.svd(elsewhere, compute_uv=False).min() <= NO_OTHER_PATH:
            return None
        return share[:, None] * np.linalg.inv(elsewhere)

    def combinations(self, branch: np.ndarray, outage: np.ndarray) -> sp.coo_array:
        """For each (branch, outage) pair, the weight of each lost item's MW in its flow."""
        # Each tangent of the losses asks again for the same pairs.
        pairs = branch.tobytes(), outage.tobytes()
        return self._combined.get(pairs, lambda: self._combinations(branch, outage))

    def _combinations(self, branch: np.ndarray, outage: np.ndarray) -> sp.coo_array:
        listed, pairs = self.listed, np.flatnonzero(outage >= 0)
        places = listed.items_of(outage[pairs])
        pair = np.repeat(pairs, np.diff(listed.first)[outage[pairs]])
        weights = np.zeros(len(places))
        for chunk in self.factors(np.unique(outage[pairs])):
            items = np.flatnonzero((places >= chunk.places[0]) & (places <= chunk.places[-1]))
            weights[items] = chunk.values[
                np.searchsorted(chunk.places, places[items]), branch[pair[items]]
            ]
        width = len(self.grid.live) + len(listed.links) + len(listed.sellers)
        return sp.coo_array((weights, (pair, listed.item[places])), (len(branch), width))

    def share_left(self, branch: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """For each pair, the share of the branch's circuits that the outage leaves."""
        left, partial = np.ones(len(branch)), np.flatnonzero((self.share > 0) & (self.share < 1))
        if len(partial):
            count = len(self.grid.live)
            lost = self.listed.owner[partial] * count + self.listed.item[partial]
            pair = np.where(outage < 0, -1, outage * count + branch)
            place = np.searchsorted(lost, pair).clip(max=len(lost) - 1)
            left -= self.share[partial][place] * (lost[place] == pair)
        return left
