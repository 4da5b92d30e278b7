"""PyPSA networks to a case: the dispatch problem of `optimize()`, with fixed capacities."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA, Case
from gridmarket.errors import InputError, import_extra, listing
from gridmarket.formats.foreign import case_from_frames, note
from gridmarket.formats.pypsa.assets import BRANCHES, TRADERS, Assets, Source, varies
from gridmarket.formats.text import check_file

_FIX = "Optimise in PyPSA first, then call n.optimize.fix_optimal_capacities()."
_UNSUPPORTED = {"Store": "stores", "Process": "processes", "GlobalConstraint": "global constraints"}
# What the case has no column for must keep PyPSA's default.
_DEFAULTS = {
    "Generator": {"e_sum_min": -np.inf, "e_sum_max": np.inf},
    "Link": {"committable": 0, "delay": 0, "ramp_limit_up": np.nan, "ramp_limit_down": np.nan},
    "StorageUnit": {
        **dict.fromkeys(("standing_loss", "inflow"), 0),
        **dict.fromkeys(("marginal_cost_quadratic", "marginal_cost_storage"), 0),
        **dict.fromkeys(("p_set", "p_dispatch_set", "p_store_set"), np.nan),
        "sign": 1,
    },
}


def read_pypsa(source: Any, *, period_hours: float | None = None) -> Case:
    """Read a `pypsa.Network`, a netCDF file or a CSV folder. The network is left unchanged."""
    from_file = isinstance(source, str | PathLike)
    network = _open(Path(source)) if from_file else source
    reader = _Reader(network, str(source) if from_file else "PyPSA network")
    reader.hours = period_hours or reader.hours
    orders, units = reader.generators()
    frames = {
        "buses": reader.buses(),
        "branches": reader.branches(),
        "links": reader.links(),
        "orders": orders,
        "units": units,
        "loads": reader.loads(),
        "storage": reader.storage(),
    }
    costs = [
        frame[column].any()
        for frame in frames.values()
        for column in frame
        if "price" in column or "cost" in column
    ]
    return case_from_frames(
        reader.origin,
        frames,
        notes=reader.notes,
        name=Path(source).stem if from_file else str(network.name or reader.origin),
        period_hours=reader.hours,
        has_costs=any(costs),
    )


@contextmanager
def _quiet_pypsa() -> Iterator[Any]:
    """PyPSA, kept from setting up the caller's logging and from looking online for updates."""
    pypsa, handler = import_extra("pypsa", "pypsa"), logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        with pypsa.option_context("general.allow_network_requests", False):
            yield pypsa
    finally:
        logging.root.removeHandler(handler)


def _open(path: Path) -> Any:
    if not path.is_dir():
        check_file(path)
        if path.suffix.lower() != ".nc":
            raise InputError(
                f"{path}: a PyPSA network is read from a .nc file or a CSV folder; HDF5 files can "
                "hold pickles. Save it with export_to_netcdf()."
            )
    with _quiet_pypsa() as pypsa:
        network = pypsa.Network()
        try:
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path)
        except Exception as error:  # PyPSA has no error type for a damaged file
            raise InputError(f"{path} cannot be read as a PyPSA network: {error}") from error
    return network


class _Reader(Source):
    def __init__(self, network: Any, origin: str) -> None:
        super().__init__(network, origin)
        if network.has_scenarios or network.has_investment_periods:
            raise InputError(f"{origin} has scenarios or investment periods. Select one of them.")
        if network.components["Bus"].static.empty:
            raise InputError(f"{origin} has no buses.")
        self.periods = self._periods()
        self.hours = self._hours()
        self._check_supported()

    def _periods(self) -> list[Any]:
        snapshots = self.network.snapshots
        if snapshots.is_monotonic_increasing and snapshots.is_unique:
            if isinstance(snapshots, pd.DatetimeIndex):
                return list(snapshots.to_pydatetime())
            if pd.api.types.is_integer_dtype(snapshots):
                return snapshots.tolist()
        if len(snapshots) > 1:
            self.notes += note(
                "periods-numbered", "These snapshots become the periods 1, 2 and so on", snapshots
            )
        return list(range(1, len(snapshots) + 1))

    def _hours(self) -> float:
        stores = len(Assets(self, "StorageUnit").names) > 0
        weights = self.network.snapshot_weightings[["objective", "stores"][: 1 + stores]]
        hours = float(weights.iat[0, 0])
        odd = ~np.isclose(weights, hours, rtol=1e-9, atol=0).all(axis=1)
        if odd.any():
            raise InputError(
                f"{self.origin}: all periods of a case have one length, but the weightings of "
                f"snapshot {listing(weights.index[odd])} are not {hours:g}."
            )
        return hours

    def _check_supported(self) -> None:
        for kind, plural in _UNSUPPORTED.items():
            if kind in self.network.all_components:
                assets = Assets(self, kind)
                everything = np.ones(len(assets.names), dtype=bool)
                assets.refuse(everything, f"cannot be represented: a case has no {plural}")
        for kind in (*BRANCHES, *TRADERS):
            assets = Assets(self, kind)
            for column in assets.static.columns.intersection(
                ["p_nom_extendable", "s_nom_extendable"]
            ):
                assets.refuse(
                    assets[column][0] != 0, "is extendable, but a case has fixed sizes", _FIX
                )
            for attribute, default in _DEFAULTS.get(kind, {}).items():
                if attribute in assets.static:
                    same = np.isclose(assets[attribute], default, atol=0, equal_nan=True)
                    assets.refuse(
                        ~same.all(axis=0), f"sets {attribute}, which cannot be represented"
                    )
        shunts = Assets(self, "ShuntImpedance")
        shunts.note(
            "shunt-left-out",
            shunts["g"][0] != 0,
            "The conductance of these shunts is left out, as in PyPSA",
        )

    def buses(self) -> pd.DataFrame:
        static = self.network.components["Bus"].static
        frame = pd.DataFrame({"bus": static.index})
        for column in static.columns.intersection(["zone", "country"]).sort_values()[-1:]:
            frame["zone"] = static[column].to_numpy()
        if static[["x", "y"]].to_numpy().any():
            frame[["x", "y"]] = static[["x", "y"]].to_numpy()
        generators = Assets(self, "Generator")
        slack = generators.text("bus")[generators.text("control") == "Slack"]
        return frame.assign(reference=static.index.isin(slack))

    def branches(self) -> pd.DataFrame:
        # PyPSA applies standard types in place, so it works on copies of the tables.
        with _quiet_pypsa() as pypsa:
            bare = pypsa.Network(ignore_standard_types=True)
            for kind in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
                bare.components[kind].static = self.network.components[kind].static.copy()
            try:
                bare.calculate_dependent_values()
            except ValueError as error:
                raise InputError(f"{self.origin}: {error}.") from error
        carrier = bare.components["Bus"].static["carrier"]
        frames = []
        for kind in ("Line", "Transformer"):
            assets = Assets(self, kind, active_only=False)
            assets.static = static = bare.components[kind].static
            live = static["active"].to_numpy(dtype=bool)
            # In a DC grid, resistance shares out the flow.
            direct = (static["bus0"].map(carrier) == "DC").to_numpy()
            assets.note(
                "carrier-taken-for-ac",
                live & ~static["bus0"].map(carrier).isin(["AC", "DC"]).to_numpy(),
                "These branches count as AC, though PyPSA takes a bus of any other carrier for DC",
            )
            x_pu = np.where(direct, static["r_pu_eff"], static["x_pu_eff"]) * BASE_MVA
            shift_deg = assets["phase_shift"][0] if kind == "Transformer" else np.zeros(len(live))
            limit_mw = assets["s_nom"][0] * assets.steady("s_max_pu", live)
            assets.refuse(~np.isfinite(x_pu), "has no finite reactance. Check its x and ratings")
            assets.note(
                "branch-without-capacity",
                live & (limit_mw == 0),
                "These branches have no capacity, as s_nom is 0",
            )
            assets.note(
                "phase-shift-applied",
                live & (shift_deg != 0),
                "These phase shifts are applied, though optimize() ignores them before PyPSA 1.3",
            )
            angled = np.isfinite(assets["v_ang_min"][0]) | np.isfinite(assets["v_ang_max"][0])
            assets.note(
                "angle-limits-left-out",
                live & angled,
                "The angle limits of these branches are left out",
            )
            columns = {"branch": assets.labels, "x_pu": x_pu, "limit_mw": limit_mw}
            columns |= {"from_bus": assets.text("bus0"), "to_bus": assets.text("bus1")}
            columns |= {"r_pu": assets["r_pu_eff"][0] * BASE_MVA, "shift_deg": shift_deg}
            frames.append(pd.DataFrame(columns | {"in_service": live}))
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1])

    def links(self) -> pd.DataFrame:
        links = Assets(self, "Link")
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

    def loads(self) -> pd.DataFrame:
        loads = Assets(self, "Load")
        demand_mw = -loads["sign"] * loads["p_set"]
        return loads.rows("participant", {"bus": loads.text("bus")}, demand_mw=demand_mw)

    def generators(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`orders` and `units`. `sign` turns a generator's own unit of power into MW injected."""
        generators = Assets(self, "Generator")
        sign, committable = generators["sign"][0], generators["committable"][0] != 0
        generators.refuse(sign == 0, "has sign 0")
        low_mw, high_mw = (abs(sign) * end for end in generators.range_mw())
        generators.refuse(
            committable
            & (varies(low_mw) | (low_mw[0] < 0) | ~np.isnan(generators["p_set"]).all(0)),
            "is committable, so it needs a steady p_min_pu of at least 0, and no p_set",
        )
        slope = 2 * generators["marginal_cost_quadratic"] / (sign * abs(sign))
        orders = generators.rows(
            "participant",
            {"bus": generators.text("bus"), "side": np.where(sign > 0, "sell", "buy")},
            min_mw=np.where(committable, 0, low_mw),
            quantity_mw=high_mw,
            price=generators["marginal_cost"] / sign,
            price_slope=np.where(slope == 0, np.nan, slope),
        )
        return orders, self._units(generators, committable, low_mw[0])

    def _units(self, assets: Assets, committable: np.ndarray, low_mw: np.ndarray) -> pd.DataFrame:
        """PyPSA counts ramps and times in snapshots; a case counts them in hours."""
        scale = abs(assets["sign"][0])
        size_mw = scale * assets["p_nom"][0]
        up_h, down_h = (assets[f"{way}_time_before"][0] * self.hours for way in ("up", "down"))
        units = {"participant": assets.labels, "committable": committable}
        units["initial_mw"] = np.where(up_h > 0, scale * assets["p_init"][0], 0)
        switching = {
            "min_mw": low_mw,
            "startup_cost": assets["start_up_cost"][0],
            "shutdown_cost": assets["shut_down_cost"][0],
            "no_load_cost_per_h": assets.steady("stand_by_cost", committable),
            "min_up_h": assets["min_up_time"][0] * self.hours,
            "min_down_h": assets["min_down_time"][0] * self.hours,
            "initial_status_h": np.where(up_h > 0, up_h, np.where(down_h > 0, -down_h, np.nan)),
        }
        assets.refuse(
            committable & (up_h > 0) & (down_h > 0) & (down_h < switching["min_down_h"]),
            "was both up and down before the first snapshot",
            "Set up_time_before to 0.",
        )
        ramped, kinked = np.zeros((2, len(size_mw)), dtype=bool)
        for way, event in (("up", "start_up"), ("down", "shut_down")):
            ramp, edge = assets.steady(f"ramp_limit_{way}"), assets[f"ramp_limit_{event}"][0]
            limited = ~np.isnan(ramp) | ~np.isnan(edge)
            ramp_mw, edge_mw = (
                np.where(limited, np.nan_to_num(share, nan=1.0) * size_mw, np.inf)
                for share in (ramp, edge)
            )
            units[f"ramp_{way}_mw_per_h"] = ramp_mw / self.hours
            switching[f"{event.replace('_', '')}_limit_mw"] = edge_mw
            ramped |= limited
            kinked |= edge_mw > ramp_mw + low_mw + 1e-6
        assets.note(
            "ramp-at-start-differs",
            committable & kinked,
            "These units may start and stop at their minimum output. PyPSA asks for more, because "
            "their start-up or shut-down limit exceeds their ramp by more than p_min_pu",
        )
        units |= {name: np.where(committable, value, np.nan) for name, value in switching.items()}
        return pd.DataFrame(units)[committable | ramped]

    def storage(self) -> pd.DataFrame:
        stores = Assets(self, "StorageUnit")
        p_nom, initial_mwh = stores["p_nom"][0], stores["state_of_charge_initial"][0]
        levels = np.broadcast_to(stores["state_of_charge_set"], (len(self.periods), len(p_nom)))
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
