"""What a chart shows, in terms that both plotly and matplotlib can draw. All text is plain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.report.words import fixed, number, plain

BLUE, ORANGE, GREEN, RED, AMBER = "#2166ac", "#d9730d", "#1b8a6b", "#c81e3a", "#f0a030"
INK, GREY, PALE, GRID = "#1f2933", "#8a949e", "#c3cad1", "#e8ebee"
SERIES = (BLUE, ORANGE, GREEN, "#8e5ea2", "#56b4e9", "#c9a400", "#cc79a7", "#7a5230", "#3d4b59")
PRICE_SCALE = ("#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
RENT_SCALE = ("#f3f5f7", "#fdd9a0", "#f0a030", "#c81e3a", "#5c0a1c")
MOST_BARS = 14


@dataclass(frozen=True)
class Hover:
    """A heading for each point, and named values to list under it."""

    names: Any
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Line:
    """NaN breaks the line. A mark with no `name` stays out of the legend."""

    name: str
    x: Any
    y: Any
    colour: str
    width: float = 2.0
    dashed: bool = False
    dots: bool = False
    hover: Hover | None = None


@dataclass(frozen=True)
class Band:
    """The area between two lines."""

    name: str
    x: Any
    low: Any
    high: Any
    colour: str
    opacity: float = 0.22
    hover: Hover | None = None


@dataclass(frozen=True)
class Scale:
    """Values that colour points or cells. Those beyond `low` and `high` take the end colours."""

    label: str
    values: Any
    low: float
    high: float
    colours: Sequence[str] = PRICE_SCALE


@dataclass(frozen=True)
class Points:
    """`size` is in pixels. `angles`, in degrees clockwise from north, make them arrows."""

    name: str
    x: Any
    y: Any
    colour: str | Scale
    size: float = 9.0
    angles: Any = None
    hover: Hover | None = None


@dataclass(frozen=True)
class Bars:
    """Horizontal bars from zero, each labelled with its value."""

    name: str
    x: Any
    y: Any
    colour: str
    thickness: float
    hover: Hover
    labels: Sequence[str]


@dataclass(frozen=True)
class HeatCells:
    """Rows × columns of values. A scale with no label gets no colour bar."""

    colour: Scale
    rows: Sequence[str]
    columns: Sequence[str]
    name: str = ""


@dataclass(frozen=True)
class Label:
    """Text centred `shift` pixels right of and above a point."""

    text: str
    x: float
    y: float
    shift: tuple[float, float]
    colour: str = INK


Mark = Line | Band | Points | Bars | HeatCells


@dataclass(frozen=True)
class Axis:
    label: str = ""
    span: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None


@dataclass(frozen=True)
class Chart:
    """`note` says how to read it, and what was left out. A map has no axes and one scale."""

    name: str
    title: str
    marks: Sequence[Mark]
    x: Axis = Axis()
    y: Axis = Axis()
    note: str = ""
    labels: Sequence[Label] = ()
    height: int = 360
    is_map: bool = False


def colour_range(values: np.ndarray) -> tuple[float, float]:
    """The whole range, unless a few extreme values would leave all the others one colour."""
    known = values[np.isfinite(values)]
    if not known.size:
        return np.nan, np.nan
    least, low, high, most = np.percentile(known, [0, 2, 98, 100])
    squeezed = known.size >= 50 and 0.005 < high - low < 0.5 * (most - least)
    return (low, high) if squeezed else (least, most)


def bar_label(value: float, largest: float, *, whole: bool) -> str:
    """All the bars of a chart get the same unit and decimals."""
    if largest >= 1e7:
        return f"{value / 1e6:,.{1 if largest >= 1e8 else 2}f}M".replace("-", "−")
    if largest < 0.1:
        return number(value)
    return fixed(value, 0 if whole or largest >= 1000 else 2).replace("-", "−")


def row_axis(names: Sequence[Any]) -> Axis:
    """One named row each, from the top down."""
    ticks: dict[float, str] = {row: plain(name, 58) for row, name in enumerate(names)}
    return Axis(span=(len(names) - 0.5, -0.5), ticks=ticks)


def bus_axis(buses: Sequence[Any]) -> Axis:
    """Buses ranked from 1, and named where their names fit."""
    ticks: dict[float, str] = {rank: plain(bus, 9) for rank, bus in enumerate(buses, 1)}
    return Axis("Buses, from the cheapest", ticks=ticks if len(buses) <= 12 else None)


def bar_chart(
    name: str,
    title: str,
    table: pd.DataFrame,
    unit: str,
    *,
    note: str = "",
    colours: Sequence[str] = SERIES,
    signed: bool = False,
    opposed: bool = False,
    most: int = MOST_BARS,
) -> Chart | None:
    """A row of bars for each row of `table`, or None if all are zero or unknown.

    Of too many rows the largest stay. `signed` colours a single column by its sign. `opposed`
    columns point opposite ways, so they share one line.
    """
    table = table.astype(float).replace([np.inf, -np.inf], np.nan)
    size = table.abs().max(axis=1).to_numpy()
    if not (size > 1e-6).any():
        return None
    if unknown := int(np.isnan(size).sum()):
        note += f" Unknown, and left out: {unknown:,}."
        table, size = table[~np.isnan(size)], size[~np.isnan(size)]
    if len(table) > most:
        note += f" The {most} largest of {len(table):,} are shown."
        table = table.iloc[np.sort(np.argsort(-size, kind="stable")[:most])]
    whole = bool((table.fillna(0).round(4) % 1 == 0).all(axis=None))
    width, marks = 1 if opposed else table.shape[1], []
    for k, (column, series) in enumerate(table.items()):
        values = series.to_numpy()
        y = np.arange(len(table)) + (k % width - (width - 1) / 2) * 0.76 / width
        groups = [(values >= 0, colours[0]), (values < 0, colours[1])] if signed else []
        for own, colour in groups or [(~np.isnan(values), colours[k % len(colours)])]:
            hover = Hover(table.index[own], {str(column): values[own]})
            legend = str(column) * (table.shape[1] > 1)
            labels = [bar_label(value, size.max(), whole=whole) for value in values[own]]
            marks.append(Bars(legend, values[own], y[own], colour, 0.7 / width, hover, labels))
    low, high = min(table.min().min(), 0), max(table.max().max(), 0)
    room = 0.17 * (high - low)
    return Chart(
        name,
        title,
        [mark for mark in marks if len(mark.x)],
        Axis(unit, (low - room * (low < 0), high + room)),
        row_axis(list(table.index)),
        note.strip(),
        height=90 + 30 * (table.shape[1] > 1) + len(table) * (10 + 18 * width),
    )


def line_chart(
    name: str, title: str, table: pd.DataFrame, names: Any, x: Axis, unit: str, note: str = ""
) -> Chart | None:
    """A line for each column against the index, or None if all are zero or unknown.

    Equal columns share a line. `names` head the hover label of each row.
    """
    table = table.astype(float).dropna(how="all", axis=1)
    if not (table.abs() > 1e-6).any(axis=None):
        return None
    alike: dict[bytes, list[Any]] = {}
    for column, values in table.items():
        alike.setdefault((values.round(4) + 0.0).to_numpy().tobytes(), []).append(column)
    marks = []
    for columns, colour in zip(alike.values(), SERIES, strict=False):
        legend, y = " = ".join(map(str, columns)), table[columns[0]]
        hover = Hover(names, {f"{plain(legend, 60)} ({unit})": y})
        dots = len(y) <= 48 or y.hasnans  # a value between two gaps has no line
        marks.append(Line(legend, table.index, y, colour, 1.8, dots=dots, hover=hover))
    return Chart(name, title, marks, x, Axis(unit), note.strip(), height=320)
