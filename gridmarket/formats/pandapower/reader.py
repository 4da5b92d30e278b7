"""A pandapower net or file to a case."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import TABLES, Case, Table
from gridmarket.case.periods import find_calendar
from gridmarket.formats.foreign import case_from_frames
from gridmarket.formats.pandapower.checks import check_net
from gridmarket.formats.pandapower.controllers import find_outages, with_time_series
from gridmarket.formats.pandapower.costs import read_costs
from gridmarket.formats.pandapower.files import read_file
from gridmarket.formats.pandapower.injections import Injections
from gridmarket.formats.pandapower.net import Net
from gridmarket.formats.pandapower.network import find_islands, read_branches, read_buses


def read_pandapower(source: Any, *, period_hours: float | None = None) -> Case:
    """Read a pandapower net, or a `.json` or `.xlsx` file of one. The net is left unchanged."""
    if isinstance(source, str | PathLike):
        net, name = Net(read_file(Path(source)), str(source)), Path(source).stem
    else:
        net, name = Net(source, "pandapower net"), source.get("name")
    net = with_time_series(net)
    check_net(net)
    buses, branches, costs = read_buses(net), read_branches(net), read_costs(net)
    islands = find_islands(buses, branches)
    slacks = find_slacks(net, islands).drop_duplicates("bus")
    supplied = islands.isin(slacks["island"])
    hours = find_calendar(Table(TABLES["periods"]), tuple(net.varying.periods), period_hours)[1]
    rows = Injections(net, costs, islands.index[supplied], hours).rows
    tables = {
        table: pd.DataFrame(records, dtype=object if net.series else None)
        for table, records in rows.items()
    }
    series = net.varying.series()
    if net.series:
        named = (row.get("participant") or row["link"] for held in rows.values() for row in held)
        tables["outages"] = find_outages(net, {*named, *branches["branch"]})
        tables["periods"] = pd.DataFrame({} if series else {"period": net.varying.periods})
    trading = {row["bus"] for table in ("orders", "loads", "storage") for row in rows[table]}
    net.note(
        "island-without-slack",
        "pandapower drops these buses, which no slack supplies; here their islands must balance",
        islands.index[~supplied & islands.index.isin(trading)],
    )
    shared = slacks[slacks["island"].duplicated(keep=False)]
    if costs:
        net.note(
            "slacks-share-island",
            "These slacks share an island. As in pandapower's OPF, their angles are left free",
            shared["element"],
        )
    else:
        buses["angle_deg"] = buses["bus"].map(shared.set_index("bus")["angle_deg"])
    buses["reference"] = buses["bus"].isin(slacks.drop_duplicates("island")["bus"])
    return case_from_frames(
        net.origin,
        {"buses": buses, "branches": branches, **tables},
        series=series,
        notes=net.notes,
        name=name if name and isinstance(name, str) else "pandapower net",
        has_costs=bool(costs),
        period_hours=period_hours,
    )


def find_slacks(net: Net, islands: pd.Series) -> pd.DataFrame:
    """Each live ext_grid, then each slack gen: its label, bus, angle and island."""
    parts = []
    for kind in ("ext_grid", "gen"):
        elements = net[kind]
        live = elements.flag("in_service") & elements.flag("slack", kind == "ext_grid")
        elements = elements.select(live)
        elements = elements.select(net.live_buses[elements.place("bus", net.buses)])
        parts.append((elements.labels, elements.text("bus"), elements.number("va_degree", 0.0)))
    labels, buses, angles = (np.concatenate(column) for column in zip(*parts, strict=True))
    return pd.DataFrame(
        {"element": labels, "bus": buses, "angle_deg": angles, "island": islands[buses].to_numpy()}
    )
