"""PyPSA networks to a case: the dispatch problem of `optimize()`, with fixed capacities."""

from datetime import datetime
from itertools import pairwise
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA, Case
from gridmarket.errors import InputError, listing
from gridmarket.formats.foreign import case_from_frames, note
from gridmarket.formats.pypsa.assets import Assets, Source
from gridmarket.formats.pypsa.checks import check_network
from gridmarket.formats.pypsa.files import read_file
from gridmarket.formats.pypsa.generators import read_generators
from gridmarket.formats.pypsa.network import Network, from_memory, using_pypsa

_PHASE_SHIFTS_SINCE = (1, 3)
_ANGLE_LIMITS_SINCE = (1, 4)


def read_pypsa(given: Any, *, period_hours: float | None = None) -> Case:
    """Read a `pypsa.Network`, a netCDF file or a CSV folder. The network is left unchanged.

    `period_hours` takes the place of the snapshots' weighting.
    """
    network = read_file(Path(given)) if isinstance(given, str | PathLike) else from_memory(given)
    if network.components["Bus"].static.empty:
        raise InputError(f"{network.origin} has no buses.")
    hours = _hours(network)
    source = Source(network, _periods(network), period_hours or hours, network.notes)
    check_network(source)
    orders, units = read_generators(source)
    frames = {
        "buses": _buses(source),
        "branches": _branches(source),
        "links": _links(source),
        "orders": orders,
        "units": units,
        "loads": _loads(source),
        "storage": _storage(source),
    }
    costs = [
        frame[column].any()
        for frame in frames.values()
        for column in frame
        if "price" in column or "cost" in column
    ]
    return case_from_frames(
        network.origin,
        frames,
        notes=source.notes,
        name=network.name,
        period_hours=source.hours,
        has_costs=any(costs),
    )


def _periods(network: Network) -> list[Any]:
    """The snapshots' own labels if they are integers or times that rise, or else 1, 2 and so on."""
    snapshots, labels = network.snapshots, list[Any]()
    if all(isinstance(label, Integral) for label in snapshots):
        labels = [int(label) for label in snapshots]
    elif all(isinstance(label, datetime) and label is not pd.NaT for label in snapshots):
        # Periods are named to the second, so times that are closer count as equal.
        labels = [pd.Timestamp(label).floor("s").to_pydatetime() for label in snapshots]
    if labels and all(a < b for a, b in pairwise(labels)):
        return labels
    if len(snapshots) > 1:
        cause = "These snapshots become the periods 1, 2 and so on"
        network.notes += note("periods-numbered", cause, snapshots)
    return list(range(1, len(snapshots) + 1))


def _hours(network: Network) -> float:
    """The weighting `generators` is idle: it acts only on energy sums and global constraints."""
    stores = network.components["StorageUnit"].static["active"].any()
    weights = network.weightings[["objective", "stores"] if stores else ["objective"]].to_numpy(
        float
    )
    hours = float(weights[0, 0])
    if not 0 < hours < np.inf:
        raise InputError(
            f"{network.origin}: a snapshot's weighting must be above 0, not {hours:g}."
        )
    odd = np.flatnonzero(~np.isclose(weights, hours, rtol=1e-9, atol=0).all(axis=1))
    if len(odd):
        raise InputError(
            f"{network.origin}: all periods of a case have one length, but the weightings of "
            f"snapshot {listing(network.snapshots[row] for row in odd)} are not {hours:g}."
        )
    return hours


def _buses(source: Source) -> pd.DataFrame:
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


def _branches(source: Source) -> pd.DataFrame:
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
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1])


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
    limit_mw = assets["s_nom"][0] * assets.steady("s_max_pu", live)
    assets.note(
        "branch-without-capacity",
        live & (limit_mw == 0),
        "These branches have no capacity, as s_nom is 0",
    )
    shifter = assets.kind == "Transformer"
    shift_deg = assets.steady("phase_shift", live) if shifter else np.zeros(len(live))
    assets.note(
        "phase-shift-applied",
        live & (shift_deg != 0) & (assets.source.network.version < _PHASE_SHIFTS_SINCE),
        "These phase shifts are applied, though optimize() ignores them before PyPSA 1.3",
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
        "limit_mw": limit_mw,
        "shift_deg": shift_deg,
        "min_angle_deg": -angle_deg,
        "max_angle_deg": angle_deg,
        "circuits": np.where(several, parallel, 1),
        "in_service": live,
    }
    return pd.DataFrame(columns)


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


def _links(source: Source) -> pd.DataFrame:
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


def _loads(source: Source) -> pd.DataFrame:
    loads = Assets(source, "Load")
    demand_mw = -loads["sign"] * loads["p_set"]
    return loads.rows("participant", {"bus": loads.text("bus")}, demand_mw=demand_mw)


def _storage(source: Source) -> pd.DataFrame:
    stores = Assets(source, "StorageUnit")
    p_nom, initial_mwh = stores["p_nom"][0], stores["state_of_charge_initial"][0]
    levels = np.broadcast_to(stores["state_of_charge_set"], (len(source.periods), len(p_nom)))
    stores.refuse(
        ~np.isnan(levels[:-1]).all(axis=0), "sets its state of charge before the last snapshot"
    )
    cyclic = stores["cyclic_state_of_charge"][0] != 0
    unset = cyclic & np.isnan(levels[-1])
    stores.note(
        "cyclic-level-fixed",
        unset,
        "These cyclic storage units start and end at their state_of_charge_initial, where "
        "PyPSA would choose the level, so prices may differ",
    )
    final_mwh = np.where(unset, initial_mwh, levels[-1])
    return pd.DataFrame(
        {
            "participant": stores.labels,
            "bus": stores.text("bus"),
            "power_mw": p_nom * stores.steady("p_max_pu"),
            "charge_mw": -p_nom * stores.steady("p_min_pu"),
            "energy_mwh": p_nom * stores["max_hours"][0],
            "charge_efficiency": stores.steady("efficiency_store"),
            "discharge_efficiency": stores.steady("efficiency_dispatch"),
            "initial_mwh": np.where(cyclic, final_mwh, initial_mwh),
            "final_mwh": final_mwh,
            "discharge_price": stores.steady("marginal_cost"),
        }
    )
