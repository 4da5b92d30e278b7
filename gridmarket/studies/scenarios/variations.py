"""The table of variations, and the case that a scenario's rows make."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table, TableSpec, edits
from gridmarket.case.case import as_project
from gridmarket.case.limits import change_limit, limited
from gridmarket.case.names import line_names, name_lines, participant_names
from gridmarket.case.project import Project
from gridmarket.case.schema import amount, label, number, text
from gridmarket.case.table import among, as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.formats.tables.reader import TableSource, read_table
from gridmarket.formats.text import as_path
from gridmarket.studies.offer_edits import NUMBERS, follows_fuel, fuel_prices, resized, written_out

VARIATIONS = TableSpec(
    "scenarios",
    "Changes to a case. The rows of one scenario apply in order; an empty cell changes nothing.",
    (
        label("scenario", "the scenario"),
        text("project", "a project's folder or workbook, made before the other changes"),
        amount("load_scale", "multiplies fixed demand and the quantity of every bid"),
        text("zone", "where `load_scale` applies; empty: everywhere"),
        text("outage", "a branch, link or participant that is out of service"),
        text("branch", "the branch, link or interface that `limit_mw` applies to"),
        amount("limit_mw", "its limit; `inf` frees it", infinite=True),
        text("participant", "whom the columns that follow apply to"),
        number("price", "of all its steps, per MWh; a slope and the cost of fuel stay"),
        amount("price_scale", "multiplies its prices, with the cost of fuel"),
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
"""The filled cells of one row, less `scenario`. With `project` comes `changes`, as it was read."""


class Listed:
    """The scenarios of a table, in order of first appearance, and then one for each project."""

    def __init__(
        self, case: Case, source: TableSource | None, projects: Any, notes: list[str]
    ) -> None:
        scenarios = {} if source is None else _read(case, source, notes)
        for name, given in _named(projects):
            project = as_project(given)
            case.with_changes(project)  # a bad project is refused before anything is cleared
            name = project.name if name is None else name
            if name in scenarios:
                raise InputError(f"Two scenarios are called {name!r}. Give each its own name.")
            origin = os.fspath(given) if isinstance(given, str | os.PathLike) else name
            scenarios[name] = [{"project": origin, "changes": project}]
        if not scenarios:
            raise InputError("projects lists no project.")
        self.names, self._rows = list(scenarios), list(scenarios.values())
        self.identity = scenarios
        self.sources = [
            path for rows in self._rows for one in _projects(rows) for path in one.sources
        ]

    def rows(self, position: int) -> list[Row]:
        return self._rows[position]


def _named(projects: Any) -> list[tuple[str | None, Any]]:
    if isinstance(projects, Mapping):
        return [(as_label(name), given) for name, given in projects.items()]
    several = projects if isinstance(projects, list | tuple) else [projects]
    return [(None, given) for given in several if given is not None]


def _projects(rows: Sequence[Row]) -> list[Project]:
    return [row["changes"] for row in rows if "changes" in row]


def _read(case: Case, source: TableSource, notes: list[str]) -> dict[str, list[Row]]:
    """A project's path counts from the table's folder. Rows may name what their project adds."""
    table = read_table(source, VARIATIONS, currency=case.currency, notes=notes)
    if not len(table):
        raise InputError(f"{table.origin} has no rows.")
    folder = as_path(source).parent if isinstance(source, str | os.PathLike) else Path()
    projects: dict[str, Project] = {}
    for row in np.flatnonzero(table["project"] != ""):
        if (path := table["project"][row]) not in projects:
            try:
                projects[path] = as_project(folder / as_path(path))
            except InputError as error:
                raise table.error(int(row), str(error)) from None
    stated = pd.Series(table["project"])
    paths = stated[stated != ""].groupby(table["scenario"][stated != ""]).agg(tuple).to_dict()
    scenarios: dict[str, list[Row]] = {name: [] for name in table["scenario"]}
    basis, kinds = pd.factorize(pd.Series([paths.get(name, ()) for name in table["scenario"]]))
    for kind, own in enumerate(kinds):
        changed = case.with_changes([projects[path] for path in own])
        for cells in _checked(changed, table.select(basis == kind)).frame().to_dict("records"):
            name = cells.pop("scenario")
            filled = {k: v for k, v in cells.items() if v != "" and not pd.isna(v)}
            if "project" in filled:
                filled["changes"] = projects[filled["project"]]
            scenarios[name] += [filled] if filled else []
    return scenarios


def has_demand(case: Case) -> np.ndarray:
    """For each bus, whether `load_scale` finds anything there to scale."""
    bidding = case.bus_of("orders")[case.table("orders")["side"] == "buy"]
    places = np.append(case.bus_of("loads"), bidding)
    return np.bincount(places, minlength=len(case.table("buses"))) > 0


def _checked(case: Case, table: Table) -> Table:
    """The table, with each FROM-TO replaced by the name of its line."""

    def given(column: str) -> np.ndarray:
        return ~np.isnan(table[column])

    def among(column: str, names: Any) -> np.ndarray:
        return pd.Index(table[column]).isin(list(names))

    for target, columns in _TARGETS.items():
        named, used = table[target] != "", np.any([given(column) for column in columns], axis=0)
        table.refuse(named & ~used, f"{target} {{{target}}} needs a {' or '.join(columns)}.")
        for column in columns if target != "zone" else ():
            table.refuse(given(column) & ~named, f"{column} needs a {target}.")
    orders, parts = case.table("orders"), case.parts
    lines, traders = set(line_names(parts)), set(participant_names(parts))
    for column, names in (("outage", lines | traders), ("branch", limited(parts))):
        found = name_lines(parts, table, column, np.array([*names, ""], dtype=object))[0]
        table = table.replace(**{column: found})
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
    return table


def vary(case: Case, rows: Sequence[Row]) -> Case:
    """The case with these changes. Outages come last, so that any row may name who is out."""
    if not rows:
        return case
    horizon, case = case.periods, case.with_changes(_projects(rows))
    if case.periods != horizon:
        raise InputError("Its project changes the periods, so it cannot be set beside the others.")
    scaled = [row["participant"] for row in rows if "price_scale" in row or "capacity_mw" in row]
    if scaled:
        timed = case.varied("orders", *NUMBERS) | follows_fuel(case)
        case = written_out(case, timed & among(case.table("orders")["participant"], scaled))
    tables: dict[str, Any] = case.parts
    tables |= _scaled_demand(case, [row for row in rows if "load_scale" in row])
    for row in rows:
        if "limit_mw" in row:
            tables |= change_limit(tables, row["branch"], row["limit_mw"])
        if "price" in row:
            tables |= edits.offer(tables, row["participant"], row["price"], None, None)
        if "price_scale" in row or "capacity_mw" in row:
            tables["orders"] = _scaled_offer(case, tables["orders"], row)
    if profiles := [row for row in rows if "availability" in row or "availability_scale" in row]:
        tables |= _availability(case, profiles)
    if out := [row["outage"] for row in rows if "outage" in row]:
        tables |= edits.outage(tables, out)
    return case.keeping_horizon(**tables)


def _scaled_demand(case: Case, rows: list[Row]) -> edits.Changes:
    """A bid keeps its first and last price, and a buyer's limits scale with it."""
    if not rows:
        return {}
    zone_of = case.table("buses")["zone"]
    scale = np.ones(len(zone_of))
    for row in rows:
        scale[zone_of == row["zone"] if "zone" in row else slice(None)] *= row["load_scale"]
    orders, parts = case.table("orders"), case.parts
    changed = edits.times(parts, "loads", scale[case.bus_of("loads")], "demand_mw")
    if not (buying := orders["side"] == "buy").any():
        return changed
    factor = np.where(buying, scale[case.bus_of("orders")], 1.0)
    of_trader = dict(zip(orders["participant"], factor, strict=True))
    for kind in ("units", "energy_limits"):
        own = np.array([of_trader.get(name, 1.0) for name in parts[kind]["participant"]])
        changed |= edits.times(parts, kind, own, *(c for c in parts[kind] if "_mw" in c))
    return changed | resized(parts, factor)


def _scaled_offer(case: Case, orders: Table, row: Row) -> Table:
    own, period = orders["participant"] == row["participant"], case.period_of("orders")
    if "price_scale" in row:
        factor = np.where(own, row["price_scale"], 1.0)
        on_fuel = (factor - 1) * fuel_prices(case)
        orders = orders.replace(
            **{c: orders[c] * factor + on_fuel for c in ("price", "price_end")},
            price_slope=orders["price_slope"] * factor,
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


def _availability(case: Case, rows: list[Row]) -> edits.Changes:
    table, series = case.table("availability"), case.parts.get("availability-factor")
    # A period that a profile does not list has the factor 1, which must change with the rest.
    standing = set(table["participant"][case.period_of("availability") < 0])
    named = dict.fromkeys(row["participant"] for row in rows)
    if added := [name for name in named if name not in standing]:
        table = table.extended(participant=added, factor=1.0)
    factor, places = (
        table["factor"].copy(),
        pd.Series(table["factor"]).groupby(table["participant"]),
    )
    wide = series.values.copy() if series else np.zeros((0, 0))
    column = {name: k for k, name in enumerate(series.names if series else ())}
    for row in rows:
        name = row["participant"]
        for values, own in ((factor, places.indices[name]), (wide.T, column.get(name))):
            if own is not None:
                level = row.get("availability", values[own])
                values[own] = np.minimum(level * row.get("availability_scale", 1.0), 1.0)
    changed = {series.name: series.replace(wide)} if series else {}
    return changed | {"availability": table.replace(factor=factor)}
