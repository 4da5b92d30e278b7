"""From a grid to zonal limits: shift keys, zonal PTDFs, transfer limits and flow-based margins."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.arrays import first_of, membership
from gridmarket.errors import Caution, InputError, listing
from gridmarket.grid.grid import Grid
from gridmarket.grid.topology import components

CRITICAL_PTDF = 0.05
"""An internal branch is critical if trade between two zones puts this share on it."""


@dataclass(frozen=True)
class Zones:
    names: np.ndarray
    of_bus: np.ndarray
    """A bus out of service is in zone 0, where it plays no part."""


@dataclass(frozen=True)
class Domain:
    """−`reverse_mw` ≤ `ptdf` @ net export of each zone ≤ `forward_mw`, for each critical branch."""

    branch: np.ndarray
    ptdf: np.ndarray
    forward_mw: np.ndarray
    reverse_mw: np.ndarray


def find_zones(case: Case) -> Zones:
    """The case's zones. Where it has neither zones nor branches, each bus is a zone."""
    buses = case.table("buses")
    live, stated = buses["in_service"], buses["zone"]
    if (stated == "").all():
        if len(case.table("branches")):
            raise InputError(
                f"{case.name} has no zones. Give a table of bus and zone: --zones FILE."
            )
        stated = buses["bus"]
    buses.refuse(
        live & (stated == ""), "bus {bus} is in no zone. Zonal clearing needs one for each."
    )
    of_bus = np.zeros(len(buses), dtype=int)
    of_bus[live], names = pd.factorize(stated[live])
    return Zones(np.asarray(names, dtype=object), of_bus)


def coupled_zones(grid: Grid, zones: Zones) -> np.ndarray:
    """For each zone, its group of zones joined by branches."""
    start, end = zones.of_bus[grid.start[grid.live]], zones.of_bus[grid.end[grid.live]]
    return components(len(zones.names), start, end)


def border_links(grid: Grid, zones: Zones, margin: float) -> pd.DataFrame:
    """One link for each pair of neighbouring zones, of (1 − margin) × Σ its branch limits."""
    case = grid.case
    start, end = zones.of_bus[grid.start], zones.of_bus[grid.end]
    crossing = grid.live & (start != end)
    ends = np.array([grid.start, grid.end])[:, crossing]
    ends = np.where((start < end)[crossing], ends, ends[::-1])
    labels = case.table("buses")["bus"]
    ties = pd.DataFrame(
        {
            "link": zones.names[zones.of_bus[ends[0]]] + " → " + zones.names[zones.of_bus[ends[1]]],
            "from_bus": labels[ends[0]],
            "to_bus": labels[ends[1]],
            "max_mw": case.table("branches")["limit_mw"][crossing] * (1 - margin),
        }
    )
    links = ties.groupby("link", as_index=False).agg(
        from_bus=("from_bus", "first"),
        to_bus=("to_bus", "first"),
        max_mw=("max_mw", lambda mw: np.sum(mw.to_numpy())),
    )
    return links.assign(min_mw=-links["max_mw"])


def shift_keys(grid: Grid, zones: Zones, weights: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Zones × buses shares of a change in net export, and warnings. No weight means flat."""
    live = grid.case.table("buses")["in_service"]
    # A zone can only shift its balance within one island: take the largest that it reaches.
    size = np.bincount(grid.island)[grid.island] * len(live) - grid.island
    largest = np.zeros(len(zones.names), dtype=int)
    np.maximum.at(largest, zones.of_bus[live], size[live])
    usable = live & (size == largest[zones.of_bus])
    weights = np.maximum(weights, 0) * usable
    flat = np.bincount(zones.of_bus, weights, len(zones.names)) == 0
    weights = np.where(flat[zones.of_bus], usable, weights)
    keys = membership(zones.of_bus, len(zones.names), weights).toarray()
    notes: list[str] = [
        Caution(
            "flat-shift-key",
            f"These zones have no shift key, so theirs is flat: {listing(zones.names[flat])}.",
        )
    ]
    return keys / keys.sum(axis=1, keepdims=True), notes if flat.any() else []


def derive_domain(
    grid: Grid,
    zones: Zones,
    keys: np.ndarray,
    base_injection_mw: np.ndarray,
    margin: float,
    min_ram: float,
    critical: np.ndarray | None,
) -> Domain:
    """RAM = max((1 − margin) × limit − flow at zero net positions, min_ram × limit), each period.

    The flow at zero net positions is the base case's, less what its net positions explain.
    """
    table = grid.case.table("branches")
    ptdf = grid.transfer_flows(keys).T
    group = coupled_zones(grid, zones)
    own = group[zones.of_bus[grid.start], None] == group
    if critical is None:
        spread = np.where(own, ptdf, -np.inf).max(axis=1) - np.where(own, ptdf, np.inf).min(axis=1)
        crossing = zones.of_bus[grid.start] != zones.of_bus[grid.end]
        critical = np.flatnonzero(crossing | (spread >= CRITICAL_PTDF))
    critical = critical[(grid.live & np.isfinite(table["limit_mw"]))[critical]]
    net_export_mw = base_injection_mw @ membership(zones.of_bus, len(zones.names)).T
    loop_mw = grid.flows_mw(base_injection_mw)[:, critical] - net_export_mw @ ptdf[critical].T
    limit_mw = table["limit_mw"][critical]
    forward_mw, reverse_mw = (
        np.maximum((1 - margin) * limit_mw - sign * loop_mw, min_ram * limit_mw) for sign in (1, -1)
    )
    return Domain(table["branch"][critical], ptdf[critical], forward_mw, reverse_mw)


def stated_domain(case: Case, zones: Zones, periods: range) -> Domain:
    """The case's `domain` table. A branch's rows for one period replace those for every period."""
    table, when = case.table("domain"), case.period_of("domain")
    rows = np.flatnonzero((when < 0) | ((when >= periods.start) & (when < periods.stop)))
    branch = pd.factorize(table["branch"][rows])[0]
    index = pd.factorize(branch * (len(case.periods) + 1) + when[rows] + 1)[0]
    first = first_of(index)
    ptdf = np.zeros((len(first), len(zones.names)))
    ptdf[index, pd.Index(zones.names).get_indexer(table["zone"][rows])] = table["ptdf"][rows]
    period, branch = when[rows[first]], branch[first]
    own = period == np.array(periods)[:, None]
    replaced = (own @ membership(branch, branch.max(initial=-1) + 1).T)[:, branch] > 0
    applies = own | ((period < 0) & ~replaced)
    forward_mw, reverse_mw = (table[name][rows[first]] for name in ("ram_mw", "ram_reverse_mw"))
    reverse_mw = np.where(np.isnan(reverse_mw), forward_mw, reverse_mw)
    margins = (np.where(applies, mw, np.inf) for mw in (forward_mw, reverse_mw))
    return Domain(table["branch"][rows[first]], ptdf, *margins)
