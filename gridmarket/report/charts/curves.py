"""Supply and demand curves, with the clearing point and the surplus areas."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from gridmarket.report.charts import chart as c
from gridmarket.report.charts.merit_order import TINY_MW, Side, split_steps, thinned
from gridmarket.report.charts.surplus import PRODUCERS, as_in_accounts, surplus_band
from gridmarket.report.charts.view import ONE_PRICE, View
from gridmarket.report.words import joined, number

_MOST_BUS_AREAS = 12
_SIDES = {
    "sell": (1, "Supply", PRODUCERS, c.ORANGE),
    "buy": (-1, "Demand", "Consumer surplus", c.BLUE),
}


class SupplyCurves:
    """An area is a zone or, in a small case with no zones, a bus. None is the whole market."""

    def __init__(self, view: View) -> None:
        self._view, buses = view, view.case.table("buses")
        zoned = len(set(buses["zone"][buses["in_service"]])) > 1
        self._noun, self.area_of = ("zone", buses["zone"]) if zoned else ("bus", buses["bus"])
        self._last: tuple[int, pd.DataFrame, pd.DataFrame] | None = None

    @cached_property
    def areas(self) -> list[str]:
        """Those with any order or load, the ones with most of them first."""
        case = self._view.case
        if self._noun == "bus" and not 1 < len(self.area_of) <= _MOST_BUS_AREAS:
            return []
        bus = np.concatenate([case.bus_of(name) for name in ("orders", "loads", "blocks")])
        sizes = pd.Series(self.area_of[np.sort(bus)]).value_counts(sort=False)
        return [area for area in sizes.sort_values(ascending=False, kind="stable").index if area]

    def area_name(self, area: str | None) -> str:
        if area is None:
            return "the whole market"
        return f"zone {area}" if self._noun == "zone" else f"bus {self._view.titles.bus(area)}"

    def chart(self, place: int, area: str | None) -> c.Chart:
        """The chart has no marks if the area has no order that answers to a price."""
        view, (steps, others) = self._view, self._period(place)
        inside = self.area_of == area if area is not None else np.ones(len(self.area_of), bool)
        steps, others = steps[inside[steps["at"]]], others[inside[others["at"]]]
        reach_mw = max(steps["accepted_mw"].abs().sum() + others["mw"].abs().sum(), 1.0)
        sides = {
            side: split_steps(steps[steps["side"] == side], sign, reach_mw)
            for side, (sign, *_) in _SIDES.items()
        }
        fixed = _fixed_volumes(sides, others, steps, whole=area is None)
        start_mw = {side: sum(parts.values()) for side, parts in fixed.items()}
        volume_mw = start_mw["sell"] + sides["sell"].accepted.mw.max(initial=0)
        prices = view.prices(place)[np.unique(np.append(steps["at"], others["at"]).astype(int))]
        known = prices[np.isfinite(prices)]
        quoted = np.concatenate([k.price for s in sides.values() for k in (s.accepted, s.rejected)])
        where = "at" if area is not None and self._noun == "bus" else "in"
        title = f"Supply and demand {where} {self.area_name(area)}{view.when(place)}"
        notes = [*self._price_notes(prices, volume_mw), *_volume_notes(fixed, sides)]
        if not len(quoted):
            notes.insert(0, "No order here answers to the price, so there are no curves.")
            return c.Chart("curves", title, [], note=" ".join(notes))
        low, high = _price_window(known if len(known) else quoted, quoted)
        end_mw = volume_mw + max(side.rejected.mw.max(initial=0) for side in sides.values())
        right_mw = 1.04 * (min(end_mw, 2 * volume_mw) if volume_mw > TINY_MW else end_mw)
        if quoted.min() < low or quoted.max() > high or end_mw > right_mw:
            notes.append(
                f"The axes are cut: orders are priced from {number(quoted.min())} to "
                f"{number(quoted.max())}, and reach {_reach(steps, end_mw)}."
            )
        marks: list[c.Mark] = []
        for name, side in sides.items():
            shade = len(known) == len(prices)
            marks += _side_marks(view, name, side, start_mw[name], (low, high), right_mw, shade)
        marks, note = as_in_accounts(view, place, marks, *self._period(place), whole=area is None)
        notes += [note] * bool(note)
        marks.sort(key=lambda mark: isinstance(mark, c.Line))
        if len(known) == len(prices) and np.ptp(known) <= ONE_PRICE:
            facts = {"Volume, MW": [volume_mw], f"Price, {view.price_unit}": known[:1]}
            hover = c.Hover(["Clearing point"], facts)
            marks.append(c.Points("Clearing point", [volume_mw], known[:1], c.INK, 10, hover=hover))
        elif len(known):
            ends = [known.min(), known.max()]
            marks.append(c.Line("Range of bus prices", [volume_mw] * 2, ends, c.INK, 3, dots=True))
        axes = c.Axis("MW", (0, right_mw)), c.Axis(f"Price, {view.price_unit}", (low, high))
        return c.Chart("curves", title, marks, *axes, " ".join(notes), height=420)

    def _period(self, place: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The steps, and what was traded outside them: fixed load, blocks and storage."""
        if self._last is not None and self._last[0] == place:
            return self._last[1:]
        view, case, keys = self._view, self._view.case, ["participant", "bus", "side"]
        steps = view.rows("steps", place)
        size = steps["quantity_mw"].where(steps["quantity_mw"] > 0)
        slopes = case.values("orders", "price_slope", range(place, place + 1))[0]
        stated = np.append(slopes, 0.0)[steps["order"].to_numpy(dtype=int)]
        slope = np.where(np.isfinite(size), (steps["price_end"] - steps["price"]) / size, stated)
        at = view.bus_of(steps["bus"])
        steps = steps.assign(at=at, slope=np.nan_to_num(slope), bus_price=view.prices(place)[at])
        traded = view.rows("dispatch", place).rename(columns={"quantity_mw": "mw"})
        both = [traded[[*keys, "mw"]], steps[keys].assign(mw=-steps["accepted_mw"])]
        others = pd.concat([t for t in both if len(t)] or both).groupby(keys, as_index=False).sum()
        others = others[others["mw"].abs() > TINY_MW]
        blocks, who = case.table("blocks"), others["participant"]
        kinds = {
            "storage": who.isin(case.table("storage")["participant"]),
            "blocks": who.isin([*blocks["participant"], *blocks["block"]]),
            "fixed load": others["side"] == "buy",
        }
        kind = np.select(list(kinds.values()), list(kinds), "other trades")
        others = others.assign(at=view.bus_of(others["bus"]), kind=kind)
        self._last = place, steps, others
        return steps, others

    def _price_notes(self, prices: np.ndarray, volume_mw: float) -> Iterator[str]:
        view, volume = self._view, f"{number(volume_mw)} MW"
        if not len(prices):
            return
        if np.isnan(prices).any():
            where = "here" if np.isnan(prices).all() else "at some buses here"
            yield f"{volume} clear, but no order sets a price {where}, so no surplus is shaded."
        elif np.ptp(prices) <= ONE_PRICE:
            yield f"{volume} clear at {view.price(prices[0])}."
        else:
            yield (
                f"There is no single price here: {volume} clear at {number(prices.min())} to "
                f"{view.price(prices.max())}. Accepted orders come first, each shaded to the price "
                "at its own bus; the rejected ones follow, dotted."
            )


def _fixed_volumes(
    sides: dict[str, Side], others: pd.DataFrame, steps: pd.DataFrame, whole: bool
) -> dict[str, dict[str, float]]:
    """What each curve starts after. A negative amount counts on the other side."""
    fixed: dict[str, dict[str, float]] = {"sell": {}, "buy": {}}

    def add(side: str, mw: float, name: str, opposite: str) -> None:
        if abs(mw) > 1e-4:
            side, name = (side, name) if mw > 0 else ("buy" if side == "sell" else "sell", opposite)
            fixed[side][name] = fixed[side].get(name, 0.0) + abs(mw)

    for (side, kind, _), mw in (
        others.groupby(["side", "kind", others["mw"] > 0])["mw"].sum().items()
    ):
        add(side, mw, kind, "fixed injection" if kind == "fixed load" else kind)
    add("sell", sides["sell"].held_mw, "output held on by unit limits", "sellers' own intake")
    add("buy", sides["buy"].held_mw, "minimum demand", "buyers' own output")
    net_mw = sum(
        (table[column] * np.where(table["side"] == "sell", 1, -1)).sum()
        for table, column in ((steps, "accepted_mw"), (others, "mw"))
    )
    add(
        "buy", net_mw, *(("losses", "negative losses") if whole else ("net exports", "net imports"))
    )
    return fixed


def _volume_notes(fixed: dict[str, dict[str, float]], sides: dict[str, Side]) -> Iterator[str]:
    for side, parts in fixed.items():
        if parts:
            amounts = joined(f"{number(mw)} MW of {name}" for name, mw in parts.items())
            yield f"{_SIDES[side][1]} starts with {amounts}."
    if any(fixed.values()):
        yield "Such volumes do not follow this price, and no surplus is shaded for them."
    if (withheld_mw := sum(side.withheld_mw for side in sides.values())) > 0.01:
        yield (
            "Left out: orders in the money that unit limits or availability hold back "
            f"({number(withheld_mw)} MW)."
        )


def _reach(steps: pd.DataFrame, end_mw: float) -> str:
    return "any volume" if np.isinf(steps["quantity_mw"]).any() else f"{number(end_mw)} MW"


def _price_window(prices: np.ndarray, quoted: np.ndarray) -> tuple[float, float]:
    """The prices that clear and the orders near them, without those at a far cap or floor."""
    least, most = np.percentile(prices, [2, 98] if len(prices) > 50 else [0, 100])
    sizes = np.abs(quoted[quoted != 0])
    scale = max(abs(least), abs(most), 0.2 * np.percentile(sizes, 25) if len(sizes) else 1.0)
    near = quoted[(quoted >= least - 1.2 * scale) & (quoted <= most + 2.5 * scale)]
    low, high = near.min(initial=min(least, 0)), near.max(initial=most)
    if quoted.max() > high:
        high = max(high, most + 0.5 * scale)
    span = high - low or scale
    room = np.where([quoted.min() < low, quoted.max() > high], 0.2, 0.07) * span
    return low - room[0], high + room[1]


def _side_marks(
    view: View,
    name: str,
    side: Side,
    start_mw: float,
    window: tuple[float, float],
    right_mw: float,
    shade: bool,
) -> Iterator[c.Mark]:
    sign, legend, surplus, colour = _SIDES[name]
    taken, left = (
        thinned(curve, right_mw / 500, (window[1] - window[0]) / 200)
        for curve in (side.accepted, side.rejected)
    )

    def line(legend: str, mw: np.ndarray, price: np.ndarray, dashed: bool = False) -> c.Line:
        facts = {"MW so far": mw, f"Price, {view.price_unit}": price}
        hover = c.Hover([_SIDES[name][1]] * len(mw), facts)
        return c.Line(legend, mw, price, colour, dashed=dashed, hover=hover)

    if shade and len(taken.mw):
        yield surplus_band(surplus, taken, start_mw, colour)
    mw = start_mw + np.append(taken.mw, left.mw + taken.mw.max(initial=0))
    price = np.append(taken.price, left.price)
    if start_mw > TINY_MW:
        # What trades at any price comes in from beyond the chart's edge.
        ends = [*window, *price]
        edges = [min(ends), max(ends)][::sign]
        x, y = [start_mw] * 2, [edges[0], price[0] if len(price) else edges[1]]
        yield c.Line("" if len(price) else f"{legend}, fixed", x, y, colour)
    if not len(price):
        return
    split = len(taken.mw)
    if split and len(left.mw) and sign * (left.price[0] - taken.price[-1]) >= -ONE_PRICE:
        split = len(mw)  # in merit order throughout
    if split in (0, len(mw)):
        yield line(legend, mw, price)
    else:
        yield line(legend, mw[:split], price[:split])
        yield line("", mw[split:], price[split:], dashed=True)
    if not len(left.mw):
        # The curve ends here, so it meets the other at any price beyond its last.
        edge = max(window[1], price[-1]) if sign > 0 else min(window[0], price[-1])
        yield c.Line("", [mw[-1]] * 2, [price[-1], edge], colour)
