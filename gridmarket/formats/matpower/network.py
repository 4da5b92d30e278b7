"""Buses, fixed demand, branches and interfaces."""

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA, Table
from gridmarket.formats.matpower.columns import BUS_TYPES
from gridmarket.formats.matpower.tables import Rows, Struct, labels

_UNLIMITED_MW = 1e10


def read_buses(mpc: Struct, branch_model: str, zones: str | None) -> Table:
    bus = mpc.bus
    if zones is None:
        one_area = len(np.unique(bus.column("BUS_AREA"))) == 1
        zones = "zone" if one_area and len(np.unique(bus.column("ZONE"))) > 1 else "area"
    codes, names = pd.factorize(bus.integers("ZONE" if zones == "zone" else "BUS_AREA"))
    reference = mpc.bus_types == BUS_TYPES["REF"]
    angle_deg = np.full(len(bus), np.nan)
    angle_deg[reference] = bus.select(reference).column("VA") if branch_model == "matpower" else 0
    return bus.table(
        "buses",
        bus=mpc.bus_labels,
        zone=labels(names)[codes],
        name=mpc.texts("bus_name", bus, "bus-names-left-out"),
        in_service=mpc.bus_live,
        reference=reference,
        angle_deg=angle_deg,
    )


def read_loads(mpc: Struct) -> Table:
    note_stranded_load(mpc)
    demand_mw = mpc.bus.column("PD") + mpc.bus.column("GS")
    keep = (demand_mw != 0) & mpc.bus_live
    return mpc.bus.select(keep).table("loads", bus=mpc.bus_labels[keep], demand_mw=demand_mw[keep])


def note_stranded_load(mpc: Struct) -> None:
    demand_mw = mpc.bus.column("PD") + mpc.bus.column("GS")
    stranded = (demand_mw != 0) & ~mpc.bus_live
    mpc.note(
        "bus-out-of-service",
        f"{demand_mw[stranded].sum():g} MW of load is left out, at these isolated (type 4) buses",
        mpc.bus_labels[stranded],
    )


def read_branches(mpc: Struct, branch_model: str) -> Table:
    branch = mpc.branch
    names = labels(branch.numbers)
    start, end = mpc.bus_of(branch, "F_BUS"), mpc.bus_of(branch, "T_BUS")
    on = branch.column("BR_STATUS") != 0
    connected = mpc.bus_live[start] & mpc.bus_live[end]
    mpc.note(
        "bus-out-of-service",
        "These branches end at an isolated (type 4) bus, so they are out of service",
        names[on & ~connected],
    )
    mpc.note(
        "self-loop",
        "These branches start and end at one bus, so they are out of service",
        names[on & connected & (start == end)],
    )
    live = on & connected & (start != end)
    return branch.table(
        "branches",
        branch=names,
        from_bus=mpc.bus_labels[start],
        to_bus=mpc.bus_labels[end],
        x_pu=branch.column("BR_X") * (BASE_MVA / mpc.base_mva),
        tap=np.where(branch.column("TAP") == 0, 1.0, branch.column("TAP")),
        in_service=live,
        **branch_numbers(mpc, branch, branch_model, live),
    )


def branch_numbers(
    mpc: Struct, branch: Rows, branch_model: str, live: np.ndarray
) -> dict[str, np.ndarray]:
    """The numbers of these branches that may vary in time."""
    limit_mw, emergency_mw = _ratings(mpc, branch, live)
    min_angle_deg, max_angle_deg = _angle_limits(mpc, branch, branch_model, live)
    return {
        "r_pu": branch.column("BR_R") * (BASE_MVA / mpc.base_mva),
        "shift_deg": branch.column("SHIFT"),
        "limit_mw": limit_mw,
        "emergency_limit_mw": emergency_mw,
        "min_angle_deg": min_angle_deg,
        "max_angle_deg": max_angle_deg,
    }


def _ratings(mpc: Struct, branch: Rows, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal and the emergency limit."""
    a, b, c = (branch.column(f"RATE_{letter}", infinite=True) for letter in "ABC")
    branch.refuse(a < 0, "RATE_A is {:g}, but must be positive, or 0 for no limit.", a)
    usable_b, usable_c = (b > 0) & (b >= a), (c > 0) & (c >= a)
    mpc.note(
        "emergency-rating-low",
        "RATE_B or RATE_C is below RATE_A, and is not an emergency limit, on these branches",
        pd.unique(branch.numbers[live & ~usable_c & ((c != 0) | ((b != 0) & ~usable_b))]),
    )
    emergency = np.select([usable_c, usable_b], [c, b], np.nan)
    return (
        np.where((a == 0) | (a >= _UNLIMITED_MW), np.inf, a),
        np.where(emergency >= _UNLIMITED_MW, np.inf, emergency),
    )


def _angle_limits(
    mpc: Struct, branch: Rows, branch_model: str, live: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    low, high = (branch.column(name, infinite=True) for name in ("ANGMIN", "ANGMAX"))
    unset = (low == 0) & (high == 0)
    if branch.values.shape[1] < 13:
        unset[:] = True
    if branch_model == "series":
        wide_low, wide_high = unset | (low <= -90), unset | (high >= 90)
        mpc.note(
            "angle-limit-assumed",
            "The series model limits the angle to 60° where the case allows 90° or more, "
            "on these branches",
            pd.unique(branch.numbers[live & (wide_low | wide_high)]),
        )
        return np.where(wide_low, -60.0, low), np.where(wide_high, 60.0, high)
    free = unset | ((low <= -360) & (high >= 360))
    return np.where(free | (low < -360), -np.inf, low), np.where(free | (high > 360), np.inf, high)


def read_interfaces(mpc: Struct) -> Table:
    members, limits = mpc.rows("if.map"), mpc.rows("if.lims")
    if not len(members) and not len(limits):
        return members.table("interfaces")
    interface, signed = members.integers("interface"), members.integers("branch")
    members.refuse(
        (signed == 0) | (np.abs(signed) > len(mpc.branch)),
        "the branch table has no row {}.",
        np.abs(signed),
    )
    limited = pd.Index(limits.integers("interface"))
    limits.refuse(limited.duplicated(), "interface {} is listed twice.", limited.to_numpy())
    limits.refuse(~limited.isin(interface), "interface {} is not in if.map.", limited.to_numpy())
    place = limited.get_indexer(interface)
    mpc.note(
        "interface-unlimited",
        "These interfaces have no row in if.lims, so no limit",
        np.unique(interface[place < 0]),
    )
    low = np.append(limits.column("lower limit", infinite=True), -np.inf)
    high = np.append(limits.column("upper limit", infinite=True), np.inf)
    # A branch listed twice in one interface counts twice.
    pairs = np.column_stack([interface, np.abs(signed)])
    _, first, pair = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    return members.select(first).table(
        "interfaces",
        interface=labels(interface[first], "interface:"),
        branch=labels(np.abs(signed[first])),
        weight=np.bincount(pair.ravel(), np.sign(signed)),
        min_mw=low[place[first]],
        max_mw=high[place[first]],
    )
