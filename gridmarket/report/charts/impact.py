"""The charts of `impact`: who gains, where prices move, and when."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.report.charts import chart as c
from gridmarket.report.charts.layout import fit_labels, place_buses
from gridmarket.report.charts.timeline import TimeAxis
from gridmarket.report.charts.view import ONE_PRICE, View
from gridmarket.report.words import count, number, plain

_FALLS, _RISES = ("#92c5de", c.BLUE), ("#f6b877", "#a84b00")
_LINES = {
    "Relieved": (("relieved", "eased"), c.GREEN),
    "Binds more": (("binds instead", "tighter"), c.RED),
}
_PLOT_PX = np.array([680.0, 450.0])
_MOST_NAMES = 60
_SHARES = {
    "consumer_gain": "Buyers",
    "producer_gain": "Sellers",
    "rent_change": "Congestion rent",
    "loss_surplus_change": "Loss surplus",
    "welfare_gain": "In all",
}


def impact_charts(view: View) -> Iterator[c.Chart | None]:
    def bars(
        name: str, title: str, key: str, columns: Mapping[str, str], unit: str = view.money_unit
    ) -> c.Chart | None:
        if (table := view.table(name, key, *columns)) is None:
            return None
        table = table.set_index(key)[list(columns)].rename(columns=columns)
        table = table.rename(view.titles.the_line) if key == "branch" else table
        signed = len(columns) == 1
        if key in ("participant", "technology"):
            table = table[~(table.abs() < 0.005).all(axis=1)]
        colours = (c.GREEN, c.RED) if signed and unit == view.money_unit else c.SERIES
        return c.bar_chart(name, title, table, unit, colours=colours, signed=signed)

    worth = {"annual_gain": "Alone", "annual_gain_last_in": "As the last in", "annual_cost": "Cost"}
    yield bars("projects", "What each project gains in a year", "project", worth)
    shares = pd.DataFrame({"Gain": {name: view.figure(key) for key, name in _SHARES.items()}})
    shares, title = shares[shares["Gain"] != 0], f"Who gains, over {count(view.hours, 'hour')}"
    yield c.bar_chart(
        "shares", title, shares, view.money_unit, colours=(c.GREEN, c.RED), signed=True
    )
    yield _price_map(view)
    if len(view.result.tables["zones"]) > 1:
        measures = {"gain": "Gain", "load_payment_saving": "Load payment saved"}
        measures["adjusted_production_cost_saving"] = "Adjusted production cost saved"
        yield bars("zones", "What each zone gains", "zone", measures)
    yield bars(
        "participants", "Which participants gain and lose most", "participant", {"gain": "Gain"}
    )
    hours = {"hours_binding_before": "Before", "hours_binding_after": "After"}
    yield bars("limits", "How long each limit binds", "branch", hours, "Hours")
    energy = {"energy_change_mwh": "Change"}
    yield bars("generation", "The change in generation", "technology", energy, "MWh")
    if (months := view.table("monthly")) is not None and len(months) > 1:
        yield bars("monthly", "The gain in each month", "month", {"welfare_gain": "Gain"})
    if len(view.periods) > 1:
        series = {"Gain": view.result.tables["periods"]["welfare_gain"]}
        yield TimeAxis(view).money("periods", "When the gain comes", series)


def _price_map(view: View) -> c.Chart | None:
    """Buses by the change in their mean price, and the lines that bind less or more."""
    case = view.case
    buses, branches, links = (case.table(name) for name in ("buses", "branches", "links"))
    live, first, shown = branches["in_service"], first_of(links["link"]), buses["in_service"]
    lines = np.append(branches["branch"][live], links["link"][first])
    prices = view.result.tables["bus_prices"].set_index("bus").reindex(buses["bus"][shown])
    if not len(lines) or not (prices["price_change"].abs() > ONE_PRICE).any():
        return None
    start, end = (
        (np.cumsum(shown) - 1)[
            np.append(case.bus_of("branches", side)[live], case.bus_of("links", side)[first])
        ]
        for side in ("from_bus", "to_bus")
    )
    xy, origin = place_buses(np.column_stack([buses["x"], buses["y"]])[shown], start, end)
    xy = xy - xy.min(axis=0)
    xy = (1000 * xy / (xy.max() or 1)).round(2)
    dot_px, extent = float(np.clip(95 / np.sqrt(len(xy)), 4, 22)), xy.max(axis=0)
    px = float((_PLOT_PX / np.maximum(extent, 1)).min()) * (1 if len(xy) > 12 else 0.6)

    def wires(name: str, own: np.ndarray, colour: str, width: float) -> list[c.Mark]:
        ends = np.stack([xy[start[own]], xy[end[own]], xy[end[own]] * np.nan], axis=1)
        x, y = ends.reshape(-1, 2).T
        return [c.Line(name, x, y, colour, width)] * bool(own.any())

    effect = view.result.tables["limits"].set_index("branch")["effect"].reindex(lines)
    marks, wanted = wires("", np.ones(len(lines), dtype=bool), c.PALE, max(dot_px / 10, 0.5)), []
    dots, strong = _dots(view, prices, xy, dot_px), []
    for name, (effects, colour) in _LINES.items():
        strong += wires(name, own := effect.isin(effects).to_numpy(), colour, 4)
        wanted += [
            (plain(view.titles.the_line(lines[k]), 28), (xy[start[k]] + xy[end[k]]) / 2, colour)
            for k in np.flatnonzero(own)[:4]
        ]
    if len(xy) <= _MOST_NAMES:
        names = (plain(view.titles.short_bus(bus), 18) for bus in prices.index)
        wanted += [(name, at, c.INK) for name, at in zip(names, xy, strict=True)]
    margin = np.array([70, 36]) / px
    return c.Chart(
        "price_map",
        "Where mean prices fall and rise",
        marks + (strong + dots if dot_px > 5 else dots + strong),
        c.Axis(span=(-margin[0], extent[0] + margin[0])),
        c.Axis(span=(-margin[1], extent[1] + margin[1])),
        origin,
        fit_labels(wanted, xy[: len(xy) * (dot_px > 5)], dot_px / 2, px, xy),
        height=max(int(extent[1] * px) + 150, 280),
        is_map=True,
    )


def _dots(view: View, prices: pd.DataFrame, xy: np.ndarray, size_px: float) -> list[c.Mark]:
    """Each sign has a pale and a strong colour, which part at the median size of a change."""
    change = prices["price_change"].to_numpy(dtype=float)
    edge = float(np.median(np.abs(change)[np.abs(change) > ONE_PRICE]))
    groups = [
        ("No change", np.abs(change) <= ONE_PRICE, c.GREY),
        ("No price", np.isnan(change), "#ffffff"),
    ]
    for verb, moved, (pale, deep) in (("Falls", -change, _FALLS), ("Rises", change, _RISES)):
        groups += [
            (f"{verb} less", (moved > ONE_PRICE) & (moved < edge), pale),
            (f"{verb} {number(edge)} {view.price_unit} or more", moved >= edge, deep),
        ][::-1]
    facts = {"Before": "mean_price_before", "After": "mean_price_after", "Change": "price_change"}
    marks: list[c.Mark] = []
    for name, own, colour in groups:
        values = {f"{k}, {view.price_unit}": prices[v].to_numpy()[own] for k, v in facts.items()}
        hover = c.Hover([f"Bus {view.titles.bus(bus)}" for bus in prices.index[own]], values)
        marks += [c.Points(name, xy[own, 0], xy[own, 1], colour, size_px, hover=hover)] * int(
            own.any()
        )
    return marks
