"""Builds the network model that the options ask for."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import TABLES, Case, TableSpec
from gridmarket.case.schema import amount, label, text
from gridmarket.case.table import as_label
from gridmarket.errors import Caution, InfeasibleError, InputError, listing
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid import zones as zoning
from gridmarket.grid.grid import Grid
from gridmarket.grid.outages import Outages, find_branches
from gridmarket.horizon.options import Options
from gridmarket.transmission import areas
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.nodal import Nodal

MARGIN = 0.1
MIN_RAM = 0.2

CONTINGENCIES = TableSpec(
    "contingencies",
    "Outages to be secure against.",
    (
        label("branch", "a branch that fails"),
        text("outage", "rows with one name fail together; empty: alone"),
    ),
    key=("outage", "branch"),
)
SHIFT_KEYS = TableSpec(
    "shift_keys",
    "Where a zone's change of net position takes place.",
    (label("bus", "the bus"), amount("weight", "scaled to sum to 1 in each zone", None)),
    key=("bus",),
)
CRITICAL_BRANCHES = TableSpec(
    "critical_branches",
    "The branches that limit trade.",
    (label("branch", "the branch"),),
    key=("branch",),
)


@dataclass
class NetworkPlan:
    """The case to clear, which under zonal has its borders as links, and its network."""

    case: Case
    network: Callable[[range], Transmission]
    varies: bool = False
    """Whether the network differs from period to period."""
    zones: zoning.Zones | None = None
    grid: Grid | None = None
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


def plan_network(
    case: Case, options: Options, like: Grid | None, base_case: Callable[[Case], Result]
) -> NetworkPlan:
    """`like` lends its factorisation; `base_case` clears the nodal case that margins rest on."""
    if options.network == "copper-plate":
        copper = areas.copper_plate(len(case.table("buses")))
        return NetworkPlan(case, lambda _: copper)
    grid = Grid(case, like)
    if options.network == "nodal":
        return _nodal(grid, options)
    zones = zoning.find_zones(case)
    return (
        _zonal(grid, zones, options)
        if options.network == "zonal"
        else _flow_based(grid, zones, options, base_case)
    )


def _nodal(grid: Grid, options: Options) -> NetworkPlan:
    case = grid.case
    if options.losses and not (case.table("branches")["r_pu"][grid.live] > 0).any():
        raise InputError(f"{case.name} gives no branch a resistance (r_pu), so it has no losses.")
    outages = None if options.contingencies is None else read_outages(grid, options.contingencies)
    network = Nodal(grid, outages, bool(options.losses))
    plan = NetworkPlan(case, lambda _: network, grid=grid, warnings=list(network.monitors.warnings))
    if options.losses and (negative := grid.live & (case.table("branches")["r_pu"] < 0)).any():
        plan.warnings.append(
            Caution(
                "negative-resistance",
                "These branches have a negative resistance, as equivalents may, and are taken "
                f"as lossless: {listing(case.table('branches')['branch'][negative])}.",
            )
        )
    if grid.bus_count > 1 and not any(len(case.table(name)) for name in ("branches", "links")):
        buses = listing(case.table("buses")["bus"])
        plan.warnings.append(
            Caution(
                "buses-unjoined",
                f"No branch or link joins the buses, so each clears alone: {buses}.",
            )
        )
    if len(case.table("domain")):
        plan.warnings.append(
            Caution(
                "domain-unused", "The case's domain plays no part here. Use --network flow-based."
            )
        )
    if outages is not None:
        plan.tables["islanding_outages"] = pd.DataFrame({"outage": outages.islanding})
        plan.facts = {"outages": len(outages), "islanding_outages": len(outages.islanding)}
        for names, code, why in (
            (outages.islanding, "outages-islanding", "would island the grid"),
            (outages.already_out, "outages-already-out", "are of branches out of service"),
        ):
            if len(names):
                plan.warnings.append(
                    Caution(code, f"These outages {why}, so they are left out: {listing(names)}.")
                )
    return plan


def read_outages(grid: Grid, source: Any) -> Outages:
    """From "n-1", a table, a list of branches or groups of them, or a mapping of named groups."""
    if not grid.live.any():
        raise InputError(f"{grid.case.name} has no branches in service, so none can fail.")
    if isinstance(source, str) and source.lower() == "n-1":
        return Outages(grid)
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        table = read_table(source, CONTINGENCIES)
        table.refuse(
            ~pd.Index(table["branch"]).isin(grid.case.table("branches")["branch"]),
            "there is no branch {branch}.",
        )
        wanted: dict[str, list[str]] = {}
        for branch, outage in zip(table["branch"], table["outage"], strict=True):
            wanted.setdefault(outage or branch, []).append(branch)
    elif pd.api.types.is_list_like(source):
        entries = (
            source.items() if isinstance(source, Mapping) else ((None, group) for group in source)
        )
        groups = [
            (n, [as_label(b) for b in (g if pd.api.types.is_list_like(g) else [g])])
            for n, g in entries
        ]
        wanted = {
            " + ".join(group) if name is None else as_label(name): group for name, group in groups
        }
    else:
        raise InputError(
            f"contingencies must be n-1, a file or a list of branches, not {source!r}."
        )
    if not wanted:
        raise InputError("The list of contingencies is empty.")
    return Outages(grid, wanted)


def _zonal(grid: Grid, zones: zoning.Zones, options: Options) -> NetworkPlan:
    case, warnings = grid.case, list[str]()
    borders = zoning.border_links(grid, zones, MARGIN if options.margin is None else options.margin)
    if len(borders) and options.transfer_limits != "links":
        links = case.table("links")
        ends = np.sort(
            [zones.of_bus[case.bus_of("links", end)] for end in ("from_bus", "to_bus")], axis=0
        )
        doubled = pd.Index(zones.names[ends[0]] + " → " + zones.names[ends[1]]).isin(
            borders["link"]
        )
        if doubled.any():
            warnings.append(
                Caution(
                    "border-links-added",
                    "These links add to the transfer limit that branches give the same border: "
                    f"{listing(dict.fromkeys(links['link'][doubled]))}. If they state the whole "
                    "limit, use --transfer-limits links.",
                )
            )
        added = read_table(borders, TABLES["links"])
        case = case.replace(links={name: np.append(links[name], added[name]) for name in links})
    network = areas.zonal(zones)
    return NetworkPlan(case, lambda _: network, zones=zones, grid=grid, warnings=warnings)


def _flow_based(
    grid: Grid, zones: zoning.Zones, options: Options, base_case: Callable[[Case], Result]
) -> NetworkPlan:
    case = grid.case
    if len(case.table("domain")):
        for name in ("margin", "min_ram", "shift_keys", "critical_branches"):
            if getattr(options, name) is not None:
                raise InputError(
                    f"{name} shapes a derived domain, but this case states its domain."
                )
        coupled = (
            zoning.coupled_zones(grid, zones)
            if grid.live.any()
            else np.zeros(len(zones.names), dtype=int)
        )
        timed = bool((case.period_of("domain") >= 0).any())

        def stated(span: range) -> Transmission:
            return areas.FlowBased(
                zones, coupled, zoning.stated_domain(case, zones, span if timed else range(1))
            )

        return NetworkPlan(case, stated, timed, zones, grid)
    injection_mw, sold_mw, warnings = _base_injections(case, base_case)
    keys, notes = zoning.shift_keys(grid, zones, _key_weights(case, options.shift_keys, sold_mw))
    critical, coupled = None, zoning.coupled_zones(grid, zones)
    if options.critical_branches is not None:
        source = options.critical_branches
        table = read_table(
            {"branch": list(source)} if isinstance(source, list | tuple) else source,
            CRITICAL_BRANCHES,
        )
        critical = find_branches(case, list(table["branch"]))
    margins = (
        MARGIN if options.margin is None else options.margin,
        MIN_RAM if options.min_ram is None else options.min_ram,
    )

    def derived(span: range) -> Transmission:
        domain = zoning.derive_domain(
            grid, zones, keys, injection_mw[span.start : span.stop], *margins, critical
        )
        return areas.FlowBased(zones, coupled, domain)

    return NetworkPlan(case, derived, True, zones, grid, warnings + notes * bool(grid.live.any()))


def _base_injections(
    case: Case, base_case: Callable[[Case], Result]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Under nodal clearing: periods × buses injections into the AC grid, and each bus's sales."""
    buses = pd.Index(case.table("buses")["bus"])
    injection_mw, sold_mw = np.zeros((len(case.periods), len(buses))), np.zeros(len(buses))
    if not case.table("branches")["in_service"].any():
        return injection_mw, sold_mw, []
    try:
        base = base_case(case)
    except InfeasibleError:
        return (
            injection_mw,
            sold_mw,
            [
                Caution(
                    "no-base-case",
                    "No nodal dispatch is feasible, so the flow-based margins allow for no loop "
                    "flows.",
                )
            ],
        )
    branches = case.table("branches")
    flow_mw = base.flows["flow_mw"].to_numpy().reshape(len(case.periods), -1)[:, : len(branches)]
    sales = base.dispatch[base.dispatch["side"] == "sell"]
    np.add.at(sold_mw, buses.get_indexer(sales["bus"]), sales["quantity_mw"].to_numpy())
    return flow_mw @ Grid(case).incidence, sold_mw, []


def _key_weights(case: Case, source: Any, sold_mw: np.ndarray) -> np.ndarray:
    buses, weights = case.table("buses"), np.zeros(len(sold_mw))
    if isinstance(source, str) and source in ("flat", "dispatch"):
        return sold_mw if source == "dispatch" else weights + 1
    if source is None or (isinstance(source, str) and source == "capacity"):
        orders = case.table("orders")
        selling = (orders["side"] == "sell") & np.isfinite(orders["quantity_mw"])
        share = np.where(case.period_of("orders") < 0, 1.0, 1 / len(case.periods))
        return np.bincount(
            case.bus_of("orders"), np.where(selling, orders["quantity_mw"], 0) * share, len(buses)
        )
    if isinstance(source, str) and not os.path.exists(source):
        raise InputError(f"shift_keys must be capacity, flat, dispatch or a file, not {source!r}.")
    if isinstance(source, Mapping) and "bus" not in source:
        source = {"bus": list(source), "weight": list(source.values())}
    table = read_table(source, SHIFT_KEYS)
    place = pd.Index(buses["bus"]).get_indexer(table["bus"])
    table.refuse(place < 0, "there is no bus {bus}.")
    weights[place] = table["weight"]
    return weights
