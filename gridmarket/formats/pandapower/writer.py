"""One period of a cleared market, written into a copy of its pandapower net."""

import copy
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA
from gridmarket.errors import InputError, listing
from gridmarket.formats.pandapower.controllers import read_series, set_cells
from gridmarket.formats.pandapower.costs import BUYERS
from gridmarket.formats.pandapower.injections import PASSIVE, dcline_losses, passive_demand_mw
from gridmarket.formats.pandapower.net import Net
from gridmarket.formats.pandapower.network import find_islands, read_branches, read_buses
from gridmarket.formats.pandapower.reader import find_slacks

_ROUNDING_MW = 1e-9
_ORIGIN = "pandapower net"


def write_back(
    net: Any,
    dispatch: pd.DataFrame,
    flows: pd.DataFrame,
    prices: pd.DataFrame,
    branches: pd.DataFrame | None = None,
) -> Any:
    """A copy of `net` whose power flow is this period's dispatch, with prices in `res_bus.lam_p`.

    An element that the market no longer holds is set to 0 MW. A participant that the net does
    not hold becomes a new sgen or load with its name. `branches` are the case's as they stood
    in this period: those that were out are opened, shifts are set, and a new one is an impedance.
    """
    import pandapower

    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"A pandapower net is needed, not {type(net).__name__}.")
    if prices["period"].nunique() > 1:
        raise InputError("A pandapower net holds one period. Choose one.")
    target = _at_period(net, prices["period"].iloc[0])
    source = Net(copy.deepcopy(target), _ORIGIN)
    buses = read_buses(source)
    if strangers := listing(prices["bus"][~prices["bus"].isin(buses["bus"])]):
        raise InputError(f"This is not the net that was cleared: it has no bus {strangers}.")
    pandapower.reset_results(target)
    flow_mw = flows.set_index("branch")["flow_mw"].dropna()
    _write_dispatch(source, target, dispatch)
    _write_dclines(source, target, flow_mw)
    if branches is not None:
        _write_branches(source, target, branches)
        added = target.impedance["name"][len(net.impedance) :]
        flow_mw = flow_mw.rename({name: f"impedance:{row}" for row, name in added.items()})
    _write_slacks(Net(target, source.origin), target, flow_mw)
    price = prices.set_index("bus")["price"].reindex(source.buses.ids).to_numpy(dtype=float)
    target.res_bus = target.res_bus.reindex(net.bus.index).assign(lam_p=price)
    return target


def _at_period(net: Any, period: Any) -> Any:
    """A copy of the net, with the cells that its controllers set in this period."""
    view, target = Net(net, _ORIGIN), copy.deepcopy(net)
    periods, series = read_series(view)
    if series and period not in periods:
        raise InputError(f"This is not the net that was cleared: it has no time step {period}.")
    now = {key: frame.iloc[periods.index(period)] for key, frame in series.items()}
    for kind, frame in set_cells(view, now).items():
        target[kind] = frame
    return target


def _write_dispatch(source: Net, target: Any, dispatch: pd.DataFrame) -> None:
    import pandapower

    signed_mw = dispatch["quantity_mw"] * np.where(dispatch["side"] == "sell", 1, -1)
    left_mw = signed_mw.groupby([dispatch["participant"], dispatch["bus"]]).sum().to_dict()
    for kind in ("ext_grid", "gen", "sgen", *BUYERS, *PASSIVE):
        elements = source.active(kind)
        keys = list(zip(elements.labels, elements.text("bus"), strict=True))
        if kind in PASSIVE:
            # These have no set-point, so what a load profile adds becomes a load of its own.
            for key, demand_mw in zip(keys, passive_demand_mw(source, elements), strict=True):
                left_mw[key] = left_mw.get(key, 0.0) + demand_mw
            continue
        cleared_mw = np.array([left_mw.pop(key, 0.0) for key in keys], dtype=float)
        if kind != "ext_grid":
            _set_power(target[kind], elements.frame.index, kind, cleared_mw)
    index = dict(zip(source.buses.ids, source.buses.frame.index, strict=True))
    for (participant, bus), mw in left_mw.items():
        if abs(mw) > _ROUNDING_MW:
            if bus not in index:
                raise InputError(f"{participant} trades at {bus}, which is no bus of the net.")
            create = pandapower.create_sgen if mw > 0 else pandapower.create_load
            create(target, index[bus], abs(mw), name=participant)


def _set_power(table: pd.DataFrame, rows: pd.Index, kind: str, injection_mw: np.ndarray) -> None:
    """Where the power changes, it goes to p_mw with scaling 1. A load keeps its power factor."""
    new_mw = pd.Series(-injection_mw if kind in BUYERS else injection_mw, rows) + 0.0
    old_mw = table.loc[rows, "p_mw"] * table.loc[rows, "scaling"]
    rows = rows[~(abs(new_mw - old_mw) <= _ROUNDING_MW)]
    if kind != "gen":
        factor = table.loc[rows, "scaling"]
        if kind == "load":
            factor = (new_mw[rows] / table.loc[rows, "p_mw"]).where(old_mw[rows] != 0, factor)
        table.loc[rows, "q_mvar"] *= factor
    table.loc[rows, "p_mw"] = new_mw[rows]
    table.loc[rows, "scaling"] = 1.0


def _write_dclines(source: Net, target: Any, flow_mw: pd.Series) -> None:
    lines = source.active("dcline", ("from_bus", "to_bus"))
    kept, loss_mw = dcline_losses(lines)
    from_mw = flow_mw.reindex(lines.labels).to_numpy(dtype=float)
    # p_mw is what the sending end takes in, with a minus sign if that end is to_bus.
    set_mw = np.where(lines.number("p_mw") > 0, from_mw, (from_mw - loss_mw) / kept)
    cleared = ~np.isnan(from_mw)
    target.dcline.loc[lines.frame.index[cleared], "p_mw"] = set_mw[cleared]
    target.dcline.loc[lines.frame.index[~cleared], "in_service"] = False


def _write_branches(source: Net, target: Any, branches: pd.DataFrame) -> None:
    own, cleared = read_branches(source).set_index("branch"), branches.set_index("branch")
    live, known = cleared[cleared["in_service"]], cleared.index.isin(own.index)
    _write_outages(source, target, own.index[own["in_service"] & ~own.index.isin(live.index)])
    _write_new_branches(source, target, cleared[cleared["in_service"] & ~known])
    live = live[live.index.isin(own.index)]
    own, numbers, ends = own.loc[live.index], ["x_pu", "r_pu", "tap"], ["from_bus", "to_bus"]
    turned_deg = (live["shift_deg"] - own["shift_deg"]).astype(float)
    turned_deg = turned_deg[turned_deg.abs() > 1e-9]
    same = np.isclose(live[numbers].astype(float), own[numbers].astype(float), atol=0).all(axis=1)
    same &= (live[ends] == own[ends]).all(axis=1) & own["in_service"]
    same &= ~live.index.isin(turned_deg.index) | live.index.astype(str).str.startswith("trafo:")
    if changed := listing(live.index[~same]):
        raise InputError(
            f"The case has changed the impedance, ends, shift or state of {changed}. "
            "Make that change in the pandapower net itself."
        )
    rows = pd.Index(source["trafo"].labels).get_indexer(turned_deg.index)
    if len(rows):
        target.trafo.loc[target.trafo.index[rows], "shift_degree"] += turned_deg.to_numpy()


def _write_new_branches(source: Net, target: Any, new: pd.DataFrame) -> None:
    import pandapower

    index = dict(zip(source.buses.ids, source.buses.frame.index, strict=True))
    for name, row in new.iterrows():
        if row["tap"] != 1 or row["shift_deg"] or not row["x_pu"]:
            raise InputError(
                f"The new branch {name} has a tap, a shift or no reactance. Add it to the "
                "pandapower net itself."
            )
        ends = index[row["from_bus"]], index[row["to_bus"]]
        pandapower.create_impedance(target, *ends, row["r_pu"], row["x_pu"], BASE_MVA, name=name)


def _write_outages(source: Net, target: Any, outages: Iterable[str]) -> None:
    """Open these branches, which are closed in the net."""
    import pandapower

    for label in outages:
        kind, *rest = label.split(":")
        row = target[kind].index[list(source[kind].ids).index(rest[0])]
        if kind == "trafo3w":
            bus = target.trafo3w.at[row, f"{rest[1]}_bus"]
            pandapower.create_switch(target, bus, row, "t3", closed=False)
        else:
            target[kind].at[row, "closed" if kind == "switch" else "in_service"] = False


def _write_slacks(view: Net, target: Any, flow_mw: pd.Series) -> None:
    """A power flow fixes every slack's angle, so those sharing an island get the cleared ones."""
    branches = read_branches(view)
    slacks = find_slacks(view, find_islands(read_buses(view), branches))
    live = branches[branches["in_service"]]
    if not slacks["island"].duplicated().any() or not live["branch"].isin(flow_mw.index).all():
        return
    drop_rad = flow_mw[live["branch"]].to_numpy() * live["x_pu"] * live["tap"] / BASE_MVA
    graph = nx.DiGraph()
    graph.add_nodes_from(slacks["bus"])
    drop_deg = np.degrees(drop_rad) + live["shift_deg"]
    for start, end, drop in zip(live["from_bus"], live["to_bus"], drop_deg, strict=True):
        graph.add_edges_from([(start, end, {"drop": drop}), (end, start, {"drop": -drop})])
    rows = {
        label: (kind, row)
        for kind in ("ext_grid", "gen")
        for label, row in zip(view[kind].labels, target[kind].index, strict=True)
    }
    for _, island in slacks.groupby("island"):
        first, *others = island.itertuples()
        angle_deg = {first.bus: first.angle_deg}
        for start, end in nx.bfs_edges(graph, first.bus):
            angle_deg[end] = angle_deg[start] - graph.edges[start, end]["drop"]
        for other in others:
            kind, row = rows[other.element]
            if kind == "gen":
                target.gen.at[row, "slack"] = False
            else:
                target.ext_grid.at[row, "va_degree"] = angle_deg[other.bus]
