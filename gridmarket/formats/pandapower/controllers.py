"""The time series of a net: each `ConstControl` that draws on a `DFData`, live or as saved."""

from collections import defaultdict
from datetime import datetime
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.table import as_label
from gridmarket.errors import InputError
from gridmarket.formats.pandapower.fields import FIELDS, TIMED, treatment
from gridmarket.formats.pandapower.files import plain_object
from gridmarket.formats.pandapower.net import Elements, Net
from gridmarket.formats.varying import Varying

_FLAGS = ("in_service", "closed")
_EPOCH_MS_FROM = 10**11
"""A file holds timestamps as milliseconds, which no count of time steps reaches."""


def with_time_series(net: Net) -> Net:
    """The net with its controllers' series, whose time steps are the periods.

    Its tables hold the first period's numbers, and whatever is ever in service is so there.
    """
    periods, series = read_series(net)
    if not series:
        return net
    first = {
        key: frame.max() if key[1] in _FLAGS else frame.iloc[0] for key, frame in series.items()
    }
    timed = Net(
        {**net.content, **set_cells(net, first)}, net.origin, series, Varying(net.origin, periods)
    )
    timed.notes += net.notes
    return timed


def set_cells(net: Net, cells: dict[tuple[str, str], pd.Series]) -> dict[str, pd.DataFrame]:
    """Copies of the tables in which these columns have other values for some elements."""
    frames = {kind: net[kind].frame.copy() for kind, _ in cells}
    for (kind, column), values in cells.items():
        elements = net[kind]
        new = elements.number(column, np.nan)
        new[pd.Index(elements.ids).get_indexer(values.index)] = values
        frames[kind][column] = new == 1 if column in _FLAGS else new
    return frames


def read_series(net: Net) -> tuple[list[Any], dict[tuple[str, str], pd.DataFrame]]:
    """The periods, and periods × elements by table and column. Other controllers are named."""
    controllers = net["controller"]
    controllers = controllers.select(controllers.flag("in_service", True))
    found: dict[tuple[str, str], dict[str, np.ndarray]] = defaultdict(dict)
    periods: list[Any] = []
    not_run, steps = [], None
    for row in _running_order(controllers):
        control = plain_object(controllers.frame["object"].iloc[row], "ConstControl")
        source = plain_object(control.get("data_source"), "DFData").get("df")
        kind, column = str(control.get("element")), str(control.get("variable"))
        if not isinstance(source, pd.DataFrame):
            not_run.append(controllers.labels[row])
        elif column in TIMED.get(kind, "").split():
            if steps is None:
                steps, periods = source.index, _periods(controllers, row, source.index)
            elif not source.index.equals(steps):
                raise controllers.error(row, "its time steps are not those of the others.")
            found[kind, column] |= _profiles(controllers, row, control, source, net[kind])
        elif kind not in FIELDS or treatment(kind, column) != "idle":
            not_run.append(f"{controllers.labels[row]} ({kind}.{column})")
    net.note(
        "controllers-not-run",
        "These controllers are not run, so taps and set-points stay as stored",
        not_run,
    )
    return periods, {key: pd.DataFrame(columns) for key, columns in found.items() if columns}


def _running_order(controllers: Elements) -> list[int]:
    """By level and then by order, so that the last to write a cell wins."""

    def last(cell: Any) -> float:
        values = pd.to_numeric(pd.Series(np.ravel(cell)), errors="coerce")
        return float(np.nan_to_num(values.max()))

    if "object" not in controllers.frame:
        return []
    levels, orders = ([last(c) for c in controllers.cells(name)] for name in ("level", "order"))
    return sorted(range(len(controllers)), key=lambda row: (levels[row], orders[row]))


def _periods(controllers: Elements, row: int, steps: pd.Index) -> list[Any]:
    labels: list[Any] = []
    if all(isinstance(step, Integral) for step in steps):
        labels = [int(step) for step in steps]
        if labels and min(labels) >= _EPOCH_MS_FROM:
            steps = pd.to_datetime(labels, unit="ms", errors="coerce")
    if all(isinstance(step, datetime) and step is not pd.NaT for step in steps):
        labels = [pd.Timestamp(step).floor("s").to_pydatetime() for step in steps]
    if not labels or labels != sorted(set(labels)):
        raise controllers.error(row, "its time steps must be integers or timestamps that rise.")
    return labels


def _profiles(
    controllers: Elements, row: int, control: dict[str, Any], source: pd.DataFrame, own: Elements
) -> dict[str, np.ndarray]:
    """Each element's values. One profile may serve several elements."""
    ids, names = (
        [as_label(cell) for cell in np.array(control.get(key), dtype=object).ravel()]
        for key in ("element_index", "profile_name")
    )
    heads, scale = [as_label(head) for head in source.columns], control.get("scale_factor", 1.0)
    place = {head: k for k, head in enumerate(heads)}
    for name in (name for name in names if name not in place or len(place) < len(heads)):
        raise controllers.error(row, f"its data source needs one column {name!r}, and no twins.")
    for stranger in set(ids) - set(own.ids):
        raise controllers.error(row, f"there is no {own.kind} {stranger}.")
    if len(names) not in (1, len(ids)):
        raise controllers.error(row, f"it has {len(names)} profiles for {len(ids)} elements.")
    column, cells = control["variable"], source.iloc[:, [place[name] for name in names]]
    try:
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        # As in pandapower, true and false are not scaled.
        if names and not isinstance(cells.iat[0, 0], bool | np.bool_):
            values = values * np.array(scale, dtype=float)
    except (TypeError, ValueError) as error:
        raise controllers.error(row, f"its profiles must be numbers: {error}.") from None
    flag = column in _FLAGS
    for step, k in np.argwhere((values != 0) & (values != 1) if flag else ~np.isfinite(values))[:1]:
        raise InputError(
            f"{controllers.origin}, controller {controllers.ids[row]}, column {names[k]}, "
            f"time step {source.index[step]}: {column} cannot be {values[step, k]:g}."
        )
    return dict(zip(ids, np.broadcast_to(values, (len(source), len(ids))).T, strict=True))


def find_outages(net: Net, known: set[str]) -> pd.DataFrame:
    """The periods in which these branches, links and participants are out of service."""
    frames = []
    for (kind, column), frame in net.series.items():
        if column not in _FLAGS:
            continue
        elements = net[kind]
        place = pd.Index(elements.ids).get_indexer(frame.columns)
        names = [_switched(net, k) if kind == "switch" else elements.labels[k] for k in place]
        for ending in (":hv", ":mv", ":lv") if kind == "trafo3w" else ("",):
            named = np.array(names, dtype=object) + ending
            frames.append(net.varying.outages(named, frame.to_numpy() == 0))
    outages = pd.concat(frames) if frames else pd.DataFrame({"name": []})
    return outages[outages["name"].isin(known)]


def _switched(net: Net, row: int) -> str:
    """The branch that a switch opens."""
    switch = net["switch"].select(np.arange(len(net["switch"])) == row)
    kind, element = switch.text("et")[0], switch.text("element")[0]
    if kind != "t3":
        return {"l": f"line:{element}", "t": f"trafo:{element}"}.get(kind, switch.labels[0])
    three = net["trafo3w"]
    place = switch.place("element", three)[0]
    sides = {three.text(f"{side}_bus")[place]: side for side in ("lv", "mv", "hv")}
    return f"trafo3w:{element}:{sides.get(switch.text('bus')[0])}"
