"""What each `Case.with_` method changes. Every function returns the tables to replace."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.table import Table, as_label
from gridmarket.errors import InputError, suggestion

Tables = Mapping[str, Table]
Changes = dict[str, Any]

_TRADING = ("orders", "units", "startups", "availability", "storage", "loads", "blocks")


def unknown(what: str, name: str, *known: np.ndarray) -> InputError:
    return InputError(f"There is no {what} {name!r}.{suggestion(name, np.concatenate(known))}")


def rewritten(table: Table, rows: np.ndarray, **values: Any) -> Table:
    """The table with other values in these rows."""
    columns = {name: table[name].copy() for name in values}
    for name, column in columns.items():
        column[rows] = values[name]
    return table.replace(**columns)


def outage(tables: Tables, names: Iterable[str | int]) -> Changes:
    branches, links = tables["branches"], tables["links"]
    traders = {kind: tables[kind]["participant"] for kind in _TRADING}
    blocks = tables["blocks"]
    traders["blocks"] = np.where(blocks["participant"] == "", blocks["block"], traders["blocks"])
    lines = {*branches["branch"], *links["link"]}
    wanted = {as_label(name) for name in names}
    for name in sorted(wanted - lines - set(np.concatenate(list(traders.values()))))[:1]:
        raise unknown("branch, link or participant", name, branches["branch"], traders["orders"])
    out = pd.Index(branches["branch"]).isin(wanted)
    changed = {
        "branches": branches.replace(in_service=branches["in_service"] & ~out),
        "links": links.select(~pd.Index(links["link"]).isin(wanted)),
    }
    for kind, participants in traders.items():
        if (gone := pd.Index(participants).isin(wanted - lines)).any():
            changed[kind] = tables[kind].select(~gone)
    return changed


def offer(
    tables: Tables,
    participant: str,
    price: float | None,
    quantity_mw: float | None,
    step: int | None,
) -> Changes:
    orders, name = tables["orders"], as_label(participant)
    rows = np.flatnonzero(orders["participant"] == name)
    if not len(rows):
        raise unknown("participant with orders named", name, orders["participant"])
    if step is not None:
        if not -len(rows) <= step < len(rows):
            raise InputError(f"{name} has {len(rows)} step(s), so there is no step {step}.")
        rows = rows[[step]]
    columns = {c: orders[c].copy() for c in ("price", "price_end", "quantity_mw")}
    rise, size = (columns["price_end"] - columns["price"])[rows], columns["quantity_mw"][rows]
    if price is not None:
        columns["price"][rows] = price
    if quantity_mw is not None:
        columns["quantity_mw"][rows] = quantity_mw
        rise = rise * np.divide(quantity_mw, size, out=np.ones(len(rows)), where=size > 0)
    columns["price_end"][rows] = columns["price"][rows] + rise
    return {"orders": orders.replace(**columns)}


def load_scale(tables: Tables, load_bus: np.ndarray, scale: float, zone: str | None) -> Changes:
    loads, zone_of = tables["loads"], tables["buses"]["zone"]
    if not 0 <= scale < np.inf:
        raise InputError(f"The load scale must be finite and at least 0, not {scale}.")
    if not len(loads):
        raise InputError("The case has no fixed demand to scale. Change its bids instead.")
    if zone is not None and as_label(zone) not in zone_of:
        raise unknown("zone", as_label(zone), zone_of)
    hit = True if zone is None else zone_of[load_bus] == as_label(zone)
    return {"loads": loads.replace(demand_mw=loads["demand_mw"] * np.where(hit, scale, 1.0))}


def zones(tables: Tables, zone_by_bus: Mapping[Any, Any]) -> Changes:
    buses = tables["buses"]
    given = {as_label(bus): zone for bus, zone in zone_by_bus.items()}
    for name in sorted(given.keys() - set(buses["bus"]))[:1]:
        raise unknown("bus", name, buses["bus"])
    pairs = zip(buses["bus"], buses["zone"], strict=True)
    return {"buses": buses.replace(zone=[given.get(bus, zone) for bus, zone in pairs])}


def periods(tables: Tables, places: Mapping[str, np.ndarray], kept: np.ndarray) -> Changes:
    return {name: tables[name].select((at < 0) | np.isin(at, kept)) for name, at in places.items()}
