"""What each `Case.with_` method changes. Every function returns the parts to replace."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridmarket.case.arrays import first_of
from gridmarket.case.names import LINES, Parts, line_between, line_names, participant_names, traders
from gridmarket.case.series import Series
from gridmarket.case.series_rows import find_rows
from gridmarket.case.table import Table, among, as_label
from gridmarket.case.zones import rezoned
from gridmarket.errors import InputError, suggestion

Changes = dict[str, Any]

_TRADING = ("orders", "storage", "loads", "blocks")


def unknown(what: str, name: str, *known: np.ndarray) -> InputError:
    return InputError(f"There is no {what} {name!r}.{suggestion(name, np.concatenate(known))}")


def rewritten(table: Table, rows: np.ndarray, **values: Any) -> Table:
    """The table with other values in these rows."""
    columns = {name: table[name].copy() for name in values}
    for name, column in columns.items():
        column[rows] = values[name]
    return table.replace(**columns)


def without_series(parts: Parts, kind: str, rows: np.ndarray, *columns: str) -> Changes:
    """Drop the series of the rows that a mask marks: for these columns, or for all."""
    changed = {}
    for name, series in parts.items():
        if (
            isinstance(series, Series)
            and series.table == kind
            and series.column in (columns or [series.column])
        ):
            own, place = find_rows(series, parts)
            keep = ~np.isin(np.arange(len(series)), place[rows[own]])
            if not keep.all():
                changed[name] = series.replace(series.values[:, keep], series.names[keep])
    return changed


def without_rows(parts: Parts, kind: str, rows: np.ndarray) -> Changes:
    """Drop the rows that a mask marks, with their series."""
    if not rows.any():
        return {}
    return {**without_series(parts, kind, rows), kind: parts[kind].select(~rows)}


def pruned(parts: Parts) -> Changes:
    """Drop what speaks of a participant, link, product or parent block that is gone."""
    changed: Changes = {}

    def keep(kind: str, column: str, known: Iterable[str]) -> bool:
        now = {**parts, **changed}
        gone = ~among(now[kind][column], known)
        changed.update(without_rows(now, kind, gone))
        return bool(gone.any())

    while keep("blocks", "parent", ["", *{**parts, **changed}["blocks"]["block"]]):
        pass
    ordering = set(parts["orders"]["participant"])
    for kind in ("units", "startups", "availability"):
        keep(kind, "participant", ordering)
    for kind in ("reserve_offers", "energy_limits"):
        keep(kind, "participant", [*ordering, *parts["storage"]["participant"]])
    if len(parts["reserves"]):
        keep("reserve_offers", "product", parts["reserves"]["product"])
    if len(parts["outages"]):
        keep("outages", "name", [*line_names(parts), *participant_names({**parts, **changed})])
    return changed


def outage(parts: Parts, names: Iterable[str | int]) -> Changes:
    lines, people = set(line_names(parts)), set(participant_names(parts))
    wanted = set()
    for name in sorted(map(as_label, names)):
        if name not in lines and name not in people:
            if not (found := line_between(parts, name)):
                known = (line_names(parts), parts["orders"]["participant"])
                raise unknown("branch, link or participant", name, *known)
            name = found[0]
        wanted.add(name)
    branches, links = (among(parts[kind][key], wanted) for kind, key in LINES.items())
    changed = without_series(parts, "branches", branches) | without_rows(parts, "links", links)
    if branches.any():
        changed["branches"] = rewritten(parts["branches"], branches, in_service=False)
    changed |= without_rows(parts, "outages", among(parts["outages"]["name"], wanted))
    if wanted - lines:
        for kind in _TRADING:
            changed |= without_rows(parts, kind, among(traders(parts[kind]), wanted - lines))
        changed |= pruned({**parts, **changed})
    return changed


def offer(
    parts: Parts,
    participant: str,
    price: float | None,
    quantity_mw: float | None,
    step: int | None,
) -> Changes:
    orders, name = parts["orders"], as_label(participant)
    rows = np.flatnonzero(orders["participant"] == name)
    if not len(rows):
        raise unknown("participant with orders named", name, orders["participant"])
    if step is not None:
        if not -len(rows) <= step < len(rows):
            raise InputError(f"{name} has {len(rows)} step(s), so there is no step {step}.")
        rows = rows[[step]]
    numbers = ("price", "price_end", "quantity_mw")
    series = {c: one for c in numbers if (one := parts.get(f"orders-{c}")) and name in one.names}
    start, end, size = (
        series[c].values[:, series[c].names == name] if c in series else orders[c][rows]
        for c in numbers
    )
    rise = end - start
    if quantity_mw is not None:
        rise = rise * np.divide(quantity_mw, size, out=np.ones(size.shape), where=size > 0)
    end = (start if price is None else price) + rise
    constants = {"price": price, "quantity_mw": quantity_mw, "price_end": end}
    if end.ndim == 2:
        del constants["price_end"]
    constants = {column: value for column, value in constants.items() if value is not None}
    changed: Changes = {"orders": rewritten(orders, rows, **constants)}
    changed |= {f"orders-{c}": series[c].without([name]) for c in constants if c in series}
    if end.ndim == 2 and not np.isnan(end).any():
        like = next(iter(series.values()))
        ends = Series("orders-price_end", like.periods, [name], end, like.origin, like.rows)
        changed[ends.name] = ends.over(parts.get(ends.name))
    return changed


def load_scale(parts: Parts, load_bus: np.ndarray, scale: float, zone: str | None) -> Changes:
    loads, zone_of = parts["loads"], parts["buses"]["zone"]
    if not 0 <= scale < np.inf:
        raise InputError(f"The load scale must be finite and at least 0, not {scale}.")
    if not len(loads):
        raise InputError("The case has no fixed demand to scale. Change its bids instead.")
    if zone is not None and as_label(zone) not in zone_of:
        raise unknown("zone", as_label(zone), zone_of)
    hit = np.full(len(loads), True) if zone is None else zone_of[load_bus] == as_label(zone)
    return times(parts, "loads", np.where(hit, scale, 1.0), "demand_mw")


def times(parts: Parts, kind: str, factor: np.ndarray, *columns: str) -> Changes:
    """Each row of these columns, and any series that stands for it, times the row's factor.

    What is unlimited stays so, unless the factor is 0.
    """

    def scaled(values: np.ndarray, by: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(values) & (by == 0), 0.0, values) * by

    table = parts[kind]
    changed: Changes = {kind: table.replace(**{c: scaled(table[c], factor) for c in columns})}
    for column in columns:
        if series := parts.get(f"{kind}-{column}"):
            rows, places = find_rows(series, parts)
            changed[series.name] = series.replace(
                scaled(series.values, factor[rows[first_of(places)]])
            )
    return changed


def zones(parts: Parts, zone_by_bus: Mapping[Any, Any]) -> Changes:
    buses = parts["buses"]
    given = {as_label(bus): zone for bus, zone in zone_by_bus.items()}
    for name in sorted(given.keys() - set(buses["bus"]))[:1]:
        raise unknown("bus", name, buses["bus"])
    pairs = zip(buses["bus"], buses["zone"], strict=True)
    moved = buses.replace(zone=[given.get(bus, zone) for bus, zone in pairs])
    return {"buses": rezoned(buses, {**parts, "buses": moved})}
