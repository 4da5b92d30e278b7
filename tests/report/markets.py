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
