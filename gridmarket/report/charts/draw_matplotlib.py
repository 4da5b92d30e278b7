"""Draws a chart into a PNG or SVG file, with no screen and no browser."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from gridmarket.report.charts import chart as c
from gridmarket.report.words import plain

_WIDTH_PX, _PX_PER_INCH = 960, 96
_POINTS_PER_PX = 72 / _PX_PER_INCH
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": c.INK,
    "axes.edgecolor": c.PALE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "gridmarket",
}


def save(chart: c.Chart, path: Path) -> None:
    with style.context(["default", _STYLE]):
        note = fill(plain(chart.note), 150)
        height_px = chart.height + 50 + 15 * len(note.splitlines())
        figure = Figure((_WIDTH_PX / _PX_PER_INCH, height_px / _PX_PER_INCH), layout="constrained")
        axes = figure.subplots()
        drawn = [(_draw(axes, mark, layer), mark) for layer, mark in enumerate(chart.marks, 2)]
        named = [(a, plain(m.name, 56)) for a, m in drawn if m.name]
        if named:
            handles, names = zip(*named, strict=True)
            columns = max(130 // (max(map(len, names)) + 8), 1)
            place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
            legend = axes.legend(handles, ["name"] * len(names), frameon=False, **place)
            # A name that starts with an underscore would be dropped if passed above.
            for text, name in zip(legend.get_texts(), names, strict=True):
                text.set_text(name)
        _frame(axes, chart)
        figure.suptitle(plain(chart.title, 100), x=0.01, ha="left", size=12, weight="bold")
        if note:
            figure.supxlabel(note, x=0.01, ha="left", size=8, color="#56616c")
        undated = {"Date": None} if path.suffix == ".svg" else {}
        figure.savefig(path, dpi=_PX_PER_INCH * 1.25, metadata=undated)


def _frame(axes: Any, chart: c.Chart) -> None:
    for axis, limit, spec in (
        (axes.xaxis, axes.set_xlim, chart.x),
        (axes.yaxis, axes.set_ylim, chart.y),
    ):
        axis.set_label_text(plain(spec.label))
        if spec.ticks is None:
            axis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0.0:,.12g}")
            axis.grid(color=c.GRID)
        else:
            axis.set_ticks(list(spec.ticks), [plain(text) for text in spec.ticks.values()])
        if spec.span:
            limit(spec.span)
    if chart.is_map:
        axes.set_aspect("equal")
        axes.set_axis_off()
    for label in chart.labels:
        axes.annotate(
            plain(label.text),
            (label.x, label.y),
            np.multiply(label.shift, _POINTS_PER_PX),
            textcoords="offset points",
            ha="center",
            va="center",
            size=8,
            color=label.colour,
            zorder=100,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5},
        )


def _draw(axes: Any, mark: c.Mark, layer: int) -> Any:
    if isinstance(mark, c.HeatCells):
        scale = mark.colour
        rows, columns = (np.arange(size + 1) - 0.5 for size in scale.values.shape)
        drawn = axes.pcolormesh(columns, rows, scale.values, rasterized=True, **_shades(scale))
        if scale.label:
            _colour_bar(axes, drawn, scale)
        else:
            axes.hlines(rows, columns[0], columns[-1], color="white", zorder=layer)
        return drawn
    if isinstance(mark, c.Points):
        return _points(axes, mark, layer)
    look = {"color": mark.colour, "zorder": layer}
    if isinstance(mark, c.Band):
        return axes.fill_between(mark.x, mark.low, mark.high, alpha=mark.opacity, lw=0, **look)
    if isinstance(mark, c.Line):
        look |= {"ls": ":" if mark.dashed else "-", "marker": "o" if mark.dots else "", "ms": 3}
        return axes.plot(mark.x, mark.y, lw=mark.width * _POINTS_PER_PX, **look)[0]
    bars = axes.barh(mark.y, mark.x, mark.thickness, **look)
    axes.bar_label(bars, mark.labels, padding=3)
    return bars


def _points(axes: Any, points: c.Points, layer: int) -> Any:
    look = {"s": (points.size * _POINTS_PER_PX) ** 2, "zorder": layer, "edgecolors": c.INK}
    look["linewidths"] = 0.5 * (points.size >= 7 and points.angles is None)
    if isinstance(scale := points.colour, c.Scale):
        drawn = axes.scatter(points.x, points.y, c=scale.values, **look, **_shades(scale))
        _colour_bar(axes, drawn, scale)
        return drawn
    drawn = axes.scatter(points.x, points.y, color=points.colour, **look)
    if points.angles is not None:
        arrow = MarkerStyle("^").get_path()
        turns = (Affine2D().scale(0.45, 0.55).rotate_deg(-angle) for angle in points.angles)
        drawn.set_paths([arrow.transformed(turn) for turn in turns])
    return drawn


def _shades(scale: c.Scale) -> dict[str, Any]:
    shades = LinearSegmentedColormap.from_list("", scale.colours)
    return {"cmap": shades, "vmin": scale.low, "vmax": scale.high}


def _colour_bar(axes: Any, drawn: Any, scale: c.Scale) -> None:
    bar = axes.figure.colorbar(drawn, label=plain(scale.label), shrink=0.7, aspect=30, pad=0.02)
    bar.formatter.set_useOffset(False)
