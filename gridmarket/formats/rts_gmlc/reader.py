"""An RTS-GMLC `SourceData` folder to the case of its day-ahead market."""

from pathlib import Path
from typing import Any

import numpy as np

from gridmarket.case import Case, Series, Table
from gridmarket.case.table import among
from gridmarket.formats.foreign import note
from gridmarket.formats.rts_gmlc.generators import read_generators, with_defaults
from gridmarket.formats.rts_gmlc.source import SourceData, as_table, items


def read_rts_gmlc(folder: Path) -> Case:
    """Read the tables in `folder`, and the day-ahead series that its pointers name."""
    source = SourceData(folder)
    source.gen.refuse(
        ~among(source.gen["Bus ID"], source.bus["Bus ID"]), "there is no bus {Bus ID} in bus.csv."
    )
    source.gen = with_defaults(source)
    parts: dict[str, Any] = _network(source) | _demand(source) | read_generators(source)
    parts |= _reserves(source)
    return Case(
        name="RTS-GMLC",
        currency="USD",
        period_hours=source.period_hours,
        notes=source.notes,
        sources=[folder, *source.files],
        **parts,
    )


def _network(source: SourceData) -> dict[str, Table | Series]:
    bus, branch, link = source.bus, source.branch, source.dc_branch
    emergency_mw = np.where(branch["STE Rating"] > 0, branch["STE Rating"], branch["LTE Rating"])
    branch.refuse(branch["Cont Rating"] == 0, "{UID} needs a Cont Rating above 0.")
    return {
        "buses": as_table(
            "buses",
            bus,
            bus=bus["Bus ID"],
            name=bus["Bus Name"],
            zone=bus["Area"],
            reference=bus["Bus Type"] == "ref",
            x=bus["lng"],
            y=bus["lat"],
        ),
        "branches": as_table(
            "branches",
            branch,
            branch=branch["UID"],
            from_bus=branch["From Bus"],
            to_bus=branch["To Bus"],
            x_pu=branch["X"],
            r_pu=branch["R"],
            tap=np.where(branch["Tr Ratio"] == 0, 1.0, branch["Tr Ratio"]),
            limit_mw=branch["Cont Rating"],
            emergency_limit_mw=np.where(emergency_mw > 0, emergency_mw, np.nan),
        ),
        "links": as_table(
            "links",
            link,
            link=link["UID"],
            from_bus=link["From Bus"],
            to_bus=link["To Bus"],
            min_mw=-link["MW Load"],
            max_mw=link["MW Load"],
        ),
    }


def _demand(source: SourceData) -> dict[str, Table | Series]:
    """An area's series is shared among its buses by their MW Load. A shunt draws on top."""
    bus, varying = source.bus, {}
    load_mw, shunt_mw = bus["MW Load"], bus["MW Shunt G"]
    for area, area_mw in source.series["MW Load"].items():
        inside = bus["Area"] == area
        total_mw = load_mw[inside].sum()
        bus.refuse(inside & (total_mw <= 0), "area {Area} has a series, but no bus has MW Load.")
        for row in np.flatnonzero(inside & (load_mw != 0)):
            varying[bus["Bus ID"][row]] = area_mw * (load_mw[row] / total_mw) + shunt_mw[row]
    if varying:
        source.notes += note(
            "rts-constant-load",
            "These areas have no series, so their load is constant",
            sorted(set(bus["Area"][load_mw != 0]) - source.series["MW Load"].keys()),
        )
    rows = (load_mw != 0) | (shunt_mw != 0)
    demand_mw = (load_mw + shunt_mw)[rows]
    loads = as_table("loads", bus, rows, bus=bus["Bus ID"][rows], demand_mw=demand_mw)
    return {"loads": loads, **source.wide("loads-demand_mw", varying)}


def _reserves(source: SourceData) -> dict[str, Table | Series]:
    """An eligible unit offers, for nothing, what it can ramp within the product's timeframe."""
    reserves, gen = _scheduled(source), source.gen
    products, areas = reserves["Reserve Product"], set(source.bus["Area"])
    area_of = dict(zip(source.bus["Bus ID"], source.bus["Area"], strict=True))
    area = np.array([area_of[bus] for bus in gen["Bus ID"]], dtype=object)
    zones, offers = [], []
    for row in range(len(reserves)):
        regions = items(reserves["Eligible Regions"][row])
        if not regions or not set(regions) <= areas:
            raise reserves.error(row, "each of the Eligible Regions must be an Area of bus.csv.")
        if items(reserves["Eligible Device Categories"][row]) != ["Generator"]:
            raise reserves.error(row, "Eligible Device Categories can only be (Generator).")
        zones.append(regions[0] if len(regions) == 1 else "")
        ramp_mw = gen["Ramp Rate MW/Min"] * reserves["Timeframe (sec)"][row] / 60
        held_mw = np.minimum(ramp_mw, gen["PMax MW"])
        eligible = among(gen["Category"], items(reserves["Eligible Device SubCategories"][row]))
        units = np.flatnonzero(eligible & among(area, regions) & (held_mw > 0))
        offers += [(unit, products[row], held_mw[unit]) for unit in units]
    rows = [unit for unit, _, _ in offers]
    required = {n: mw for n, mw in source.series["Requirement"].items() if n in products}
    return {
        "reserves": as_table(
            "reserves",
            reserves,
            product=products,
            zone=zones,
            direction=reserves["Direction"],
            requirement_mw=reserves["Requirement (MW)"],
        ),
        "reserve_offers": as_table(
            "reserve_offers",
            gen,
            rows,
            participant=gen["GEN UID"][rows],
            product=[product for _, product, _ in offers],
            quantity_mw=[held_mw for _, _, held_mw in offers],
        ),
        **source.wide("reserves-requirement_mw", required),
    }


def _scheduled(source: SourceData) -> Table:
    """The products of the day-ahead market, whose list has Spin_Up for Spin_Up_R1 and the like."""
    products = source.reserves["Reserve Product"]
    if source.scheduled is None:
        return source.reserves
    families = tuple(f"{name}_" for name in source.scheduled)
    held = np.array([f"{product}_".startswith(families) for product in products], dtype=bool)
    source.notes += note(
        "rts-reserve-unscheduled",
        "simulation_objects.csv does not schedule these products, so they are left out",
        products[~held],
    )
    return source.reserves.select(held)
