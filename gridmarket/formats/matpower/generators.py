"""Generators and dispatchable loads as orders and units, and DC lines as links."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Table
from gridmarket.case.table import without_hairs
from gridmarket.errors import InputError
from gridmarket.formats.matpower.costs import cost_steps
from gridmarket.formats.matpower.tables import Rows, Struct, labels

_LONG_ON_H = 8760.0


def read_generators(mpc: Struct, commit: bool, apart: Sequence[int] = ()) -> dict[str, Any]:
    """The orders and units of the case, and whether it has costs. The rows `apart` are left out."""
    on = mpc.gen.column("GEN_STATUS") > 0
    every_name = labels(mpc.gen.numbers, "gen:")
    live = on & mpc.bus_live[mpc.bus_of(mpc.gen, "GEN_BUS")]
    mpc.note(
        "bus-out-of-service",
        "These generators are at isolated (type 4) buses, and left out",
        every_name[on & ~live],
    )
    if commit:
        mpc.note(
            "unit-out-of-service",
            "These generators are out of service, so they cannot start",
            every_name[~on],
        )
    live[list(apart)] = False
    gen, costs = mpc.gen.select(live), _costs(mpc, "gen", live)
    owner, steps, units, needed = describe_generators(mpc, gen, costs, 1, commit=commit)
    columns = {name: values[0, needed] for name, values in units.items()}
    return {
        "orders": gen.select(owner).table("orders", **steps),
        "units": gen.select(needed).table("units", participant=every_name[live][needed], **columns),
        "has_costs": costs is not None,
    }


def with_technologies(mpc: Struct, orders: Table, units: Table) -> Table:
    """The technology is genfuel, or else gentype. A fuel that several types burn takes both."""
    fuel, kind = (mpc.texts(name, mpc.gen, "labels-left-out") for name in ("genfuel", "gentype"))
    fuel, kind = np.where(fuel == "unknown", "", fuel), np.where(kind == "UN", "", kind)
    if (fuel == "").all() and (kind == "").all():
        return units
    several = pd.Series(kind).where(kind != "").groupby(fuel).transform("nunique").to_numpy() > 1
    both = np.where(several & (kind != ""), fuel + " " + kind, fuel)
    technology = pd.Series(np.where(fuel == "", kind, both), labels(mpc.gen.numbers, "gen:"))
    technology = technology[(technology != "") & technology.index.isin(orders["participant"])]
    if technology.empty:
        return units
    new = technology.index[~technology.index.isin(units["participant"])]
    units = units.extended(participant=new.to_numpy(dtype=object)) if len(new) else units
    return units.replace(technology=technology.reindex(units["participant"]).fillna("").to_numpy())


def describe_generators(
    mpc: Struct, gen: Rows, costs: Rows | None, periods: int, *, commit: bool
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
    """`gen` lists the same generators for each period in turn.

    Returns each step's row of `gen`, the columns of `orders`, those of `units` as periods ×
    generators, and which generators need a row there.
    """
    names = labels(gen.numbers, "gen:")
    low, high = _range_mw(gen, names)
    steps = cost_steps(costs, names, np.minimum(low, 0), high)

    # A generator that can only absorb is mirrored into bids, which then run from the dearest down.
    buys = ((low < 0) & (high <= 0))[steps.owner]
    place = np.arange(len(buys))
    order = np.lexsort((np.where(buys, -place, place), steps.owner))
    slope = np.where(buys, -steps.slope, steps.slope)
    columns = {
        "participant": names[steps.owner],
        "bus": mpc.bus_labels[mpc.bus_of(gen, "GEN_BUS")][steps.owner],
        "side": np.where(buys, "buy", "sell").astype(object),
        "quantity_mw": np.where(buys, -steps.low_mw, steps.high_mw),
        "min_mw": np.where(buys, np.abs(steps.high_mw), steps.low_mw),
        "price": steps.price,
        "price_slope": np.where(slope == 0, np.nan, slope),
    }
    units = {"min_mw": np.maximum(low, 0), "no_load_cost_per_h": steps.constant_per_h}
    needed = (low > 0) | (steps.constant_per_h != 0)
    if commit:
        able = ((low >= 0) & np.isfinite(high)).reshape(periods, -1).all(axis=0)
        gains = (high > 0) & ((low > 0) | (steps.constant_per_h > 0))
        committable = np.tile(able & gains.reshape(periods, -1).any(axis=0), periods)
        ramp = _ramp_mw_per_h(mpc, gen, names)
        units |= _commitment(costs, committable, low, ramp)
        needed |= np.isfinite(ramp)
    return (
        steps.owner[order],
        {name: values[order] for name, values in columns.items()},
        {name: values.reshape(periods, -1) for name, values in units.items()},
        needed.reshape(periods, -1).any(axis=0),
    )


def _costs(mpc: Struct, table: str, live: np.ndarray) -> Rows | None:
    """The cost rows of the live rows of `table`. A second half prices reactive power."""
    costs = mpc.rows(f"{table}cost")
    if not len(costs):
        return None
    if len(costs) not in (len(live), 2 * len(live)):
        raise InputError(
            f"{costs.origin}: there are {len(costs)} rows, but {len(live)} in {table}."
        )
    return costs.select(np.flatnonzero(live))


def _range_mw(rows: Rows, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = (without_hairs(rows.column(end, infinite=True)) for end in ("PMIN", "PMAX"))
    rows.refuse(
        (low > high) | (low == np.inf) | (high == -np.inf),
        "{} has no output between PMIN {:g} and PMAX {:g}.",
        names,
        low,
        high,
    )
    return low, high


def _ramp_mw_per_h(mpc: Struct, gen: Rows, names: np.ndarray) -> np.ndarray:
    """The ramp over the longest time that is stated; 0 means not stated."""
    rates = {name: gen.column(name, infinite=True) for name in ("RAMP_AGC", "RAMP_10", "RAMP_30")}
    for name, rate in rates.items():
        gen.refuse(rate < 0, f"{name} is {{:g}}, but cannot be negative.", rate)
    in_1, in_10, in_30 = rates.values()
    repeated = (in_1 > 0) & (in_1 == in_10) & (in_1 == in_30)
    mpc.note(
        "ramp-unit-assumed",
        "RAMP_AGC, RAMP_10 and RAMP_30 repeat one number, which is read as MW per minute, for",
        pd.unique(names[repeated & np.isfinite(in_1)]),
    )
    return np.select(
        [repeated, in_30 > 0, in_10 > 0, in_1 > 0],
        [60 * in_1, 2 * in_30, 6 * in_10, 60 * in_1],
        np.inf,
    )


def _commitment(
    costs: Rows | None, committable: np.ndarray, low: np.ndarray, ramp: np.ndarray
) -> dict[str, np.ndarray]:
    switching_mw = np.where(committable, np.maximum(low, ramp), np.nan)
    columns = {
        "committable": committable,
        "ramp_up_mw_per_h": ramp,
        "ramp_down_mw_per_h": ramp,
        "startup_limit_mw": switching_mw,
        "shutdown_limit_mw": switching_mw,
        "initial_status_h": np.full(len(low), _LONG_ON_H),
    }
    if costs is not None:
        for name in ("STARTUP", "SHUTDOWN"):
            cost = np.where(committable, costs.column(name), 0.0)
            costs.refuse(cost < 0, f"{name} is {{:g}}, but cannot be negative.", cost)
            columns[f"{name.lower()}_cost"] = cost
    return columns


def read_dc_lines(mpc: Struct) -> Table:
    """One link a DC line, or one for each segment of its cost."""
    every = mpc.rows("dcline")
    if not len(every) and not len(mpc.rows("dclinecost")):
        return every.table("links")
    start, end = mpc.bus_of(every, "F_BUS"), mpc.bus_of(every, "T_BUS")
    on = every.column("BR_STATUS") > 0
    live = on & mpc.bus_live[start] & mpc.bus_live[end]
    every_name = labels(every.numbers, "dcline:")
    mpc.note(
        "bus-out-of-service",
        "These DC lines end at an isolated (type 4) bus, and are left out",
        every_name[on & ~live],
    )
    mpc.note(
        "self-loop",
        "These DC lines start and end at one bus, and are left out",
        every_name[live & (start == end)],
    )
    live &= start != end
    lines, names = every.select(live), every_name[live]
    loss_mw, fraction = lines.column("LOSS0"), lines.column("LOSS1")
    lines.refuse(np.abs(fraction) >= 1, "LOSS1 is {:g}, but must be a share below 1.", fraction)
    # MATPOWER applies a negative limit to the power at the `to` end.
    low, high = (
        np.where(limit < 0, (limit + loss_mw) / (1 - fraction), limit)
        for limit in _range_mw(lines, names)
    )
    lines.refuse(low > high, "the losses of {} leave no flow between PMIN and PMAX.", names)
    mpc.note(
        "link-loss-reversed",
        "As in MATPOWER, the loss LOSS1 becomes a gain when flow is reversed on these DC lines",
        names[(fraction > 0) & (low < 0)],
    )
    steps = cost_steps(_costs(mpc, "dcline", live), names, low, high)
    owner = steps.owner
    segment = np.arange(len(owner)) - np.searchsorted(owner, owner)
    return lines.select(owner).table(
        "links",
        link=np.where(
            np.bincount(owner)[owner] > 1, names[owner] + labels(segment + 1, ":"), names[owner]
        ),
        from_bus=mpc.bus_labels[start[live]][owner],
        to_bus=mpc.bus_labels[end[live]][owner],
        min_mw=steps.low_mw,
        max_mw=steps.high_mw,
        loss_mw=np.where(segment == 0, loss_mw[owner], 0.0),
        loss_fraction=fraction[owner],
        price=steps.price,
        price_slope=steps.slope,
        cost_per_h=np.where(segment == 0, steps.constant_per_h[owner], 0.0),
    )
