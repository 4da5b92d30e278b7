"""The tables that have rows for each period, built from one outcome at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.kept_spans import KeptSpans
from gridmarket.accounts.money import cost_of_link_loss, limit_flows
from gridmarket.accounts.tables import InParts
from gridmarket.case import Case
from gridmarket.case.arrays import first_of, membership, total_by
from gridmarket.case.order_book import SELL, OrderBook
from gridmarket.clearing.cleared import Charges, ClearedSpan
from gridmarket.errors import InputError
from gridmarket.grid.grid import branch_model
from gridmarket.grid.losses import delivery_factors
from gridmarket.grid.monitors import Monitors, ratings_mw
from gridmarket.grid.schedule import schedule_flows
from gridmarket.grid.slack import Slack, slack_weights
from gridmarket.grid.states import GridStates
from gridmarket.grid.topology import components
from gridmarket.grid.zones import Zones
from gridmarket.market.solved import long_table
from gridmarket.tolerances import LINK_ROOM_MW, SAME_PRICE, ZERO_MW
from gridmarket.transmission.base import Transmission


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
        if len(book.shifters) and network == "nodal":
            self.makers["phase_shifts"] = self.phase_shifts

    def over(self, name: str, spans: KeptSpans) -> InParts:
        """The maker of one table over the whole horizon."""

        def parts(wanted: range) -> Iterator[pd.DataFrame]:
            for place, span in enumerate(spans.periods):
                if own := range(max(span.start, wanted.start), min(span.stop, wanted.stop)):
                    yield self.makers[name](self._during(spans[place], own))

        def whole() -> pd.DataFrame:
            made = list(parts(self.case.span))
            return made[0] if len(made) == 1 else pd.concat(made, ignore_index=True)

        return InParts(whole, parts)

    def _during(self, cleared: ClearedSpan, span: range) -> ClearedSpan:
        """Some of its periods, with what these tables read."""
        if span == cleared.span:
            return cleared
        own = range(span.start - cleared.span.start, span.stop - cleared.span.start)
        rows = slice(own.start, own.stop)
        first, stop = self.book.steps(cleared.span).period.searchsorted([own.start, own.stop])
        return ClearedSpan(
            span=span,
            network=cleared.network.during(own),
            positions=cleared.positions,
            accepted_mw=cleared.accepted_mw[first:stop],
            quantity_mw=cleared.quantity_mw[rows],
            link_mw=cleared.link_mw[rows],
            shift_deg=cleared.shift_deg[rows],
            values=cleared.values[rows],
            angles_deg=None,
            pricing=cleared.pricing.during(own),
        )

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

    def reference_on(self, model: Transmission) -> tuple[np.ndarray, np.ndarray]:
        """The `reference` of one state of the network, whose islands outages may have split."""
        if model.monitors is None or model.monitors.grid.period is None:
            return self.reference
        book, island = self.book, model.group
        market = components(island.max() + 1, island[book.link_from], island[book.link_to])[island]
        return market, slack_weights(self.case, market, self._reference)

    def prices(self, cleared: ClearedSpan) -> pd.DataFrame:
        price = self.known_prices(cleared)
        energy, loss = np.empty(price.shape), price * 0.0
        for span, model in cleared.network.stretches(len(price)):
            own, (market, weights) = slice(span.start, span.stop), self.reference_on(model)
            at_reference = membership(market, market.max() + 1, weights)
            at_reference.eliminate_zeros()
            energy[own] = (at_reference @ price[own].T).T[:, market]
            if model.losses and model.monitors is not None:
                grid = model.monitors.grid
                factor = delivery_factors(grid, cleared.values[own, : len(grid.live)])
                loss[own] += energy[own] * (factor / (at_reference @ factor.T).T[:, market] - 1)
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
            "period": self._periods(cleared)[steps.period],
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
        charges = pricing.charges.select(pricing.charges.is_flow)
        np.add.at(shadow, (charges.period, charges.subject), np.abs(charges.shadow_prices))
        listed = np.broadcast_to(~np.isin(network.kinds, ("angle", "watched")), flow_mw.shape)
        if not network.carries_links:
            flow_mw, link_mw = self._unconstrained_flows(cleared)
            names, limit_mw, shadow, listed = (
                branches["branch"],
                np.zeros(flow_mw.shape),
                np.zeros(flow_mw.shape),
                np.ones(flow_mw.shape, dtype=bool),
            )
        if network.monitors or not network.carries_links:
            row = np.where(np.arange(len(names)) < len(branches), np.arange(len(names)), -1)
            left = self.case.share_left(branches["branch"], cleared.span)
            limit_mw[:, : len(branches)] = np.where(
                left > 0, ratings_mw(self.case, cleared.span), 0
            )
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
        network, pricing, flows = cleared.network, cleared.pricing, limit_flows(cleared)
        limits, charges = pricing.limits, pricing.charges
        links = link_prices(self.book, cleared, cleared.link_mw)
        link_period, link = np.nonzero(links.gain)
        link_mw, others = cleared.link_mw[link_period, link], len(link) + len(charges.mw)
        shadow = np.concatenate(
            [pricing.shadow_prices, links.gain[link_period, link], charges.shadow_prices]
        )
        period = np.concatenate([limits.period, link_period, charges.period])
        flow_mw = np.concatenate([flows.flow_mw, link_mw, charges.mw])
        paid_mw = np.concatenate([flows.network_mw + flows.lost_link_mw, link_mw, charges.mw])
        limit_mw = np.concatenate(
            [
                flows.bound_mw * np.sign(pricing.shadow_prices),
                links.limit_mw[link_period, link],
                np.full(len(charges.mw), np.nan),
            ]
        )
        kinds = np.repeat(np.array(["link", "plug-in"], dtype=object), [len(link), len(charges.mw)])
        names = [
            network.names[limits.monitor],
            self.book.link_names[link],
            charge_names(self.case, charges),
        ]
        rent = shadow * paid_mw * self.case.calendar[cleared.span].counted_h[period]
        columns = {
            "period": self._periods(cleared)[period],
            "constraint": np.concatenate(names),
            "kind": np.append(network.kinds_of(limits, flows.bound_mw), kinds),
            "outage": np.append(network.outage_names, "")[
                np.append(limits.outage, np.full(others, -1))
            ],
            "direction": np.where(shadow > 0, "forward", "reverse").astype(object),
            "flow_mw": _tidy(flow_mw),
            "limit_mw": _tidy(limit_mw),
            "overload_mw": _tidy(np.fmax(np.sign(shadow) * flow_mw - limit_mw, 0).round(6)),
            "shadow_price": self._money(np.abs(shadow)),
            "rent": self._money(rent),
        }
        order = np.lexsort((-np.abs(shadow * paid_mw).round(6), period))
        return pd.DataFrame({name: values[order] for name, values in columns.items()})

    def phase_shifts(self, cleared: ClearedSpan) -> pd.DataFrame:
        names = self.case.table("branches")["branch"][self.book.shifters]
        return self._long(cleared, {"branch": names}, {"shift_deg": _tidy(cleared.shift_deg)})

    def zone_prices(self, cleared: ClearedSpan) -> pd.DataFrame:
        """Zones are one price area while trade between them leaves their prices equal."""
        assert self.zones is not None
        book, zones, count = self.book, self.zones, len(self.zones.names)
        live = np.flatnonzero(self.case.table("buses")["in_service"])
        bus = live[first_of(zones.of_bus[live])]
        price = self.known_prices(cleared)[:, bus]
        group = np.empty(price.shape, dtype=int)
        for span, model in cleared.network.stretches(len(price)):
            group[span.start : span.stop] = model.group[bus]
        start, end = np.triu_indices(count, 1)
        joined = np.pad(
            group[:, start] == group[:, end],
            ((0, 0), (0, len(book.link_from))),
            constant_values=True,
        )
        start, end = (
            np.append(start, zones.of_bus[book.link_from]),
            np.append(end, zones.of_bus[book.link_to]),
        )
        period, pair = np.nonzero(joined & (np.abs(price[:, start] - price[:, end]) < SAME_PRICE))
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
        count, traded_mw, parts = len(self.case.table("branches")), self._traded_mw(cleared), []
        try:
            for span, grid in self._states.stretches(cleared.span):
                own = slice(span.start - cleared.span.start, span.stop - cleared.span.start)
                parts.append(schedule_flows(self.book, Monitors(grid), traded_mw[own], span))
        except InputError:  # the copper plate itself needs no sound grid
            return np.full((len(cleared.span), count), np.nan), cleared.link_mw * np.nan
        values, link_mw = map(np.concatenate, zip(*parts, strict=True))
        return values[:, :count], link_mw

    @cached_property
    def _states(self) -> GridStates:
        return GridStates(self.case)

    def _money(self, values: np.ndarray) -> np.ndarray:
        return _tidy(values) if self.case.settings.has_costs else values * np.nan

    def _periods(self, cleared: ClearedSpan) -> pd.Index:
        return self.case.period_index[cleared.span.start : cleared.span.stop]

    def _long(
        self, cleared: ClearedSpan, labels: dict[str, np.ndarray], columns: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        return long_table(self._periods(cleared), labels, columns)


def link_prices(book: OrderBook, cleared: ClearedSpan, sent_mw: np.ndarray) -> LinkPrices:
    links, prices = book.links(cleared.span), cleared.pricing.prices
    flow_mw, at_from, at_to = cleared.link_mw, prices[:, book.link_from], prices[:, book.link_to]
    gain = at_to * links.delivered - at_from - links.price - links.price_slope * flow_mw
    gain -= (if_lost := cost_of_link_loss(cleared))
    if book.two_way.any():
        back = at_from * links.delivered - at_to - links.price + links.price_slope * flow_mw
        back += if_lost
        idle = np.where(gain > back, gain.clip(0), -back.clip(0))
        either = np.where(flow_mw > ZERO_MW, gain, np.where(flow_mw < -ZERO_MW, -back, idle))
        gain = np.where(book.two_way, either, gain)
    # A direction that is held, or a plug-in's limit, may leave a gap that the link's own does not.
    held = book.two_way | (cleared.extras is not None and cleared.extras.read_links)
    room_mw = np.where(gain > 0, links.max_mw - flow_mw, flow_mw - links.min_mw)
    gain *= (
        (np.abs(gain) > SAME_PRICE)
        & cleared.network.carries_links
        & ~(held & (room_mw > LINK_ROOM_MW))
    )
    forward = np.where(gain != 0, gain > 0, ~(sent_mw < 0))
    return LinkPrices(np.where(forward, links.max_mw, -links.min_mw) + 0.0, gain)


def charge_names(case: Case, charges: Charges) -> np.ndarray:
    names = np.empty(len(charges.subject), dtype=object)
    names[charges.is_flow] = case.table("branches")["branch"][charges.subject[charges.is_flow]]
    buses = case.table("buses")["bus"][charges.subject[~charges.is_flow]]
    names[~charges.is_flow] = "injection at " + buses
    return names


def months_of(periods: tuple[Any, ...]) -> np.ndarray:
    return np.array([f"{period:%Y-%m}" for period in periods], dtype=object)


def sides(sign: np.ndarray) -> np.ndarray:
    return np.array(["buy", "sell"], dtype=object)[(sign == SELL).astype(int)]


def _tidy(values: np.ndarray) -> np.ndarray:
    """Drop rounding noise, and the sign of zero."""
    return values.round(9) + 0.0
