"""Balance, limits, prices against shadow prices, and the rent adding up, on any network."""

from collections.abc import Iterator

import numpy as np

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.nodal import NodalCheck
from gridmarket.audit.wiring import wirings
from gridmarket.case.arrays import total_by


def network_faults(seen: Evidence) -> Iterator[str]:
    cleared, buses = seen.cleared, seen.case.table("buses")["bus"]
    positions, network, pricing = cleared.positions, cleared.network, cleared.pricing
    injection_mw = total_by(cleared.quantity_mw * positions.sign, positions.bus, len(buses))
    injection_mw -= seen.inputs.demand_mw
    if network.carries_links and cleared.link_mw.size:
        injection_mw += seen.book.link_injection_mw(seen.inputs.links, cleared.link_mw)
    yield from _priced_limit_faults(seen)
    prices, charges = pricing.prices, pricing.charges
    if len(charges.mw):
        yield from _reading_faults(seen, injection_mw)
        own, prices = charges.select(~charges.is_flow), prices.copy()
        np.add.at(prices, (own.period, own.subject), own.shadow_prices)
    shifter_rent = np.zeros(len(prices))
    if network.name == "nodal":
        for rows, wiring in wirings(seen.case, cleared.span):
            check = NodalCheck(seen, wiring, rows)
            yield from check.flow_faults(injection_mw)
            yield from check.price_faults(prices, shifter_rent)
    else:
        yield from _area_faults(seen, injection_mw, prices)
    yield from _rent_faults(seen, shifter_rent)


def _area_faults(seen: Evidence, injection_mw: np.ndarray, prices: np.ndarray) -> Iterator[str]:
    """Each area balances and has one price, but for what its critical branches add."""
    cleared, buses = seen.cleared, seen.case.table("buses")["bus"]
    for span, model in cleared.network.stretches(len(prices)):
        own, start = slice(span.start, span.stop), span.start
        first, hub = np.unique(model.group, return_index=True)[1], prices[own]
        imbalance_mw = np.abs(total_by(injection_mw[own], model.group, len(first)))
        text = "the area of bus {} is out of balance"
        yield from seen.faults(imbalance_mw, seen.mw, buses[first], text, start)
        if len(model.names):
            ptdf = model.sensitivities(np.eye(len(model.names)))
            mw = injection_mw[own] @ ptdf.T
            error_mw = np.abs(mw - cleared.values[own])
            yield from seen.faults(error_mw, seen.mw, model.names, "the flow on {} is wrong", start)
            if seen.penalty is None:
                beyond = np.maximum(mw - model.upper, model.lower - mw)
                yield from seen.faults(
                    beyond, seen.mw, model.names, "{} is beyond its margin", start
                )
            hub = hub + seen.monitor_prices[own] @ ptdf
        gap, text = (
            np.abs(hub - hub.take(first[model.group], axis=1)),
            "the price at bus {} differs from its area's",
        )
        yield from seen.faults(gap, seen.price, buses, text, start)


def _reading_faults(seen: Evidence, injection_mw: np.ndarray) -> Iterator[str]:
    charges = seen.cleared.pricing.charges
    for is_flow, true_mw in ((True, seen.cleared.values), (False, injection_mw)):
        own = charges.select(charges.is_flow == is_flow)
        error_mw = np.abs(true_mw[own.period, own.subject] - own.mw).max(initial=0)
        if seen.supported and not error_mw <= 10 * seen.mw:
            yield f"a plug-in read a flow or injection that is {error_mw:.3g} MW off"


def _priced_limit_faults(seen: Evidence) -> Iterator[str]:
    network, pricing, flows = seen.cleared.network, seen.cleared.pricing, seen.money.limits
    room_mw = np.sign(pricing.shadow_prices) * (flows.bound_mw - flows.flow_mw)
    size, limits, penalty = np.abs(pricing.shadow_prices), pricing.limits, seen.penalty
    wrong = (room_mw > 10 * seen.mw) & (size > seen.price)
    if penalty is not None:
        total = size
        if penalty.worst:  # a branch's limits share one penalty, and only its worst have a price
            cell = np.unique(
                limits.period * len(network.names) + limits.monitor, return_inverse=True
            )[1]
            total, least_mw = np.bincount(cell, size)[cell], np.zeros(len(cell))
            np.minimum.at(least_mw, cell, room_mw)
            wrong |= (room_mw > least_mw[cell] + 10 * seen.mw) & (size > seen.price)
        wrong |= total > penalty.price + seen.price
        wrong |= (room_mw < -seen.mw) & (total < penalty.price - seen.price)
    for k in np.flatnonzero(wrong & seen.supported)[:1]:
        name = network.names[limits.monitor[k]]
        yield f"{name} has a shadow price of {size[k]:.6g} with {room_mw[k]:.3g} MW to spare"


def _rent_faults(seen: Evidence, phase_shifter_rent: np.ndarray) -> Iterator[str]:
    """What buyers pay beyond what sellers receive must be what limits, links and shifters earn."""
    money = seen.money
    gap = np.abs(money.phase_shifter_rent(seen.cleared) - phase_shifter_rent)
    turnover = np.abs(money.payment).sum(axis=1) + np.abs(money.limit_rent).sum() / len(gap)
    tolerance = (1e-3 + seen.mw * seen.price * 1e4) * np.maximum(
        money.counted_h, 1
    ) + 1e-6 * turnover
    yield from seen.faults(
        gap[:, None], tolerance[:, None], np.array(["congestion rent"]), "the {} does not add up"
    )
