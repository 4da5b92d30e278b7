"""The shaded surplus under the curves, which must agree with the accounts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridmarket.report.charts import chart as c
from gridmarket.report.charts.merit_order import TINY_MW, Curve
from gridmarket.report.charts.view import View

PRODUCERS = "Producer surplus"


def surplus_band(name: str, taken: Curve, start_mw: float, colour: str) -> c.Band:
    """Between the orders' own prices and the prices that they trade at."""
    own = np.flatnonzero(np.diff(taken.mw) > TINY_MW)
    paid = np.diff(taken.money)[own] / np.diff(taken.mw)[own]
    ends = np.column_stack([own, own + 1]).ravel()
    return c.Band(name, start_mw + taken.mw[ends], taken.price[ends], paid.repeat(2), colour)


def as_in_accounts(
    view: View,
    place: int,
    marks: list[c.Mark],
    steps: pd.DataFrame,
    others: pd.DataFrame,
    *,
    whole: bool,
) -> tuple[list[c.Mark], str]:
    """The marks, with sellers' other costs taken out of their shaded surplus, and a note on it.

    `steps` and `others` are those of the whole market, since only its costs are known by period.
    """
    band = next((m for m in marks if isinstance(m, c.Band) and m.name == PRODUCERS), None)
    surplus = _producer_surplus_per_h(view, place, steps, others)
    if band is None or not np.isfinite(surplus):
        return marks, ""
    rest = [mark for mark in marks if mark is not band]
    if not whole:
        sold = steps[steps["side"] == "sell"]
        above = sold["bus_price"] - (sold["price"] + sold["marginal_price"]) / 2
        if (
            _close(sold["accepted_mw"] @ above, surplus)
            and not (above < -1e-3)[sold["accepted_mw"] > TINY_MW].any()
        ):
            return marks, ""
        note = "The sellers' margin leaves out no-load and start-up costs, and what is not shaded."
        return [replace(band, name="Sellers' margin on offers"), *rest], note
    shaded = float(np.trapezoid(band.high - band.low, band.x))
    if _close(shaded, surplus, 2e-3):
        return marks, ""
    note = f"Producer surplus is {view.money(surplus)} an hour, as in the accounts"
    if surplus > shaded:
        more = view.money(surplus - shaded)
        note += f": the shaded area, and {more} on reserve and on output that is not shaded."
        return [replace(band, name="Sellers' margin on offers"), *rest], note
    note += (
        f": {view.money(shaded)} of margin on offers, less {view.money(shaded - surplus)} of "
        "no-load and start-up costs and losses on output that is not shaded."
    )
    edge = band.high - (band.high - band.low) * (surplus / shaded if surplus > 0 else 0)
    bands = [replace(band, name="No-load and other costs", high=edge, colour=c.GREY, opacity=0.35)]
    bands += [replace(band, low=edge)] * bool(surplus > 0)
    return [*bands, *rest], note


def _close(shaded: float, surplus: float, share: float = 1e-6) -> bool:
    """A thinned curve is right to about a pixel."""
    return abs(shaded - surplus) <= 0.01 + share * abs(surplus)


def _producer_surplus_per_h(
    view: View, place: int, steps: pd.DataFrame, others: pd.DataFrame
) -> float:
    """What sellers and storage are paid for energy and reserve, less every cost of theirs."""
    hours = view.case.calendar.counted_h[place]
    if len(view.periods) == 1 or not hours:
        return view.figure("producer_surplus") / hours if hours else np.nan
    sold = steps[steps["side"] == "sell"]
    own = others[(others["side"] == "sell") | (others["kind"] == "storage")]
    own_mw = own["mw"].to_numpy() * np.where(own["side"] == "sell", 1, -1)
    paid = sold["accepted_mw"] @ sold["bus_price"]
    paid += own_mw @ view.prices(place)[own["at"].to_numpy(dtype=int)]
    if view.table("reserves", "reserve_mw", "price") is not None:
        held = view.rows("reserves", place)
        paid += held["reserve_mw"] @ held["price"]
    return float(paid - view.result.tables["periods"]["cost"].iloc[place] / hours)
