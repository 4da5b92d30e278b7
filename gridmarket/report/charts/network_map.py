"""The network, with buses coloured by price and lines by how loaded they are."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.report.charts import chart as c
from gridmarket.report.charts.layout import fit_labels, place_buses
from gridmarket.report.charts.view import ONE_PRICE, View
from gridmarket.report.words import count, number, plain

_LOADED = 0.8
_MOST_HOVERS, _MOST_ARROWS, _MOST_NAMES, _MOST_PRICES = 2500, 200, 130, 15
_PLOT_PX = np.array([780.0, 520.0])
"""The least room that either back end gives a map, which its labels are fitted to."""


@dataclass(frozen=True)
class _Stroke:
    name: str
    own: np.ndarray
    colour: str
    width: float


class NetworkMap:
    def __init__(self, view: View) -> None:
        self._view, case = view, view.case
        buses, branches, links = (case.table(name) for name in ("buses", "branches", "links"))
        live, first = branches["in_service"], first_of(links["link"])
        self._live = np.flatnonzero(buses["in_service"])
        self._lines = pd.Index(np.append(branches["branch"][live], links["link"][first]))
        self._is_link = np.arange(len(self._lines)) >= live.sum()
        ends = [
            np.append(case.bus_of("branches", column)[live], case.bus_of("links", column)[first])
            for column in ("from_bus", "to_bus")
        ]
        self._start, self._end = (self._live.searchsorted(bus) for bus in ends)
        given = np.column_stack([buses["x"], buses["y"]])[self._live]
        xy, self._origin = place_buses(given, self._start, self._end)
        xy = xy - xy.min(axis=0)
        self._xy = (xy * (1000 / (xy.max() or 1))).round(2)
        self._buses = buses["bus"][self._live]
        places = zip(self._buses, buses["zone"][self._live], strict=True)
        titles = [
            f"Bus {view.titles.bus(bus)}" + f", zone {zone}" * bool(zone) for bus, zone in places
        ]
        self._bus_titles = np.array(titles, dtype=object)
        self._line_titles = np.array([view.titles.the_line(n) for n in self._lines], dtype=object)
        self._dot_px = float(np.clip(95 / np.sqrt(len(xy)), 3.5, 22))
        self._line_px = float(np.clip(self._dot_px / 8, 0.5, 2))

    def in_period(self, place: int) -> c.Chart:
        view = self._view
        flows = view.rows("flows", place).drop_duplicates("branch").set_index("branch")
        off_map = (flows["shadow_price"][~flows.index.isin(self._lines)] > 0).sum()
        flow_mw, limit_mw, shadow = (
            flows[name].reindex(self._lines).to_numpy(dtype=float)
            for name in ("flow_mw", "limit_mw", "shadow_price")
        )
        loading = np.abs(flow_mw) / np.where(limit_mw > 0, limit_mw, np.nan)
        over, binding = np.abs(flow_mw) > np.abs(limit_mw) + 1e-3, shadow > 0
        loaded = (loading >= _LOADED) & ~binding & ~over
        out = view.case.share_left(self._lines.to_numpy(), range(place, place + 1))[0] == 0
        binding &= ~out
        strokes = [
            _Stroke("On outage", out, c.INK, 1.2),
            _Stroke(f"Loaded {_LOADED:.0%} or more", loaded, c.AMBER, 1.2),
            _Stroke("Binding", binding & ~over, c.RED, 3),
            _Stroke("Over its limit", over, "#b5179e", 3),
        ]
        facts = {"Flow, MW": flow_mw, "Limit, MW": np.where(np.isnan(limit_mw), np.inf, limit_mw)}
        facts["Limit, MW"][np.isnan(flow_mw)] = np.nan
        facts |= {"Loading, %": 100 * loading, f"Shadow price, {view.price_unit}": shadow}
        dispatch = view.rows("dispatch", place)
        sold_mw = np.where(dispatch["side"] == "sell", 1, -1) * dispatch["quantity_mw"]
        net_mw = np.bincount(
            view.bus_of(dispatch["bus"]), sold_mw, len(prices := view.prices(place))
        )
        notes = [_FLOWS.get(view.summary["network"], "")] if not self._is_link.all() else []
        if off_map:
            notes.append(f"Not drawn: {count(off_map, 'binding limit')} on no single line.")
        title = "Prices and flows" if view.priced else "Flows"
        if view.priced and binding.any():
            title = f"Prices at each bus, with {count(binding.sum(), 'line')} at a limit"
        return self._chart(
            "map",
            title + view.when(place),
            ("Price", prices[self._live]),
            {"Net injection, MW": net_mw[self._live]},
            strokes,
            facts,
            np.where(over, loading, shadow * np.abs(flow_mw)),
            notes,
            flow_mw,
        )

    def over_horizon(self) -> c.Chart:
        view, tables = self._view, self._view.result.tables
        prices = tables["bus_prices"].iloc[self._live]
        lines = tables["lines"].set_index("branch").reindex(self._lines, fill_value=0.0)
        hours = lines["hours_binding"].to_numpy(dtype=float)
        often = hours >= 0.25 * view.hours
        mean, rent = prices["mean_price"].to_numpy(), lines["rent"].to_numpy(dtype=float)
        return self._chart(
            "mean_map",
            f"Mean prices, and the lines that bind, over all {count(view.hours, 'hour')}",
            ("Mean price", mean),
            {"Lowest": prices["min_price"].to_numpy(), "Highest": prices["max_price"].to_numpy()},
            [
                _Stroke("Binds at times", (hours > 0) & ~often, c.AMBER, 2),
                _Stroke("Binds 25% of the time or more", often, c.RED, 3),
            ],
            {"Hours binding": hours, f"Rent, {view.money_unit}": rent},
            rent,
            [],
        )

    def _chart(
        self,
        name: str,
        title: str,
        colouring: tuple[str, np.ndarray],
        bus_facts: Mapping[str, np.ndarray],
        strokes: list[_Stroke],
        line_facts: Mapping[str, np.ndarray],
        weight: np.ndarray,
        notes: list[str],
        flow_mw: np.ndarray | None = None,
    ) -> c.Chart:
        """`weight` ranks the lines for a label."""
        marks: list[c.Mark] = [
            c.Line(legend, *self._segments(own), c.PALE, self._line_px, dashed=legend != "Line")
            for legend, own in (("Line", ~self._is_link), ("Controllable link", self._is_link))
            if own.any()
        ]
        strong: list[c.Mark] = [
            c.Line(s.name, *self._segments(s.own), s.colour, self._line_px + s.width)
            for s in strokes
            if s.own.any()
        ]
        marked = np.any([stroke.own for stroke in strokes], axis=0)
        if len(self._lines) > _MOST_HOVERS:
            notes.append("Only coloured lines give details on hover.")
        hovered = marked | (len(self._lines) <= _MOST_HOVERS)
        handles = self._handles(hovered, strokes, line_facts, flow_mw)
        dots, remarks = self._dots(*colouring, bus_facts)
        # In a dense network the buses would bury the lines that matter.
        marks += [*strong, *handles, *dots] if self._dot_px > 5 else [*dots, *strong, *handles]
        extent = self._xy.max(axis=0)
        room = _PLOT_PX * (1 if len(self._xy) > 12 else 0.6)
        px = float((room / np.maximum(extent, 1)).min()) * 0.88
        margin = np.array([70, 36]) / px
        return c.Chart(
            name,
            title,
            marks,
            c.Axis(span=(-margin[0], extent[0] + margin[0])),
            c.Axis(span=(-margin[1], extent[1] + margin[1])),
            " ".join(text for text in (self._origin, *remarks, *notes) if text),
            self._labels(colouring[1], np.where(marked, np.nan_to_num(weight), 0), px),
            height=int(extent[1] * px + 72 + 60) if extent[1] * px > 130 else 260,
            is_map=True,
        )

    def _segments(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = self._xy[self._start[own]], self._xy[self._end[own]]
        x, y = np.stack([start, end, start * np.nan], axis=1).reshape(-1, 2).T
        return x, y

    @cached_property
    def _middles(self) -> np.ndarray:
        """A point on each line. Parallel lines each get their own."""
        low, high = np.sort([self._start, self._end], axis=0)
        pairs = pd.Series(low).groupby([low, high])
        share = ((pairs.cumcount() + 1) / (pairs.transform("size") + 1)).to_numpy(dtype=float)
        return self._xy[low] + share[:, None] * (self._xy[high] - self._xy[low])

    def _handles(
        self,
        hovered: np.ndarray,
        strokes: list[_Stroke],
        facts: Mapping[str, np.ndarray],
        flow_mw: np.ndarray | None,
    ) -> list[c.Mark]:
        """What to hover over on a line: in a small network, an arrow along its flow."""
        moving, angles = np.zeros(len(hovered), dtype=bool), np.zeros(len(hovered))
        if flow_mw is not None and len(hovered) <= _MOST_ARROWS:
            moving = np.abs(flow_mw) > 1e-6
            along = (self._xy[self._end] - self._xy[self._start]) * np.sign(flow_mw)[:, None]
            angles = np.degrees(np.arctan2(*along.T))
        rest = hovered & ~np.any([stroke.own for stroke in strokes], axis=0)
        marks: list[c.Mark] = []
        for stroke in (_Stroke("", rest, c.GREY if moving.any() else c.PALE, 0), *strokes):
            for arrows in (True, False):
                if not (own := stroke.own & (moving == arrows)).any():
                    continue
                hover = c.Hover(self._line_titles[own], {k: v[own] for k, v in facts.items()})
                size = self._line_px + stroke.width
                size, turn = (2.2 * size + 3.5, angles[own]) if arrows else (size + 1, None)
                x, y = self._middles[own].T
                marks.append(c.Points("", x, y, stroke.colour, size, turn, hover))
        return marks

    def _dots(
        self, label: str, prices: np.ndarray, facts: Mapping[str, Any]
    ) -> tuple[list[c.Mark], list[str]]:
        view, known, (low, high) = self._view, np.isfinite(prices), c.colour_range(prices)
        label, notes = f"{label}, {view.price_unit}", []
        facts = {label: prices, **facts}
        groups: list[tuple[str, np.ndarray, str | c.Scale]] = []
        if known.any():
            least, most = prices[known].min(), prices[known].max()
            if most - least <= ONE_PRICE:
                notes.append(f"The one price is {view.price(most)}.")
            if least < low - 1e-6 or most > high + 1e-6:
                notes.append(
                    f"Prices run from {number(least)} to {view.price(most)}; those beyond the "
                    "colour scale take its end colours."
                )
            scale = c.Scale(label, prices[known], low, high)
            groups.append(("", known, scale) if high - low > ONE_PRICE else ("Bus", known, c.BLUE))
        if not known.all():
            groups.append(("Bus with no price", ~known, "#ffffff" if self._dot_px >= 7 else c.GREY))
        marks: list[c.Mark] = []
        for legend, own, colour in groups:
            hover = c.Hover(self._bus_titles[own], {k: v[own] for k, v in facts.items()})
            x, y = self._xy[own].T
            marks.append(c.Points(legend, x, y, colour, self._dot_px, hover=hover))
        return marks, notes

    def _labels(self, prices: np.ndarray, weight: np.ndarray, px: float) -> list[c.Label]:
        wanted = [
            (plain(self._line_titles[line], 36), self._middles[line], c.RED)
            for line in np.argsort(-weight, kind="stable")[:6]
            if weight[line] > 0
        ]
        if len(self._xy) > _MOST_NAMES:
            return fit_labels(
                wanted, np.array([w[1] for w in wanted]).reshape(-1, 2), 5, px, self._xy
            )
        along = np.linspace(0, 1, 15)[:, None, None]
        start, end = self._xy[self._start], self._xy[self._end]
        wires = (start + along * (end - start)).reshape(-1, 2)
        for bus, point, price in zip(self._buses, self._xy, prices, strict=True):
            priced = len(prices) <= _MOST_PRICES and bool(np.isfinite(price))
            name = self._view.titles.short_bus(bus)
            if priced:
                name = "Bus " * name[:1].isdigit() + f"{plain(name, 18)}: {self._view.price(price)}"
            wanted.append((plain(name, 18 + 30 * priced), point, c.INK))
        return fit_labels(wanted, self._xy, self._dot_px / 2, px, wires)


_FLOWS = {
    "copper-plate": "The market ignored the lines: these are the flows that it would cause.",
    "zonal": "Flows are the market's trades between zones, and not the physical ones.",
    "flow-based": "Flows are those of the flow-based model, on its critical branches alone.",
}
