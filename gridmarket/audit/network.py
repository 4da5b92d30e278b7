"""Balance, limits, prices against shadow prices, and the rent adding up, on any network."""

from collections.abc import Iterator

import numpy as np

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.nodal import NodalCheck, shifts
from gridmarket.audit.proof import Proof
from gridmarket.audit.wiring import wirings
from gridmarket.case.arrays import total_by


def network_faults(seen: Evidence, proof: Proof) -> Iterator[str]:
    """The flows are feasible, and no other flows would earn more at these prices."""
    cleared, buses = seen.cleared, seen.case.table("buses")["bus"]
    positions, network = cleared.positions, cleared.network
    injection_mw = total_by(cleared.quantity_mw * positions.sign, positions.bus, len(buses))
    injection_mw -= seen.inputs.demand_mw
    if network.carries_links and cleared.link_mw.size:
        injection_mw += seen.book.link_injection_mw(seen.inputs.links, cleared.link_mw)
    yield from _priced_limit_faults(seen, proof)
    yield from _reading_faults(seen, injection_mw)
    checks = _nodal_checks(seen)
    for check in checks:
        yield from check.flow_faults(injection_mw)
    if not checks:
        yield from _area_flow_faults(seen, injection_mw)
    yield from price_faults(seen, checks)
    if checks and len(seen.book.shifters):
        proof.choose(shifts(seen, checks))


def price_faults(seen: Evidence, checks: list[NodalCheck] | None = None) -> Iterator[str]:
    """Prices follow from the shadow prices, and the rent adds up, under any pricing rule."""
    prices, charges = seen.cleared.pricing.prices, seen.cleared.pricing.charges
    if len(charges.mw):
        own, prices = charges.select(~charges.is_flow), prices.copy()
        np.add.at(prices, (own.period, own.subject), own.shadow_prices)
    checks, shifter_rent = checks or _nodal_checks(seen), np.zeros(len(prices))
    for check in checks:
        yield from check.price_faults(prices, shifter_rent)
    if not checks:
        yield from _area_price_faults(seen, prices)
    yield from _rent_faults(seen, shifter_rent)


def _nodal_checks(seen: Evidence) -> list[NodalCheck]:
    if seen.cleared.network.name != "nodal":
        return []
    return [
        NodalCheck(seen, wiring, rows) for rows, wiring in wirings(seen.case, seen.cleared.span)
    ]


def _area_flow_faults(seen: Evidence, injection_mw: np.ndarray) -> Iterator[str]:
    """Each area balances, and keeps within the margins of its critical branches."""
    cleared, buses = seen.cleared, seen.case.table("buses")["bus"]
    for span, model in cleared.network.stretches(len(injection_mw)):
        own, start = slice(span.start, span.stop), span.start
        first = np.unique(model.group, return_index=True)[1]
        imbalance_mw = np.abs(total_by(injection_mw[own], model.group, len(first)))
        text = "the area of bus {} is out of balance"
        yield from seen.faults(imbalance_mw, seen.mw, buses[first], text, start)
        if len(model.names):
            mw = injection_mw[own] @ model.sensitivities(np.eye(len(model.names))).T
            error_mw = np.abs(mw - cleared.values[own])
            yield from seen.faults(error_mw, seen.mw, model.names, "the flow on {} is wrong", start)
            beyond = np.maximum(mw - model.upper, model.lower - mw)
            seen.deduct_paid(beyond, span)
            yield from seen.faults(beyond, seen.mw, model.names, "{} is beyond its margin", start)


def _area_price_faults(seen: Evidence, prices: np.ndarray) -> Iterator[str]:
    """Each area has one price, but for what its critical branches add."""
    for span, model in seen.cleared.network.stretches(len(prices)):
        own, first = slice(span.start, span.stop), np.unique(model.group, return_index=True)[1]
        hub = prices[own]
        if len(model.names):
            hub = hub + seen.monitor_prices[own] @ model.sensitivities(np.eye(len(model.names)))
        gap = np.abs(hub - hub.take(first[model.group], axis=1))
        text = "the price at bus {} differs from its area's"
        yield from seen.faults(gap, seen.price, seen.case.table("buses")["bus"], text, span.start)


def _reading_faults(seen: Evidence, injection_mw: np.ndarray) -> Iterator[str]:
    charges = seen.cleared.pricing.charges
    for is_flow, true_mw in ((True, seen.cleared.values), (False, injection_mw)):
        own = charges.select(charges.is_flow == is_flow)
        error_mw = np.abs(true_mw[own.period, own.subject] - own.mw).max(initial=0)
        if not error_mw <= 10 * seen.mw:
            yield f"a plug-in read a flow or injection that is {error_mw:.3g} MW off"


def _priced_limit_faults(seen: Evidence, proof: Proof) -> Iterator[str]:
    """Adds to the gap: shadow price × room, and the penalties that shadow prices leave unpaid."""
    network, pricing, flows = seen.cleared.network, seen.cleared.pricing, seen.money.limits
    room_mw = np.sign(pricing.shadow_prices) * (flows.bound_mw - flows.flow_mw)
    size, limits, penalty = np.abs(pricing.shadow_prices), pricing.limits, seen.penalty
    wrong = (room_mw > 10 * seen.mw) & (size > seen.price)
    unused = size * room_mw
    if penalty is not None:
        total, unused = size, unused + penalty.price * seen.money.overload_mw
        if penalty.worst:  # a branch's limits share one penalty, and only its worst have a price
            cell = np.unique(
                limits.period * len(network.names) + limits.monitor, return_inverse=True
            )[1]
            total, least_mw = np.bincount(cell, size)[cell], np.zeros(len(cell))
            np.minimum.at(least_mw, cell, room_mw)
            wrong |= (room_mw > least_mw[cell] + 10 * seen.mw) & (size > seen.price)
        wrong |= total > penalty.price + seen.price
        wrong |= (room_mw < -seen.mw) & (total < penalty.price - seen.price)
    proof.gap += abs(float(unused @ seen.money.counted_h[limits.period]))
    for k in np.flatnonzero(wrong)[:1]:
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
