"""Which rows of its table each column of a series stands for."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gridmarket.case.series import Series
from gridmarket.case.table import Table, among, as_label
from gridmarket.case.zones import EVERY_ZONE, profile_zones
from gridmarket.errors import InputError, suggestion

SHARED_SERIES = ("interfaces-min_mw", "interfaces-max_mw", "domain-ram_mw", "domain-ram_reverse_mw")
"""All the rows of a name hold the same value of these."""


def payers(loads: Table) -> np.ndarray:
    """Who pays for each row of `loads`."""
    return np.where(loads["participant"] == "", "load:" + loads["bus"], loads["participant"])


def with_rows_for(tables: Mapping[str, Table], series: Mapping[str, Series]) -> dict[str, Table]:
    """The tables to replace so that a series needs no constant: demand at a bus, availability."""
    changed = {}
    if demand := series.get("loads-demand_mw"):
        loads, buses = tables["loads"], tables["buses"]["bus"]
        new = among(demand.names, buses) & ~among(demand.names, [*loads["bus"], *payers(loads)])
        if new.any():
            changed["loads"] = loads.extended(bus=demand.names[new], demand_mw=0.0)
    if profile := series.get("availability-factor"):
        for name in profile.names[~among(profile.names, tables["orders"]["participant"])][:1]:
            hint = suggestion(name, tables["orders"]["participant"])
            raise InputError(f"{profile.origin}, column {name}: {name} has no orders.{hint}")
        table = tables["availability"]
        if (new := ~among(profile.names, table["participant"])).any():
            changed["availability"] = table.extended(participant=profile.names[new], factor=1.0)
    return changed


def find_rows(series: Series, tables: Mapping[str, Table]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the series' table, and for each its column of the series."""
    table = tables[series.table]
    if series.table == "load_profile":
        zones = {*profile_zones(tables["buses"]), EVERY_ZONE} - {""}
        for name in series.names[~among(series.names, zones)][:1]:
            raise _error(series, name, f"no bus is in this zone.{suggestion(name, sorted(zones))}")
        if len(table):
            raise InputError(f"{series.origin} and {table.origin} both scale demand. Keep one.")
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    known = loads_by_name(table) if series.table == "loads" else _rows_by_name(table)
    rows, columns, taken = [], [], dict[int, str]()
    for column, name in enumerate(series.names):
        if name not in known:
            what = "bus or load" if series.table == "loads" else table.spec.named_by
            hint = suggestion(name, known)
            raise _error(series, name, f"{table.origin} has no {what} of this name.{hint}")
        own = known[name]
        _require_one_item(series, table, name, own)
        if taken.setdefault(own[0], name) != name:
            raise _error(series, name, f"the column {taken[own[0]]} means the same row.")
        rows += own
        columns += [column] * len(own)
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _rows_by_name(table: Table) -> dict[str, list[int]]:
    spec, rows = table.spec, defaultdict(list)
    for row, name in enumerate(table[spec.named_by]):
        rows[name].append(row)
    for row, detail in enumerate(table[spec.detail] if spec.detail else ()):
        rows[f"{table[spec.named_by][row]}:{as_label(detail)}"].append(row)
    return dict(rows)


def loads_by_name(loads: Table) -> dict[str, list[int]]:
    """A bus stands for all the demand there. A load's participant, or PARTICIPANT:BUS, goes first.

    Flat demand counts only under a name that has no other.
    """
    at_bus, of_payer = defaultdict(list), defaultdict(list)
    for row, (bus, payer) in enumerate(zip(loads["bus"], payers(loads), strict=True)):
        at_bus[bus].append(row)
        of_payer[payer].append(row)
        of_payer[f"{payer}:{bus}"].append(row)
    known, flat = {**at_bus, **of_payer}, loads["flat"]
    if not flat.any():
        return known
    return {name: [row for row in rows if not flat[row]] or rows for name, rows in known.items()}


def _require_one_item(series: Series, table: Table, name: str, rows: list[int]) -> None:
    spec = table.spec
    if "period" in spec.names and any(table["period"][row] is not None for row in rows):
        raise _error(series, name, f"{table.origin} already gives it rows for single periods.")
    if len(rows) == 1 or series.name in SHARED_SERIES:
        return
    if spec.name == "loads":
        who = set(zip(payers(table)[rows], table["bus"][rows], strict=True))
        if len(who) == 1:
            return
        advice = "Name one participant that has demand at one bus."
    elif spec.detail:
        advice = f"Name one, as in {name}:{as_label(table[spec.detail][rows[0]])}."
    else:
        advice = "A series needs a participant with one step."
    raise _error(series, name, f"it has {len(rows)} rows in {table.origin}. {advice}")


def _error(series: Series, name: str, cause: str) -> InputError:
    return InputError(f"{series.origin}, column {name}: {cause}")
