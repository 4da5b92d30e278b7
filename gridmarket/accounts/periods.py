"""The tables that have rows for each period, built from one outcome at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of, membership, total_by
from gridmarket.case.order_book import SELL, OrderBook
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.errors import InputError
from gridmarket.grid.grid import Grid, Monitors, branch_model
from gridmarket.grid.schedule import schedule_flows
from gridmarket.grid.slack import Slack, slack_weights
from gridmarket.grid.topology import components
from gridmarket.grid.zones import Zones
from gridmarket.market.solved import long_table, period_column
from gridmarket.transmission import losses
from gridmarket.transmission.nodal import Nodal


@dataclass(frozen=True)
class LinkPrices:
    """Periods × links."""

    limit_mw: np.ndarray
    """The limit in the direction that binds, or else in the direction of flow."""
    gain: np.ndarray
    """Welfare per extra MWh sent."""


class PeriodTables:
    """`zones` are given under a zonal or flow-based network."""

    def __init__(
        self, book: OrderBook, network: str, reference: Slack, zones: Zones | None
    ) -> None:
        self.book, self.case, self.zones = book, book.case, zones
        self._network, self._reference = network, reference
        self.makers: dict[str, Callable[[ClearedSpan], pd.DataFrame]] = {
            "prices": self.prices,
            "dispatch": self.dispatch,
            "flows": self.flows,
            "constraints": self.constraints,
            "steps": self.steps,
        }
        if zones is not None:
            self.makers["zones"] = self.zone_prices

    def markets(self, island: np.ndarray | None = None) -> np.ndarray:
        """For each bus, its group of buses that can trade with each other."""
        book, branches = self.book, self.case.table("branches")
        live = branches["in_service"] & np.isfinite(branch_model(self.case)[0])
        one_domain = (
            self._network == "flow-based" and len(self.case.table("domain")) and not live.any()
        )
        if self._network == "copper-plate" or one_domain:
            return np.zeros(book.bus_count, dtype=int)
        if island is not None and not len(book.link_names):
            return island
        start = [self.case.bus_of("branches", "from_bus")[live], book.link_from]
        end = [self.case.bus_of("branches", "to_bus")[live], book.link_to]
        if self.zones is not None:
            start.append(np.arange(book.bus_count))
            end.append(first_of(self.zones.of_bus)[self.zones.of_bus])
        return components(book.bus_count, np.concatenate(start), np.concatenate(end))

    def reference_weights(self, island: np.ndarray | None) -> np.ndarray:
        """`island`, where known, spares a search of the graph."""
        return slack_weights(self.case, self.markets(island), self._reference)

    @cached_property
    def reference(self) -> tuple[np.ndarray, np.ndarray]:
        """Each bus's market, and its weight in that market's energy price."""
        market = self.markets()
        return market, slack_weights(self.case, market, self._reference)

    def known_prices(self, cleared: ClearedSpan) -> np.ndarray:
        unknown = cleared.pricing.unknown | (not self.case.settings.has_costs)
        return np.where(unknown, np.nan, _tidy(cleared.pricing.prices))

    def prices(self, cleared: ClearedSpan) -> pd.DataFrame:
        price, (market, weights) = self.known_prices(cleared), self.reference
        at_reference = membership(market, market.max() + 1, weights)
        at_reference.eliminate_zeros()
        energy, loss = (at_reference @ price.T).T[:, market], price * 0.0
        if isinstance(cleared.network, Nodal) and cleared.network.losses:
            grid = cleared.network.grid
            factor = losses.delivery_factors(grid, cleared.values[:, : len(grid.live)])
            loss = loss + energy * (factor / (at_reference @ factor.T).T[:, market] - 1)
        columns = {
            "price": price,
            "energy": energy + price * 0.0,
            "congestion": _tidy(price - energy - loss),
            "loss": _tidy(loss),
        }
        if (ranges := cleared.pricing.ranges) is not None:
            for end, (name, free) in enumerate((("price_low", -np.inf), ("price_high", np.inf))):
                columns[name] = np.where(cleared.pricing.unknown, free, _tidy(ranges[..., end]))
        return self._long(cleared, {"bus": self.case.table("buses")["bus"]}, columns)

    def dispatch(self, cleared: ClearedSpan) -> pd.DataFrame:
        positions, quantity_mw = (
            cleared.positions + self.book.loads,
            np.hstack([cleared.quantity_mw, self.book.load_mw(cleared.span)]),
        )
        positions, index = positions.distinct()
        if len(positions) < len(index):
            quantity_mw = total_by(quantity_mw, index, len(positions))
        labels = {
            "participant": positions.participant,
            "bus": self.case.table("buses")["bus"][positions.bus],
            "side": sides(positions.sign),
        }
        table = self._long(cleared, labels, {"quantity_mw": _tidy(quantity_mw)})
        if self.book.same_steps:
            return table
        # A bidder of one hour would otherwise fill every other hour with zeros.
        steps, listed = self.book.steps(cleared.span), quantity_mw != 0
        listed[steps.period, steps.position] = True
        listed[:, len(self.book.positions) :] = True
        return table if listed.mean() > 0.25 else table[listed.ravel()].reset_index(drop=True)

    def steps(self, cleared: ClearedSpan) -> pd.DataFrame:
        steps, positions = self.book.steps(cleared.span), cleared.positions
        with np.errstate(invalid="ignore"):
            price_end = np.where(
                steps.slope == 0, steps.price, steps.price + steps.slope * steps.quantity_mw
            )
        columns = {
            "period": period_column(self._periods(cleared))[steps.period],
            "participant": positions.participant[steps.position],
            "bus": self.case.table("buses")["bus"][positions.bus[steps.position]],
            "side": sides(steps.sign),
            "order": np.where(steps.order < len(self.case.table("orders")), steps.order, -1),
            "min_mw": steps.min_mw,
            "quantity_mw": steps.quantity_mw,
            "price": steps.price,
            "price_end": price_end,
            "accepted_mw": _tidy(cleared.accepted_mw),
            "marginal_price": _tidy(steps.price + steps.slope * cleared.accepted_mw),
        }
        return pd.DataFrame(columns)

    def flows(self, cleared: ClearedSpan) -> pd.DataFrame:
        network, pricing, book = cleared.network, cleared.pricing, self.book
        branches, buses = self.case.table("branches"), self.case.table("buses")["bus"]
        names, flow_mw, link_mw = network.names, cleared.values, cleared.link_mw
        limit_mw = np.where(flow_mw < 0, -network.lower, network.upper)
        shadow = np.zeros(flow_mw.shape)
        np.add.at(
            shadow, (pricing.limits.period, pricing.limits.monitor), np.abs(pricing.shadow_prices)
        )
        listed = np.broadcast_to(network.kinds != "angle", flow_mw.shape)
        if not network.carries_links:
            flow_mw, link_mw = self._unconstrained_flows(cleared)
            names, limit_mw, shadow, listed = (
                branches["branch"],
                branches["limit_mw"] + 0 * flow_mw,
                np.zeros(flow_mw.shape),
                np.ones(flow_mw.shape, dtype=bool),
            )
        if isinstance(network, Nodal) or not network.carries_links:
            row = np.where(np.arange(len(names)) < len(branches), np.arange(len(names)), -1)
            limit_mw[:, : len(branches)] = branches["limit_mw"]
        else:
            row = pd.Index(branches["branch"]).get_indexer(names)
            listed = listed & (np.isfinite(network.lower) | np.isfinite(network.upper))
        links = link_prices(book, cleared, link_mw)
        ends = {
            column: np.append(np.append(branches[column], "")[row], buses[link_end])
            for column, link_end in (("from_bus", book.link_from), ("to_bus", book.link_to))
        }
        limit_mw = np.hstack([limit_mw, np.abs(links.limit_mw)])
        columns = {
            "flow_mw": _tidy(np.hstack([flow_mw, link_mw])),
            "limit_mw": np.where(np.isinf(limit_mw), np.nan, limit_mw),
            "shadow_price": self._money(np.hstack([shadow, np.abs(links.gain)])),
        }
        table = self._long(cleared, {"branch": np.append(names, book.link_names), **ends}, columns)
        listed = np.hstack([listed, np.ones(link_mw.shape, dtype=bool)])
        return table if listed.all() else table[listed.ravel()].reset_index(drop=True)

    def constraints(self, cleared: ClearedSpan) -> pd.DataFrame:
        """One row for each limit that has a shadow price."""
        network, limits, shadow = (
            cleared.network,
            cleared.pricing.limits,
            cleared.pricing.shadow_prices,
        )
        lower, upper = network.bounds(limits)
        bound, value = (
            np.where(shadow > 0, upper, lower),
            network.limit_values(limits, cleared.values),
        )
        links = link_prices(self.book, cleared, cleared.link_mw)
        period, link = np.nonzero(links.gain)
        shadow = np.append(shadow, links.gain[period, link])
        value, sign = np.append(value, cleared.link_mw[period, link]), np.sign(shadow)
        limit_mw = np.append(
            bound * np.sign(cleared.pricing.shadow_prices), links.limit_mw[period, link]
        )
        period = np.append(limits.period, period)
        columns = {
            "period": period_column(self._periods(cleared))[period],
            "constraint": np.append(network.names[limits.monitor], self.book.link_names[link]),
            "kind": np.append(
                network.kinds_of(limits, bound), np.full(len(link), "link", dtype=object)
            ),
            "outage": np.append(
                np.append(network.outage_names, "")[limits.outage],
                np.full(len(link), "", dtype=object),
            ),
            "direction": np.where(shadow > 0, "forward", "reverse").astype(object),
            "flow_mw": _tidy(value),
            "limit_mw": _tidy(limit_mw),
            "overload_mw": _tidy(np.maximum(sign * value - limit_mw, 0).round(6)),
            "shadow_price": self._money(np.abs(shadow)),
            "rent": self._money(shadow * value * self.case.period_hours),
        }
        order = np.lexsort((-np.abs(shadow * value).round(6), period))
        return pd.DataFrame({name: values[order] for name, values in columns.items()})

    def zone_prices(self, cleared: ClearedSpan) -> pd.DataFrame:
        """Zones are one price area while trade between them leaves their prices equal."""
        assert self.zones is not None
        book, zones, count = self.book, self.zones, len(self.zones.names)
        live = np.flatnonzero(self.case.table("buses")["in_service"])
        bus = live[first_of(zones.of_bus[live])]
        price = self.known_prices(cleared)[:, bus]
        start, end = np.nonzero(cleared.network.group[bus, None] == cleared.network.group[bus])
        start, end = (
            np.append(start, zones.of_bus[book.link_from]),
            np.append(end, zones.of_bus[book.link_to]),
        )
        period, pair = np.nonzero(np.abs(price[:, start] - price[:, end]) < 1e-6)
        area = components(price.size, period * count + start[pair], period * count + end[pair])
        members = pd.Series(np.tile(zones.names, len(price))).groupby(area).agg(" + ".join)
        columns = {
            "price": price,
            "net_position_mw": _tidy(total_by(self._traded_mw(cleared), zones.of_bus, count)),
            "price_area": members.to_numpy(dtype=object)[area].reshape(price.shape),
        }
        return self._long(cleared, {"zone": zones.names}, columns)

    def _traded_mw(self, cleared: ClearedSpan) -> np.ndarray:
        """Periods × buses: sold less bought."""
        positions = cleared.positions + self.book.loads
        mw = np.hstack([cleared.quantity_mw, self.book.load_mw(cleared.span)])
        return total_by(mw * positions.sign, positions.bus, self.book.bus_count)

    def _unconstrained_flows(self, cleared: ClearedSpan) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.case.table("branches"))
        try:
            grid = Grid(self.case)
            values, link_mw = schedule_flows(self.book, Monitors(grid), self._traded_mw(cleared))
        except InputError:  # the copper plate itself needs no sound grid
            return np.full((len(cleared.span), count), np.nan), cleared.link_mw * np.nan
        return values[:, :count], link_mw

    def _money(self, values: np.ndarray) -> np.ndarray:
        return _tidy(values) if self.case.settings.has_costs else values * np.nan

    def _periods(self, cleared: ClearedSpan) -> tuple[Any, ...]:
        return self.case.periods[cleared.span.start : cleared.span.stop]

    def _long(
        self, cleared: ClearedSpan, labels: dict[str, np.ndarray], columns: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        return long_table(self._periods(cleared), labels, columns)


def link_prices(book: OrderBook, cleared: ClearedSpan, sent_mw: np.ndarray) -> LinkPrices:
    links, prices = book.links(cleared.span), cleared.pricing.prices
    gain = prices[:, book.link_to] * (1 - links.loss_fraction) - prices[:, book.link_from]
    gain -= links.price + links.price_slope * cleared.link_mw
    gain *= (np.abs(gain) > 1e-6) & cleared.network.carries_links
    forward = np.where(gain != 0, gain > 0, ~(sent_mw < 0))
    return LinkPrices(np.where(forward, links.max_mw, -links.min_mw) + 0.0, gain)


def sides(sign: np.ndarray) -> np.ndarray:
    return np.array(["buy", "sell"], dtype=object)[(sign == SELL).astype(int)]


def _tidy(values: np.ndarray) -> np.ndarray:
    """Drop rounding noise, and the sign of zero."""
    return values.round(9) + 0.0
