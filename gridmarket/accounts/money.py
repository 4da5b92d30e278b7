"""Who pays and receives what in one outcome."""

from dataclasses import dataclass

import numpy as np

from gridmarket.case.order_book import BUY, SELL, OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.transmission import losses
from gridmarket.transmission.nodal import Nodal


@dataclass(frozen=True)
class Money:
    """Money over whole periods. A cost is negative for a bid, and a payment for a buyer."""

    cost: np.ndarray
    """Periods × positions."""
    payment: np.ndarray
    """Periods × positions, for energy alone."""
    load_payment: np.ndarray
    """Periods × fixed loads."""
    link_cost: np.ndarray
    link_rent: np.ndarray
    """Periods × links: value delivered less value taken."""
    limit_value: np.ndarray
    """The flow under each priced limit."""
    limit_rent: np.ndarray
    overload_mw: np.ndarray
    loss_mw: np.ndarray
    loss_surplus: np.ndarray
    rent: np.ndarray
    """In each period: what buyers pay less what sellers receive, less the loss surplus."""

    def phase_shifter_rent(self, cleared: ClearedSpan) -> np.ndarray:
        """The rent that no limit or link accounts for."""
        on_limits = np.bincount(cleared.pricing.limits.period, self.limit_rent, len(self.rent))
        return self.rent - on_limits - self.link_rent.sum(axis=1)


def order_costs(book: OrderBook, inputs: SpanInputs, cleared: ClearedSpan) -> np.ndarray:
    """Periods × positions: accepted steps at their own prices, fixed costs and plug-in costs."""
    steps, mw, shape = inputs.steps, cleared.accepted_mw, cleared.quantity_mw.shape
    per_h = steps.sign * (steps.price + steps.slope * mw / 2) * mw
    cell = steps.period * shape[1] + steps.position
    cost = np.bincount(cell, per_h, cleared.quantity_mw.size).reshape(shape).astype(float)
    units = book.case.table("units")
    if (always_on := ~units["committable"] & (units["no_load_cost_per_h"] != 0)).any():
        cost[:, book.positions.find(units["participant"][always_on])] += units[
            "no_load_cost_per_h"
        ][always_on]
    cost *= book.case.period_hours
    return cost if cleared.extras is None else cost + cleared.extras.cost


def count_money(book: OrderBook, inputs: SpanInputs, cleared: ClearedSpan) -> Money:
    hours, prices, positions = book.case.period_hours, cleared.pricing.prices, cleared.positions
    network, limits, shadow = cleared.network, cleared.pricing.limits, cleared.pricing.shadow_prices
    payment = prices[:, positions.bus] * cleared.quantity_mw * (positions.sign * hours)
    load_payment = prices[:, book.loads.bus] * inputs.load_mw * (BUY * hours)
    links, sent_mw, carried = inputs.links, cleared.link_mw, hours * network.carries_links
    link_cost = (
        links.cost_per_h + (links.price + links.price_slope * sent_mw / 2) * sent_mw
    ) * carried
    received_mw = sent_mw * (1 - links.loss_fraction) - links.loss_mw
    link_rent = (
        prices[:, book.link_to] * received_mw - prices[:, book.link_from] * sent_mw
    ) * carried
    value = network.limit_values(limits, cleared.values)
    lower, upper = network.bounds(limits)
    overload_mw = np.maximum(np.maximum(value - upper, lower - value), 0)
    loss_mw = loss_surplus = np.zeros(len(prices))
    if isinstance(network, Nodal) and network.losses:
        grid = network.grid
        # Prices charge marginal losses, twice the average, so the cost of the losses is left over.
        drawn_mw = losses.drawn_mw(grid, cleared.values[:, : len(grid.live)])
        loss_mw, loss_surplus = drawn_mw.sum(axis=1), (drawn_mw * prices).sum(axis=1) * hours
    return Money(
        order_costs(book, inputs, cleared),
        payment,
        load_payment,
        link_cost,
        link_rent,
        value,
        shadow * value * hours,
        np.where(overload_mw > 1e-6, overload_mw, 0.0),
        loss_mw,
        loss_surplus,
        -payment.sum(axis=1) - load_payment.sum(axis=1) - loss_surplus,
    )


def cost_and_benefit(cleared: ClearedSpan, money: Money) -> tuple[np.ndarray, np.ndarray]:
    """In each period."""
    sign = cleared.positions.sign
    cost = money.cost @ (sign == SELL) + money.link_cost.sum(axis=1)
    for (_, what), amounts in (cleared.extras.outsiders if cleared.extras else {}).items():
        cost = cost + amounts * (what == "cost")
    return cost, -(money.cost @ (sign == BUY))
