"""A case's orders, loads and links laid out over periods, as arrays with one row a period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of, total_by
from gridmarket.case.case import Case
from gridmarket.case.periods import EVERY
from gridmarket.case.table import Table

SELL, BUY = 1, -1


@dataclass(frozen=True)
class Positions:
    """Who trades where: one entry for each participant, bus and side."""

    participant: np.ndarray
    bus: np.ndarray
    sign: np.ndarray
    """SELL injects, BUY withdraws."""

    def __len__(self) -> int:
        return len(self.bus)

    def __add__(self, other: "Positions") -> "Positions":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Positions(*(np.concatenate(pair) for pair in pairs))

    def distinct(self) -> tuple["Positions", np.ndarray]:
        """Each position once, in order of first appearance, and where each entry went."""
        name = pd.factorize(self.participant)[0]
        index = pd.factorize((name * (self.bus.max(initial=0) + 1) + self.bus) * 3 + self.sign)[0]
        first = first_of(index)
        return Positions(self.participant[first], self.bus[first], self.sign[first]), index

    def find(self, participants: np.ndarray) -> np.ndarray:
        """The first position of each participant, or −1."""
        place = dict(zip(self.participant[::-1], range(len(self) - 1, -1, -1), strict=True))
        return np.array([place.get(name, -1) for name in participants], dtype=int)


@dataclass(frozen=True)
class Steps:
    """One entry for each order and period. Accepting q MW costs sign × (price q + slope q² / 2)."""

    order: np.ndarray
    """The row in `orders`; past its end for a fixed load that bids."""
    period: np.ndarray
    """Counted from the first of the periods asked for."""
    position: np.ndarray
    sign: np.ndarray
    min_mw: np.ndarray
    quantity_mw: np.ndarray
    price: np.ndarray
    slope: np.ndarray

    def __len__(self) -> int:
        return len(self.order)

    def select(self, keep: np.ndarray) -> "Steps":
        return Steps(*(values[keep] for values in vars(self).values()))


@dataclass(frozen=True)
class Links:
    """Each link's row of the table in each period. A closed link has zeros."""

    min_mw: np.ndarray
    max_mw: np.ndarray
    loss_mw: np.ndarray
    loss_fraction: np.ndarray
    price: np.ndarray
    price_slope: np.ndarray
    cost_per_h: np.ndarray


@dataclass(frozen=True)
class SpanInputs:
    """All that stands in a run of periods."""

    span: range
    steps: Steps
    links: Links
    load_mw: np.ndarray
    demand_mw: np.ndarray
    """`load_mw` summed at each bus."""


class OrderBook:
    """Expands a case over any run of its periods. `periods` are positions in `case.periods`."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.bus_count = len(case.table("buses"))
        orders, loads, links = case.table("orders"), case.table("loads"), case.table("links")
        payer = np.where(loads["participant"] == "", "load:" + loads["bus"], loads["participant"])
        everyone = Positions(payer, case.bus_of("loads"), np.full(len(loads), BUY))
        self.loads, self._load_index = everyone.distinct()
        settings = case.settings
        self.load_bid = settings.price_cap if settings.voll is None else settings.voll
        traders = Positions(orders["participant"], case.bus_of("orders"), signs(orders))
        if self.load_bid is not None:
            traders += self.loads
        self.positions, self._position = traders.distinct()
        rise = orders["price_end"] - orders["price"]
        run = np.where(orders["quantity_mw"] > 0, orders["quantity_mw"], np.inf)
        with np.errstate(invalid="ignore"):
            self._slope = np.nan_to_num(np.where(np.isnan(rise), orders["price_slope"], rise / run))
        self._link_index, self.link_names = pd.factorize(links["link"])
        first = first_of(self._link_index)
        self.link_from = case.bus_of("links", "from_bus")[first]
        self.link_to = case.bus_of("links", "to_bus")[first]

    @property
    def repeats(self) -> bool:
        """Whether every period has the same orders and links, so that only bounds differ."""
        return all((self.case.period_of(name) == EVERY).all() for name in ("orders", "links"))

    def steps(self, periods: range) -> Steps:
        """The orders that stand in these periods, sorted by period."""
        orders = self.case.table("orders")
        when = self.case.period_of("orders")
        bidding = len(self._position) - len(orders)
        always = np.concatenate([np.flatnonzero(when == EVERY), len(orders) + np.arange(bidding)])
        order = np.tile(always, len(periods))
        period = np.repeat(np.arange(len(periods)), len(always))
        timed = np.flatnonzero((when >= periods.start) & (when < periods.stop))
        if len(timed):
            period = np.concatenate([period, when[timed] - periods.start])
            by_period = np.argsort(period, kind="stable")
            order, period = np.concatenate([order, timed])[by_period], period[by_period]

        def spread(values: np.ndarray, for_loads: float | None = 0.0) -> np.ndarray:
            return np.concatenate([values, np.full(bidding, for_loads or 0.0)])[order]

        quantity_mw = spread(orders["quantity_mw"])
        if bidding:
            quantity_mw[order >= len(orders)] = np.maximum(self._stated_mw(periods), 0).ravel()
        position = self._position[order]
        return Steps(
            order,
            period,
            position,
            self.positions.sign[position],
            spread(orders["min_mw"]),
            quantity_mw,
            spread(orders["price"], self.load_bid),
            spread(self._slope),
        )

    def load_mw(self, periods: range) -> np.ndarray:
        """The demand of each of `loads` that does not bid, and must be served."""
        stated_mw = self._stated_mw(periods)
        return stated_mw if self.load_bid is None else np.minimum(stated_mw, 0)

    def inputs(self, periods: range) -> SpanInputs:
        load_mw = self.load_mw(periods)
        demand_mw = total_by(load_mw, self.loads.bus, self.bus_count)
        return SpanInputs(periods, self.steps(periods), self.links(periods), load_mw, demand_mw)

    def link_injection_mw(self, links: Links, sent_mw: np.ndarray) -> np.ndarray:
        """What links bring to each bus, less what they take."""
        received_mw = sent_mw * (1 - links.loss_fraction) - links.loss_mw
        ends = np.append(self.link_to, self.link_from)
        return total_by(np.hstack([received_mw, -sent_mw]), ends, self.bus_count)

    def links(self, periods: range) -> Links:
        table = self.case.table("links")
        shape = (len(periods), len(self.link_names))
        row = self._lay_out("links", np.arange(len(table)), self._link_index, shape, periods, -1)
        return Links(*(np.append(table[name], 0.0)[row] for name in Links.__annotations__))

    def availability(self, periods: range) -> tuple[np.ndarray, np.ndarray]:
        """The positions that have a profile, and their factor in each period."""
        table = self.case.table("availability")
        index, names = pd.factorize(table["participant"])
        shape = (len(periods), len(names))
        factor = self._lay_out("availability", table["factor"], index, shape, periods, 1.0)
        return self.positions.find(names), factor

    def reserves(self, periods: range) -> tuple[np.ndarray, np.ndarray]:
        """The zones that need reserve ("" is the system), and the MW in each period."""
        table = self.case.table("reserves")
        index, zones = pd.factorize(table["zone"])
        shape = (len(periods), len(zones))
        return zones, self._lay_out("reserves", table["requirement_mw"], index, shape, periods, 0.0)

    def _stated_mw(self, periods: range) -> np.ndarray:
        loads, profile = self.case.table("loads"), self.case.table("load_profile")
        when, count = self.case.period_of("loads"), len(self.loads)
        every = np.bincount(self._load_index, loads["demand_mw"] * (when == EVERY), count)
        demand_mw = np.tile(every.astype(float), (len(periods), 1))
        timed = (when >= periods.start) & (when < periods.stop)
        cells = (when[timed] - periods.start, self._load_index[timed])
        np.add.at(demand_mw, cells, loads["demand_mw"][timed])
        if len(profile):
            index, zones = pd.factorize(np.append(profile["zone"], ""))
            shape = (len(periods), len(zones))
            scale = self._lay_out(
                "load_profile", profile["scale"], index[:-1], shape, periods, -1.0
            )
            common = scale[:, index[-1], None]
            scale = np.where(scale < 0, np.where(common < 0, 1.0, common), scale)
            column = pd.Index(zones).get_indexer(self.case.table("buses")["zone"][self.loads.bus])
            demand_mw *= scale[:, np.where(column < 0, index[-1], column)]
        return demand_mw

    def _lay_out(
        self,
        table: str,
        values: np.ndarray,
        column: np.ndarray,
        shape: tuple[int, int],
        periods: range,
        missing: float,
    ) -> np.ndarray:
        """A row for one period replaces the row for every period."""
        when = self.case.period_of(table)
        grid = np.full(shape, missing)
        grid[:, column[when == EVERY]] = values[when == EVERY]
        timed = (when >= periods.start) & (when < periods.stop)
        grid[when[timed] - periods.start, column[timed]] = values[timed]
        return grid


def signs(table: Table) -> np.ndarray:
    """SELL or BUY for each row."""
    return np.where(table["side"] == "sell", SELL, BUY)
