"""The charts of `headroom` and `ac-check`."""

from collections.abc import Iterator

import numpy as np

from gridmarket.report.charts import chart as c
from gridmarket.report.charts.view import View

_ROOM = {"until_binding_mw": "Until a limit binds", "until_infeasible_mw": "With redispatch"}
_MOST_ROWS = 6


def headroom_charts(view: View) -> Iterator[c.Chart | None]:
    if (table := view.table("headroom", "bus", "direction", *_ROOM)) is None:
        return
    for direction, own in table.groupby("direction", sort=False):
        room = own.set_index("bus")[list(_ROOM)].rename(columns=_ROOM).astype(float)
        endless = np.isinf(room).any(axis=1)
        note = f"Left out, as they can take any amount: {endless.sum():,}." * bool(endless.any())
        room = room[~endless].sort_values(list(_ROOM.values())[::-1], ascending=False)
        room = room.rename(lambda bus: f"Bus {view.titles.bus(bus)}")
        title = f"How much new {direction} each bus can take"
        colours = (c.BLUE, c.PALE)
        yield c.bar_chart(
            str(direction), title, room, "MW", note=note, colours=colours, most=_MOST_ROWS
        )


def ac_check_charts(view: View) -> Iterator[c.Chart | None]:
    if (flows := view.table("flows", "branch", "loading_percent", "error_mw")) is not None:
        lines = flows["branch"].map(view.titles.the_line)
        for name, values, title, unit in (
            ("loading", flows["loading_percent"], "The most loaded lines under AC", "% of limit"),
            ("errors", flows["error_mw"].abs(), "Where the DC flows are furthest off", "MW"),
        ):
            worst = values.groupby(lines).max().dropna().sort_values(ascending=False)
            yield c.bar_chart(name, title, worst.to_frame(unit), unit, most=_MOST_ROWS)
    if (buses := view.table("buses", "bus", "voltage_pu", "min_pu", "max_pu")) is not None:
        spread = buses.groupby("bus").agg(
            **{"Lowest": ("voltage_pu", "min"), "Highest": ("voltage_pu", "max")},
            **{"Least allowed": ("min_pu", "min"), "Most allowed": ("max_pu", "max")},
        )
        spread = spread.sort_values("Lowest", kind="stable")
        if spread["Lowest"].equals(spread["Highest"]):
            spread = spread.drop(columns="Highest").rename(columns={"Lowest": "Voltage"})
        names = [f"Bus {view.titles.bus(bus)}" for bus in spread.index]
        ranked, x = spread.set_axis(np.arange(len(spread)) + 1), c.Axis("Buses, from the lowest")
        yield c.line_chart("voltages", "Each bus's voltage and its range", ranked, names, x, "p.u.")
