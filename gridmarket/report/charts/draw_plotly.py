"""Draws a chart as the JSON of a plotly figure."""

from html import escape
from typing import Any

import numpy as np

from gridmarket.report.charts import chart as c
from gridmarket.report.words import number, plain

Json = dict[str, Any]

_TOOLS_PX = 16
"""Room above a chart with no legend, so that the tool bar covers no label."""


def inert(value: Any) -> str:
    """Text that plotly reads neither as a tag, nor as a template, nor as TeX."""
    return escape(plain(value), quote=False).replace("$", "&#36;").replace("%", "&#37;")


def figure(chart: c.Chart) -> Json:
    """The figure without its title and note, which a page sets as text."""
    layout = {
        "height": chart.height + (0 if _has_legend(chart) else _TOOLS_PX),
        "margin": {"l": 10, "r": 24, "t": 34 if _has_legend(chart) else 12 + _TOOLS_PX, "b": 10},
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 12, "color": c.INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": _axis(chart.x),
        "yaxis": _axis(chart.y),
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": c.INK}, "align": "left"},
        "showlegend": _has_legend(chart),
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "annotations": [_label(label) for label in chart.labels],
    }
    if chart.is_map:
        layout["xaxis"] = _axis(chart.x) | {"visible": False}
        layout["yaxis"] = _axis(chart.y) | {"visible": False, "scaleanchor": "x"}
    return {"data": [trace for mark in chart.marks for trace in _traces(mark)], "layout": layout}


def _has_legend(chart: c.Chart) -> bool:
    return any(mark.name for mark in chart.marks)


def _numbers(values: Any) -> list[float | None]:
    """Seven digits place any point, and keep a page small."""
    values = np.asarray(values, dtype=float)
    finite = np.isfinite(values)
    size = np.abs(values[finite]).max(initial=0.0)
    listed = values.round(int(np.clip(6 - np.log10(size or 1), 2, 15))).astype(object)
    listed[~finite] = None
    return listed.tolist()


def _axis(axis: c.Axis) -> Json:
    drawn: Json = {
        "type": "linear",
        "title": {"text": inert(axis.label), "standoff": 8},
        "automargin": True,
        "gridcolor": c.GRID,
        "zerolinecolor": c.PALE,
        "exponentformat": "B",
        "minexponent": 5,
        "separatethousands": True,
        "ticklabelstandoff": 4,
    }
    if axis.span:
        drawn["range"] = _numbers(axis.span)
    if axis.ticks is not None:
        drawn["tickvals"] = _numbers(list(axis.ticks))
        drawn["ticktext"] = [inert(text) for text in axis.ticks.values()]
        drawn |= {"showgrid": False, "zeroline": False}
    return drawn


def _label(label: c.Label) -> Json:
    return {
        "name": "bus" if label.colour == c.INK else "line",
        "text": inert(label.text),
        "x": float(label.x),
        "y": float(label.y),
        "xshift": round(label.shift[0]),
        "yshift": round(label.shift[1]),
        "showarrow": False,
        "borderpad": 0,
        "bgcolor": "rgba(255,255,255,0.75)",
        "font": {"size": 11, "color": label.colour},
    }


def _hover(hover: c.Hover | None) -> Json:
    if hover is None:
        return {"hoverinfo": "skip"}
    facts = [[number(value) for value in np.asarray(v).tolist()] for v in hover.facts.values()]
    rows = "".join(f"<br>{inert(name)}: %{{customdata[{k}]}}" for k, name in enumerate(hover.facts))
    return {
        "hovertext": [inert(plain(name, 90)) for name in hover.names],
        "customdata": [list(row) for row in zip(*facts, strict=True)],
        "hovertemplate": f"<b>%{{hovertext}}</b>{rows}<extra></extra>",
    }


def _traces(mark: c.Mark) -> list[Json]:
    if isinstance(mark, c.HeatCells):
        return [_cells(mark)]
    trace = {"type": "scatter", "name": inert(plain(mark.name, 56)), "showlegend": bool(mark.name)}
    if isinstance(mark, c.Band):
        return _band(mark, trace)
    trace |= {"x": _numbers(mark.x), "y": _numbers(mark.y), **_hover(mark.hover)}
    if isinstance(mark, c.Line):
        line = {
            "color": mark.colour,
            "width": mark.width,
            "dash": "dot" if mark.dashed else "solid",
        }
        mode = "lines+markers" if mark.dots else "lines"
        return [trace | {"mode": mode, "line": line, "marker": {"size": 5}}]
    if isinstance(mark, c.Points):
        return [trace | {"mode": "markers", "marker": _marker(mark)}]
    bars = {
        "type": "bar",
        "orientation": "h",
        "width": mark.thickness,
        "marker": {"color": mark.colour},
        "text": list(mark.labels),
        "textposition": "outside",
        "constraintext": "none",
        "cliponaxis": False,
    }
    return [trace | bars]


def _band(band: c.Band, trace: Json) -> list[Json]:
    x, low, high = (np.asarray(values, dtype=float) for values in (band.x, band.low, band.high))
    known = np.isfinite(low + high)
    runs = np.split(np.arange(len(x)), np.flatnonzero(np.diff(known)) + 1)
    outline = [
        np.concatenate([[]] + [[*a[run], *b[run][::-1], np.nan] for run in runs if known[run[0]]])
        for a, b in ((x, x), (low, high))
    ]
    red, green, blue = bytes.fromhex(band.colour[1:])
    trace |= {"x": _numbers(outline[0]), "y": _numbers(outline[1]), "hoverinfo": "skip"}
    trace |= {"mode": "lines", "line": {"width": 0}, "fill": "toself"}
    trace["fillcolor"] = f"rgba({red},{green},{blue},{band.opacity})"
    if band.hover is None:
        return [trace]
    # A filled shape has no points to hover over, so an unseen line runs through its middle.
    middle = {"type": "scatter", "x": _numbers(x), "y": _numbers((low + high) / 2), "mode": "lines"}
    return [trace, middle | {"line": {"width": 0}, "showlegend": False, **_hover(band.hover)}]


def _marker(points: c.Points) -> Json:
    marker: Json = {"size": points.size, "color": points.colour}
    if points.angles is not None:
        arrow = {"symbol": "arrow", "angle": _numbers(np.round(points.angles))}
        return marker | arrow | {"size": 1.3 * points.size}
    if points.size >= 7:
        marker["line"] = {"width": 0.7, "color": c.INK}
    if isinstance(scale := points.colour, c.Scale):
        ends = {"cmin": float(scale.low), "cmax": float(scale.high)}
        marker |= {"color": _numbers(scale.values), **ends, **_shades(scale)}
    return marker


def _shades(scale: c.Scale) -> Json:
    last = len(scale.colours) - 1
    return {
        "colorscale": [[k / last, colour] for k, colour in enumerate(scale.colours)],
        "showscale": bool(scale.label),
        "colorbar": {
            "title": {"text": inert(scale.label), "side": "right"},
            "thickness": 12,
            "len": 0.8,
            "outlinewidth": 0,
            "exponentformat": "B",
            "minexponent": 5,
        },
    }


def _cells(cells: c.HeatCells) -> Json:
    columns, scale = [inert(name) for name in cells.columns], cells.colour
    value = f"{inert(scale.label)}: %{{z:,.2f}}" if scale.label else "%{z:.0%}"
    shades = _shades(scale)
    if not scale.label:
        del shades["colorbar"]
    return {
        "type": "heatmap",
        "z": [_numbers(row.round(2)) for row in scale.values],
        "zmin": float(scale.low),
        "zmax": float(scale.high),
        "ygap": 0 if scale.label else 2,
        "hoverongaps": False,
        "text": [[inert(plain(name, 90))] * len(columns) for name in cells.rows],
        "customdata": [columns] * len(cells.rows),
        "hovertemplate": f"<b>%{{text}}</b><br>%{{customdata}}<br>{value}<extra></extra>",
        **shades,
    }
