"""The labels of a change table as the periods of a case."""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.formats.matpower.change_table import ChangeTable
from gridmarket.formats.matpower.changed import Changed
from gridmarket.formats.matpower.generators import describe_generators, read_generators
from gridmarket.formats.matpower.network import branch_numbers, note_stranded_load, read_branches
from gridmarket.formats.matpower.tables import Struct, labels

_STATUS = {"gen": "GEN_STATUS", "branch": "BR_STATUS"}
_OF_STEPS = ("quantity_mw", "min_mw", "price", "price_slope")


def read_scenarios(
    mpc: Struct, table: ChangeTable, branch_model: str, *, commit: bool
) -> dict[str, Any]:
    """The branches, loads and generators, with their series and outages."""
    changed, on = Changed(mpc, table), {}
    for name, column in _STATUS.items():
        status, rows = changed.column(name, column), getattr(mpc, name)
        on[name] = status > 0 if name == "gen" else status != 0
        # What is in service in any period is in the case, and has outages in the others.
        rows.values[changed.items[name], rows.layout[column] - 1] = on[name].any(axis=0)
    branches, line_outages = _branches(mpc, changed, on["branch"], branch_model)
    generators, unit_outages = _generators(mpc, changed, on["gen"], commit=commit)
    loads, varying = _loads(mpc, changed), changed.varying
    outages = pd.concat([line_outages, unit_outages], ignore_index=True)
    series = varying.series()
    return {
        "branches": branches,
        "outages": outages if len(outages) else None,
        "periods": None if series else {"period": varying.periods},
        "series": series,
        "loads": loads,
        **generators,
    }


def _branches(
    mpc: Struct, changed: Changed, on: np.ndarray, branch_model: str
) -> tuple[Table, pd.DataFrame]:
    branches = read_branches(mpc, branch_model)
    keep = branches["in_service"][changed.items["branch"]]
    own = changed.items["branch"][keep]
    names, rows = branches["branch"][own], changed.rows("branch", keep)
    stated = branch_numbers(mpc, rows, branch_model, on[:, keep].ravel())
    timed = {name: values.reshape(len(on), -1) for name, values in stated.items()}
    emergency_mw = timed["emergency_limit_mw"]
    gaps = np.isnan(emergency_mw) & ~np.isnan(emergency_mw).all(axis=0)
    emergency_mw[gaps] = timed["limit_mw"][gaps]
    first = changed.varying.constants("branches", names, **timed)
    return _with_cells(branches, own, first), changed.varying.outages(names, ~on[:, keep])


def _with_cells(table: Table, rows: np.ndarray, cells: dict[str, np.ndarray]) -> Table:
    whole = {name: table[name].copy() for name in cells}
    for name, values in cells.items():
        whole[name][rows] = values
    return table.replace(**whole)


def _loads(mpc: Struct, changed: Changed) -> Table:
    """Demand by bus, since the table's areas need not be the case's zones."""
    note_stranded_load(mpc)
    varying, single, shunt_mw = changed.varying, changed.items["bus"], mpc.bus.column("GS")
    keep = mpc.bus_live & ((changed.share != 0) | (shunt_mw != 0))
    timed_mw = changed.level[:, changed.group[keep]]
    timed_mw *= changed.share[keep]
    is_single = np.isin(np.flatnonzero(keep), single)
    timed_mw += np.where(is_single, 0, shunt_mw[keep])
    timed_mw[:, is_single] += changed.shunt_mw[:, keep[single]]
    names = mpc.bus_labels[keep]
    first = varying.constants("loads", names, demand_mw=timed_mw)
    return mpc.bus.select(keep).table("loads", bus=names, **first)


def _generators(
    mpc: Struct, changed: Changed, on: np.ndarray, *, commit: bool
) -> tuple[dict[str, Any], pd.DataFrame]:
    items, varying = changed.items["gen"], changed.varying
    keep = on.any(axis=0) & mpc.bus_live[mpc.bus_of(mpc.gen, "GEN_BUS")][items]
    on, own = on[:, keep], items[keep]
    parts = read_generators(mpc, commit, apart=own.tolist())
    outages = varying.outages(labels(own + 1, "gen:"), ~on)
    if not len(own):
        return parts, outages
    # While a generator is out its numbers mean nothing, so those of a period in service stand in.
    period = np.where(on, np.arange(len(on))[:, np.newaxis], on.argmax(axis=0))
    gen = changed.rows("gen", keep, period)
    costs = changed.rows("gencost", keep, period) if parts["has_costs"] else None
    owner, steps, units, needed = describe_generators(mpc, gen, costs, len(on), commit=commit)
    names = labels(own + 1, "gen:")[needed]
    units = varying.constants("units", names, **{k: v[:, needed] for k, v in units.items()})
    parts["units"] = parts["units"].extended(participant=names, **units)
    for rows in _orders(changed, len(own), owner, steps):
        parts["orders"] = parts["orders"].extended(**rows)
    return parts, outages


def _orders(
    changed: Changed, count: int, owner: np.ndarray, steps: dict[str, np.ndarray]
) -> list[dict[str, np.ndarray]]:
    """Series for a generator that has one step in every period, and else rows for each period."""
    varying, (period, unit) = changed.varying, np.divmod(owner, count)
    total, buys = len(varying.periods), steps["side"] == "buy"
    plain = (np.bincount(unit) == total) & (np.bincount(unit, buys) % total == 0)
    wide = {name: values[plain[unit]].reshape(total, -1) for name, values in steps.items()}
    sloped = ~np.isnan(wide["price_slope"]).all(axis=0)
    wide["price_slope"][:, sloped] = np.nan_to_num(wide["price_slope"][:, sloped])
    rows = {name: values[0] for name, values in wide.items()}
    varying.constants("orders", rows["participant"], **{name: wide[name] for name in _OF_STEPS})
    # The others need rows by period only if some period differs from the first.
    long = pd.DataFrame(steps).assign(period=period, unit=unit)[~plain[unit]]
    long["step"] = long.groupby(["unit", "period"]).cumcount()
    copies = long.groupby([*steps, "step"], dropna=False)["period"].transform("size")
    steady = (copies == total).groupby(long["unit"]).transform("all")
    long = long[~steady | (long["period"] == 0)]
    label = np.where(steady[long.index], None, np.array(varying.periods)[long["period"]])
    return [rows, {name: long[name].to_numpy() for name in steps} | {"period": label}]
