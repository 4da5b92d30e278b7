"""Balance, physics, limits, prices against shadow prices, and the rent adding up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.security import security_faults
from gridmarket.audit.wiring import Wiring
from gridmarket.case.arrays import membership, total_by
from gridmarket.transmission.areas import FlowBased
from gridmarket.transmission.nodal import Nodal


def network_faults(seen: Evidence) -> Iterator[str]:
    cleared, buses = seen.cleared, seen.case.table("buses")["bus"]
    positions, network, pricing = cleared.positions, cleared.network, cleared.pricing
    injection_mw = (
        total_by(cleared.quantity_mw * positions.sign, positions.bus, len(buses))
        - seen.inputs.demand_mw
    )
    if network.carries_links and cleared.link_mw.size:
        injection_mw += seen.book.link_injection_mw(seen.inputs.links, cleared.link_mw)
    shadow = _monitor_prices(seen)
    yield from _priced_limit_faults(seen)
    if isinstance(network, Nodal):
        yield from _nodal_faults(seen, network, injection_mw, shadow)
        return
    first = np.unique(network.group, return_index=True)[1]
    imbalance_mw = np.abs(total_by(injection_mw, network.group, len(first)))
    yield from seen.faults(
        imbalance_mw, seen.mw, buses[first], "the area of bus {} is out of balance"
    )
    hub = pricing.prices
    if isinstance(network, FlowBased):
        ptdf = network.ptdf[:, network.zones.of_bus]
        mw = injection_mw @ ptdf.T
        yield from seen.faults(
            np.abs(mw - cleared.values), seen.mw, network.names, "the flow on {} is wrong"
        )
        if seen.penalty is None:
            beyond = np.maximum(mw - network.upper, network.lower - mw)
            yield from seen.faults(beyond, seen.mw, network.names, "{} is beyond its margin")
        hub = hub + shadow @ ptdf
    gap = np.abs(hub - hub[:, first[network.group]])
    yield from seen.faults(gap, seen.price, buses, "the price at bus {} differs from its area's")
    yield from _rent_faults(seen, 0.0)


def _monitor_prices(seen: Evidence) -> sp.csr_array:
    """Periods × monitors: the shadow prices that bear on each monitored value."""
    pricing = seen.cleared.pricing
    by_period = membership(pricing.limits.period, len(pricing.prices), pricing.shadow_prices)
    return by_period @ seen.cleared.network.weights(pricing.limits)


def _priced_limit_faults(seen: Evidence) -> Iterator[str]:
    network, pricing, money = seen.cleared.network, seen.cleared.pricing, seen.money
    lower, upper = network.bounds(pricing.limits)
    room_mw = np.where(
        pricing.shadow_prices > 0, upper - money.limit_value, money.limit_value - lower
    )
    size = np.abs(pricing.shadow_prices)
    wrong = (room_mw > 10 * seen.mw) & (size > seen.price)
    if seen.penalty is not None:
        wrong |= (size > seen.penalty + seen.price) | (
            (room_mw < -seen.mw) & (size < seen.penalty - seen.price)
        )
    for k in np.flatnonzero(wrong & seen.supported)[:1]:
        name = network.names[pricing.limits.monitor[k]]
        yield f"{name} has a shadow price of {size[k]:.6g} with {room_mw[k]:.3g} MW to spare"


def _nodal_faults(
    seen: Evidence, network: Nodal, injection_mw: np.ndarray, shadow: sp.csr_array
) -> Iterator[str]:
    case, cleared = seen.case, seen.cleared
    wiring, table, buses = Wiring(case), case.table("branches"), case.table("buses")["bus"]
    names, count = table["branch"], len(table)
    flow_mw = cleared.values[:, :count]
    assert cleared.angles_deg is not None
    across_deg = (wiring.ends @ cleared.angles_deg.T).T
    injection_mw -= (wiring.incidence.T @ flow_mw.T).T
    if network.losses:
        injection_mw -= (wiring.loss_per_mw2 * flow_mw**2 / 2) @ abs(wiring.incidence)
    yield from seen.faults(np.abs(injection_mw), seen.mw, buses, "bus {} is out of balance")
    error_mw = np.abs((across_deg - wiring.shift_deg) * wiring.mw_per_deg - flow_mw)
    error_mw[:, wiring.tie] = np.abs(across_deg[:, wiring.tie])
    yield from seen.faults(error_mw, seen.mw, names, "the flow on {} does not follow its angles")
    over_mw = np.abs(flow_mw) - table["limit_mw"]
    members = case.table("interfaces")
    index, interfaces = pd.factorize(members["interface"])
    cells = (
        (pd.Index(names).get_indexer(members["branch"]), index) if len(members) else (index, index)
    )
    crossing = sp.csr_array((members["weight"], cells), (count, len(interfaces)))
    if seen.penalty is None:
        yield from seen.faults(over_mw, seen.mw, names, "branch {} is overloaded")
        yield from _angle_faults(seen, wiring, across_deg)
        mw = (flow_mw @ crossing)[:, index]
        beyond = np.maximum(mw - members["max_mw"], members["min_mw"] - mw)
        yield from seen.faults(
            beyond, seen.mw, members["interface"], "interface {} is beyond its limit"
        )
    elif seen.supported:
        priced = cleared.pricing.limits.select(cleared.pricing.limits.outage < 0)
        priced = priced.select(priced.monitor < count)
        over_mw[priced.period, priced.monitor] = 0.0
        yield from seen.faults(over_mw, seen.mw, names, "branch {} is overloaded with no penalty")
    if network.outages is not None and (seen.penalty is None or seen.supported):
        yield from security_faults(seen, wiring, network.outages.names, network.outages.branches)
    yield from _price_faults(seen, network, wiring, shadow, crossing)


def _angle_faults(seen: Evidence, wiring: Wiring, across_deg: np.ndarray) -> Iterator[str]:
    table, buses = seen.case.table("branches"), seen.case.table("buses")
    joined = table["in_service"] & (wiring.island[wiring.start] == wiring.island[wiring.end])
    low, high = (
        np.where(joined, table[name], free)
        for name, free in (("min_angle_deg", -np.inf), ("max_angle_deg", np.inf))
    )
    if (across_deg.max(axis=0) > high).any() or (across_deg.min(axis=0) < low).any():
        beyond = np.maximum(across_deg - high, low - across_deg)
        yield from seen.faults(
            beyond, seen.mw, table["branch"], "the angle across {} is beyond its limit"
        )
    fixed = np.flatnonzero(~np.isnan(buses["angle_deg"]))
    if len(fixed) > 1 and seen.cleared.angles_deg is not None:
        _, first, group = np.unique(wiring.island[fixed], return_index=True, return_inverse=True)
        offset_deg = seen.cleared.angles_deg[:, fixed] - buses["angle_deg"][fixed]
        moved = np.abs(offset_deg - offset_deg[:, first[group]])
        yield from seen.faults(
            moved, seen.mw, buses["bus"][fixed], "the fixed angle at bus {} has moved"
        )


def _price_faults(
    seen: Evidence, network: Nodal, wiring: Wiring, shadow: sp.csr_array, crossing: sp.csr_array
) -> Iterator[str]:
    """No change of angles may gain: Σ over a bus's branches of susceptance × net gain is 0."""
    cleared, buses, count = seen.cleared, seen.case.table("buses")["bus"], len(wiring.tie)
    prices, angles = cleared.pricing.prices, slice(count + crossing.shape[1], None)
    loss = (wiring.incidence @ prices.T).T
    priced = sp.coo_array(
        shadow[:, :count] + shadow[:, count : angles.start] @ crossing.T
        if crossing.nnz
        else shadow[:, :count]
    )
    loss[priced.row, priced.col] += priced.data
    if network.losses:
        loss += (
            (abs(wiring.incidence) @ prices.T).T * wiring.loss_per_mw2 * cleared.values[:, :count]
        )
    pull = (sp.csr_array(wiring.ends.T @ sp.diags_array(wiring.mw_per_deg)) @ loss.T).T
    if len(network.names) > angles.start:
        pull[:, network.grid.free] += (
            shadow[:, angles] @ network.monitors.state_map[angles] * (100 * np.pi / 180)
        )
    stiffness = abs(wiring.ends).T @ np.abs(wiring.mw_per_deg)
    tied = wiring.ends[np.flatnonzero(wiring.tie)]
    if tied.nnz:
        yield from seen.faults(
            np.abs(loss[:, wiring.tie] @ tied), seen.price, buses, "the price at tied bus {} is off"
        )
        cluster = connected_components(abs(tied.T @ tied), directed=False)[1]
        pull, stiffness = (
            total_by(a, cluster, cluster.max() + 1)[:, cluster] for a in (pull, stiffness[None])
        )
    if len(network.names) > angles.start:
        pull[:, np.setdiff1d(np.arange(len(buses)), network.grid.free)] = 0.0
        pull *= np.isin(np.arange(len(buses)), network.grid.root)
    yield from seen.faults(
        np.abs(pull),
        seen.price * (stiffness + 1),
        buses,
        "the price at bus {} contradicts the shadow prices",
    )
    shifted = np.flatnonzero(wiring.shift_deg)
    circulating_mw = (wiring.shift_deg * wiring.mw_per_deg)[shifted]
    yield from _rent_faults(seen, loss[:, shifted] @ circulating_mw * seen.case.period_hours)


def _rent_faults(seen: Evidence, phase_shifter_rent: np.ndarray | float) -> Iterator[str]:
    """What buyers pay beyond what sellers receive must be what limits, links and shifters earn."""
    money = seen.money
    gap = np.abs(money.phase_shifter_rent(seen.cleared) - phase_shifter_rent)
    turnover = np.abs(money.payment).sum(axis=1) + np.abs(money.limit_rent).sum() / len(gap)
    tolerance = (1e-3 + 1e-6 * turnover + seen.mw * seen.price * 1e4)[:, None]
    yield from seen.faults(
        gap[:, None], tolerance, np.array(["congestion rent"]), "the {} does not add up"
    )
