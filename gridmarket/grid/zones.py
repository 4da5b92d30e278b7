"""From a grid to zonal limits: shift keys, zonal PTDFs, transfer limits and flow-based margins."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.arrays import derated, membership, total_by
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

    def over(self, branches: np.ndarray) -> "Domain":
        """The same domain with these branches. Those that it lacks are free."""
        place = pd.Index(self.branch).get_indexer(branches)
        forward_mw, reverse_mw = (
            np.pad(mw, ((0, 0), (0, 1)), constant_values=np.inf)[:, place]
            for mw in (self.forward_mw, self.reverse_mw)
        )
        return Domain(branches, np.pad(self.ptdf, ((0, 1), (0, 0)))[place], forward_mw, reverse_mw)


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


def border_links(grid: Grid, zones: Zones, margin: float) -> tuple[pd.DataFrame, np.ndarray | None]:
    """One link for each pair of neighbouring zones, of (1 − margin) × Σ its branch limits.

    Where ratings or outages change them, the limits also come as periods × links.
    """
    case = grid.case
    start, end = zones.of_bus[grid.start], zones.of_bus[grid.end]
    crossing = grid.live & (start != end)
    ends = np.array([grid.start, grid.end])[:, crossing]
    ends = np.where((start < end)[crossing], ends, ends[::-1])
    names = zones.names[zones.of_bus[ends[0]]] + " → " + zones.names[zones.of_bus[ends[1]]]
    names, first, border = np.unique(names, return_index=True, return_inverse=True)
    rows, limit_mw = np.flatnonzero(crossing), case.table("branches")["limit_mw"][crossing]
    limits_mw = np.tile(limit_mw, (len(case.periods), 1))
    varied, values = case.varying("branches", "limit_mw", case.span)
    limits_mw[:, np.searchsorted(rows, varied[crossing[varied]])] = values[:, crossing[varied]]
    share = case.share_left(case.table("branches")["branch"][rows], case.span)
    limits_mw = total_by(derated(limits_mw, share), border, len(names)) * (1 - margin)
    labels = case.table("buses")["bus"]
    links = {"link": names, "from_bus": labels[ends[0, first]], "to_bus": labels[ends[1, first]]}
    constant = (limits_mw == limits_mw[0]).all()
    table = pd.DataFrame(links | {"max_mw": limits_mw[0], "min_mw": -limits_mw[0]})
    return table, None if constant else limits_mw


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
    base_flow_mw: np.ndarray,
    limit_mw: np.ndarray,
    margins: tuple[float, float],
    critical: np.ndarray | None,
) -> Domain:
    """RAM = max((1 − margin) × limit − flow at zero net positions, min_ram × limit), each period.

    The flow at zero net positions is the base case's, less what its net positions explain.
    `margins` are margin and min_ram.
    """
    ptdf = grid.transfer_flows(keys).T
    group = coupled_zones(grid, zones)
    in_group = group[zones.of_bus[grid.start], None] == group
    if critical is None:
        highest = np.where(in_group, ptdf, -np.inf).max(axis=1)
        spread = highest - np.where(in_group, ptdf, np.inf).min(axis=1)
        crossing = zones.of_bus[grid.start] != zones.of_bus[grid.end]
        critical = np.flatnonzero(crossing | (spread >= CRITICAL_PTDF))
    critical = critical[(grid.live & np.isfinite(limit_mw).any(axis=0))[critical]]
    net_export_mw = total_by(base_flow_mw @ grid.incidence, zones.of_bus, len(zones.names))
    loop_mw = base_flow_mw[:, critical] - net_export_mw @ ptdf[critical].T
    limit_mw = limit_mw[:, critical]
    kept_mw, least_mw = (derated(limit_mw, np.array(s)) for s in (1 - margins[0], margins[1]))
    forward_mw, reverse_mw = (np.maximum(kept_mw - sign * loop_mw, least_mw) for sign in (1, -1))
    names = grid.case.table("branches")["branch"][critical]
    return Domain(names, ptdf[critical], forward_mw, reverse_mw)


def stated_domains(case: Case, zones: Zones, span: range) -> Iterator[tuple[range, Domain]]:
    """The case's `domain` table, in runs of periods that share their PTDFs.

    A branch's rows for one period replace those for every period.
    """
    table, when = case.table("domain"), case.period_of("domain")
    rows = np.flatnonzero((when < 0) | ((when >= span.start) & (when < span.stop)))
    branch, names = pd.factorize(table["branch"][rows])
    zone = pd.Index(zones.names).get_indexer(table["zone"][rows])
    timed, count = when[rows] >= 0, len(span) if (when >= 0).any() or case.varies("domain") else 1
    cells = (when[rows][timed] - span.start, branch[timed])
    ptdf = np.zeros((count, len(names), len(zones.names)))
    margins_mw = np.full((2, count, len(names)), np.inf)
    layers = [(ptdf, "ptdf", (zone,)), (margins_mw[0], "ram_mw", ())]
    for grid, column, last in (*layers, (margins_mw[1], "ram_reverse_mw", ())):
        values = table[column][rows]
        grid[:, branch[~timed], *(index[~timed] for index in last)] = values[~timed]
        varied, series = case.varying("domain", column, span[:count])
        place = np.searchsorted(rows, varied)
        grid[:, branch[place], *(index[place] for index in last)] = series
        grid[cells] = 0.0
        grid[*cells, *(index[timed] for index in last)] = values[timed]
    forward_mw, reverse_mw = margins_mw[0], np.where(np.isnan(margins_mw[1]), *margins_mw)
    changes = 1 + np.flatnonzero((ptdf[1:] != ptdf[:-1]).any(axis=(1, 2)))
    for start, stop in pairwise([0, *changes.tolist(), len(span)]):
        margins = forward_mw[start:stop], reverse_mw[start:stop]
        yield span[start:stop], Domain(np.asarray(names, dtype=object), ptdf[start], *margins)
