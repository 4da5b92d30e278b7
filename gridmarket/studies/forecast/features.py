"""Describes each period's supply and demand, without ever setting one curve against the other.

Every feature is a statistic of one side, but for the ratio of the two totals. None looks for the
price or the volume at which the sides meet.
"""

import numpy as np
import pandas as pd

from gridmarket.case import Case
from gridmarket.case.arrays import derated
from gridmarket.case.names import traders
from gridmarket.case.order_book import BUY, SELL, OrderBook, signs
from gridmarket.case.periods import EVERY

RATIO = "demand_ratio"
SHAPE = ("offer_p:", "bid_p:", "offer_spread", "bid_spread")
"""How the names start of the features that describe the shape of a curve."""

_PERCENTILES = np.arange(5, 100, 5)
_PIECES = 4
_MOST_ZONES = 12


def describe(case: Case) -> pd.DataFrame:
    """One row a period."""
    book, branches = OrderBook(case), case.table("branches")
    zone, zones = pd.factorize(case.table("buses")["zone"])
    rows = []
    for period in range(len(case.periods)):
        span = range(period, period + 1)
        load_mw, links = book.load_mw(span)[0], book.links(span)
        limit_mw = case.values("branches", "limit_mw", span)[0]
        limit_mw = derated(limit_mw, case.share_left(branches["branch"], span)[0])
        sign, bus, mw, price = _orders(book, span, np.abs(load_mw).sum())
        sells, buys = sign == SELL, sign == BUY
        capacity_mw, demand_mw = mw[sells].sum(), mw[buys].sum() + load_mw.sum()
        row = {
            "capacity_mw": capacity_mw,
            "demand_mw": demand_mw,
            RATIO: demand_mw / capacity_mw if capacity_mw else 0.0,
            "fixed_demand_mw": load_mw.sum(),
            "line_capacity_mw": limit_mw[branches["in_service"] & np.isfinite(limit_mw)].sum(),
            "link_capacity_mw": np.nan_to_num(links.max_mw - links.min_mw, posinf=0.0).sum(),
            **_prices("offer", price[sells], mw[sells]),
            **_prices("bid", price[buys], mw[buys]),
        }
        for place, name in enumerate(zones if 1 < len(zones) <= _MOST_ZONES else ()):
            offered_mw, bid_mw = (mw * side * (zone[bus] == place) for side in (sells, buys))
            row[f"capacity_mw:{name}"] = offered_mw.sum()
            row[f"demand_mw:{name}"] = bid_mw.sum() + load_mw[zone[book.loads.bus] == place].sum()
            row[f"offer_price:{name}"] = offered_mw @ price / (offered_mw.sum() or 1.0)
        rows.append(row)
    return pd.DataFrame(rows)


def _orders(book: OrderBook, span: range, fixed_mw: float) -> tuple[np.ndarray, ...]:
    """Side, bus, MW and price of flat steps that stand for the period's orders and blocks."""
    case, steps = book.case, book.steps(span)
    finite = np.isfinite(steps.quantity_mw)
    mw = np.where(finite, np.maximum(steps.quantity_mw, 0), 0.0)
    mw[~finite] = mw.sum() + fixed_mw  # a step without limit counts as all the others together
    capped, factor = book.availability(span)
    share = book.share_left(span)[0].copy()
    share[capped] *= factor[0]
    mw *= share[steps.position]
    pieces = np.where(steps.slope == 0, 1, _PIECES)
    step = np.repeat(np.arange(len(mw)), pieces)
    middle = (np.arange(len(step)) - (np.cumsum(pieces) - pieces)[step] + 0.5) / pieces[step]
    blocks, when = case.table("blocks"), case.period_of("blocks")
    now = (when == EVERY) | (when == span.start)
    block_mw, block_price = (case.values("blocks", c, span)[0] for c in ("quantity_mw", "price"))
    block_mw = block_mw * case.share_left(traders(blocks), span)[0]
    return (
        np.append(steps.sign[step], signs(blocks)[now]),
        np.append(book.positions.bus[steps.position][step], case.bus_of("blocks")[now]),
        np.append((mw / pieces)[step], block_mw[now]),
        np.append(steps.price[step] + (steps.slope * mw)[step] * middle, block_price[now]),
    )


def _prices(side: str, price: np.ndarray, mw: np.ndarray) -> dict[str, float]:
    """The mean, spread and percentiles of one side's prices, weighted by MW."""
    if not mw.any():
        price, mw = np.zeros(1), np.ones(1)
    order = np.argsort(price)
    price, weight = price[order], mw[order] / mw.sum()
    mean = weight @ price
    percentiles = price[np.searchsorted(np.cumsum(weight), _PERCENTILES / 100 - 1e-12)]
    return {
        f"{side}_price": mean,
        f"{side}_spread": np.sqrt(weight @ (price - mean) ** 2),
        **{f"{side}_p:{p}": value for p, value in zip(_PERCENTILES, percentiles, strict=True)},
    }
