"""Builds the network model that the options ask for."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.by_period import parts_of
from gridmarket.accounts.result import Result
from gridmarket.case import Case, Series, Table, TableSpec
from gridmarket.case.schema import amount, label
from gridmarket.case.titles import Titles
from gridmarket.errors import Caution, InfeasibleError, InputError, listing
from gridmarket.formats.contingencies import read_contingencies
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid import zones as zoning
from gridmarket.grid.contingencies import Contingencies, find_branches
from gridmarket.grid.grid import Grid
from gridmarket.grid.monitors import Monitors, ratings_mw
from gridmarket.grid.outages import Outages
from gridmarket.grid.screening import OutageScreen
from gridmarket.grid.states import GridStates, Recent
from gridmarket.horizon.options import Options
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.changing import in_turn
from gridmarket.transmission.copper_plate import CopperPlate
from gridmarket.transmission.flow_based import FlowBased
from gridmarket.transmission.nodal import Nodal
from gridmarket.transmission.security import Secure
from gridmarket.transmission.zonal import Zonal

MARGIN = 0.1
MIN_RAM = 0.2

SHIFT_KEYS = TableSpec(
    "shift_keys",
    "Where a zone's change of net position takes place.",
    (label("bus", "the bus"), amount("weight", "scaled to sum to 1 in each zone", None)),
    key=("bus",),
)
BRANCHES = TableSpec(
    "branches", "A list of branches.", (label("branch", "the branch"),), ("branch",)
)


@dataclass
class NetworkPlan:
    """The case to clear, which under zonal has its borders as links, and its network.

    `network` gives the transmission model of any span of periods.
    """

    case: Case
    network: Callable[[range], Transmission]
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
        return NetworkPlan(case, always(CopperPlate(len(case.table("buses")))))
    states = GridStates(case, like)
    if options.network == "nodal":
        return _nodal(states, options)
    if options.network == "zonal":
        return _zonal(states.base, zoning.find_zones(case), options)
    return _flow_based(states, zoning.find_zones(case), options, base_case)


def always(network: Transmission) -> Callable[[range], Transmission]:
    return partial(_same, network)


def _same(network: Transmission, span: range) -> Transmission:
    return network


class NodalModels:
    """The nodal model of any span of periods, with each state of the grid worked out once."""

    def __init__(
        self, states: GridStates, listed: Contingencies | None, *, losses: bool = False
    ) -> None:
        self._states, self._listed, self._losses = states, listed, losses
        self._known, self._screens = (
            Recent[tuple[Monitors, Outages | None]](),
            Recent[OutageScreen](8),
        )

    def monitors(self, grid: Grid) -> tuple[Monitors, Outages | None]:
        listed = self._listed
        return self._known.get(
            grid, lambda: (Monitors(grid), Outages(grid, listed) if listed else None)
        )

    def __call__(self, span: range) -> Transmission:
        stretches: list[tuple[range, Transmission]] = []
        for own, grid in self._states.stretches(span):
            monitors, outages = self.monitors(grid)
            model = (
                Nodal(monitors, own, losses=self._losses)
                if outages is None
                else Secure(monitors, own, outages, self._screens, losses=self._losses)
            )
            stretches.append((_within(own, span), model))
        return in_turn(stretches)


def _within(own: range, span: range) -> range:
    return range(own.start - span.start, own.stop - span.start)


def _nodal(states: GridStates, options: Options) -> NetworkPlan:
    case, grid, notes = states.case, states.base, list[str]()
    resistance = case.table("branches")["r_pu"]
    if options.losses and not (
        (resistance[grid.live] > 0).any() or case.varies("branches", "r_pu")
    ):
        raise InputError(f"{case.name} gives no branch a resistance (r_pu), so it has no losses.")
    listed = (
        None if options.contingencies is None else list_outages(grid, options.contingencies, notes)
    )
    models = NodalModels(states, listed, losses=bool(options.losses))
    plan = NetworkPlan(
        case, models, grid=grid, warnings=[*notes, *models.monitors(grid)[0].warnings]
    )
    if options.losses and (negative := grid.live & (resistance < 0)).any():
        plan.warnings.append(
            Caution(
                "negative-resistance",
                "These branches have a negative resistance, as equivalents may, and are taken "
                f"as lossless: {Titles(case).lines(case.table('branches')['branch'][negative])}.",
            )
        )
    if grid.bus_count > 1 and not any(len(case.table(name)) for name in ("branches", "links")):
        buses = listing(case.table("buses")["bus"])
        text = f"No branch or link joins the buses, so each clears alone: {buses}."
        plan.warnings.append(Caution("buses-unjoined", text))
    if len(case.table("domain")):
        text = "The case's domain plays no part here. Use --network flow-based."
        plan.warnings.append(Caution("domain-unused", text))
    if listed is not None:
        plan.tables["islanding_outages"] = pd.DataFrame({"outage": listed.islanding})
        plan.facts = {"outages": len(listed), "islanding_outages": len(listed.islanding)}
        for names, code, why in (
            (listed.islanding, "outages-islanding", "would island the grid"),
            (listed.already_out, "outages-already-out", "are of what is out of service already"),
        ):
            if len(names):
                text = f"These outages {why}, so they are left out: {Titles(case).lines(names)}."
                plan.warnings.append(Caution(code, text))
    return plan


def is_n_1(contingencies: Any) -> bool:
    return isinstance(contingencies, str) and contingencies.lower() == "n-1"


def list_outages(grid: Grid, source: Any, notes: list[str] | None = None) -> Contingencies:
    """From "n-1", or whatever `read_contingencies` takes."""
    if not grid.live.any():
        raise InputError(f"{grid.case.name} has no branches in service, so none can fail.")
    if is_n_1(source):
        return Contingencies(grid)
    return Contingencies(grid, read_contingencies(source, grid.case, notes))


def list_branches(case: Case, source: Any, notes: list[str] | None) -> np.ndarray:
    """The rows of the branches that `branch_names` finds."""
    return find_branches(case, branch_names(source, notes))


def branch_names(source: Any, notes: list[str] | None) -> list[str]:
    """From a list, or a table with the column `branch`."""
    if isinstance(source, list | tuple | set | np.ndarray | pd.Series | pd.Index):
        source = {"branch": list(source)}
    return list(read_table(source, BRANCHES, notes=notes)["branch"])


def shift_key_table(source: Any, notes: list[str]) -> Table:
    """From a table, or a mapping of buses to weights."""
    if isinstance(source, Mapping) and "bus" not in source:
        source = {"bus": list(source), "weight": list(source.values())}
    return read_table(source, SHIFT_KEYS, notes=notes)


def _zonal(grid: Grid, zones: zoning.Zones, options: Options) -> NetworkPlan:
    case, warnings = grid.case, list[str]()
    margin = MARGIN if options.margin is None else options.margin
    borders, limits_mw = zoning.border_links(grid, zones, margin)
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
        changes: dict[str, Any] = {"links": links.extended(**borders)}
        for name, sign in (
            (("links-max_mw", 1), ("links-min_mw", -1)) if limits_mw is not None else ()
        ):
            stated = case.parts.get(name)
            names = np.append(stated.names if stated else [], borders["link"])
            values = np.hstack(
                [*([stated.values] if stated else []), np.multiply(sign, np.asarray(limits_mw))]
            )
            changes[name] = Series(name, case.periods, names, values)
        case = case.replace(**changes)
    return NetworkPlan(case, always(Zonal(zones)), zones, grid, warnings)


def _flow_based(
    states: GridStates, zones: zoning.Zones, options: Options, base_case: Callable[[Case], Result]
) -> NetworkPlan:
    case, grid, notes = states.case, states.base, list[str]()
    if len(case.table("domain")):
        for name in ("margin", "min_ram", "shift_keys", "critical_branches"):
            if getattr(options, name) is not None:
                raise InputError(
                    f"{name} shapes a derived domain, but this case states its domain."
                )
        return NetworkPlan(case, partial(_stated_domain, states, zones), zones, grid)
    flow_mw, sold_mw = _base_flows(states, base_case, notes)
    weights = _key_weights(case, options.shift_keys, sold_mw, notes)
    notes += zoning.shift_keys(grid, zones, weights)[1] * bool(grid.live.any())
    source = options.critical_branches
    critical = None if source is None else list_branches(case, source, notes)
    margins = (
        MARGIN if options.margin is None else options.margin,
        MIN_RAM if options.min_ram is None else options.min_ram,
    )
    derived = partial(_derived_domain, states, zones, weights, flow_mw, margins, critical)
    return NetworkPlan(case, derived, zones, grid, notes)


def _stated_domain(states: GridStates, zones: zoning.Zones, span: range) -> Transmission:
    parts = []
    for stretch, grid in states.stretches(span):
        coupled = zoning.coupled_zones(grid, zones) * bool(states.base.live.any())
        parts += [
            (own, coupled, d) for own, d in zoning.stated_domains(states.case, zones, stretch)
        ]
    return _coupling(zones, parts, span)


def _derived_domain(
    states: GridStates,
    zones: zoning.Zones,
    weights: np.ndarray,
    base_flow_mw: np.ndarray,
    margins: tuple[float, float],
    critical: np.ndarray | None,
    span: range,
) -> Transmission:
    parts = []
    for own, grid in states.stretches(span):
        keys, limit_mw = zoning.shift_keys(grid, zones, weights)[0], ratings_mw(states.case, own)
        flow_mw = base_flow_mw[own.start : own.stop]
        domain = zoning.derive_domain(grid, zones, keys, flow_mw, limit_mw, margins, critical)
        parts.append((own, zoning.coupled_zones(grid, zones), domain))
    return _coupling(zones, parts, span)


def _coupling(
    zones: zoning.Zones, parts: list[tuple[range, np.ndarray, zoning.Domain]], span: range
) -> Transmission:
    branches = pd.unique(np.concatenate([domain.branch for _, _, domain in parts]))
    return in_turn(
        [
            (_within(own, span), FlowBased(zones, coupled, d.over(branches)))
            for own, coupled, d in parts
        ]
    )


def _base_flows(
    states: GridStates, base_case: Callable[[Case], Result], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Under nodal clearing: periods × branches flows, and each bus's sales."""
    case, count = states.case, len(states.base.live)
    buses = pd.Index(case.table("buses")["bus"])
    flow_mw, sold_mw = np.zeros((len(case.periods), count)), np.zeros(len(buses))
    if not case.table("branches")["in_service"].any():
        return flow_mw, sold_mw
    try:
        base = base_case(case)
    except InfeasibleError:
        text = "No nodal dispatch is feasible, so the flow-based margins allow for no loop flows."
        notes.append(Caution("no-base-case", text))
        for span, grid in states.stretches(case.span):
            flow_mw[span.start : span.stop] = grid.flows_mw(np.zeros((1, len(buses))))
        return flow_mw, sold_mw
    for period, rows in parts_of(base, "dispatch"):
        sold_mwh = rows["quantity_mw"] * case.calendar.counted_h[period] * (rows["side"] == "sell")
        np.add.at(sold_mw, buses.get_indexer(rows["bus"]), sold_mwh.to_numpy())
    for period, rows in parts_of(base, "flows"):
        own = range(period[0], period[-1] + 1)
        flow_mw[own] = rows["flow_mw"].to_numpy().reshape(len(own), -1)[:, :count]
    return flow_mw, sold_mw


def _key_weights(case: Case, source: Any, sold_mw: np.ndarray, notes: list[str]) -> np.ndarray:
    buses, weights = case.table("buses"), np.zeros(len(sold_mw))
    if isinstance(source, str) and source in ("flat", "dispatch"):
        return sold_mw if source == "dispatch" else weights + 1
    if source is None or (isinstance(source, str) and source == "capacity"):
        orders = case.table("orders")
        selling = (orders["side"] == "sell") & np.isfinite(orders["quantity_mw"])
        share = np.where(case.period_of("orders") < 0, 1.0, 1 / len(case.periods))
        offered_mw = np.where(selling, orders["quantity_mw"], 0) * share
        rows, varying_mw = case.varying("orders", "quantity_mw", case.span)
        offered_mw[rows] = np.where(
            selling[rows], np.nan_to_num(varying_mw.mean(axis=0), posinf=0), 0
        )
        return np.bincount(case.bus_of("orders"), offered_mw, len(buses))
    if isinstance(source, str) and not os.path.exists(source):
        raise InputError(f"shift_keys must be capacity, flat, dispatch or a file, not {source!r}.")
    table = shift_key_table(source, notes)
    place = pd.Index(buses["bus"]).get_indexer(table["bus"])
    table.refuse(place < 0, "there is no bus {bus}.")
    weights[place] = table["weight"]
    return weights
