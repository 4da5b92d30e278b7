"""A pandapower net's AC power flow, in one period of a schedule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.accounts.snapshot import Snapshot
from gridmarket.case.titles import period_title
from gridmarket.errors import Caution, InputError
from gridmarket.formats.pandapower import write_back
from gridmarket.formats.pandapower.costs import BUYERS, SELLERS
from gridmarket.formats.pandapower.injections import PASSIVE, passive_demand_mw
from gridmarket.formats.pandapower.net import Net
from gridmarket.studies.ac_check.power_flow import (
    USUAL_RANGE_PU,
    AcState,
    Rules,
    converges,
    end_flows,
)

_ORIGIN = "pandapower net"


class PandapowerGrid:
    def __init__(self, net: Any) -> None:
        self._net = net

    def flow(self, snapshot: Snapshot, rules: Rules, notes: list[str]) -> AcState | None:
        net = write_back(self._net, *snapshot.for_pandapower())
        self._take_out(net, snapshot, notes)
        view = Net(net, _ORIGIN)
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

    def _take_out(self, net: Any, snapshot: Snapshot, notes: list[str]) -> None:
        """What is off or out gives no reactive power, holds no voltage and is no slack."""
        import pandapower

        source, supplied = Net(self._net, _ORIGIN), _slack_buses(net)
        running = snapshot.running | _run_by_others(source, snapshot)
        for kind in (*SELLERS, *BUYERS, *PASSIVE):
            elements = source.active(kind)
            out = ~pd.Index(elements.labels).isin(running)
            if kind in PASSIVE:  # one that takes no MW was never in the market
                taken_mw = passive_demand_mw(source, elements)
                out &= taken_mw != 0
                # `write_back` has cancelled its MW by an sgen of its name.
                net.sgen.loc[net.sgen["name"].isin(elements.labels[out]), "in_service"] = False
            net[kind].loc[elements.frame.index[out], "in_service"] = False
        if not (lost := supplied - _slack_buses(net)):
            return
        graph = pandapower.topology.create_nxgraph(net)
        for island in pandapower.topology.connected_components(graph):
            if island & lost and not island & _slack_buses(net):
                notes.extend(_new_slack(net, island, snapshot.period))
        if not _slack_buses(net):
            raise InputError(
                f"In period {period_title(snapshot.period)} the slack is out, and no gen runs that "
                "could hold the voltage in its place."
            )


def _run_by_others(source: Net, snapshot: Snapshot) -> set[str]:
    """Where offers of other names replace all the net's own, its slacks still balance it."""
    case, gens = snapshot.case, source.active("gen")
    own = {label for kind in SELLERS for label in source.active(kind).labels}
    if not own.isdisjoint([*case.table("orders")["participant"], *case.taken_out]):
        return set()
    return {*source.active("ext_grid").labels, *gens.labels[gens.flag("slack", False)]}


def _slack_buses(net: Any) -> set[int]:
    gens = net.gen[net.gen["slack"].eq(True)]
    return {bus for own in (net.ext_grid, gens) for bus in own["bus"][own["in_service"]]}


def _new_slack(net: Any, island: set[int], period: Any) -> Iterator[str]:
    """Make the island's largest running gen its slack, if it has one, and say so."""
    running = net.gen[net.gen["in_service"] & net.gen["bus"].isin(island)]
    if len(running):
        row = (running["p_mw"] * running["scaling"]).idxmax()
        net.gen.loc[row, "slack"] = True
        name = Net(net, _ORIGIN)["gen"].labels[net.gen.index.get_loc(row)]
        text = f"In period {period_title(period)} the slack is out, so {name} takes its place."
        yield Caution("ac-slack-moved", text)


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
