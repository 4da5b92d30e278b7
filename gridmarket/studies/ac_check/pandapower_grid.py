"""A pandapower net's AC power flow, in one period of a schedule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.snapshot import Snapshot
from gridmarket.formats.pandapower import write_back
from gridmarket.formats.pandapower.net import Net
from gridmarket.studies.ac_check.power_flow import (
    USUAL_RANGE_PU,
    AcState,
    Rules,
    converges,
    end_flows,
)


class PandapowerGrid:
    def __init__(self, net: Any) -> None:
        self._net = net

    def flow(self, snapshot: Snapshot, rules: Rules, notes: list[str]) -> AcState | None:
        net = write_back(self._net, *snapshot.for_pandapower())
        view = Net(net, "pandapower net")
        # A unit that is off holds no voltage.
        stopped = ~pd.Index(view["gen"].labels).isin(snapshot.running) & ~view["gen"].flag(
            "slack", False
        )
        net.gen.loc[stopped, "in_service"] = False
        if rules.distributed_slack:
            sold_mw = snapshot.dispatch.groupby("participant")["quantity_mw"].sum().clip(lower=0)
            for kind in ("ext_grid", "gen"):
                net[kind]["slack_weight"] = sold_mw.reindex(
                    view[kind].labels, fill_value=0.0
                ).to_numpy()
        if not converges(net, rules, [{"init": "dc"}, {"init": "flat"}], notes):
            return None
        found = net.res_bus.loc[net.bus.index]
        buses = {
            "voltage_pu": found["vm_pu"].to_numpy(),
            "angle_deg": found["va_degree"].to_numpy(),
            "min_pu": view.buses.number("min_vm_pu", USUAL_RANGE_PU[0]),
            "max_pu": view.buses.number("max_vm_pu", USUAL_RANGE_PU[1]),
        }
        flows = pd.concat(
            [part for part in _flows(net, view, len(self._net.impedance)) if len(part)]
        )
        return AcState(pd.DataFrame(buses, view.buses.ids), flows)


def _flows(net: Any, view: Net, impedances: int) -> Iterator[pd.DataFrame]:
    """As in pandapower's loading, a line or winding counts its current at its rated voltage."""

    def at_rated(kind: str, end: str, kv: Any) -> np.ndarray:
        amps_ka = net[f"res_{kind}"].loc[net[kind].index, f"i_{end}_ka"].to_numpy(dtype=float)
        return np.sqrt(3) * amps_ka * np.asarray(kv, dtype=float)

    for kind, ends in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        table = net[kind]
        line_kv = net.bus["vn_kv"][table["from_bus"]] if kind == "line" else None
        mva = [at_rated(kind, end, table.get(f"vn_{end}_kv", line_kv)) for end in ends]
        flows = end_flows(net[f"res_{kind}"].loc[table.index], *ends)
        own = view[kind]
        size = (
            own.number("max_i_ka", np.nan) * np.sqrt(3) * np.asarray(line_kv)
            if kind == "line"
            else own.number("sn_mva")
        )
        rating_mva = size * own.number("df", 1.0) * own.number("parallel", 1.0)
        yield pd.DataFrame(flows | {"mva": np.maximum(*mva), "rating_mva": rating_mva}, own.labels)
    # The impedances after the net's own are a project's branches, under their names.
    names = [*view["impedance"].labels[:impedances], *net.impedance["name"][impedances:]]
    yield pd.DataFrame(end_flows(net.res_impedance.loc[net.impedance.index], "from", "to"), names)
    found = net.res_trafo3w.loc[net.trafo3w.index]
    for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
        columns = {
            "ac_mw": sign * found[f"p_{side}_mw"].to_numpy(),
            "mva": at_rated("trafo3w", side, net.trafo3w[f"vn_{side}_kv"]),
            "rating_mva": view["trafo3w"].number(f"sn_{side}_mva"),
            "loss_mw": found["pl_mw"].to_numpy() * (side == "hv"),
        }
        yield pd.DataFrame(columns, view["trafo3w"].labels + f":{side}")
