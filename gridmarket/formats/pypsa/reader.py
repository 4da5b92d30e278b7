"""PyPSA networks to a case: the dispatch problem of `optimize()`, with fixed capacities."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA, Case
from gridmarket.errors import InputError
from gridmarket.formats.foreign import case_from_frames
from gridmarket.formats.pypsa.assets import Assets, NetworkSource
from gridmarket.formats.pypsa.checks import check_network
from gridmarket.formats.pypsa.emissions import Emissions
from gridmarket.formats.pypsa.files import read_file
from gridmarket.formats.pypsa.generators import read_energy_sums, read_generators
from gridmarket.formats.pypsa.network import from_memory, using_pypsa
from gridmarket.formats.pypsa.snapshots import Snapshots
from gridmarket.formats.pypsa.storage import read_storage_units, read_stores
from gridmarket.formats.varying import Varying

_PHASE_SHIFTS_SINCE = (1, 3)
_ANGLE_LIMITS_SINCE = (1, 4)


def read_pypsa(given: Any, *, period_hours: float | None = None) -> Case:
    """Read a `pypsa.Network`, a netCDF file or a CSV folder. The network is left unchanged.

    `period_hours` takes the place of the snapshots' weightings.
    """
    network = read_file(Path(given)) if isinstance(given, str | PathLike) else from_memory(given)
    if network.components["Bus"].static.empty:
        raise InputError(f"{network.origin} has no buses.")
    time = Snapshots(network, period_hours)
    source = NetworkSource(network, time, Varying(network.origin, time.periods), network.notes)
    check_network(source)
    emissions, buses = Emissions(source), _buses(source)
    orders, units = read_generators(source, emissions)
    stores, store_buses, store_links = read_stores(source, buses)
    frames = {
        "buses": _joined(buses, store_buses),
        "branches": _branches(source),
        "links": _joined(_links(source), store_links),
        "orders": orders,
        "units": units,
        "loads": _loads(source),
        "storage": _joined(read_storage_units(source), stores),
        "periods": time.table(),
        "fuels": emissions.fuels(units["fuel"]),
        "energy_limits": read_energy_sums(source),
    }
    series = source.varying.series()
    stated = [name for frame in frames.values() for name in frame if _is_cost(name, frame)]
    return case_from_frames(
        network.origin,
        frames,
        series=series,
        notes=source.notes,
        name=network.name,
        period_hours=float(np.median(time.hours)),
        co2_limit_t=emissions.limit_t,
        has_costs=bool(stated) or any(map(_is_cost, series)),
    )


def _is_cost(column: str, frame: pd.DataFrame | None = None) -> bool:
    return ("price" in column or "cost" in column) and (frame is None or frame[column].any())


def _joined(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _buses(source: NetworkSource) -> pd.DataFrame:
    static = source.network.components["Bus"].static
    frame = pd.DataFrame({"bus": static.index})
    for column in static.columns.intersection(["zone", "country"]).sort_values()[-1:]:
        frame["zone"] = static[column].to_numpy()
    if static[["x", "y"]].to_numpy().any():
        frame[["x", "y"]] = static[["x", "y"]].to_numpy()
    shunts = Assets(source, "ShuntImpedance")
    shunts.note(
        "shunt-left-out",
        shunts["g"][0] != 0,
        "The conductance of these shunts is left out, as in PyPSA",
    )
    generators = Assets(source, "Generator")
    slack = generators.text("bus")[generators.text("control") == "Slack"]
    return frame.assign(reference=static.index.isin(slack))


def _branches(source: NetworkSource) -> pd.DataFrame:
    # PyPSA applies standard types in place, so it works on copies of the tables.
    with using_pypsa(source.notes) as pypsa:
        bare = pypsa.Network(ignore_standard_types=True)
        for kind in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
            bare.components[kind].static = source.network.components[kind].static.copy()
        try:
            bare.calculate_dependent_values()
        except ValueError as error:
            raise InputError(f"{source.network.origin}: {error}.") from error
    frames = []
    for kind in ("Line", "Transformer"):
        assets = Assets(source, kind, active_only=False)
        assets.static = bare.components[kind].static
        frames.append(_branch_rows(assets))
    return _joined(*frames)


def _branch_rows(assets: Assets) -> pd.DataFrame:
    live = assets["active"][0] != 0
    carrier = assets.static["bus0"].map(assets.source.network.components["Bus"].static["carrier"])
    assets.note(
        "carrier-taken-for-ac",
        live & ~carrier.isin(["AC", "DC"]).to_numpy(),
        "These branches count as AC, though PyPSA takes a bus of any other carrier for DC",
    )
    # In a DC grid, resistance shares out the flow.
    r_pu = assets["r_pu_eff"][0] * BASE_MVA
    x_pu = np.where(carrier == "DC", r_pu, assets["x_pu_eff"][0] * BASE_MVA)
    assets.refuse(~np.isfinite(x_pu), "has no finite reactance. Check its x and ratings")
    limit_mw = assets.scaled("s_max_pu")
    assets.note(
        "branch-without-capacity",
        live & (limit_mw == 0).all(axis=0),
        "These branches have no capacity, as their size is 0",
    )
    angle_deg = _angle_limit_deg(assets, live)
    # PyPSA reads num_parallel only beside a type. A fraction scales one equivalent circuit.
    parallel = assets["num_parallel"][0]
    several = (assets.text("type") != "") & (parallel > 1) & (parallel == parallel.round())
    columns = {
        "branch": assets.labels,
        "from_bus": assets.text("bus0"),
        "to_bus": assets.text("bus1"),
        "x_pu": x_pu,
        "r_pu": r_pu,
        **assets.constants("branches", limit_mw=limit_mw),
        **(_shifts_deg(assets, live) if assets.kind == "Transformer" else {}),
        "min_angle_deg": -angle_deg,
        "max_angle_deg": angle_deg,
        "circuits": np.where(several, parallel, 1),
        "in_service": live,
    }
    return pd.DataFrame(columns)


def _shifts_deg(assets: Assets, live: np.ndarray) -> dict[str, np.ndarray]:
    """The optimiser sets a shift where phase_shift_min is below phase_shift_max."""
    ends = assets.static.reindex(columns=["phase_shift_min", "phase_shift_max"])
    least, most = ends.astype(float).fillna(0).to_numpy().T
    free = live & (least < most)
    assets.refuse(free & np.isinf(most - least), "needs a finite range for its phase shift")
    shift_deg = np.where(free, 0.0, assets["phase_shift"])
    old = assets.source.network.version < _PHASE_SHIFTS_SINCE
    assets.note(
        "phase-shift-applied",
        live & (free | shift_deg.any(axis=0)) & old,
        "These phase shifts are applied, though optimize() ignores them before PyPSA 1.3",
    )
    return assets.constants("branches", shift_deg=shift_deg) | {
        "shift_min_deg": np.where(free, least, np.nan),
        "shift_max_deg": np.where(free, most, np.nan),
    }


def _angle_limit_deg(assets: Assets, live: np.ndarray) -> np.ndarray:
    """From PyPSA 1.4, v_ang_max holds both ways on an AC branch. No version enforces v_ang_min."""
    least, most = assets["v_ang_min"][0], assets["v_ang_max"][0]
    enforced = np.full(len(live), assets.source.network.version >= _ANGLE_LIMITS_SINCE)
    if assets.kind == "Line":
        enforced &= assets.text("carrier") == "AC"
    limit_deg = np.where(enforced, most, np.inf)
    assets.note(
        "angle-limits-left-out",
        live & ((most != limit_deg) | (np.isfinite(least) & (least != -limit_deg))),
        "The angle limits of these branches are left out, as in the PyPSA that made them",
    )
    return limit_deg


def _links(source: NetworkSource) -> pd.DataFrame:
    links = Assets(source, "Link")
    ports = links.static.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    links.refuse((ports != "").any(axis=1).to_numpy(), "has more than two ports")
    efficiency = links["efficiency"]
    odd = ((efficiency < 1e-3) | (efficiency > 2)).any(axis=0)
    links.refuse(odd, "has an efficiency outside 0.001 to 2")
    low_mw, high_mw = links.range_mw()
    links.note(
        "link-gains-backwards",
        ((low_mw < 0) & (efficiency < 1)).any(axis=0),
        "As in PyPSA, these lossy links create energy when they run backwards",
    )
    return links.rows(
        "link",
        {"from_bus": links.text("bus0"), "to_bus": links.text("bus1")},
        min_mw=low_mw,
        max_mw=high_mw,
        loss_fraction=1 - efficiency,
        price=links["marginal_cost"],
        price_slope=2 * links["marginal_cost_quadratic"],
    )


def _loads(source: NetworkSource) -> pd.DataFrame:
    loads = Assets(source, "Load")
    demand_mw = -loads["sign"] * loads["p_set"]
    return loads.rows("participant", {"bus": loads.text("bus")}, demand_mw=demand_mw)
