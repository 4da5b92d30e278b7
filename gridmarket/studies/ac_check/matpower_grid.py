"""A MATPOWER case's AC power flow, in one period of a schedule.

Series impedances, taps and shifts are the market case's, so that projects and series count. The
MATPOWER data adds line charging, shunts, reactive demand, and voltage set-points and ranges.
"""

from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.snapshot import Snapshot
from gridmarket.case import BASE_MVA, Case
from gridmarket.case.arrays import first_of
from gridmarket.case.project_loads import FLAT_PAYER
from gridmarket.errors import InputError, listing
from gridmarket.formats.matpower.columns import BUS_TYPES
from gridmarket.formats.matpower.tables import Struct, labels
from gridmarket.grid.grid import Grid
from gridmarket.grid.topology import components
from gridmarket.studies.ac_check.power_flow import (
    USUAL_RANGE_PU,
    AcState,
    Rules,
    converges,
    end_flows,
)

_TIE_PU = 1e-6
_LEAST_MW = 1e-6


class MatpowerGrid:
    def __init__(self, mpc: Struct, case: Case) -> None:
        self._case, self._labels = case, pd.Index(case.table("buses")["bus"])
        place = self._labels.get_indexer(mpc.bus_labels)
        if (place < 0).any():
            missing = listing(mpc.bus_labels[place < 0])
            raise InputError(
                f"{mpc.origin} is not this case's grid: the case has no bus {missing}."
            )
        usual = dict(zip(("VMIN", "VMAX"), USUAL_RANGE_PU, strict=True))
        usual |= dict.fromkeys(("PD", "QD", "GS", "BS"), 0.0) | {
            "VM": 1.0,
            "BUS_TYPE": BUS_TYPES["PQ"],
        }
        self._bus = {
            name: np.full(len(self._labels), float(value)) for name, value in usual.items()
        }
        for name, values in self._bus.items():
            values[place] = mpc.bus.column(name)
        gen = mpc.gen.select(mpc.gen.column("GEN_STATUS") > 0)
        self._gen = pd.DataFrame(
            {
                "name": labels(gen.numbers, "gen:"),
                "bus": place[mpc.bus_of(gen, "GEN_BUS")],
                **{c: gen.column(c, infinite=True) for c in ("QG", "VG", "QMIN", "QMAX")},
            }
        )
        ends = [mpc.bus_labels[mpc.bus_of(mpc.branch, end)] for end in ("F_BUS", "T_BUS")]
        charging_pu = pd.Series(
            mpc.branch.column("BR_B") * mpc.base_mva / BASE_MVA,
            pd.MultiIndex.from_arrays([labels(mpc.branch.numbers), *ends]),
        )
        own = case.table("branches")
        keys = pd.MultiIndex.from_arrays([own[name] for name in ("branch", "from_bus", "to_bus")])
        if not keys.isin(charging_pu.index).any():
            raise InputError(f"{mpc.origin} is not this case's grid: they share no branch.")
        self._charging_pu = charging_pu.reindex(keys, fill_value=0.0).to_numpy()

    def flow(self, snapshot: Snapshot, rules: Rules, notes: list[str]) -> AcState | None:
        import pandapower as pp

        bus, count = self._bus, len(self._labels)
        live = snapshot.branches["in_service"].to_numpy()
        start, end = (self._case.bus_of("branches", side)[live] for side in ("from_bus", "to_bus"))
        trades = pd.concat(
            [t for t in (snapshot.dispatch, snapshot.link_ends) if len(t)], ignore_index=True
        )
        trades["at"] = self._labels.get_indexer(trades["bus"])
        signed_mw = trades["quantity_mw"].where(trades["side"] == "sell", -trades["quantity_mw"])
        net_mw = np.bincount(trades["at"], signed_mw, count)
        gens = self._running(snapshot, trades)
        holding = bus["BUS_TYPE"][gens["bus"]] != BUS_TYPES["PQ"]
        held = gens[holding].groupby("bus").agg({"VG": "last", "QMIN": "sum", "QMAX": "sum"})
        made_mw = np.bincount(trades["at"], signed_mw.clip(lower=0), count)
        slacks = self._slacks(components(count, start, end), held.index, made_mw)
        shunt_mw, demand_mvar = self._demand(trades)
        demand_mvar -= np.bincount(gens["bus"][~holding], gens["QG"][~holding], count)

        net = pp.create_empty_network(sn_mva=BASE_MVA)
        pp.create_buses(net, count, vn_kv=100.0)
        pp.create_loads(net, range(count), -net_mw - shunt_mw, demand_mvar)
        if len(own := np.flatnonzero((shunt_mw != 0) | (bus["BS"] != 0))):
            pp.create_shunts(net, own, q_mvar=-bus["BS"][own], p_mw=shunt_mw[own], vn_kv=100.0)
        voltage_pu = bus["VM"].copy()
        voltage_pu[held.index] = held["VG"]
        for slack in slacks:
            pp.create_ext_grid(net, slack, vm_pu=voltage_pu[slack], slack_weight=made_mw[slack])
        if len(held := held.drop(slacks, errors="ignore")):
            limits = {"min_q_mvar": held["QMIN"].to_numpy(), "max_q_mvar": held["QMAX"].to_numpy()}
            pp.create_gens(
                net,
                held.index,
                0.0,
                held["VG"].to_numpy(),
                slack_weight=made_mw[held.index],
                **limits,
            )
        if not len(slacks):
            raise InputError(
                f"Nothing generates in period {snapshot.period}, so it has no power flow."
            )
        pp.create_impedances(
            net,
            start,
            end,
            sn_mva=BASE_MVA,
            **_two_ports(snapshot.branches[live], self._charging_pu[live]),
        )
        angle_deg = self._dc_angles_deg(snapshot, net_mw, components(count, start, end), slacks)
        starts = [{"init_vm_pu": vm, "init_va_degree": angle_deg} for vm in (voltage_pu, "flat")]
        if not converges(net, rules, starts, notes):
            return None
        found = {"voltage_pu": net.res_bus["vm_pu"], "angle_deg": net.res_bus["va_degree"]}
        buses = pd.DataFrame(found).assign(min_pu=bus["VMIN"], max_pu=bus["VMAX"])
        flows = pd.DataFrame(
            end_flows(net.res_impedance, "from", "to"), snapshot.branches["branch"][live]
        )
        return AcState(buses.set_axis(self._labels), flows)

    def _running(self, snapshot: Snapshot, trades: pd.DataFrame) -> pd.DataFrame:
        """Where offers of other names replace the generators', any seller at the bus runs them."""
        if self._gen["name"].isin(self._case.table("orders")["participant"]).any():
            return self._gen[self._gen["name"].isin(snapshot.running)]
        selling = (trades["side"] == "sell") & trades["participant"].isin(snapshot.running)
        return self._gen[self._gen["bus"].isin(trades["at"][selling])]

    def _slacks(self, island: np.ndarray, holding: pd.Index, made_mw: np.ndarray) -> np.ndarray:
        """In each island with supply: its reference bus if that runs, or its largest source."""
        holds = np.isin(np.arange(len(island)), holding)
        reference = holds & (self._bus["BUS_TYPE"] == BUS_TYPES["REF"])
        order = np.lexsort((-made_mw * ~reference, ~holds, ~reference))
        chosen = order[first_of(island[order])]
        return chosen[holds[chosen] | (made_mw[chosen] > _LEAST_MW)]

    def _demand(self, trades: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """What shunts draw at 1 p.u., and the reactive demand, at each bus's own power factor."""
        bus, name = self._bus, trades["participant"]
        own = name == "load:" + trades["bus"]
        if not own.any():
            others = [*self._gen["name"], *self._case.table("storage")["participant"]]
            own = (trades["side"] == "buy") & ~name.isin(others) & ~name.str.startswith(FLAT_PAYER)
        taken_mw = np.bincount(trades["at"][own], trades["quantity_mw"][own], len(self._labels))
        stated_mw = bus["PD"] + bus["GS"]
        scale = np.divide(taken_mw, stated_mw, out=np.ones(len(taken_mw)), where=stated_mw != 0)
        return bus["GS"], bus["QD"] * scale

    def _dc_angles_deg(
        self, snapshot: Snapshot, net_mw: np.ndarray, island: np.ndarray, slacks: np.ndarray
    ) -> np.ndarray:
        """Where Newton's method starts."""
        columns: dict[str, Any] = {"buses": {"bus": self._labels}, "branches": snapshot.branches}
        grid = Grid(Case(**columns))
        angle_deg, at_slack_deg = (
            grid.angles_deg(grid.state(net_mw[None]))[0],
            np.zeros(len(island)),
        )
        at_slack_deg[island[slacks]] = angle_deg[slacks]
        return angle_deg - at_slack_deg[island]


def _two_ports(branches: pd.DataFrame, charging_pu: np.ndarray) -> dict[str, np.ndarray]:
    """MATPOWER's branch, exactly, as a pandapower impedance whose two directions differ.

    With y = 1 / z and the complex ratio t:  Y_ft = −y / t*,  Y_tf = −y / t,
    Y_tt = y + jb / 2  and  Y_ff = Y_tt / |t|². A transformer of pandapower's would need voltage
    levels, and its converter turns some phase shifts round.
    """
    z = (branches["r_pu"] + 1j * branches["x_pu"]).to_numpy()
    z = np.where(z == 0, 1j * _TIE_PU, z)
    ratio = (branches["tap"] * np.exp(1j * np.radians(branches["shift_deg"]))).to_numpy()
    own = 1 / z + 0.5j * charging_pu
    forward, backward = z * ratio.conj(), z * ratio
    at_from, at_to = own / np.abs(ratio) ** 2 - 1 / forward, own - 1 / backward
    parts = {
        ("rft", "xft"): forward,
        ("rtf", "xtf"): backward,
        ("gf", "bf"): at_from,
        ("gt", "bt"): at_to,
    }
    return {
        f"{name}_pu": part
        for names, value in parts.items()
        for name, part in zip(names, (value.real, value.imag), strict=True)
    }
