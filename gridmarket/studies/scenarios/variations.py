"""The table of variations, and the case that a scenario's rows make."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table, TableSpec, edits
from gridmarket.case.limits import change_limit, limited
from gridmarket.case.schema import amount, label, number, text
from gridmarket.errors import InputError, suggestion
from gridmarket.formats.tables.reader import TableSource, read_table

VARIATIONS = TableSpec(
    "scenarios",
    "Changes to a case. The rows of one scenario apply in order; an empty cell changes nothing.",
    (
        label("scenario", "the scenario"),
        amount("load_scale", "multiplies fixed demand and the quantity of every bid"),
        text("zone", "where `load_scale` applies; empty: everywhere"),
        text("outage", "a branch, link or participant that is out of service"),
        text("branch", "the branch, link or interface that `limit_mw` applies to"),
        amount("limit_mw", "its limit; `inf` frees it", infinite=True),
        text("participant", "whom the columns that follow apply to"),
        number("price", "of all its steps, per MWh; a sloped step keeps its slope"),
        amount("price_scale", "multiplies its prices"),
        amount("capacity_mw", "its total quantity at the peak; its steps keep their shares"),
        amount("availability", "share of its quantity, in place of its profile", maximum=1.0),
        amount("availability_scale", "multiplies its profile, which stays at most 1"),
    ),
)
_TARGETS = {
    "zone": ("load_scale",),
    "branch": ("limit_mw",),
    "participant": ("price", "price_scale", "capacity_mw", "availability", "availability_scale"),
}

Row = Mapping[str, Any]
"""The filled cells of one row, less `scenario`."""


class Listed:
    """The scenarios of a table, in order of first appearance."""

    def __init__(self, case: Case, source: TableSource, notes: list[str]) -> None:
        table = read_table(source, VARIATIONS, notes=notes)
        if not len(table):
            raise InputError(f"{table.origin} has no rows.")
        _check(case, table)
        scenarios: dict[str, list[Row]] = {name: [] for name in table["scenario"]}
        for row in table.frame().to_dict("records"):
            name = row.pop("scenario")
            if filled := {k: v for k, v in row.items() if v != "" and not pd.isna(v)}:
                scenarios[name].append(filled)
        self.names, self._rows = list(scenarios), list(scenarios.values())
        self.identity = scenarios

    def rows(self, position: int) -> list[Row]:
        return self._rows[position]


def line_names(case: Case) -> set[str]:
    return {*case.table("branches")["branch"], *case.table("links")["link"]}


def has_demand(case: Case) -> np.ndarray:
    """For each bus, whether `load_scale` finds anything there to scale."""
    bidding = case.bus_of("orders")[case.table("orders")["side"] == "buy"]
    places = np.append(case.bus_of("loads"), bidding)
    return np.bincount(places, minlength=len(case.table("buses"))) > 0


def _check(case: Case, table: Table) -> None:
    def given(column: str) -> np.ndarray:
        return ~np.isnan(table[column])

    def among(column: str, names: Any) -> np.ndarray:
        return pd.Index(table[column]).isin(list(names))

    for target, columns in _TARGETS.items():
        named, used = table[target] != "", np.any([given(column) for column in columns], axis=0)
        table.refuse(named & ~used, f"{target} {{{target}}} needs a {' or '.join(columns)}.")
        for column in columns if target != "zone" else ():
            table.refuse(given(column) & ~named, f"{column} needs a {target}.")
    orders, blocks, lines = case.table("orders"), case.table("blocks"), line_names(case)
    traders = {*np.where(blocks["participant"] == "", blocks["block"], blocks["participant"])}
    traders.update(*(case.table(name)["participant"] for name in ("orders", "storage", "loads")))
    for column, what, known in (
        ("zone", "zone with demand", {*case.table("buses")["zone"][has_demand(case)]}),
        ("outage", "branch, link or participant", lines | traders),
        ("branch", "branch, link or interface", limited(case.parts)),
        ("participant", "participant with orders named", {*orders["participant"]}),
    ):
        for row in np.flatnonzero(~among(column, known | {""}))[:1]:
            name = table[column][row]
            raise table.error(row, f"there is no {what} {name!r}.{suggestion(name, sorted(known))}")
    table.refuse(
        among("outage", lines & traders), "{outage} is both a line and a participant. Rename one."
    )
    table.refuse(given("load_scale") & ~has_demand(case).any(), "the case has no demand to scale.")
    table.refuse(
        among("participant", orders["participant"][np.isinf(orders["quantity_mw"])])
        & (given("capacity_mw") | given("availability") | given("availability_scale")),
        "{participant} has an unlimited order, so it has no quantity to scale.",
    )


def vary(case: Case, rows: Sequence[Row]) -> Case:
    """The case with these changes. Outages come last, so that any row may name who is out."""
    if not rows:
        return case
    tables: dict[str, Any] = dict(case.parts)
    tables |= _scaled_demand(case, [row for row in rows if "load_scale" in row])
    for row in rows:
        if "limit_mw" in row:
            tables |= change_limit(tables, row["branch"], row["limit_mw"])
        if "price" in row:
            tables |= edits.offer(tables, row["participant"], row["price"], None, None)
        if "price_scale" in row or "capacity_mw" in row:
            tables["orders"] = _scaled_offer(tables["orders"], case.period_of("orders"), row)
    if profiles := [row for row in rows if "availability" in row or "availability_scale" in row]:
        tables["availability"] = _availability(case, profiles)
    if out := [row["outage"] for row in rows if "outage" in row]:
        tables |= edits.outage(tables, out)
    return case.keeping_horizon(**tables)


def _scaled_demand(case: Case, rows: list[Row]) -> Iterator[tuple[str, Table]]:
    """A bid keeps its first and last price, and a buyer's minimum and ramps scale with it."""
    if not rows:
        return
    zone_of = case.table("buses")["zone"]
    scale = np.ones(len(zone_of))
    for row in rows:
        scale[zone_of == row["zone"] if "zone" in row else slice(None)] *= row["load_scale"]
    orders, units = case.table("orders"), case.table("units")
    yield from edits.demand_times(case.parts, scale[case.bus_of("loads")]).items()
    if not (buying := orders["side"] == "buy").any():
        return
    factor = np.where(buying, scale[case.bus_of("orders")], 1.0)
    slope = orders["price_slope"] / np.where(factor > 0, factor, 1.0)
    yield "orders", _times(orders, factor, "quantity_mw", "min_mw").replace(price_slope=slope)
    of_trader = dict(zip(orders["participant"], factor, strict=True))
    sized = [name for name in units if "_mw" in name]
    yield "units", _times(units, np.array([of_trader[n] for n in units["participant"]]), *sized)


def _times(table: Table, factor: np.ndarray, *columns: str) -> Table:
    """What is unlimited stays so, unless the factor is 0."""
    return table.replace(**{c: np.where(factor == 0, 0.0, table[c]) * factor for c in columns})


def _scaled_offer(orders: Table, period: np.ndarray, row: Row) -> Table:
    own = orders["participant"] == row["participant"]
    if "price_scale" in row:
        factor = np.where(own, row["price_scale"], 1.0)
        orders = orders.replace(
            **{c: orders[c] * factor for c in ("price", "price_end", "price_slope")}
        )
    if "capacity_mw" in row:
        by_period = np.bincount(period[own] + 1, orders["quantity_mw"][own])
        peak_mw = by_period[0] + by_period[1:].max(initial=0)
        if not peak_mw > 0:
            raise InputError(f"{row['participant']} offers 0 MW, so it has no steps to stretch.")
        factor = np.where(own, row["capacity_mw"] / peak_mw, 1.0)
        rise = orders["price_end"] - orders["price"]
        orders = orders.replace(
            quantity_mw=orders["quantity_mw"] * factor,
            price_end=np.where(own, orders["price"] + rise * factor, orders["price_end"]),
        )
    return orders


def _availability(case: Case, rows: list[Row]) -> Table:
    table = case.table("availability")
    # A period that a profile does not list has the factor 1, which must change with the rest.
    standing = set(table["participant"][case.period_of("availability") < 0])
    named = dict.fromkeys(row["participant"] for row in rows)
    if added := [name for name in named if name not in standing]:
        table = _joined(table, Table(table.spec, {"participant": added, "factor": 1.0}))
    factor, places = (
        table["factor"].copy(),
        pd.Series(table["factor"]).groupby(table["participant"]),
    )
    for row in rows:
        own = places.indices[row["participant"]]
        level = row.get("availability", factor[own])
        factor[own] = np.minimum(level * row.get("availability_scale", 1.0), 1.0)
    return table.replace(factor=factor)


def _joined(table: Table, more: Table) -> Table:
    return Table(table.spec, {name: np.append(table[name], more[name]) for name in table})
