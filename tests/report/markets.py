"""Small markets for the tests of the report."""

import numpy as np
import pandas as pd

import gridmarket as gm
from gridmarket.report.charts.export import charts

HOSTILE = [
    "<script>window.hacked=1</script>",
    "</script><!--",
    "<b>bold</b>",
    "%{x}",
    "$x$",
    "<img src=x onerror=alert(1)>",
    "_a &lt; b",
]


def orders(*rows):
    columns = ["participant", "bus", "side", "quantity_mw", "price", "price_end"]
    return pd.DataFrame(rows, columns=columns[: len(rows[0])])


def hostile_case():
    """A 50 MW line feeds a load of 40 MW, then of 80 MW: prices 10 and 10, then 10 and 30."""
    cheap, load, west, east, line, name, dear = HOSTILE
    return gm.Case(
        name=name,
        currency="<i>$",
        buses={"bus": [west, east], "zone": [load, line]},
        branches={"branch": [line], "from_bus": west, "to_bus": east, "x_pu": 0.1, "limit_mw": 50},
        orders=orders((cheap, west, "sell", 100, 10), (dear, east, "sell", 100, 30)),
        loads={"bus": east, "demand_mw": [40, 80], "period": [1, 2], "participant": load},
        notes=[cheap],
    )


def long_names():
    """Names and amounts as long as real ones get, with a unit to commit."""
    buses = {"bus": [1, 2], "name": ["Northern Lakes 400 kV", "Harbour Industrial Estate 400 kV"]}
    hydro, gas = "Northern Lakes hydro cascade, unit 12", "Harbour combined cycle, unit 3"
    return gm.Case(
        currency="INR",
        buses=buses,
        branches={"branch": [17], "from_bus": 1, "to_bus": 2, "x_pu": 0.1, "limit_mw": 5000},
        orders=orders((hydro, 1, "sell", 9000, 1000), (gas, 2, "sell", 9000, 9000)),
        units={"participant": [gas], "committable": True, "no_load_cost_per_h": 1e5},
        loads={"bus": 2, "demand_mw": [4000, 8000], "period": [1, 2]},
    )


def days(**more):
    """Three typical days that stand for 114. The load is 40 MW until noon, and then 80 MW."""
    hour = np.arange(72)
    return gm.Case(
        currency="EUR",
        buses={"bus": [1, 2], "name": ["Coast", "City"]},
        branches={"branch": [4], "from_bus": 1, "to_bus": 2, "x_pu": 0.1, "limit_mw": 50},
        orders=orders(("farm", 1, "sell", 100, 0), ("plant", 2, "sell", 100, 0)).assign(
            heat_rate=[np.nan, 2]
        ),
        units={"participant": ["farm", "plant"], "technology": ["wind", ""], "fuel": ["", "gas"]},
        fuels={"fuel": ["gas"], "price": 20, "co2_t": 0.25},
        availability={"participant": ["farm"], "factor": 0.9},
        periods={"period": hour + 1, "weight": np.repeat([4, 10, 100], 24), "group": hour // 24},
        loads={"bus": [2], "demand_mw": 0},
        series={
            "loads-demand_mw": pd.DataFrame(
                {"period": hour + 1, "2": np.where(hour % 24 < 12, 40, 80)}
            )
        },
        **more,
    )


def chart(result, name, **choice):
    return next(found for found in charts(result, **choice) if found.name == name)


def mark(drawn, name):
    return next(found for found in drawn.marks if found.name == name)


def area(band):
    return np.trapezoid(np.abs(band.high - band.low), band.x)


def bars(drawn):
    """Each row's name and value."""
    return {
        drawn.y.ticks[round(y)]: x for own in drawn.marks for x, y in zip(own.x, own.y, strict=True)
    }
