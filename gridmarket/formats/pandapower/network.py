"""The buses and branches of a pandapower net."""

import json
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridmarket.case import BASE_MVA
from gridmarket.formats.pandapower.net import Elements, Net
from gridmarket.formats.pandapower.transformers import SIDES, equivalent_branches
from gridmarket.formats.varying import varies

_SWITCH_R_PER_X = 2.0  # rundcpp's default switch_rx_ratio
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_PLAIN = {"tap": 1.0, "shift_deg": 0.0, "emergency_limit_mw": np.nan, "circuits": 1.0}
_COLUMNS = ["branch", "from_bus", "to_bus", "x_pu", "r_pu", "limit_mw", "in_service", *_PLAIN]


def read_buses(net: Net) -> pd.DataFrame:
    """Every bus, then the star point of each three-winding transformer."""
    x, y = _coordinates(net)
    buses = pd.DataFrame(
        {
            "bus": net.buses.ids,
            "zone": net.buses.text("zone"),
            "name": net.buses.text("name"),
            "in_service": net.live_buses,
            "x": x,
            "y": y,
        }
    )
    three = net["trafo3w"]
    if not len(three):
        return buses
    connected = np.any([_connected(net, three, f"{side}_bus") for side in SIDES["trafo3w"]], axis=0)
    stars = buses.iloc[three.place("hv_bus", net.buses)].assign(
        bus=three.labels + ":star", name=three.text("name"), in_service=connected
    )
    return pd.concat([buses, stars], ignore_index=True)


def read_branches(net: Net) -> pd.DataFrame:
    """Lines, transformers, impedances and bus-bus switches; the open ones are out of service."""
    switches = net["switch"]
    switches.refuse(
        ~np.isin(switches.text("et"), ["b", *_SWITCHED.values()]), "et must be b, l, t or t3."
    )
    sources = (
        (_lines, net["line"]),
        (_two_windings, net["trafo"]),
        (_three_windings, net["trafo3w"]),
        (_impedances, net["impedance"]),
        (_bus_switches, switches.select(switches.text("et") == "b")),
    )
    parts = [pd.DataFrame(_PLAIN | read(net, table)) for read, table in sources if len(table)]
    if not parts:
        return pd.DataFrame(columns=_COLUMNS).astype({"in_service": bool})
    branches = pd.concat(parts, ignore_index=True)
    loops = branches["in_service"] & (branches["from_bus"] == branches["to_bus"])
    net.note(
        "branch-to-itself",
        "These start and end at one bus, and are left out",
        branches["branch"][loops],
    )
    branches["in_service"] &= ~loops
    live = branches[branches["in_service"]]
    unlimited = np.isinf(live["limit_mw"])
    if not unlimited.all():
        net.note(
            "branch-unlimited",
            "These branches are unlimited, as in pandapower, for want of a max_loading_percent",
            live["branch"][unlimited & ~live["branch"].str.startswith("switch:")],
        )
    return branches


def find_islands(buses: pd.DataFrame, branches: pd.DataFrame) -> pd.Series:
    """The number of each bus's island, by bus label."""
    labels, live = pd.Index(buses["bus"]), branches[branches["in_service"]]
    ends = (labels.get_indexer(live["from_bus"]), labels.get_indexer(live["to_bus"]))
    graph = coo_array((np.ones(len(live)), ends), shape=(len(labels), len(labels)))
    return pd.Series(connected_components(graph, directed=False)[1], labels)


def _connected(net: Net, elements: Elements, end: str) -> np.ndarray:
    """Whether each element is in service and joined to a live bus at this end."""
    place = elements.place(end, net.buses)
    connected = elements.flag("in_service") & net.live_buses[place]
    if elements.kind not in _SWITCHED:
        return connected
    switches = net["switch"]
    switches = switches.select(switches.text("et") == _SWITCHED[elements.kind])
    switches = switches.select(~switches.flag("closed"))
    element, bus = switches.place("element", elements), switches.place("bus", net.buses)
    ends = [f"{side}_bus" for side in SIDES.get(elements.kind, ("from", "to"))]
    switches.refuse(
        np.all([elements.place(other, net.buses)[element] != bus for other in ends], axis=0),
        f"its bus is not an end of its {elements.kind}.",
    )
    connected[element[place[element] == bus]] = False
    return connected


def _ends(net: Net, elements: Elements, start: str, end: str) -> dict[str, Any]:
    return {
        "branch": elements.labels,
        "from_bus": elements.text(start),
        "to_bus": elements.text(end),
        "in_service": _connected(net, elements, start) & _connected(net, elements, end),
    }


def _limits(
    net: Net, elements: Elements, rating_mva: np.ndarray, ending: str = ""
) -> dict[str, np.ndarray]:
    """The limits before and after an outage. pandapower reads a limit of 0 as none."""
    # Its contingency module spells the second in two ways.
    other_spelling = elements.number("max_loading_nminus1_percent", np.nan)
    after = elements.number("max_loading_percent_nminus1", other_spelling)
    limit_mw = elements.timed("max_loading_percent", np.nan) / 100 * rating_mva
    emergency_mw = after[np.newaxis] / 100 * rating_mva
    unrated = np.where(varies(emergency_mw), np.inf, np.nan)
    cause = "its rating and max_loading_percent give a negative limit."
    elements.refuse((limit_mw < 0) | (emergency_mw < 0), cause)
    return net.varying.constants(
        "branches",
        elements.labels + ending,
        limit_mw=np.where(limit_mw > 0, limit_mw, np.inf),
        emergency_limit_mw=np.where(
            after > 0, np.where(emergency_mw > 0, emergency_mw, unrated), np.nan
        ),
    )


def _lines(net: Net, lines: Elements) -> dict[str, Any]:
    kv = net.buses.positive("vn_kv")[lines.place("from_bus", net.buses)]
    parallel = lines.positive("parallel", 1.0)
    to_pu = lines.number("length_km") / parallel * BASE_MVA / kv**2
    current_ka = lines.timed("max_i_ka", np.nan) * lines.timed("df", 1.0) * parallel
    return _ends(net, lines, "from_bus", "to_bus") | {
        "x_pu": lines.number("x_ohm_per_km") * to_pu,
        "r_pu": lines.number("r_ohm_per_km", 0.0) * to_pu,
        "circuits": np.maximum(parallel, 1),
        **_limits(net, lines, np.sqrt(3) * kv * current_ka),
    }


def _two_windings(net: Net, trafos: Elements) -> dict[str, Any]:
    rating_mva = trafos.number("sn_mva") * trafos.timed("df", 1.0) * trafos.number("parallel", 1.0)
    limits = _limits(net, trafos, rating_mva)
    net.note(
        "stand-in-rating",
        "These are limited by an sn_mva of 99.999, which in converted cases stands for no rating",
        trafos.labels[
            np.isclose(rating_mva[0], 99.999, rtol=1e-9) & np.isfinite(limits["limit_mw"])
        ],
        "Clear their max_loading_percent if they are unlimited.",
    )
    return {
        **_ends(net, trafos, "hv_bus", "lv_bus"),
        **equivalent_branches(net, trafos),
        **limits,
        "circuits": np.maximum(trafos.number("parallel", 1.0), 1),
    }


def _three_windings(net: Net, trafos: Elements) -> dict[str, Any]:
    """The hv winding runs to the star point; the mv and lv windings run from it."""
    sides, star = SIDES["trafo3w"], trafos.labels + ":star"
    limits = [_limits(net, trafos, trafos.number(f"sn_{side}_mva"), f":{side}") for side in sides]
    windings = {
        "branch": [trafos.labels + f":{side}" for side in sides],
        "from_bus": [trafos.text("hv_bus"), star, star],
        "to_bus": [star, trafos.text("mv_bus"), trafos.text("lv_bus")],
        "in_service": [_connected(net, trafos, f"{side}_bus") for side in sides],
        **{column: [winding[column] for winding in limits] for column in limits[0]},
    }
    columns = {name: np.concatenate(parts) for name, parts in windings.items()}
    return columns | equivalent_branches(net, trafos)


def _impedances(net: Net, impedances: Elements) -> dict[str, Any]:
    rating_mva, x_pu = impedances.positive("sn_mva"), impedances.number("xft_pu")
    net.note(
        "impedance-asymmetric",
        "These impedances differ by direction, and only xft_pu is used",
        impedances.labels[~np.isclose(impedances.number("xtf_pu", x_pu), x_pu, atol=0)],
    )
    return _ends(net, impedances, "from_bus", "to_bus") | {
        "x_pu": x_pu * BASE_MVA / rating_mva,
        "r_pu": impedances.number("rft_pu", 0.0) * BASE_MVA / rating_mva,
        "limit_mw": rating_mva,
    }


def _bus_switches(net: Net, switches: Elements) -> dict[str, Any]:
    start, end = switches.place("bus", net.buses), switches.place("element", net.buses)
    closed = switches.flag("closed") & net.live_buses[start] & net.live_buses[end]
    kv = net.buses.positive("vn_kv")
    net.note(
        "switch-joins-voltages",
        "These closed switches join buses of different rated voltage",
        switches.labels[closed & (kv[start] != kv[end])],
    )
    net.note(
        "branch-unlimited",
        "As in pandapower's OPF, in_ka sets no limit on these switches",
        switches.labels[closed & np.isfinite(switches.number("in_ka", np.nan))],
    )
    z_pu = np.maximum(switches.number("z_ohm", 0.0), 0) * BASE_MVA / kv[start] ** 2
    x_pu = z_pu / np.hypot(1, _SWITCH_R_PER_X)
    return {
        "branch": switches.labels,
        "from_bus": switches.text("bus"),
        "to_bus": switches.text("element"),
        "in_service": closed,
        "x_pu": x_pu,
        "r_pu": x_pu * _SWITCH_R_PER_X,
        "limit_mw": np.inf,
    }


def _coordinates(net: Net) -> np.ndarray:
    """x and y of each bus, from GeoJSON points or from format 2's own table."""
    old = net["bus_geodata"]
    if len(old):
        points = pd.DataFrame({axis: old.number(axis, np.nan) for axis in "xy"}, old.ids)
        return points.reindex(net.buses.ids).to_numpy().T
    cells = net.buses.cells("geo")
    found = np.full((len(cells), 2), np.nan)
    unreadable = []
    for position in np.flatnonzero(~pd.isna(cells)):
        try:
            found[position] = _point(cells[position])
        except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
            unreadable.append(net.buses.ids[position])
    net.note(
        "coordinates-unreadable",
        "These buses get no coordinates, as their geo is not a GeoJSON point",
        unreadable,
    )
    return np.where(np.isfinite(found), found, np.nan).T


def _point(geo: Any) -> tuple[float, float]:
    # A workbook holds the JSON text of the JSON text.
    while isinstance(geo, str):
        geo = json.loads(geo)
    if geo is None or isinstance(geo, float):
        return np.nan, np.nan
    x, y = geo["coordinates"][:2]
    return float(x), float(y)
