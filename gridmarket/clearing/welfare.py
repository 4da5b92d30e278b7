"""The welfare problem, whole, in cvxpy.

A clearing uses these same pieces. It compiles the orders and plug-ins once, and adds only those
limits that turn out to matter.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.optimum import withdrawals_mw
from gridmarket.errors import InputError
from gridmarket.market.compiler import add_plugins
from gridmarket.market.plugin import Plugin
from gridmarket.market.statement import Expression, Role, Statement
from gridmarket.transmission.base import Transmission, by_stretch, spread
from gridmarket.transmission.limits import Limits, Penalty

MAX_FACTORS = 20_000_000


def welfare_problem(
    book: OrderBook, plugins: Sequence[Plugin], network: Transmission, penalty: Penalty | None
) -> cp.Problem:
    """maximise    Σ hours × weight × (benefit of accepted bids − cost of accepted offers)
                − plug-ins' costs − penalties

    subject to  least ≤ accepted ≤ most, for each step and link            (orders)
                ramps, commitment, storage, reserves, your own ...        (plug-ins)
                injection = sold − bought − demand + links in − links out
                Σ injection = 0 over each island or zone                  (balance)
                lower ≤ PTDF @ injection + offset ≤ upper                 (limits)
    """
    orders = Statement(book, book.case.span)
    add_plugins(orders, plugins)
    injection_mw = net_injection_mw(orders, network)
    balance = by_stretch(network, len(orders.span), lambda model: model.balance) @ injection_mw == 0
    flow_mw = monitored_values(orders, network, injection_mw)
    limits, penalties = within_limits(orders, network, flow_mw, penalty)
    welfare = -orders.cost() - fixed_cost(orders, network)
    of_plugins = [named.constraint for named in orders.named.values()]
    of_plugins += readings(orders, network, injection_mw, flow_mw)
    return cp.Problem(cp.Maximize(welfare - penalties), [balance, *limits, *of_plugins])


def net_injection_mw(orders: Statement, network: Transmission) -> Expression:
    """For each period and bus. A network that carries no links leaves them idle."""
    mw = orders.mw
    if not network.carries_links:
        lower, upper = orders.orders.lower.copy(), orders.orders.upper.copy()
        lower[orders.orders.places.links] = upper[orders.orders.places.links] = 0.0
        mw.bounds = mw.attributes["bounds"] = [lower, upper]
    demand_mw = withdrawals_mw(orders.book, orders.inputs, network)
    return orders.injection_mw(orders.traded_mw(), mw, mw.size) - demand_mw.ravel()


def monitored_values(orders: Statement, network: Transmission, injection_mw: Expression) -> Any:
    """For each period and monitor: PTDF @ injection + what controls and phase shifts add."""
    count, size, buses = len(orders.span), len(network.names), orders.book.bus_count
    if not size:
        return None
    pairs = count * size * len(network.outage_names)
    if count * size * buses + 5 * pairs > MAX_FACTORS:
        raise InputError(
            f"{orders.book.case.name} is too large to state with every limit in it. Take fewer "
            "periods or contingencies, or let --write-problem save the limits that matter."
        )
    each = np.eye(size)
    ptdf = by_stretch(network, count, lambda model: model.sensitivities(each))
    values = ptdf @ injection_mw + network.monitored(np.zeros((count, buses))).ravel()
    if network.control_count:
        effects = by_stretch(
            network, count, lambda m: m.control_sensitivities(each, m.sensitivities(each))
        )
        on_orders, on_traded = network.controls_of(
            orders.book, orders.orders.places, count, len(orders.positions)
        )
        values += effects @ (on_orders @ orders.mw + on_traded @ orders.traded_mw())
    return values


def within_limits(
    orders: Statement, network: Transmission, values: Any, penalty: Penalty | None
) -> tuple[list[Any], Expression]:
    """side × flow ≤ side × limit + overload, for the intact grid and after each outage."""
    count = len(orders.span)
    limits = Limits.join([network.every_limit(count), network.outage_limits(count)]).one_sided()
    lower, upper = network.bounds(limits)
    bound_mw = np.where(limits.side > 0, upper, -lower)
    limits, bound_mw = limits.select(np.isfinite(bound_mw)), bound_mw[np.isfinite(bound_mw)]
    if not len(limits):
        return [], 0.0
    flow_mw = cp.multiply(
        limits.side, spread(network.weights(limits), limits.period, count) @ values
    )
    if penalty is None:
        return [flow_mw <= bound_mw], 0.0
    cell = (
        limits.period * len(network.names) + limits.monitor
        if penalty.worst
        else np.arange(len(limits))
    )
    _, first, charged = np.unique(cell, return_index=True, return_inverse=True)
    overload_mw = cp.Variable(len(first), name="overload_mw", nonneg=True)
    price = penalty.price * orders.calendar.counted_h[limits.period[first]]
    return [flow_mw <= bound_mw + overload_mw[charged]], price @ overload_mw


def readings(
    orders: Statement, network: Transmission, injection_mw: Expression, values: Any
) -> list[Any]:
    """What plug-ins read equals the network's own injections and flows."""
    sources = {Role.INJECTION: (injection_mw, orders.book.bus_count)}
    if network.monitors is not None:
        sources[Role.FLOW] = (values, len(network.names))
    return [
        cp.vec(read.variable, order="F") == source[read.period * width + read.subject]
        for role, (source, width) in sources.items()
        for read in orders.declared
        if read.role == role
    ]


def fixed_cost(orders: Statement, network: Transmission) -> float:
    """What no decision changes: the no-load cost of units that are always on, and links' own."""
    per_h = orders.book.fixed_costs_per_h(orders.span)[1].sum(axis=1)
    per_h += orders.inputs.links.cost_per_h.sum(axis=1) * network.carries_links
    return float(orders.calendar.counted_h @ per_h)
