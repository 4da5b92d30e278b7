"""A case's orders, loads and links laid out over periods, as arrays with one row a period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridmarket.case.arrays import derated, first_of, total_by
from gridmarket.case.case import Case
from gridmarket.case.filling import Merit, capped, filled
from gridmarket.case.fuels import co2_t_per_fuel, fuel_cost, no_load_cost_per_h
from gridmarket.case.periods import EVERY
from gridmarket.case.schema import SPINNING
from gridmarket.case.series_rows import payers
from gridmarket.case.table import Table, among
from gridmarket.case.totals import ROUNDING_MW
from gridmarket.case.zones import EVERY_ZONE, profile_zones
from gridmarket.errors import InputError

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

    def of_storage(self, case: Case) -> np.ndarray:
        """Which are of storage. What it buys is no demand: it counts as a producer."""
        return among(self.participant, case.table("storage")["participant"])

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
class Reach:
    """What participants can do with their orders while they are on. One entry for each step."""

    least_mw: np.ndarray
    most_mw: np.ndarray
    """The step's own range, however the other steps are filled."""
    least_part_mw: np.ndarray
    most_part_mw: np.ndarray
    """Its part of its position's least and most total, when cheaper steps fill first."""
    switchable: np.ndarray
    """Whether its unit may be off, and then trade nothing."""


@dataclass(frozen=True)
class Links:
    """Each link's row of the table in each period. A closed link has zeros."""

    min_mw: np.ndarray
    max_mw: np.ndarray
    loss_mw: np.ndarray
    loss_fraction: np.ndarray
    two_way_loss_fraction: np.ndarray
    price: np.ndarray
    price_slope: np.ndarray
    cost_per_h: np.ndarray

    @property
    def delivered(self) -> np.ndarray:
        """The share of what is sent that arrives."""
        return 1 - self.loss_fraction - self.two_way_loss_fraction

    @property
    def lossy(self) -> np.ndarray:
        return (self.delivered != 1) | (self.loss_mw != 0)


@dataclass(frozen=True)
class Requirements:
    """One entry for each reserve product and zone ("" is the system). Numbers are by period."""

    product: np.ndarray
    zone: np.ndarray
    up: np.ndarray
    required_mw: np.ndarray
    shortage_price: np.ndarray


@dataclass(frozen=True)
class ReserveOffers:
    """One entry for each participant and product. Numbers are by period."""

    participant: np.ndarray
    product: np.ndarray
    up: np.ndarray
    quantity_mw: np.ndarray
    price: np.ndarray
    zones: np.ndarray
    """As in `reserve_offers`."""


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
        everyone = Positions(payers(loads), case.bus_of("loads"), np.full(len(loads), BUY))
        self.loads, self._load_index = everyone.distinct()
        settings = case.settings
        self.load_bid = settings.price_cap if settings.voll is None else settings.voll
        traders = Positions(orders["participant"], case.bus_of("orders"), signs(orders))
        if self.load_bid is not None:
            traders += self.loads
        self.positions, self._position = traders.distinct()
        self._link_index, self.link_names = pd.factorize(links["link"])
        first = first_of(self._link_index)
        self.link_from = case.bus_of("links", "from_bus")[first]
        self.link_to = case.bus_of("links", "to_bus")[first]
        two_way = links["two_way_loss_fraction"] > 0
        two_way[case.varying("links", "two_way_loss_fraction", range(0))[0]] = True
        self.two_way = np.bincount(self._link_index, two_way, len(first)) > 0
        """The links that lose, and cost, the same in either direction."""
        self.shifters = market_shifters(case)

    @property
    def same_steps(self) -> bool:
        """Whether every period has the same steps, so that only their numbers differ."""
        return bool((self.case.period_of("orders") == EVERY).all())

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
        quantity_mw = self._of_steps("quantity_mw", order, period, periods)
        price = self._of_steps("price", order, period, periods, self.load_bid or 0.0)
        slope = self._of_steps("price_slope", order, period, periods, np.nan)
        if self.case.varies("orders", "price_end") or not np.isnan(orders["price_end"]).all():
            rise = self._of_steps("price_end", order, period, periods, np.nan) - price
            with np.errstate(invalid="ignore"):
                per_mw = rise / np.where(quantity_mw > 0, quantity_mw, np.inf)
            slope = np.where(np.isnan(rise), slope, per_mw)
        if bidding:
            quantity_mw[order >= len(orders)] = np.maximum(self.stated_mw(periods), 0).ravel()
        if len(self.case.table("fuels")):
            price += self._burnt(fuel_cost(self.case, periods), order, period, periods)
        position = self._position[order]
        return Steps(
            order,
            period,
            position,
            self.positions.sign[position],
            self._of_steps("min_mw", order, period, periods),
            quantity_mw,
            price,
            np.where(np.isnan(slope), 0.0, slope),
        )

    def reach(self, steps: Steps, periods: range, only: np.ndarray | bool = True) -> Reach:
        """Availability and outages scale a total, and a step's own minimum gives way to both.

        A unit's minimum gives way to an outage. `only` marks the positions that `steps` are of.
        """
        units, count = self.case.table("units"), len(self.positions)
        least_mw, most_mw = steps.min_mw, steps.quantity_mw
        cell = steps.period * count + steps.position
        merit = Merit(cell, steps.sign * steps.price, np.abs(steps.slope))
        (profiled, factor), left = self.availability(periods), self.share_left(periods)
        if derating := bool((left < 1).any()):
            own = left.ravel()[cell]
            least_mw, most_mw = (
                np.where(mw < 0, derated(mw, own), mw) for mw in (least_mw, most_mw)
            )
        if len(profiled) or derating:
            share = left.copy()
            share[:, profiled] *= factor
            least_mw, most_mw = capped(merit, least_mw, most_mw, share.ravel())
        minimum_mw, switchable = np.zeros((len(periods), count)), np.zeros(count, dtype=bool)
        place = self.positions.find(units["participant"])
        minimum_mw[:, place] = self.case.values("units", "min_mw", periods)
        switchable[place] = units["committable"]
        least_part_mw = least_mw
        if minimum_mw.any() and len(own := np.flatnonzero(minimum_mw.ravel()[cell] > 0)):
            offered_mw = np.bincount(cell[own], most_mw[own], minimum_mw.size)
            short = offered_mw.reshape(minimum_mw.shape) < minimum_mw - ROUNDING_MW
            for period, position in np.argwhere(short & only & ~switchable & (left == 1))[:1]:
                raise InputError(
                    f"{units.origin}: {self.positions.participant[position]} has less than its "
                    f"min_mw of {minimum_mw[period, position]:g} to trade in period "
                    f"{self.case.periods[periods[period]]}, and is not committable."
                )
            least_part_mw = least_mw.copy()
            least_part_mw[own] = filled(merit, own, least_mw, most_mw, minimum_mw.ravel())
        own_mw = np.maximum(steps.quantity_mw, most_mw)
        return Reach(least_mw, own_mw, least_part_mw, most_mw, switchable[steps.position])

    def co2_t_per_mwh(self, steps: Steps, periods: range) -> np.ndarray:
        """Of each step."""
        return self._burnt(co2_t_per_fuel(self.case, periods), steps.order, steps.period, periods)

    def _burnt(
        self, per_fuel: np.ndarray, order: np.ndarray, period: np.ndarray, periods: range
    ) -> np.ndarray:
        """heat_rate × a periods × units amount per unit of fuel, for each step."""
        unit = np.append(self._unit_of_order, -1)[np.minimum(order, len(self._unit_of_order))]
        heat_rate = self._of_steps("heat_rate", order, period, periods)
        return heat_rate * np.pad(per_fuel, ((0, 0), (0, 1)))[period, unit]

    @cached_property
    def _unit_of_order(self) -> np.ndarray:
        units, orders = self.case.table("units"), self.case.table("orders")
        return pd.Index(units["participant"]).get_indexer(orders["participant"])

    def _of_steps(
        self,
        column: str,
        order: np.ndarray,
        period: np.ndarray,
        periods: range,
        for_loads: float = 0.0,
    ) -> np.ndarray:
        """A column of `orders` for each step, with any series in place of the constant."""
        stated = self.case.table("orders")[column]
        values = np.append(stated, np.full(len(self._position) - len(stated), for_loads))[order]
        rows, varying = self.case.varying("orders", column, periods)
        if len(rows):
            own = np.full(len(self._position), -1)
            own[rows] = np.arange(len(rows))
            hit = np.flatnonzero(own[order] >= 0)
            values[hit] = varying[period[hit], own[order[hit]]]
        return values

    def load_mw(self, periods: range) -> np.ndarray:
        """The demand of each of `loads` that does not bid, and must be served."""
        stated_mw = self.stated_mw(periods)
        return stated_mw if self.load_bid is None else np.minimum(stated_mw, 0)

    def inputs(self, periods: range) -> SpanInputs:
        load_mw = self.load_mw(periods)
        demand_mw = total_by(load_mw, self.loads.bus, self.bus_count)
        return SpanInputs(periods, self.steps(periods), self.links(periods), load_mw, demand_mw)

    def link_ends_mw(self, links: Links, sent_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each link brings to its from-bus and its to-bus. It sends backward when negative."""
        back = self.two_way & (sent_mw < 0)
        at_from_mw = -sent_mw * np.where(back, links.delivered, 1.0)
        return at_from_mw, sent_mw * np.where(back, 1.0, links.delivered) - links.loss_mw

    def link_injection_mw(self, links: Links, sent_mw: np.ndarray) -> np.ndarray:
        """What links bring to each bus, less what they take."""
        ends = np.append(self.link_from, self.link_to)
        return total_by(np.hstack(self.link_ends_mw(links, sent_mw)), ends, self.bus_count)

    def links(self, periods: range) -> Links:
        table = self.case.table("links")
        shape = (len(periods), len(self.link_names))
        row = self._lay_out("links", np.arange(len(table)), self._link_index, shape, periods, -1)
        columns = {name: np.append(table[name], 0.0)[row] for name in Links.__annotations__}
        for name, values in columns.items():
            self._overlay(values, "links", name, self._link_index, periods)
        share = self.case.share_left(self.link_names, periods)
        if (share < 1).any():
            for name in ("min_mw", "max_mw"):
                columns[name] = derated(columns[name], share)
            for name in ("loss_mw", "cost_per_h"):
                columns[name] *= share > 0
        return Links(**columns)

    def availability(self, periods: range) -> tuple[np.ndarray, np.ndarray]:
        """The positions that have a profile, and their factor in each period."""
        table, (index, profiled) = self.case.table("availability"), self._profiled
        shape = (len(periods), len(profiled))
        factor = self._lay_out("availability", table["factor"], index, shape, periods, 1.0)
        self._overlay(factor, "availability", "factor", index, periods)
        return profiled, factor

    @cached_property
    def _profiled(self) -> tuple[np.ndarray, np.ndarray]:
        index, names = pd.factorize(self.case.table("availability")["participant"])
        return index, self.positions.find(names)

    @property
    def profiled_names(self) -> np.ndarray:
        return self.positions.participant[self._profiled[1]]

    def share_left(self, periods: range) -> np.ndarray:
        """Periods × positions: what planned outages leave. Fixed demand is scaled already."""
        share = self.case.share_left(self.positions.participant, periods)
        if self.load_bid is None or (share == 1).all():
            return share
        return np.where(self.ordered, share, 1.0)

    @cached_property
    def ordered(self) -> np.ndarray:
        """Which positions have orders, and are not just fixed loads that bid."""
        ordered = np.zeros(len(self.positions), dtype=bool)
        ordered[self._position[: len(self.case.table("orders"))]] = True
        return ordered

    def fixed_costs_per_h(self, periods: range) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the units that are always on, and periods × their no-load costs."""
        units = self.case.table("units")
        names = units["participant"][~units["committable"]]
        per_h = no_load_cost_per_h(self.case, periods)[:, ~units["committable"]]
        return self.positions.find(names), per_h * (self.case.share_left(names, periods) > 0)

    def requirements(self, periods: range) -> Requirements:
        table = self.case.table("reserves")
        index = self._requirement_of_row
        first = first_of(index)
        columns = []
        for name, missing in (("requirement_mw", 0.0), ("shortage_price", np.nan)):
            shape = (len(periods), len(first))
            columns.append(self._lay_out("reserves", table[name], index, shape, periods, missing))
            self._overlay(columns[-1], "reserves", name, index, periods)
        up = table["direction"][first] == "up"
        return Requirements(table["product"][first], table["zone"][first], up, *columns)

    @cached_property
    def _requirement_of_row(self) -> np.ndarray:
        product, zone = (
            pd.factorize(self.case.table("reserves")[c])[0] for c in ("product", "zone")
        )
        return pd.factorize(product * (zone.max(initial=0) + 1) + zone)[0]

    @cached_property
    def _downward(self) -> set[str]:
        table = self.case.table("reserves")
        return set(table["product"][table["direction"] == "down"])

    def reserve_offers(self, periods: range) -> ReserveOffers:
        """Units' own offers of spinning reserve come first."""
        case, units, table = self.case, self.case.table("units"), self.case.table("reserve_offers")
        own = units["reserve_mw"] > 0
        own[case.varying("units", "reserve_mw", range(0))[0]] = True
        product = np.append(np.full(own.sum(), SPINNING, dtype=object), table["product"])
        needs = self._downward
        quantity_mw, price = (
            np.hstack(
                [case.values("units", a, periods)[:, own], case.values(table.spec.name, b, periods)]
            )
            for a, b in (("reserve_mw", "quantity_mw"), ("reserve_price", "price"))
        )
        return ReserveOffers(
            np.append(units["participant"][own], table["participant"]),
            product,
            ~among(product, needs),
            quantity_mw,
            price,
            np.append(np.full(own.sum(), "", dtype=object), table["zones"]),
        )

    def stated_mw(self, periods: range) -> np.ndarray:
        """The demand of each of `loads`, whether it bids or not."""
        loads, profile = self.case.table("loads"), self.case.table("load_profile")
        when, count = self.case.period_of("loads"), len(self.loads)
        # Flat demand, which no profile scales, has columns of its own after the others.
        column, width = self._load_index + count * loads["flat"], count * (1 + loads["flat"].any())
        every = np.bincount(column, loads["demand_mw"] * (when == EVERY), width)
        demand_mw = np.tile(every.astype(float), (len(periods), 1))
        timed = (when >= periods.start) & (when < periods.stop)
        np.add.at(
            demand_mw, (when[timed] - periods.start, column[timed]), loads["demand_mw"][timed]
        )
        self._overlay(demand_mw, "loads", "demand_mw", column, periods)
        if len(profile) or self.case.varies("load_profile"):
            demand_mw[:, :count] *= self._load_scale(periods)
        if width > count:
            demand_mw = demand_mw[:, :count] + demand_mw[:, count:]
        if len(self.case.table("outages")):
            demand_mw *= self.case.share_left(self.loads.participant, periods)
        return demand_mw

    def _load_scale(self, periods: range) -> np.ndarray:
        """Periods × loads. A zone's own scale replaces the common one."""
        if series := self.case.parts.get("load_profile-scale"):
            zones = np.where(series.names == EVERY_ZONE, "", series.names)
            scale = series.values[periods.start : periods.stop]
        else:
            index, zones = self._scaled_zones
            stated, shape = self.case.table("load_profile")["scale"], (len(periods), len(zones))
            scale = self._lay_out("load_profile", stated, index, shape, periods, -1.0)
        scale, zones = np.pad(scale, ((0, 0), (0, 1)), constant_values=-1.0), pd.Index(zones)
        common = scale[:, zones.get_indexer([""])]
        scale = np.where(scale < 0, np.where(common < 0, 1.0, common), scale)
        return scale[:, zones.get_indexer(profile_zones(self.case.table("buses"))[self.loads.bus])]

    @cached_property
    def _scaled_zones(self) -> tuple[np.ndarray, np.ndarray]:
        return pd.factorize(self.case.table("load_profile")["zone"])

    def _overlay(
        self, grid: np.ndarray, table: str, column: str, item: np.ndarray, periods: range
    ) -> None:
        """Write a series into a periods × items array. `item` is that of each row of the table."""
        rows, values = self.case.varying(table, column, periods)
        grid[:, item[rows]] = values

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


def market_shifters(case: Case) -> np.ndarray:
    """The branches whose phase shift the market sets."""
    stated = ~np.isnan(case.table("branches")["shift_min_deg"])
    stated[case.varying("branches", "shift_min_deg", range(0))[0]] = True
    return np.flatnonzero(stated)


def signs(table: Table) -> np.ndarray:
    """SELL or BUY for each row."""
    return np.where(table["side"] == "sell", SELL, BUY)
