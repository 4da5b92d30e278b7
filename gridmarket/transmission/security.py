"""The nodal network, secure against a list of outages."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import first_of, selection
from gridmarket.case.order_book import OrderBook
from gridmarket.case.titles import Titles
from gridmarket.errors import Caution
from gridmarket.grid.monitors import Monitors, ratings_mw
from gridmarket.grid.outages import Outages
from gridmarket.grid.screening import OutageScreen
from gridmarket.grid.states import Recent
from gridmarket.market.orders import Places, link_flows
from gridmarket.tolerances import MOVED_MW, PASSED_SHARE, TOUCHED_MW, ZERO_MW, ZERO_OUTAGE_FACTOR
from gridmarket.transmission.base import each_period
from gridmarket.transmission.limits import Limits
from gridmarket.transmission.nodal import Nodal


class Secure(Nodal):
    """After each outage, |flow + Σ factor × MW that a lost item carried| ≤ emergency limit.

    The links and sellers that may fail are controls, and are monitored after the grid's own values.
    `screens` keeps the screens of the last few grids.
    """

    _by_period = ("_rating_mw", "emergency_mw", "_stricter")

    def __init__(
        self,
        monitors: Monitors,
        span: range,
        outages: Outages,
        screens: Recent[OutageScreen],
        *,
        losses: bool = False,
    ) -> None:
        super().__init__(monitors, span, losses=losses)
        self.outages, self.outage_names, self._screens = outages, outages.listed.names, screens
        grid, self.contingencies = self.grid, outages.listed
        self.emergency_mw = np.where(grid.live, ratings_mw(grid.case, span, emergency=True), np.inf)
        self._stricter = self.emergency_mw < self._rating_mw
        self.carriers = np.arange(len(grid.live))
        if len(outages.listed.links) or len(outages.listed.sellers):
            self._watch(OrderBook(grid.case))

    def _watch(self, book: OrderBook) -> None:
        listed, first = self.outages.listed, len(self.names)
        names = np.append(book.link_names[listed.links], book.positions.participant[listed.sellers])
        watched = first + np.arange(len(names))
        self.carriers = np.append(self.carriers, watched)
        self.names = np.append(self.names, names)
        self.kinds = np.append(self.kinds, np.full(len(names), "watched", dtype=object))
        self.lower, self.upper = (
            np.pad(bound, ((0, 0), (0, len(names))), constant_values=free)
            for bound, free in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        self._control_mw, effects = self.monitors.shifter_effects()
        self.control_count += len(names)
        self._control_mw.resize((self.control_count, self.grid.bus_count))
        effects.resize((effects.shape[0], len(self.names)))
        self.control_effects = sp.vstack(
            [effects, selection(watched, len(self.names))], format="csr"
        )

    def controls_of(
        self, book: OrderBook, places: Places, count: int, positions: int
    ) -> tuple[sp.csr_array, sp.csr_array]:
        listed, (shifts, _) = (
            self.contingencies,
            super().controls_of(book, places, count, positions),
        )
        links = each_period(selection(listed.links, len(book.link_names)), count)
        on_orders = sp.vstack([shifts, links @ link_flows(book, places, places.width)])
        on_traded = each_period(selection(listed.sellers, positions), count)
        both = sp.csr_array(sp.block_diag([on_orders, on_traded], format="csr"))
        sizes = (len(book.shifters), len(listed.links), len(listed.sellers))
        period = np.concatenate([np.repeat(range(count), size) for size in sizes])
        both = both[np.argsort(period, kind="stable")]
        return both[:, : places.width], both[:, places.width :]

    def cautions(self) -> Iterable[str]:
        if self.outages.islanding.any():
            names = Titles(self.grid.case).lines(self.outage_names[self.outages.islanding])
            yield Caution(
                "outages-islanding-while-out",
                "While planned outages last, these contingencies would island the grid, so they "
                f"are left out then: {names}.",
            )

    def weights(self, limits: Limits) -> sp.csr_array:
        lost = self.outages.combinations(limits.monitor, limits.outage)
        rows = np.append(np.arange(len(limits)), lost.row)
        weights = np.append(np.ones(len(limits)), lost.data)
        weights *= self.outages.share_left(limits.monitor, limits.outage)[rows]
        cells = (rows, np.append(limits.monitor, self.carriers[lost.col]))
        return sp.csr_array((weights, cells), (len(limits), len(self.names)))

    def bounds(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().bounds(limits)
        if (after := limits.outage >= 0).any():
            period, branch = limits.period[after] % len(self.emergency_mw), limits.monitor[after]
            left = self.outages.share_left(branch, limits.outage[after])
            upper[after] = self.emergency_mw[period, branch] * left
            lower[after] = -upper[after]
        return lower, upper

    def applying(self, limits: Limits) -> Limits:
        if not (after := limits.outage >= 0).any():
            return limits
        return limits.select(~after | self._changes(limits))

    def _changes(self, limits: Limits) -> np.ndarray:
        """Whether the outage makes each limit another than the intact grid's."""
        weights = self.weights(limits)
        weights.data[np.abs(weights.data) < ZERO_OUTAGE_FACTOR] = 0.0
        moves = (
            abs(weights - selection(limits.monitor, len(self.names))).sum(axis=1)
            > ZERO_OUTAGE_FACTOR
        )
        branch = np.minimum(limits.monitor, self._stricter.shape[1] - 1)
        stricter = self._stricter[limits.period % len(self._stricter), branch]
        return (moves | stricter) & self.outages.applies[limits.outage]

    def outage_limits(self, count: int) -> Limits:
        finite = np.isfinite(self.emergency_mw)
        period, branch = np.nonzero(np.broadcast_to(finite, (count, finite.shape[1])))
        outages = np.arange(len(self.outage_names))
        outage = np.tile(outages, len(period))
        period, branch = (np.repeat(values, len(outages)) for values in (period, branch))
        return self.applying(Limits(period, branch, outage, np.zeros(len(outage), dtype=int)))

    def reached(
        self, values: np.ndarray, known: Limits, near: float = 0.0
    ) -> tuple[Limits, np.ndarray]:
        """The intact grid's limits first, and only once those are met the outages'."""
        limits, share = super().reached(values, known, near)
        if (share > PASSED_SHARE).any() or not len(self.outage_names):
            return limits, share
        after, more = self._after_outages(values, known, near / 4)
        return Limits.join([limits, after]), np.append(share, more)

    def worst_outages(self, values: np.ndarray) -> Limits:
        if not len(self.outage_names):
            return Limits.none()
        limits, share = self._after_outages(values, Limits.none(), 0.0)
        order = np.argsort(-share, kind="stable")[: np.count_nonzero(share > PASSED_SHARE)]
        cell = (limits.period * len(self.names) + limits.monitor)[order]
        return limits.select(order[first_of(cell)])

    @property
    def _screen(self) -> OutageScreen:
        def build() -> OutageScreen:
            size_mw = np.full(len(self.carriers), np.nan)
            stated_mw = self.grid.case.table("branches")["limit_mw"]
            size_mw[: len(stated_mw)] = stated_mw
            return OutageScreen(self.outages, size_mw)

        return self._screens.get(self.outages, build)

    def _after_outages(
        self, values: np.ndarray, known: Limits, near: float
    ) -> tuple[Limits, np.ndarray]:
        parts, shares = [Limits.none()], [np.zeros(0)]
        edge_mw = self.emergency_mw * (1 - near) - TOUCHED_MW
        carried_mw, listed = values[:, self.carriers], self.contingencies
        carries_nothing = np.abs(carried_mw[:, listed.item]) <= ZERO_MW / 2
        idle = np.logical_or.reduceat(carries_nothing, listed.first[:-1], 1)
        for period, branch, outage, mw in self._screen.beyond(carried_mw, edge_mw):
            cells = (period % len(edge_mw), branch)
            limits = Limits(period, branch, outage, np.where(mw < 0, -1, 1))
            # An outage that cannot change a flow adds nothing to the normal limit. To lose what
            # happens to carry nothing now still could, so only its factors can tell.
            moved = (np.abs(mw - values[period, branch]) > MOVED_MW) | self._stricter[cells]
            if (doubtful := ~moved & idle[period, outage]).any():
                moved[doubtful] = self._changes(limits.select(doubtful))
            share = (np.abs(mw) - self.emergency_mw[cells]) / (self.emergency_mw[cells] + 1)
            limits = limits.select(moved)
            limits, share = self._worst(*self.unknown(limits, share[moved], known), known)
            parts.append(limits)
            shares.append(share)
        return Limits.join(parts), np.concatenate(shares)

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
