"""Who pays and receives what in one cleared span."""

from dataclasses import dataclass

import numpy as np

from gridmarket.case.order_book import BUY, SELL, OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.tolerances import ZERO_MW
from gridmarket.transmission.limits import Penalty


@dataclass(frozen=True)
class LimitFlows:
    """For each priced limit."""

    flow_mw: np.ndarray
    bound_mw: np.ndarray
    """The bound that binds."""
    network_mw: np.ndarray
    """The part of the flow that prices pay for: all but what a lost link or seller adds."""
    of_lost_trader: np.ndarray
    """Whether its outage loses a link or a seller."""
    lost_link_mw: np.ndarray
    """What lost links add. Their rent on it is this limit's doing, not their own limit's."""


@dataclass(frozen=True)
class Money:
    """Money over whole periods, with their weights. A cost is negative for a bid, and a payment
    for a buyer.
    """

    counted_h: np.ndarray
    cost: np.ndarray
    """Periods × positions."""
    payment: np.ndarray
    """Periods × positions, for energy alone."""
    load_payment: np.ndarray
    """Periods × fixed loads."""
    link_cost: np.ndarray
    link_rent: np.ndarray
    """Periods × links: value delivered less value taken."""
    limits: LimitFlows
    limit_rent: np.ndarray
    overload_mw: np.ndarray
    """For each priced limit: what is paid for at the penalty."""
    charge_rent: np.ndarray
    """For each flow or injection that a plug-in prices."""
    loss_mw: np.ndarray
    loss_surplus: np.ndarray
    rent: np.ndarray
    """In each period: what buyers pay less what sellers receive, less the loss surplus."""

    def phase_shifter_rent(self, cleared: ClearedSpan) -> np.ndarray:
        """The rent that no limit or link accounts for."""
        pricing, count = cleared.pricing, len(self.rent)
        on_limits = np.bincount(pricing.limits.period, self.limit_rent, count)
        on_charges = np.bincount(pricing.charges.period, self.charge_rent, count)
        return self.rent - on_limits - on_charges - self.link_rent.sum(axis=1)


def limit_flows(cleared: ClearedSpan) -> LimitFlows:
    network, limits = cleared.network, cleared.pricing.limits
    if not len(limits):
        return LimitFlows(
            np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool), np.zeros(0)
        )
    weights, count = network.weights(limits).tocoo(), len(limits)
    terms = weights.data * cleared.values[limits.period[weights.row], weights.col]
    watched = (network.kinds == "watched")[weights.col]
    lower, upper = network.bounds(limits)
    return LimitFlows(
        np.bincount(weights.row, terms, count),
        np.where(cleared.pricing.shadow_prices > 0, upper, lower),
        np.bincount(weights.row, terms * ~watched, count),
        np.bincount(weights.row, watched, count) > 0,
        np.bincount(weights.row, terms * np.isin(weights.col, _lost_links(cleared)[1]), count),
    )


def _lost_links(cleared: ClearedSpan) -> tuple[np.ndarray, np.ndarray]:
    """The links that may fail, and the monitors that watch them."""
    network = cleared.network
    links = network.contingencies.links if len(network.outage_names) else np.zeros(0, dtype=int)
    return links, np.flatnonzero(network.kinds == "watched")[: len(links)]


def cost_of_link_loss(cleared: ClearedSpan) -> np.ndarray:
    """Periods × links: what one more MWh of flow costs in the limits after the link's own loss."""
    (links, monitors), pricing = _lost_links(cleared), cleared.pricing
    cost = np.zeros(cleared.link_mw.shape)
    if len(links) and len(pricing.limits):
        per_mw = cleared.network.weights(pricing.limits)[:, monitors].toarray()
        cells = (pricing.limits.period[:, None], links)
        np.add.at(cost, cells, per_mw * pricing.shadow_prices[:, None])
    return cost


def order_costs(book: OrderBook, inputs: SpanInputs, cleared: ClearedSpan) -> np.ndarray:
    """Periods × positions: accepted steps at their own prices, fixed costs and plug-in costs."""
    steps, mw, shape = inputs.steps, cleared.accepted_mw, cleared.quantity_mw.shape
    per_h = steps.sign * (steps.price + steps.slope * mw / 2) * mw
    cell = steps.period * shape[1] + steps.position
    cost = np.bincount(cell, per_h, cleared.quantity_mw.size).reshape(shape)
    cost = cost.astype(float, copy=False)
    if len(book.case.table("units")):
        place, fixed_per_h = book.fixed_costs_per_h(inputs.span)
        cost[:, place] += fixed_per_h
    cost *= book.case.calendar[inputs.span].counted_h[:, None]
    return cost if cleared.extras is None else cost + cleared.extras.cost


def count_money(
    book: OrderBook, inputs: SpanInputs, cleared: ClearedSpan, penalty: Penalty | None
) -> Money:
    pricing, positions, network = cleared.pricing, cleared.positions, cleared.network
    counted_h, prices = book.case.calendar[inputs.span].counted_h, pricing.prices
    hours = counted_h[:, None]
    payment = prices.take(positions.bus, axis=1) * cleared.quantity_mw * positions.sign * hours
    load_payment = prices.take(book.loads.bus, axis=1) * inputs.load_mw * (BUY * hours)
    links, carried = inputs.links, hours * network.carries_links
    sent_mw = np.where(book.two_way, np.abs(cleared.link_mw), cleared.link_mw)
    link_cost = links.cost_per_h + (links.price + links.price_slope * sent_mw / 2) * sent_mw
    at_from_mw, at_to_mw = book.link_ends_mw(links, cleared.link_mw)
    link_rent = prices[:, book.link_from] * at_from_mw + prices[:, book.link_to] * at_to_mw
    limits, shadow, charges = limit_flows(cleared), pricing.shadow_prices, pricing.charges
    overload_mw = np.sign(shadow) * (limits.flow_mw - limits.bound_mw)
    overload_mw = np.where(overload_mw > ZERO_MW, overload_mw, 0.0)
    loss_mw = loss_surplus = np.zeros(len(prices))
    if (drawn_mw := network.losses_mw(cleared.values)) is not None:
        # Prices charge marginal losses, twice the average, so the cost of the losses is left over.
        # Losses are no part of the injection at a bus, so a plug-in's charge on that spares them.
        loss_mw, own = drawn_mw.sum(axis=1), charges.select(~charges.is_flow)
        spared = drawn_mw[own.period, own.subject] * own.shadow_prices
        lost = (drawn_mw * prices).sum(axis=1) + np.bincount(own.period, spared, len(prices))
        loss_surplus = lost * counted_h
    return Money(
        counted_h=counted_h,
        cost=order_costs(book, inputs, cleared),
        payment=payment,
        load_payment=load_payment,
        link_cost=link_cost * carried,
        link_rent=link_rent * carried,
        limits=limits,
        limit_rent=shadow * limits.network_mw * counted_h[pricing.limits.period],
        overload_mw=penalty.charged_mw(pricing.limits, overload_mw) if penalty else overload_mw,
        charge_rent=charges.shadow_prices * charges.mw * counted_h[charges.period],
        loss_mw=loss_mw,
        loss_surplus=loss_surplus,
        rent=-payment.sum(axis=1) - load_payment.sum(axis=1) - loss_surplus,
    )


def cost_and_benefit(cleared: ClearedSpan, money: Money) -> tuple[np.ndarray, np.ndarray]:
    """In each period."""
    sign = cleared.positions.sign
    cost = money.cost @ (sign == SELL) + money.link_cost.sum(axis=1)
    for (_, what), amounts in (cleared.extras.outsiders if cleared.extras else {}).items():
        cost = cost + amounts * (what == "cost")
    return cost, -(money.cost @ (sign == BUY))
